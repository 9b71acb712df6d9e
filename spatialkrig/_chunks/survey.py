"""The first pass over observations in chunks: their number, their gaps, and a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.types import Floats, Integers
from spatialkrig._chunks.graphs import Task, compute, task, tree
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.boundary import boundary, extremes
from spatialkrig._data.observed.table import Omissions, Table, sifted
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.options import Options

SAMPLE_ROWS = 20_000
# With many replicates the sample is shorter, so that it holds about this many numbers.
_SAMPLE_ENTRIES = 4_000_000
# Numbers with few values may be codes, so the sample has each, up to this share of its rows.
_CODE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Piece:
    """Usable rows of one chunk, or of several neighbours.

    `span` is what later pieces add to their `table.rows` to give positions in the whole.
    """

    table: Table
    omissions: Omissions
    span: int


def needs_memory(what: str) -> ValueError:
    """The error for what a fit to chunks cannot do."""
    return ValueError(
        f"{what} needs the observations in memory, but they are in Dask chunks; load them with "
        ".compute(), or fit a sample of them"
    )


def piece_of(table: Table) -> Piece:
    """The usable rows of a chunk."""
    if table.qualifiers.given:
        raise needs_memory("a value beyond a limit, such as <0.05,")
    return Piece(*sifted(replace(table, index=None)), len(table.y))


def stacked(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table below another. A category stays one though the parts know different values."""
    parts = [part for part in parts if len(part)] or parts[:1]
    whole = pd.concat(parts, ignore_index=True)
    for name, dtype in parts[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and whole[name].dtype != dtype:
            whole[name] = pd.api.types.union_categoricals([part[name] for part in parts])
    whole.attrs = parts[0].attrs
    return whole


def _joined(first: Piece, second: Piece) -> Piece:
    later = replace(second.table, rows=second.table.rows + first.span)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(first.table, name), getattr(later, name)])
        for name in ("x", "y", "weights", "rows")
    }
    covariates = stacked([first.table.covariates, later.covariates])
    table = replace(first.table, covariates=covariates, **arrays)
    omissions, span = first.omissions + second.omissions, first.span + second.span
    return Piece(table.take(np.argsort(table.rows)), omissions, span)


def geographic_axes(frame: Frame, options: Options) -> tuple[int, int] | None:
    """The columns that may be taken for longitude and latitude."""
    spherical = isinstance(options.geometry, Sphere | Shell) and frame.dimension >= 2
    return frame.geographic or ((0, 1) if spherical else None)


def _lots(x: Floats, y: Floats) -> Any:
    """Random numbers that follow from the rows alone, so the chunks do not change the sample."""
    lots = np.zeros(len(x), dtype=np.uint64)
    for column in (*x.T, y[:, 0]):
        lots = pd.util.hash_array(lots ^ np.ascontiguousarray(column).view(np.uint64))
    return lots


def _telling_rows(column: pd.Series) -> Integers:
    """The rows that fix a covariate's classes, or else its range."""
    firsts = np.flatnonzero(~column.duplicated())
    if len(firsts) > _CODE_SHARE * SAMPLE_ROWS and pd.api.types.is_numeric_dtype(column):
        return extremes(column.to_numpy(dtype=float)[:, None])
    return firsts


def _thinned(options: Options, piece: Piece) -> Piece:
    table = piece.table
    size = int(np.clip(_SAMPLE_ENTRIES // table.y.shape[1], SAMPLE_ROWS // 20, SAMPLE_ROWS))
    if len(table.y) <= size:
        return piece
    rows = [
        np.argpartition(_lots(table.x, table.y), size)[:size],
        boundary(table.x, geographic_axes(table.frame, options)),
        extremes(np.column_stack([table.y.min(axis=1), table.y.max(axis=1)])),
        *(_telling_rows(column) for _, column in table.covariates.items()),
    ]
    return replace(piece, table=table.take(np.unique(np.concatenate(rows))))


@dataclass(frozen=True, eq=False)
class Survey:
    """A `sample` of some chunks, and for each chunk its span and its number of usable rows."""

    sample: Piece
    spans: tuple[int, ...]
    counts: tuple[int, ...]


def _survey_one(options: Options, piece: Piece) -> Survey:
    return Survey(_thinned(options, piece), (piece.span,), (len(piece.table.y),))


def _merge(options: Options, first: Survey, second: Survey) -> Survey:
    sample = _thinned(options, _joined(first.sample, second.sample))
    return Survey(sample, first.spans + second.spans, first.counts + second.counts)


def survey(pieces: Sequence[Task], options: Options) -> Survey:
    """One pass over the `pieces`."""
    each = [task("survey", partial(_survey_one, options), piece) for piece in pieces]
    found: Survey = compute(tree("merge-surveys", partial(_merge, options), each))[0]
    return found
