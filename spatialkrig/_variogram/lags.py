"""The caller's bins and directions, as the `Lags` of each variogram."""

from numbers import Integral
from typing import Any

import numpy as np

from spatialkrig._base.checks import as_floats, check_choice, check_integer, check_number
from spatialkrig._data.frame import Frame
from spatialkrig._variogram.pairs import Ground, Lags

# The default cutoff is gstat's: just under a third of the diagonal.
_REACH = 0.99999 / 3
# By default a lateral pair lies within this share of the vertical cutoff of one depth, and a
# vertical one within this share of the lateral cutoff of one place.
_LAYER, _HOLE = 1 / 30, 1 / 100


def _edges(name: str, bins: Any, cutoff: float | None, default: float) -> tuple[float, ...]:
    if np.ndim(bins) == 0:
        reach = default if cutoff is None else check_number("cutoff", cutoff, above=0)
        return tuple(np.linspace(0, reach, check_integer(name, bins, 1) + 1).tolist())
    edges = as_floats(name, bins)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[0] >= 0 and (np.diff(edges) > 0).all()):
        raise ValueError(
            f"{name} must be a count, or rising distances from 0 or more, not {bins!r}"
        )
    if cutoff is not None:
        raise ValueError(f"the edges in {name} end at their own cutoff; leave cutoff out")
    return tuple(edges.tolist())


def _directions(directions: Any, frame: Frame) -> list[Any]:
    if directions is None:
        return ["lateral", "vertical"] if frame.dimension > 2 else ["all"]
    if isinstance(directions, Integral):
        count = check_integer("directions", directions, 1)
        if count > 18:
            raise ValueError(f"directions={count} is a count; for that azimuth, give [{count}]")
        directions = np.arange(count) * 180 / count
    found = [directions] if np.ndim(directions) == 0 else list(directions)
    names = ["all"] if frame.dimension < 3 or frame.geographic is None else []
    for one in found:
        if isinstance(one, str):
            check_choice(
                "directions", one, names + (["lateral", "vertical"] if frame.dimension > 2 else [])
            )
        elif frame.dimension < 2:
            raise ValueError("directions need two coordinates, but there is one")
    if not found:
        raise ValueError("directions is empty; leave it out for all directions together")
    return [one if isinstance(one, str) else check_number("directions", one) for one in found]


def read_lags(
    frame: Frame,
    ground: Ground,
    bins: Any,
    cutoff: float | None,
    directions: Any,
    tolerance: float | None,
    vertical_bins: Any,
    bandwidth: Any,
) -> dict[Any, Lags]:
    """From the arguments of `variogram`, by direction."""
    wanted, thickness = _directions(directions, frame), float(np.ptp(ground.depths))
    if frame.dimension < 3 and (vertical_bins is not None or bandwidth is not None):
        raise ValueError("vertical_bins and bandwidth need a third coordinate")
    if not (diagonal := float(np.hypot(ground.diagonal(), thickness))):
        raise ValueError("all locations are equal, so there are no distances between them")
    lateral = _edges("bins", bins, cutoff, _REACH * ground.diagonal() or 1)
    count = len(lateral) - 1
    vertical = _edges(
        "vertical_bins", count if vertical_bins is None else vertical_bins, None, thickness / 2 or 1
    )
    if len(vertical) != len(lateral) and wanted != ["vertical"]:
        raise ValueError(
            f"vertical_bins must make {count} bins, as bins does, not {len(vertical) - 1}"
        )
    bands = as_floats(
        "bandwidth",
        (_HOLE * lateral[-1], _LAYER * vertical[-1]) if bandwidth is None else bandwidth,
    )
    if bands.shape != (2,) or not (bands >= 0).all():
        raise ValueError(f"bandwidth must be a lateral and a vertical distance, not {bandwidth!r}")
    azimuths = [one for one in wanted if not isinstance(one, str)]
    if tolerance is not None and not azimuths:
        raise ValueError("tolerance needs directions, such as directions=[0, 90]")
    half = (
        90 / max(len(azimuths), 1)
        if tolerance is None
        else check_number("tolerance", tolerance, above=0)
    )
    known = {
        "all": Lags("all", _edges("bins", bins, cutoff, _REACH * diagonal)),
        "lateral": Lags("lateral", lateral, bands[1]),
        "vertical": Lags("vertical", vertical, bands[0]),
    }
    return {
        one: known.get(one) or Lags("lateral", lateral, bands[1], one, min(half, 90))
        for one in wanted
    }
