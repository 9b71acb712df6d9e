"""The usable observations, and the way back from them to the caller's rows or grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.table import Table, read_usable
from spatialkrig._data.response import Response
from spatialkrig.interpolate._arguments import centred
from spatialkrig.interpolate._gridded import mesh, read_gridded


@dataclass(frozen=True, eq=False)
class UsableRows:
    """Complete rows of positive weight, with longitudes in one piece.

    `rows` are their flat positions in the caller's `shape`; `order` is as in `Gridded`.
    """

    x: Floats
    y: Floats
    weights: Floats
    frame: Frame
    response: Response
    rows: Integers
    shape: tuple[int, ...]
    order: tuple[int, ...]

    def spread(self, array: Any, fill: Any = np.nan) -> Any:
        """One entry, or one row of components, for each observation, in the caller's layout."""
        if array.ndim == 2 and self.response.replicates is None:
            array = array[:, 0]
        full = np.full((int(np.prod(self.shape)), *array.shape[1:]), fill, dtype=array.dtype)
        full[self.rows] = array
        full = full.reshape(self.shape + array.shape[1:])
        return full.transpose([axis for axis in self.order if axis < full.ndim])

    def are_met(self, fitted: Floats) -> bool:
        """Whether `fitted` equals the values, but for rounding."""
        return bool((np.abs(self.y - fitted) <= tolerance(self.y)).all())


def tolerance(y: Floats) -> Floats:
    """The largest miss of each component that is put down to rounding."""
    return np.asarray(1e-7 * np.ptp(y, axis=0) + 1e-11 * np.abs(y).max(axis=0))


def _gather(
    table: Table, shape: tuple[int, ...], order: tuple[int, ...], domain: Any
) -> UsableRows:
    frame = centred(table.frame, table.x, domain)
    x = frame.to_model(table.x)
    return UsableRows(x, table.y, table.weights, frame, table.response, table.rows, shape, order)


def scattered(x: Any, y: Any, weights: Any = None, domain: Any = None) -> UsableRows:
    """Those from one location for each row of `y`."""
    table = read_usable(x, y, weights=weights)
    return _gather(table, (len(y),), (0, 1), domain)


def gridded(x: Any, y: Any, domain: Any = None) -> UsableRows:
    """Those from the axes of `y`."""
    grid = read_gridded(x, y, ("x", "y"))
    *shape, components = grid.values.shape
    table = read_usable(mesh(grid.axes), grid.values.reshape(-1, components))
    table = replace(table, frame=grid.frame, response=grid.response)
    return _gather(table, tuple(shape), grid.order, domain)
