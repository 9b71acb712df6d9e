"""The one way in: any input is brought into a frame's terms, or refused."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._data import crs as systems
from spatialkrig._data.frame import MAP_UNITS, Frame, carries_its_sign, declared_frame
from spatialkrig._data.labels import PROJECTED, ROTATED, TRUE, Label, Labels, find_name, pairs_of
from spatialkrig._data.units import conversion, is_degrees, sign


def _converted(what: str, values: Any, given: str | None, wanted: str | None) -> Any:
    factor = conversion(given, wanted)
    if factor is None:
        warn(
            f"{what} is in {given!r}, but the fit has it in {wanted!r}. Its numbers were used as "
            "they are; if the units differ, convert it first"
        )
    return values if factor in (None, 1) else values * np.float64(factor)


def names_in(frame: Frame, labels: Labels, crs: str | None = None) -> list[Hashable | None]:
    """For each coordinate, what an input in the system `crs` calls it, if it has it."""
    found = [find_name(name, labels) for name in frame.names]
    kinds = tuple(filter(None, map(frame.kind, frame.map_axes)))
    if len(kinds) < 2:
        return found
    if frame.geographic is not None and systems.is_geographic(crs):
        # Rasters call their axes x and y, and say elsewhere that these are degrees.
        system = ROTATED if systems.is_rotated(crs) else TRUE
        for pair in [] if pairs_of(labels, system) else pairs_of(labels, PROJECTED)[:1]:
            labels = {**labels, **{n: Label(None, k) for n, k in zip(pair, system, strict=True)}}
    others = ROTATED if kinds == TRUE else TRUE if kinds == ROTATED else ()
    pairs = pairs_of(labels, (kinds[0], kinds[1]))
    for side, axis in enumerate(frame.map_axes):
        if found[axis] is None or labels[found[axis]].standard_name in others:
            found[axis] = pairs[0][side] if len(pairs) == 1 else None
    return found


def conform(
    frame: Frame, source: str, labels: Labels, crs: str | None, values: Callable[[Hashable], Any]
) -> dict[Hashable, Any]:
    """The coordinates of any input in the caller's terms, in order, under the input's names.

    `source` is what messages call the input, and `values` gives one of its variables as
    floats. What cannot be converted is refused, or warned of.
    """
    names = names_in(frame, labels, crs)
    if None in names:
        raise ValueError(
            f"{source} lacks the coordinate {frame.names[names.index(None)]!r}: the fit uses "
            f"{listed(frame.names)}, and {source} has {listed(labels)}"
            + ", around a rotated pole"
            * bool(pairs_of(labels, ROTATED) and not frame.rotated)
        )
    own = declared_frame({name: labels[name] for name in names}, crs, frame)
    systems.check_same_crs(source, own.crs, frame.crs)
    columns = {}
    for axis, name in enumerate(names):
        column, given, wanted = values(name), own.units[axis], frame.units[axis]
        if axis in (frame.geographic or ()) and not frame.rotated:
            side = frame.map_axes.index(axis)
            wanted = wanted if sign(wanted) < 0 else MAP_UNITS[side]
            # A reference system counts east and north.
            given = given or (own.crs and MAP_UNITS[side])
            if sign(wanted) > 0 and carries_its_sign(given, column):
                given = wanted
        if axis in frame.map_axes and systems.is_projected(frame.crs) and is_degrees(given):
            raise ValueError(
                f"{source} has {name!r} in degrees, but the fit is in "
                f"{systems.crs_name(str(frame.crs))}; reproject one to the other first"
            )
        columns[name] = _converted(f"the coordinate {name!r} of {source}", column, given, wanted)
    return columns


def conform_covariate(frame: Frame, name: str, values: Any, unit: str | None) -> Any:
    """The values of a covariate in the unit that the observations had it in."""
    wanted = next((known.unit for known in frame.covariates if known.name == name), None)
    return _converted(f"the covariate {name!r}", values, unit, wanted)
