"""A table or a cube as steps, each of which is read only when it is fitted."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.types import Floats
from spatialkrig._chunks.arguments import per_chunk
from spatialkrig._chunks.data import (
    emptied,
    formula_variables,
    grid_variables,
    needed_columns,
    with_variables,
)
from spatialkrig._chunks.graphs import Chunks, Task, compute, is_lazy, task, tiled
from spatialkrig._chunks.survey import geographic_axes, stacked
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.boundary import boundary
from spatialkrig._data.observed.data import Data
from spatialkrig._data.observed.from_formula import (
    as_table,
    formula_data,
    formula_table,
    locations_in,
)
from spatialkrig._data.observed.from_grid import (
    GridColumns,
    coordinate_names,
    grid_columns,
    grid_data,
)
from spatialkrig._data.observed.table import column_of, read_locations
from spatialkrig._data.response import Response, unit_of
from spatialkrig._model.options import Options

Reader = Callable[[], Data]


@dataclass(frozen=True, eq=False)
class Steps:
    """What all steps have in common, and a way to read each.

    Attributes
    ----------
    labels
        Named as the result's dimension.
    readers
        For each step a `Reader`, or for Dask input a `Task` that gives one.
    boundary
        The outermost locations at which any step has a value.
    needed
        The covariates that a map needs.
    grid
        A cube's own grid, with its covariates.
    """

    labels: pd.Index
    readers: Sequence[Any]
    coordinates: Frame
    response: Response
    boundary: Floats
    needed: tuple[str, ...]
    grid: xr.Dataset | None = None
    notes: tuple[str, ...] = ()

    @property
    def lazy(self) -> bool:
        return isinstance(self.readers[0], Task)


def _outermost(x: Floats, coordinates: Frame, options: Options) -> Floats:
    x = x[~np.isnan(x).any(axis=1)]
    return x[boundary(x, geographic_axes(coordinates, options))]


@dataclass(frozen=True, eq=False)
class _Contents:
    """A part of a table: its columns without rows, the steps in it, and its outermost locations."""

    empty: pd.DataFrame
    labels: pd.DataFrame
    boundary: Floats
    unlabelled: int


def _contents(
    formula: str, by: str, coords: Any, crs: object, options: Options, data: Any
) -> _Contents:
    frame = as_table(data)
    labels = column_of("data", frame, by)
    x, coordinates = read_locations(locations_in(frame, coords), crs)
    complete = frame[[labels.name, *formula_variables(formula, frame.columns)]].notna().all(axis=1)
    return _Contents(
        frame.iloc[:0].copy(),
        labels.dropna().drop_duplicates().to_frame(),
        _outermost(x[complete.to_numpy()], coordinates, options),
        int(labels.isna().sum()),
    )


def _rows_of(by: Hashable, label: Any, frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame[by].isin([label])]


def _table_reader(read: Callable[[pd.DataFrame], Data], *frames: pd.DataFrame) -> Reader:
    return partial(read, frames[0] if len(frames) == 1 else stacked(frames))


def _lazy_readers(
    read: Callable[[pd.DataFrame], Data],
    parts: Sequence[Task],
    contents: Sequence[_Contents],
    labels: pd.Index,
) -> list[Task]:
    """Each step depends only on the parts that hold some of it."""
    selections: list[list[Task]] = [[] for _ in labels]
    for part, content in zip(parts, contents, strict=True):
        for step in labels.get_indexer(content.labels[labels.name]):
            select = partial(_rows_of, labels.name, labels[step])
            selections[step].append(task("select", select, part))
    return [task("step", partial(_table_reader, read), *frames) for frames in selections]


def table_steps(
    formula: str, data: Any, by: str, coords: Any, weights: Any, crs: object, options: Options
) -> Steps:
    """The distinct values of the column `by`, in order."""
    if not isinstance(weights, str | None):
        raise TypeError(
            f"weights must be the name of a column of data, not {type(weights).__name__}"
        )
    describe = partial(_contents, formula, by, coords, crs, options)
    if is_lazy(data):
        parts = per_chunk(as_table, data=needed_columns(formula, data, coords, weights, by))
        contents = compute(*(task("contents", describe, part) for part in parts))
    else:
        contents = [describe(data)]
    # Without any rows, the only errors are those that every step would have.
    table, used = formula_table(formula, contents[0].empty, coords, weights, crs)
    found = stacked([content.labels for content in contents]).iloc[:, 0]
    labels = pd.Index(pd.factorize(found, sort=True)[1].to_numpy(), name=found.name)
    if labels.name in (*table.coordinates.names, *used.columns):
        raise ValueError(
            f"by={by!r} is the same throughout a step, so it cannot be a coordinate or a covariate"
        )
    read = partial(formula_data, formula, coords=coords, weights=weights, crs=crs)
    readers: Sequence[Task | Reader]
    if is_lazy(data):
        readers = _lazy_readers(read, parts, contents, labels)
    else:
        frame = as_table(data)
        rows = frame.groupby(labels.get_indexer(frame[labels.name])).indices
        readers = [_table_reader(read, frame.iloc[rows[step]]) for step in range(len(labels))]
    unlabelled = sum(content.unlabelled for content in contents)
    return Steps(
        # Python's dates, which Parquet gives, could not be written to netCDF or Zarr.
        pd.to_datetime(labels) if labels.inferred_type == "date" else labels,
        readers,
        table.coordinates,
        table.response,
        _outermost(np.vstack([c.boundary for c in contents]), table.coordinates, options),
        tuple(name for name in used.columns if name not in table.coordinates.names),
        notes=(f"dropped {counted(unlabelled, 'row')} with no {by!r}",) * bool(unlabelled),
    )


def _read_slice(empty: GridColumns, by: str, given: Sequence[xr.Variable]) -> Data:
    flat = [variable.isel({by: 0}, missing_dims="ignore") for variable in given]
    return grid_data(with_variables(empty, flat))


def _cube_reader(empty: GridColumns, by: str, _: Any, given: Sequence[xr.Variable]) -> Reader:
    return partial(_read_slice, empty, by, given)


def cube_steps(
    cube: xr.DataArray,
    by: str,
    coords: Any,
    covariates: Any,
    weights: Any,
    crs: object,
    options: Options,
) -> Steps:
    """The slices along the dimension `by`, in their order."""
    if by not in cube.dims:
        raise ValueError(f"by={by!r} is not a dimension of data, which has {listed(cube.dims)}")
    names = [name for name in coordinate_names(cube, coords) if name != by or coords is not None]
    if not names or any(by in cube[name].dims for name in names):
        raise ValueError(
            f"coords must name coordinates of data that do not change along {by!r}; "
            "for locations that move, give a table and a formula"
        )
    # As one more coordinate, `by` lets weights and covariates change from step to step.
    whole = grid_columns(cube, [*names, by], covariates, weights, crs)
    dims = tuple(dim for dim in whole.dims if dim != by)
    columns = replace(whole, dims=dims, locations=whole.locations[:-1])
    given, empty = grid_variables(columns), emptied(columns)
    readers: Sequence[Task | Reader]
    if is_lazy(*given):
        chunks: Chunks = {by: (1,) * cube.sizes[by]}
        readers = tiled("step", partial(_cube_reader, empty, by), given, chunks)
    else:
        slices = [{by: slice(step, step + 1)} for step in range(cube.sizes[by])]
        readers = [
            _cube_reader(empty, by, one, [v.isel(one, missing_dims="ignore") for v in given])
            for one in slices
        ]
    sizes, grid = {dim: cube.sizes[dim] for dim in dims}, columns.grid
    cells = {n: grid.variables[n].to_base_variable().set_dims(sizes) for n in columns.locations}
    places = pd.DataFrame({name: variable.values.ravel() for name, variable in cells.items()})
    places.attrs["units"] = {name: unit_of(grid[name], name) for name in columns.locations}
    x, coordinates = read_locations(places, columns.crs)
    filled = columns.values.notnull().any([dim for dim in cube.dims if dim not in dims])
    return Steps(
        cube.get_index(by).rename(by),
        readers,
        coordinates,
        columns.response,
        _outermost(x[filled.values.ravel()], coordinates, options),
        tuple(map(str, grid.data_vars)),
        grid,
    )
