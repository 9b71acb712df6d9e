"""Tasks that read Dask input. Each chunk goes through the same checks as input in memory."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._chunks.arguments import is_lazy_frame, per_chunk
from spatialkrig._chunks.graphs import Chunks, Task, tiled
from spatialkrig._chunks.survey import Piece, piece_of
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.frame import declared_frame
from spatialkrig._data.labels import label_of, labels_of, table_attributes
from spatialkrig._data.matching import aligned
from spatialkrig._data.observed.formula import factors_of, is_code, parse, variables
from spatialkrig._data.observed.from_formula import formula_table, locations_in, response_in
from spatialkrig._data.observed.from_grid import GridColumns, check_filled, grid_table
from spatialkrig._data.observed.summands import summands_of
from spatialkrig._data.observed.table import read_arrays
from spatialkrig._data.observed.terms import depends_on_other_rows
from spatialkrig._data.tables import column_of, columns_in, required_table


def own_crs(crs: object, holder: Any, names: Sequence[Hashable]) -> object:
    """`crs`, or else that of a Dataset's coordinates, which its single columns do not show."""
    if crs is not None or not isinstance(holder, xr.Dataset):
        return crs
    labels = labels_of(holder)
    return declared_frame({name: labels[name] for name in names}, declared_crs(holder)).crs


def _array_piece(**arguments: Any) -> Piece:
    return piece_of(read_arrays(**arguments))


def array_pieces(x: Any, y: Any, covariates: Any, weights: Any, crs: object) -> list[Task]:
    """From the arguments of `fit`."""
    x, y, covariates, weights = aligned(x=x, y=y, covariates=covariates, weights=weights).values()
    if isinstance(x, xr.Dataset):
        crs, x = own_crs(crs, x, list(columns_in(x, whole=False))), columns_in(x, whole=False)
    return per_chunk(
        partial(_array_piece, crs=crs), y=y, x=x, covariates=covariates, weights=weights
    )


def formula_variables(formula: str, available: Any) -> list[str]:
    """The columns that either side uses."""
    names = [name for side in parse(formula) for name in variables(side, available)]
    names += [name for grouped in summands_of(formula).groups for name in grouped.variables]
    return list(dict.fromkeys(names))


def needed_columns(
    formula: str, data: Any, coords: Any, crs: object, *others: Any
) -> tuple[Any, object]:
    """A lazy table with only what a formula's fit uses, so that Dask reads no more, and its crs.

    Those of `others` that are text name further columns.
    """
    if not (is_lazy_frame(data) or isinstance(data, xr.Dataset | dict)):
        return data, crs
    columns = columns_in(data, whole=True) if isinstance(data, xr.Dataset) else data
    empty = pd.DataFrame(columns=list(data.columns if is_lazy_frame(data) else columns))
    if not is_lazy_frame(data):
        empty.attrs = table_attributes({name: label_of(c) for name, c in columns.items()})
    located = list(locations_in(empty, coords))
    named = [column_of("data", empty, name).name for name in others if isinstance(name, str)]
    used = list(dict.fromkeys([*formula_variables(formula, empty.columns), *located, *named]))
    needed = data[used] if is_lazy_frame(data) else {name: columns[name] for name in used}
    return needed, own_crs(crs, data, located)


def _formula_piece(formula: str, coords: Any, crs: object, data: Any, weights: Any = None) -> Piece:
    table, left = formula_table(formula, data, coords, weights, crs), parse(formula)[0]
    computed = any(map(is_code, factors_of(left))) and len(table.y) > 1
    if computed and depends_on_other_rows(partial(response_in, left), required_table("data", data)):
        raise ValueError(
            f"the left side of {formula!r} depends on other rows, so it would differ from chunk to "
            "chunk; compute it as a column first"
        )
    return piece_of(table)


def formula_pieces(formula: str, data: Any, coords: Any, weights: Any, crs: object) -> list[Task]:
    """From the arguments of `fit_formula`."""
    data, weights = aligned(data=data, weights=weights).values()
    data, crs = needed_columns(formula, data, coords, crs, weights)
    read = partial(_formula_piece, formula, coords, crs)
    if isinstance(weights, str):
        read, weights = partial(read, weights=weights), None
    return per_chunk(read, data=data, weights=weights)


def grid_variables(columns: GridColumns) -> list[xr.Variable]:
    """All that has a value in the cells of the grid."""
    names = [*columns.locations, *columns.grid.data_vars]
    others = [*(columns.grid.variables[name] for name in names), *dict(columns.qualifiers).values()]
    return [columns.values, columns.weights, *others]


def with_variables(columns: GridColumns, given: Sequence[xr.Variable]) -> GridColumns:
    """`columns` with other `grid_variables`, such as those of one tile."""
    values, weights, *others = given
    named = {
        name: xr.Variable(variable.dims, variable.data, columns.grid[name].attrs)
        for name, variable in zip(
            [*columns.locations, *columns.grid.data_vars], others, strict=False
        )
    }
    grid = xr.Dataset(named).set_coords(columns.locations)
    qualifiers = tuple(zip(dict(columns.qualifiers), others[len(named) :], strict=True))
    return replace(columns, grid=grid, values=values, weights=weights, qualifiers=qualifiers)


def emptied(columns: GridColumns) -> GridColumns:
    """`columns` without any cell, for a task to fill through `with_variables`."""
    nothing = [
        xr.Variable(variable.dims, np.empty((0,) * variable.ndim))
        for variable in grid_variables(columns)
    ]
    return with_variables(columns, nothing)


def _grid_piece(
    empty: GridColumns, shape: Sequence[int], slices: Sequence[slice], given: Sequence[xr.Variable]
) -> Piece:
    piece = piece_of(grid_table(with_variables(empty, given)))
    within = np.unravel_index(piece.table.rows, given[0].shape[: len(slices)])
    cells = [steps + part.start for steps, part in zip(within, slices, strict=True)]
    return replace(
        piece, table=replace(piece.table, rows=np.ravel_multi_index(cells, shape)), span=0
    )


def _grid_chunks(columns: GridColumns) -> Chunks:
    """Along each dimension, the chunks of the first variable that has any."""
    chunks: dict[Hashable, tuple[int, ...]] = {
        dim: (columns.values.sizes[dim],) for dim in columns.dims
    }
    for variable in reversed(grid_variables(columns)):
        chunks |= {dim: sizes for dim, sizes in variable.chunksizes.items() if dim in chunks}
    return {dim: tuple(filter(None, sizes)) for dim, sizes in chunks.items()}


def grid_pieces(columns: GridColumns) -> list[Task]:
    """From the arguments of `fit_grid`."""
    check_filled(columns.values.size)
    read = partial(_grid_piece, emptied(columns), columns.values.shape[: len(columns.dims)])
    return tiled("read", read, grid_variables(columns), _grid_chunks(columns))
