"""A table or a cube as steps, each of which is read only when it is fitted."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._chunks.arguments import per_chunk
from spatialkrig._chunks.graphs import Chunks, Task, compute, is_lazy, task, tiled
from spatialkrig._chunks.pieces import (
    emptied,
    formula_variables,
    grid_variables,
    needed_columns,
    with_variables,
)
from spatialkrig._chunks.survey import geographic_axes, stacked
from spatialkrig._data.frame import Covariate, Frame, surveyed
from spatialkrig._data.labels import Labels, label_of, labels_of
from spatialkrig._data.observed.boundary import boundary
from spatialkrig._data.observed.data import Data
from spatialkrig._data.observed.from_formula import (
    formula_data,
    formula_table,
    locations_in,
)
from spatialkrig._data.observed.from_grid import (
    GridColumns,
    cell_table,
    coordinate_names,
    grid_columns,
    grid_data,
)
from spatialkrig._data.observed.summands import is_of_groups
from spatialkrig._data.observed.table import read_locations
from spatialkrig._data.response import Response
from spatialkrig._data.tables import column_of, required_table
from spatialkrig._data.time.clock import time_attributes
from spatialkrig._data.time.spelling import spelled_dates
from spatialkrig._model.options import Options

Reader = Callable[[], Data]
# So many rows do not even determine a plane.
_TOO_FEW_ROWS = 3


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
    attributes
        The unit and the calendar of the labels.
    """

    labels: pd.Index
    readers: Sequence[Any]
    frame: Frame
    response: Response
    boundary: Floats
    needed: tuple[str, ...]
    grid: xr.Dataset | None = None
    notes: tuple[str, ...] = ()
    attributes: Mapping[str, str] = field(default_factory=dict)

    @property
    def lazy(self) -> bool:
        return isinstance(self.readers[0], Task)


def _outermost(x: Floats, frame: Frame, options: Options) -> Floats:
    x = x[~np.isnan(x).any(axis=1)]
    return x[boundary(x, geographic_axes(frame, options))]


def _common_frame(frame: Frame, outermost: Floats, covariates: Labels) -> Frame:
    """That of all steps. Each has its own range of the covariates, and its own warnings."""
    known = (Covariate(str(name), one.unit, -np.inf, np.inf) for name, one in covariates.items())
    return replace(surveyed(frame, outermost)[0], covariates=tuple(known))


@dataclass(frozen=True, eq=False)
class _Contents:
    """A part of a table: its columns without rows, its steps and their sizes, and its boundary."""

    empty: pd.DataFrame
    labels: pd.DataFrame
    sizes: pd.Series
    boundary: Floats
    unlabelled: int


def _contents(
    formula: str, by: str, coords: Any, crs: object, options: Options, data: Any
) -> _Contents:
    columns = required_table("data", data)
    labels = column_of("data", columns, by)
    x, frame = read_locations(locations_in(columns, coords), crs)
    complete = (
        columns[[labels.name, *formula_variables(formula, columns.columns)]].notna().all(axis=1)
    )
    return _Contents(
        columns.iloc[:0].copy(),
        labels.dropna().drop_duplicates().to_frame(),
        labels.value_counts(),
        _outermost(x[complete.to_numpy()], frame, options),
        int(labels.isna().sum()),
    )


def _in_order(found: pd.Series) -> pd.Index:
    """The distinct labels, sorted. Text that spells dates keeps its spelling, in their order."""
    labels = pd.Index(pd.factorize(found, sort=True)[1].to_numpy(), name=found.name)
    if labels.inferred_type != "string" or isinstance(found.dtype, pd.CategoricalDtype):
        return labels
    try:
        dates = spelled_dates(str(found.name), labels)
    except ValueError as error:
        warn(f"the steps are sorted as text: {error}")
        return labels
    return labels if dates is None else labels[dates.argsort(kind="stable")]


def _rows_of(by: Hashable, label: Any, columns: pd.DataFrame) -> pd.DataFrame:
    return columns[columns[by].isin([label])]


