"""`Data` with a time for each row: from long tables, wide tables and cubes."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._data.labels import PROJECTED, ROTATED, TRUE, labels_of, pairs_of
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.data import Data, table_data
from spatialkrig._data.observed.from_formula import formula_data
from spatialkrig._data.observed.from_grid import check_filled, check_grid, grid_columns, grid_data
from spatialkrig._data.observed.table import Table, read_arrays, sifted
from spatialkrig._data.tables import column_of, required_table
from spatialkrig._data.time.clock import Clock, read_times


def _in_rows(time: Any) -> tuple[Any, Clock]:
    """As numbers, under the row labels that `time` has."""
    times, clock = read_times(time)
    labels = None if isinstance(time, pd.Index) else row_labels(time)
    return times if labels is None else pd.Series(times, labels), clock


def _melted(table: Table, time: Any) -> tuple[Table, Clock]:
    """A row for each value of a table that has a column for each step."""
    (times, clock), steps = read_times(time), table.response.replicates
    if len(times) != table.y.shape[1]:
        raise ValueError(
            f"y has a column for each of {table.y.shape[1]:,} steps, but time has "
            f"{len(times):,} values; give one for each column, or a flat y with one for each row"
        )
    rows, columns = np.nonzero(~np.isnan(table.y))
    check_filled(len(rows))
    long, stations = table.take(rows), pd.Index(table.rows) if table.index is None else table.index
    assert steps is not None
    return replace(
        long,
        y=table.y[rows, columns, None],
        index=pd.MultiIndex.from_arrays([stations.to_flat_index()[rows], steps[columns]]),
        rows=rows * len(times) + columns,
        response=replace(table.response, replicates=None),
        qualifiers=replace(long.qualifiers, time=times[columns]),
    ), clock


def timed_arrays(time: Any, intercept: bool, x: Any, y: Any, **others: Any) -> tuple[Data, Clock]:
    """From the arguments of `fit`."""
    if isinstance(time, str):
        raise TypeError(
            f"time must be dates or numbers, not {time!r}; only in fit_formula and fit_grid can it "
            "be a name"
        )
    if isinstance(y, xr.DataArray) and isinstance(time, xr.DataArray) and y.ndim == 2:
        y = y.transpose(..., *time.dims, missing_dims="ignore")
    if np.ndim(y) == 2 and np.shape(y)[1] > 1:
        table, clock = _melted(read_arrays(x, y, **others), time)
    else:
        times, clock = _in_rows(time)
        table = read_arrays(x, y, time=times, **others)
        table = replace(table, response=replace(table.response, replicates=None))
    return table_data(*sifted(table), intercept=intercept), clock


def timed_table(time: Any, data: Any, **others: Any) -> tuple[Data, Clock]:
    """From the arguments of `fit_formula`."""
    if isinstance(time, str):
        table = required_table("data", data)
        is_level = time not in table and time in table.index.names
        column = table.index.get_level_values(time) if is_level else column_of("data", table, time)
        times, clock = read_times(column, name=time)
    else:
        times, clock = _in_rows(time)
    return formula_data(data=data, time=times, **others), clock


def _places_of(values: xr.DataArray, time: xr.DataArray) -> list[Hashable]:
    """A grid's axes, or the coordinates of stations."""
    dims = [dim for dim in values.dims if dim not in time.dims]
    beside = {n: label for n, label in labels_of(values).items() if n in values.coords}
    beside = {n: label for n, label in beside.items() if n not in values.dims and values[n].ndim}
    are_axes = all(dim in values.coords and values[dim].dtype.kind in "fiu" for dim in dims)
    if dims and are_axes and (len(dims) > 1 or len(beside) < 2):
        return dims
    for kinds in (TRUE, ROTATED, PROJECTED):
        if len(pairs := pairs_of(beside, kinds)) == 1:
            return list(pairs[0])
    raise ValueError(
        f"coords must name the coordinates of the places among {listed(values.coords)}"
    )


def timed_cube(time: Any, values: Any, coords: Any, **others: Any) -> tuple[Data, Clock]:
    """From the arguments of `fit_grid`."""
    check_grid(values)
    name = getattr(time, "name", time)
    if not isinstance(name, str) or name not in (*values.coords, *values.dims):
        raise ValueError(f"time must be the name of one of the coordinates {listed(values.coords)}")
    if (time := values[name]).ndim != 1:
        raise ValueError(f"the time {name!r} must run along one dimension, not {time.dims}")
    names = _places_of(values, time) if coords is None else np.ravel(coords).tolist()
    if name in names:
        raise ValueError(f"{name!r} is the time; leave it out of coords")
    (times, clock), dim = read_times(time, name=name), time.dims[0]
    columns = grid_columns(values, [*names, name], **others)
    # Dates of other calendars could not be saved.
    labels = clock.plain_labels(times) if time.dtype.kind == "O" else time.variable
    grid = columns.grid.assign_coords({name: (dim, labels.values, labels.attrs)})
    qualifiers = (*columns.qualifiers, ("time", xr.Variable(dim, times)))
    columns = replace(columns, grid=grid, locations=columns.locations[:-1], qualifiers=qualifiers)
    return grid_data(columns), clock
