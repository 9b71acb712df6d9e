"""The fitted covariance in words that a map reader uses: variance by scale, and range."""

import numpy as np
import pandas as pd

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.few_values import widening
from spatialkrig._lattice.anisotropy import Anisotropy, angle_and_ratio
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.lattice import (
    Lattice,
    geometry_of,
    level_weights,
    node_distance,
    reweighted,
)
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM, Sphere
from spatialkrig._model.model import Model

KM_PER_DEGREE = float(np.radians(EARTH_RADIUS_KM))
RANGE_CORRELATION = 0.05
# The practical range is looked for up to this many times the extent of the data.
_FARTHEST = 10


def _lengths(frame: Frame, latitude: float) -> Floats:
    """The length of a unit step along each of the model's axes."""
    lengths = np.ones(frame.dimension)
    if frame.geographic is not None:
        east, north = frame.geographic
        lengths[east], lengths[north] = KM_PER_DEGREE * np.cos(np.radians(latitude)), KM_PER_DEGREE
    return lengths[frame.model_order]


def _centre(frame: Frame, x: Floats) -> tuple[Floats, Floats]:
    """The observed location nearest the middle, and the lengths of unit steps there."""
    sides = np.ptp(x, axis=0)
    offsets = (x - (x.min(axis=0) + sides / 2)) / np.where(sides > 0, sides, 1)
    centre = x[np.argmin((offsets**2).sum(axis=1))]
    north = (frame.geographic or (0, 0))[1]
    return centre, _lengths(frame, centre[frame.model_order.index(north)])


def spacings(lattice: Lattice, frame: Frame, x: Floats) -> pd.DataFrame:
    """Each level's spacing and number of functions, over the locations `x`, both as modelled."""
    geometry, stretch = geometry_of(lattice), EARTH_RADIUS_KM
    if isinstance(geometry, Cartesian):
        # Along the axis that runs up a map, or under an anisotropy that lattice axis.
        up = frame.model_order.index(frame.map_axes[-1])
        stretch = float(np.linalg.norm(geometry.matrix[:, up] * _centre(frame, x)[1]))
    table = {
        "spacing": [node_distance(lattice, level) * stretch for level in range(lattice.levels)],
        "n_basis": lattice.n_basis,
    }
    return pd.DataFrame(table, pd.RangeIndex(lattice.levels, name="level"))


def scales(model: Model) -> pd.DataFrame:
    """The `spacings`, with each level's variance and share of the field's variance."""
    table = spacings(model.lattice, model.data.frame, model.source.sample.x)
    variances = model.level_variances
    return table.assign(variance=variances, share=variances / variances.sum())


def _ellipse(lattice: Lattice, frame: Frame, x: Floats, on_ground: bool) -> Floats:
    """What takes a circle to the shape of equal correlation, across and up the map."""
    geometry = lattice.geometry
    if not isinstance(geometry, Cartesian) or frame.dimension < 2:
        return np.eye(2)
    lengths = _centre(frame, x)[1] if on_ground else 1
    plane = [frame.model_order.index(axis) for axis in frame.map_axes]
    steps = (np.linalg.inv(geometry.matrix) / lengths)[:, plane]
    return np.asarray(np.linalg.inv(np.linalg.qr(steps, mode="r")))


def anisotropy(lattice: Lattice, frame: Frame, x: Floats, on_ground: bool) -> Anisotropy:
    """On the map, from the east; in km if `on_ground`, and otherwise in the coordinates' units."""
    shape = angle_and_ratio(_ellipse(lattice, frame, x, on_ground))
    # The automatic model takes a degree of longitude at one latitude, and this at another.
    return (
        shape
        if shape.ratio > (1.1 if on_ground and frame.geographic else 1 + 1e-9)
        else Anisotropy(0, 1)
    )


def practical_range(lattice: Lattice, frame: Frame, x: Floats) -> float:
    """The greatest distance on the map at which the correlation falls to 5%."""
    along = ranges_of(lattice, frame, x, _FARTHEST).to_numpy()[list(frame.map_axes)]
    ellipse = _ellipse(lattice, frame, x, True)
    radii = 1 / np.linalg.norm(np.linalg.inv(ellipse), axis=0)[: len(along)]
    return float((along / radii).min() * np.linalg.norm(ellipse, 2))


def _correlations(
    lattice: Lattice, frame: Frame, x: Floats, axis: int, steps: Floats
) -> tuple[Floats, Floats]:
    """Distances from the middle of the data, and the field's covariance there over its variance.

    `steps` are in the units of the model's `axis`. On a sphere they run along a meridian.
    """
    centre, lengths = _centre(frame, x)
    line = np.tile(centre, (len(steps) + 1, 1))
    if isinstance(lattice.geometry, Sphere | Shell) and axis < 2:
        axis, latitudes = 1, centre[1] + steps
        over = latitudes > 90
        line[1:, :2] = np.column_stack(
            [centre[0] + 180 * over, np.where(over, 180 - latitudes, latitudes)]
        )
    else:
        line[1:, axis] += steps
    covariance = lattice.covariance(line, centre[None])[:, 0]
    return steps * lengths[axis], covariance[1:] / max(covariance[0], 1e-300)


def determined(lattice: Lattice, fitted: Conditional) -> Lattice:
    """An automatic `lattice`, with each level weighed by how well the `fitted` data determine it.

    The prior keeps a variance for scales so wide that the data cannot rule it out. The error bars
    need that, but it would double the range. So each variance is divided by its `widening`, at the
    degrees of freedom that the level and the coarser ones have in the fit.
    """
    freedoms = np.cumsum(fitted.level_edf[: lattice.levels]) * fitted.design.replicates
    weights = level_weights(lattice) / [widening(freedom) for freedom in freedoms]
    return reweighted(lattice, alpha=weights)


def range_lattice(model: Model) -> Lattice:
    """The lattice whose correlations give the model's ranges. A given one is taken as it is."""
    if not model.options.automatic:
        return model.lattice
    return determined(model.lattice, model.conditional)


def ranges(model: Model) -> pd.Series:
    """Along each coordinate, where the correlation falls to 5%; infinite if beyond the data."""
    return ranges_of(range_lattice(model), model.data.frame, model.source.sample.x)


def ranges_of(lattice: Lattice, frame: Frame, x: Floats, farthest: float = 1) -> pd.Series:
    """The `ranges` of a lattice over the locations `x`, both as modelled, up to so many times
    their extent.
    """
    sides, geometry = farthest * np.ptp(x, axis=0), lattice.geometry
    sphere = geometry.sphere if isinstance(geometry, Shell) else geometry
    if isinstance(sphere, Sphere):
        sides[:2] = min(farthest * np.degrees(sphere.region.sides().max()), 180)
    reaches = np.full(len(sides), np.inf)
    for axis in np.flatnonzero(sides).tolist():
        distances, values = _correlations(
            lattice,
            frame,
            x,
            axis,
            sides[axis] * np.geomspace(1e-5 / farthest, 1, round(500 + 100 * np.log10(farthest))),
        )
        for first in np.flatnonzero(values < RANGE_CORRELATION)[:1]:
            pair = [first, max(first - 1, 0)]
            reaches[axis] = np.interp(RANGE_CORRELATION, values[pair], distances[pair])
    return pd.Series(reaches[frame.model_order], list(frame.names), name="range")
