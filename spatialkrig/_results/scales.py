"""The fitted covariance in words that a map reader uses: variance by scale, and range."""

import numpy as np
import pandas as pd

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.lattice import (
    Lattice,
    geometry_of,
    node_distance,
)
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM, Sphere
from spatialkrig._model.model import Model

KM_PER_DEGREE = float(np.radians(EARTH_RADIUS_KM))
RANGE_CORRELATION = 0.05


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


def middle_lengths(model: Model) -> Floats:
    """The length of a unit step along each of the model's axes, in the middle of the data."""
    return _centre(model.data.frame, model.source.sample.x)[1]


def scales(model: Model) -> pd.DataFrame:
    """Each level's spacing, number of functions, variance and share of the field's variance."""
    lattice, geometry = model.lattice, geometry_of(model.lattice)
    variances = model.level_variances
    stretch = EARTH_RADIUS_KM
    if isinstance(geometry, Cartesian):
        # Along the axis that runs up a map, or under an anisotropy that lattice axis.
        up = model.data.frame.model_order.index(model.data.frame.map_axes[-1])
        stretch = float(np.linalg.norm(geometry.matrix[:, up] * middle_lengths(model)))
    table = {
        "spacing": [node_distance(lattice, level) * stretch for level in range(lattice.levels)],
        "n_basis": lattice.n_basis,
        "variance": variances,
        "share": variances / variances.sum(),
    }
    return pd.DataFrame(table, pd.RangeIndex(lattice.levels, name="level"))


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


def ranges(model: Model) -> pd.Series:
    """Along each coordinate, where the correlation falls to 5%; infinite if beyond the data."""
    return ranges_of(model.lattice, model.data.frame, model.source.sample.x)


def ranges_of(lattice: Lattice, frame: Frame, x: Floats) -> pd.Series:
    """The `ranges` of a lattice over the locations `x`, both as modelled."""
    sides, geometry = np.ptp(x, axis=0), lattice.geometry
    sphere = geometry.sphere if isinstance(geometry, Shell) else geometry
    if isinstance(sphere, Sphere):
        sides[:2] = min(np.degrees(sphere.region.sides().max()), 180)
    reaches = np.full(len(sides), np.inf)
    for axis in np.flatnonzero(sides).tolist():
        distances, values = _correlations(
            lattice, frame, x, axis, sides[axis] * np.geomspace(1e-5, 1, 500)
        )
        for first in np.flatnonzero(values < RANGE_CORRELATION)[:1]:
            pair = [first, max(first - 1, 0)]
            reaches[axis] = np.interp(RANGE_CORRELATION, values[pair], distances[pair])
    return pd.Series(reaches[frame.model_order], list(frame.names), name="range")