def _table_reader(read: Callable[[pd.DataFrame], Data], *tables: pd.DataFrame) -> Reader:
    return partial(read, tables[0] if len(tables) == 1 else stacked(tables))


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
    return [task("step", partial(_table_reader, read), *tables) for tables in selections]


def table_steps(
    formula: str,
    data: Any,
    by: str,
    coords: Any,
    weights: Any,
    crs: object,
    options: Options,
    **others: Any,
) -> Steps:
    """The distinct values of the column `by`, in order. The `others` are qualifiers."""
    if not isinstance(weights, str | None):
        raise TypeError(
            f"weights must be the name of a column of data, not {type(weights).__name__}"
        )
    for name, value in others.items():
        if np.ndim(value):
            raise TypeError(f"{name} must be the name of a column of data, or one number")
    needed, crs = (
        needed_columns(formula, data, coords, crs, weights, by, *others.values())
        if is_lazy(data)
        else (data, crs)
    )
    describe = partial(_contents, formula, by, coords, crs, options)
    if is_lazy(data):
        parts = per_chunk(partial(required_table, "data"), value=needed)
        contents = compute(*(task("contents", describe, part) for part in parts))
    else:
        contents = [describe(data)]
    # Without any rows, the only errors are those that every step would have.
    table = formula_table(formula, contents[0].empty, coords, weights, crs, **others)
    found = stacked([content.labels for content in contents]).iloc[:, 0]
    labels = _in_order(found)
    if labels.name in (*table.frame.names, *table.covariates):
        raise ValueError(
            f"by={by!r} is the same throughout a step, so it cannot be a coordinate or a covariate"
        )
    sizes = pd.concat([content.sizes for content in contents]).groupby(level=0, observed=True).sum()
    if len(labels) > 1 and sizes.max() <= _TOO_FEW_ROWS and sizes.sum() < 2 * len(labels):
        raise ValueError(
            f"by={by!r} has {len(labels):,} different values in {sizes.sum():,} rows, so no step "
            "has enough rows to map; name a column that many rows share, such as a date"
        )
    read = partial(formula_data, formula, coords=coords, weights=weights, crs=crs, **others)
    readers: Sequence[Task | Reader]
    if is_lazy(data):
        readers = _lazy_readers(read, parts, contents, labels)
    else:
        columns = required_table("data", data)
        rows = columns.groupby(labels.get_indexer(columns[labels.name])).indices
        readers = [_table_reader(read, columns.iloc[rows[step]]) for step in range(len(labels))]
    unlabelled = sum(content.unlabelled for content in contents)
    outermost = _outermost(np.vstack([c.boundary for c in contents]), table.frame, options)
    # A map is of no group, so it needs no labels.
    covariates = table.covariates.drop(columns=list(filter(is_of_groups, table.covariates)))
    return Steps(
        # Python's dates, which Parquet gives, could not be written to netCDF or Zarr.
        pd.to_datetime(labels) if labels.inferred_type == "date" else labels,
        readers,
        _common_frame(table.frame, outermost, labels_of(covariates)),
        table.response,
        outermost,
        tuple(str(name) for name in covariates if name not in table.frame.names),
        notes=((f"dropped {counted(unlabelled, 'row')} with no {by!r}",) if unlabelled else ()),
        attributes=time_attributes(contents[0].empty[labels.name]),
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
    **others: Any,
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
    whole = grid_columns(cube, [*names, by], covariates, weights, crs, **others)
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
    grid = columns.grid
    filled = columns.values.notnull().any([d for d in cube.dims if d not in dims])
    x, frame = read_locations(cell_table(columns, columns.locations, filled.values), columns.crs)
    outermost = _outermost(x, frame, options)
    covariates = {name: label_of(variable) for name, variable in grid.data_vars.items()}
    return Steps(
        cube.get_index(by).rename(by),
        readers,
        _common_frame(frame, outermost, covariates),
        columns.response,
        outermost,
        tuple(map(str, covariates)),
        grid,
        attributes=time_attributes(cube[by]),
    )
