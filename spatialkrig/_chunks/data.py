"""`Data` from Dask input. Each chunk goes through the same checks as input in memory."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Floats, Integers
from spatialkrig._chunks.arguments import is_lazy_frame, per_chunk
from spatialkrig._chunks.graphs import Chunks, Task, constant, lazy_array, task, tiled
from spatialkrig._chunks.source import ChunkedSource
from spatialkrig._chunks.survey import Piece, Survey, piece_of, survey
from spatialkrig._data.observed.covariates import PlainCovariates
from spatialkrig._data.observed.data import Data
from spatialkrig._data.observed.formula import FormulaCovariates, parse, plain_types, variables
from spatialkrig._data.observed.from_formula import formula_table, locations_in, response_in
from spatialkrig._data.observed.from_grid import GridColumns, check_filled, grid_table
from spatialkrig._data.observed.table import column_of, read_arrays
from spatialkrig._inference.observations import Observations
from spatialkrig._model.options import Options


def _check_chunkable(options: Options, operator: Any = None) -> None:
    if options.robust or operator is not None:
        raise ValueError(
            f"{'robust=True' if options.robust else 'operator'} needs the observations in memory, "
            "but they are in Dask chunks; load them with .compute(), or fit a sample of them"
        )


def _formula_columns(formula: FormulaCovariates, x: Floats, columns: pd.DataFrame) -> Floats:
    given = plain_types(columns[list(formula.needed)])
    return formula.columns(x, {name: given[name].to_numpy() for name in formula.needed})


def _observations(count: int, formula: FormulaCovariates | None, piece: Piece) -> Observations:
    table = piece.table
    if len(table.y) != count:
        raise ValueError(
            f"a chunk had {count:,} usable rows and now has {len(table.y):,}. Dask input is read "
            "several times and must not change; persist it, or write it to a file first"
        )
    columns = (
        table.covariates if formula is None else _formula_columns(formula, table.x, piece.columns)
    )
    return Observations(table.x, columns, table.y, table.weights)


def _positions(offset: int, piece: Piece) -> Integers:
    return piece.table.rows + offset


def _data(pieces: Sequence[Task], found: Survey, formula: FormulaCovariates | None = None) -> Data:
    table, note = found.sample.table, found.sample.omissions.note()
    used, offsets = np.flatnonzero(found.counts).tolist(), np.cumsum([0, *found.spans])
    counts, shared = tuple(found.counts[k] for k in used), constant("formula", formula)
    chunks = tuple(
        task("observations", partial(_observations, found.counts[k]), shared, pieces[k])
        for k in used
    )
    positions = [task("positions", partial(_positions, offsets[k]), pieces[k]) for k in used]
    locations = [task("locations", attrgetter("table.x"), pieces[k]) for k in used]
    x, coordinates = lazy_array(locations, (counts, table.x.shape[1])), table.coordinates
    labels: dict[Hashable, xr.Variable] = {
        "row": xr.Variable("point", lazy_array(positions, (counts,), int))
    }
    for axis, name in enumerate(coordinates.names):
        labels[name] = xr.Variable("point", x[:, axis], coordinates.attributes(axis))
    return Data(
        ChunkedSource(chunks, counts, _observations(len(table.y), formula, found.sample)),
        coordinates,
        table.response,
        formula or PlainCovariates(table.covariate_names),
        notes=() if note is None else (note,),
        labels=labels,
    )


def _array_piece(**arguments: Any) -> Piece:
    return piece_of(read_arrays(**arguments))


def lazy_array_data(
    x: Any, y: Any, covariates: Any, weights: Any, crs: object, operator: Any, options: Options
) -> Data:
    """`Data` from the arguments of `fit`."""
    _check_chunkable(options, operator)
    read = partial(_array_piece, crs=crs)
    pieces = per_chunk(read, y=y, x=x, covariates=covariates, weights=weights)
    return _data(pieces, survey(pieces, options))


def formula_variables(formula: str, available: Any) -> list[str]:
    """The columns that either side uses."""
    return list(dict.fromkeys(n for side in parse(formula) for n in variables(side, available)))


def needed_columns(formula: str, data: Any, coords: Any, *others: Any) -> Any:
    """A lazy table with only what a formula's fit uses, so that Dask reads no other column.

    Those of `others` that are text name further columns.
    """
    if not (is_lazy_frame(data) or isinstance(data, xr.Dataset | dict)):
        return data
    names = list(data.columns if is_lazy_frame(data) else data)
    empty = pd.DataFrame(columns=names)
    used = [
        *formula_variables(formula, names),
        *locations_in(empty, coords).columns,
        *(column_of("data", empty, name).name for name in others if isinstance(name, str)),
    ]
    used = list(dict.fromkeys(used))
    return data[used] if is_lazy_frame(data) else {name: data[name] for name in used}


def _formula_piece(formula: str, coords: Any, crs: object, data: Any, weights: Any = None) -> Piece:
    table, _ = formula_table(formula, data, coords, weights, crs)
    frame = pd.DataFrame(data)
    return piece_of(table, frame[formula_variables(formula, frame.columns)])


def _check_row_by_row(formula: FormulaCovariates, sample: Piece) -> None:
    """Refuse a term such as ``I(z - z.mean())``, which each chunk would work out differently."""
    left, table = parse(formula.formula)[0], sample.table
    half = sample.take(np.arange(0, len(table.y), 2))
    columns = _formula_columns(formula, table.x, sample.columns)
    pairs = (
        (response_in(left, half.columns).to_numpy().reshape(half.table.y.shape), half.table.y),
        (_formula_columns(formula, half.table.x, half.columns), columns[::2]),
    )
    for again, first in pairs:
        if (np.abs(again - first) > 1e-10 * np.abs(first).max(axis=0)).any():
            raise ValueError(
                f"the formula {formula.formula!r} has a term that depends on other rows, so it "
                "would differ from chunk to chunk; compute that term as a column first"
            )


def lazy_formula_data(
    formula: str, data: Any, coords: Any, weights: Any, crs: object, options: Options
) -> Data:
    """`Data` from the arguments of `fit_formula`. The sample fixes knots and centres."""
    _check_chunkable(options)
    read = partial(_formula_piece, formula, coords, crs)
    data = needed_columns(formula, data, coords, weights)
    if isinstance(weights, str):
        read, weights = partial(read, weights=weights), None
    pieces = per_chunk(read, data=data, weights=weights)
    found = survey(pieces, options)
    sample = found.sample
    sample.omissions.note()
    training = plain_types(sample.columns[variables(parse(formula)[1], sample.columns)])
    covariates = FormulaCovariates(formula, training, sample.table.coordinates.names)
    _check_row_by_row(covariates, sample)
    return _data(pieces, found, covariates)


def grid_variables(columns: GridColumns) -> list[xr.Variable]:
    """All that has a value in the cells of the grid."""
    names = [*columns.locations, *columns.grid.data_vars]
    return [columns.values, columns.weights, *(columns.grid.variables[name] for name in names)]


def with_variables(columns: GridColumns, given: Sequence[xr.Variable]) -> GridColumns:
    """`columns` with other `grid_variables`, such as those of one tile."""
    values, weights, *others = given
    named = {
        name: xr.Variable(variable.dims, variable.data, columns.grid[name].attrs)
        for name, variable in zip(
            [*columns.locations, *columns.grid.data_vars], others, strict=True
        )
    }
    grid = xr.Dataset(named).set_coords(columns.locations)
    return replace(columns, grid=grid, values=values, weights=weights)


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


def lazy_grid_data(columns: GridColumns, options: Options) -> Data:
    """`Data` from the arguments of `fit_grid`."""
    _check_chunkable(options)
    check_filled(columns.values.size)
    read = partial(_grid_piece, emptied(columns), columns.values.shape[: len(columns.dims)])
    pieces = tiled("read", read, grid_variables(columns), _grid_chunks(columns))
    found = survey(pieces, options)
    check_filled(found.sample.omissions.rows)
    return replace(_data(pieces, found), grid=columns.grid)
