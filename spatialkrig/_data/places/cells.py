"""A grid that comes as a table, with a row for each cell."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats, counted, listed
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.conforming import frame_in
from spatialkrig._data.crs import crs_coordinate, crs_text
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import labels_of
from spatialkrig._data.tables import has_geometry, point_coordinates

# The variable that marks the cells which have a row, under a name that no formula can have.
LISTED = "`listed`"
# A table may leave out cells, as over the sea, but one that fills less than this is scattered.
_LEAST_FILLED = 0.05
# An even axis gets back the steps that no row has, unless it would grow this many times.
_MOST_GROWTH = 3


def _axis(values: Floats) -> tuple[Floats, Integers]:
    """The distinct values, with rounding errors merged, and where each value falls among them."""
    distinct, positions = np.unique(values, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > 1e-6 * np.ptp(distinct)
    axis, positions = distinct[starts], (np.cumsum(starts) - 1)[positions]
    gaps = np.diff(axis) / np.diff(axis).min(initial=np.inf)
    steps = np.append(0, np.cumsum(gaps.round())).astype(int)
    is_even = np.allclose(gaps, gaps.round(), 0, 1e-3) and (gaps < 1.5).sum() > 0.8 * len(gaps)
    if is_even and steps[-1] < _MOST_GROWTH * len(axis):
        return np.interp(np.arange(steps[-1] + 1), steps, axis), steps[positions]
    return axis, positions


def pivoted(source: str, table: pd.DataFrame, names: Sequence[Hashable]) -> xr.Dataset:
    """The other columns, and `LISTED`, over the coordinates `names`, of which the last is first."""
    x = np.column_stack([as_floats(f"{source} (column {n!r})", table[n]) for n in names[::-1]])
    if not len(x):
        raise ValueError(f"{source} has no rows")
    if incomplete := int(np.isnan(x).any(axis=1).sum()):
        raise ValueError(
            f"{source} has {counted(incomplete, 'row')} without {listed(names)}; "
            "every row of a grid needs its coordinates"
        )
    dims, (axes, positions) = names[::-1], zip(*map(_axis, x.T), strict=True)
    shape = tuple(len(axis) for axis in axes)
    unshared = len(shape) > 1 and min(shape) >= len(table) > 1
    if unshared or len(table) < _LEAST_FILLED * np.prod(shape, dtype=float):
        raise ValueError(
            f"{source} is not a grid: its {len(table):,} rows are scattered over "
            f"{' × '.join(f'{size:,}' for size in shape[::-1])} values of {listed(names)}; "
            "predict at them as points instead"
        )
    cells, every = pd.Index(np.ravel_multi_index(positions, shape)), pd.RangeIndex(np.prod(shape))
    if cells.has_duplicates:
        repeated = dict(zip(names, x[cells.duplicated().argmax(), ::-1].tolist(), strict=True))
        raise ValueError(f"{source} has more than one row at {repeated}; a grid has one per cell")
    attributes = {
        name: {k: v for k, v in (("units", one.unit), ("standard_name", one.standard_name)) if v}
        for name, one in labels_of(table).items()
    }
    filled = table.drop(columns=list(names)).set_axis(cells).reindex(every)
    grid = xr.Dataset(
        {name: (dims, c.to_numpy().reshape(shape), attributes[name]) for name, c in filled.items()},
        {dim: (dim, axis, attributes[dim]) for dim, axis in zip(dims, axes, strict=True)},
    )
    return grid.assign({LISTED: (dims, every.isin(cells).reshape(shape))})


def as_cells(grid: Any, frame: Frame) -> Any:
    """The argument `grid`, as a Dataset if it is a table."""
    if not isinstance(grid, pd.DataFrame):
        return grid
    crs = crs_text(grid.attrs.get("crs"))
    if has_geometry(grid):
        points, crs = point_coordinates("grid", grid)
        grid = pd.DataFrame(grid.drop(columns=grid.geometry.name)).assign(**dict(points.items()))
    names = frame_in(frame, "grid", labels_of(grid), crs)[0]
    others = [axis for axis in range(frame.dimension) if axis not in frame.map_axes]
    cells = pivoted("grid", grid, [names[axis] for axis in (*frame.map_axes, *others)])
    return cells.assign_coords(crs_coordinate(crs))
