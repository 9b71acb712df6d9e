"""`Data` from Dask input."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.types import Integers
from spatialkrig._chunks.graphs import Task, constant, lazy_array, task
from spatialkrig._chunks.pieces import array_pieces, formula_pieces, grid_pieces
from spatialkrig._chunks.source import ChunkedSource, ChunkGraph
from spatialkrig._chunks.survey import Piece, Survey, needs_memory, survey
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import Covariates
from spatialkrig._data.observed.data import Data, Measurements, measurements_of, table_data
from spatialkrig._data.observed.from_grid import check_filled, grid_columns
from spatialkrig._data.observed.terms import FormulaCovariates
from spatialkrig._families.qualifiers import QUALIFIERS
from spatialkrig._model.options import Options


def _measurements(count: int, reading: tuple[Frame, Covariates], piece: Piece) -> Measurements:
    if len(piece.table.y) != count:
        raise ValueError(
            f"a chunk had {count:,} usable rows and now has {len(piece.table.y):,}. Dask input is "
            "read several times and must not change; persist it, or write it to a file first"
        )
    return measurements_of(piece.table, *reading)


def _positions(offset: int, piece: Piece) -> Integers:
    return piece.table.rows + offset


def measuring(pieces: Sequence[Task], counts: Sequence[int], data: Data) -> tuple[Task, ...]:
    """The tasks that turn pieces with so many rows into `Measurements` like those of `data`."""
    shared = constant("formula", (data.frame, data.covariates))
    pairs = zip(counts, pieces, strict=True)
    return tuple(task("observations", partial(_measurements, n), shared, one) for n, one in pairs)


def _graph(pieces: Sequence[Task], found: Survey, data: Data) -> ChunkGraph:
    used, offsets = np.flatnonzero(found.counts).tolist(), np.cumsum([0, *found.spans])
    counts, frame = tuple(found.counts[k] for k in used), data.frame
    positions = [task("positions", partial(_positions, offsets[k]), pieces[k]) for k in used]
    locations = [task("locations", attrgetter("table.x"), pieces[k]) for k in used]
    x = lazy_array(locations, (counts, frame.dimension))
    labels: dict[Hashable, xr.Variable] = {
        "row": xr.Variable("point", lazy_array(positions, (counts,), int))
    }
    for axis, name in enumerate(frame.names):
        labels[name] = xr.Variable("point", x[:, axis], frame.attributes(axis))
    return ChunkGraph(measuring([pieces[k] for k in used], counts, data), counts, labels)


def _pieces(kind: str, arguments: dict[str, Any]) -> tuple[list[Task], xr.Dataset | None]:
    if kind == "grid":
        columns = grid_columns(**arguments)
        return grid_pieces(columns), columns.grid
    return (formula_pieces(**arguments) if kind == "formula" else array_pieces(**arguments)), None


def chunked_data(
    kind: str, arguments: dict[str, Any], options: Options, operator: Any = None
) -> Data:
    """From the `arguments` of a fit to "arrays", a "formula" or a "grid".

    A sample of the rows fixes a formula's knots, centres and summaries.
    """
    wanted = {"robust=True": options.robust, "operator": operator is not None}
    wanted |= {f"family={options.family!r}": options.family != "gaussian"}
    for what in [*filter(wanted.get, wanted), *(name for name in QUALIFIERS if name in arguments)]:
        raise needs_memory(what)
    pieces, grid = _pieces(kind, arguments)
    found = survey(pieces, options)
    sample = found.sample
    if grid is not None:
        check_filled(sample.omissions.rows)
    data = table_data(
        sample.table, sample.omissions, arguments.get("formula"), options.has_intercept
    )
    if isinstance(data.covariates, FormulaCovariates) and not data.covariates.is_row_by_row:
        raise data.covariates.needs_all_rows()
    graph = cache(partial(_graph, pieces, found, data))
    source = ChunkedSource(sum(found.counts), data.source.sample, graph, (kind, arguments))
    return replace(data, source=source, rows=None, grid=grid)


def reread(origin: tuple[str, dict[str, Any]], count: int, data: Data) -> ChunkGraph:
    """The graph of the `count` rows of `data`, from the arguments that they first came in."""
    pieces = _pieces(*origin)[0]
    found = survey(pieces, Options())
    if sum(found.counts) != count:
        raise ValueError(
            f"the fit had {count:,} rows, but its Dask input now has {sum(found.counts):,}; fit "
            "again"
        )
    return _graph(pieces, found, data)
