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

    Attributes
    ----------
    columns
        For a formula, the columns that it uses, in those rows.
    span
        What later pieces add to their `table.rows` to give positions in the whole.
    """

    table: Table
    columns: pd.DataFrame
    omissions: Omissions
    span: int

    def take(self, rows: Integers) -> "Piece":
        """Some of the rows, still with the omissions and span of all."""
        return replace(self, table=self.table.take(rows), columns=self.columns.iloc[rows])


def piece_of(table: Table, columns: pd.DataFrame | None = None) -> Piece:
    """The usable rows of a chunk."""
    index = pd.RangeIndex(len(table.y))
    kept, omissions = sifted(replace(table, index=index))
    columns = pd.DataFrame(index=index) if columns is None else columns
    return Piece(kept, columns.iloc[kept.index], omissions, len(index))


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One frame below another. A category stays one though the frames know different values."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    whole = pd.concat(frames, ignore_index=True)
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and whole[name].dtype != dtype:
            whole[name] = pd.api.types.union_categoricals([frame[name] for frame in frames])
    whole.attrs = frames[0].attrs
    return whole


def _joined(first: Piece, second: Piece) -> Piece:
    later = replace(second.table, rows=second.table.rows + first.span)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(first.table, name), getattr(later, name)])
        for name in ("x", "y", "covariates", "weights", "rows")
    }
    table = replace(first.table, index=pd.RangeIndex(len(arrays["y"])), **arrays)
    columns = stacked([first.columns, second.columns])
    whole = Piece(table, columns, first.omissions + second.omissions, first.span + second.span)
    return whole.take(np.argsort(table.rows))


def geographic_axes(coordinates: Frame, options: Options) -> tuple[int, int] | None:
    """The columns that may be taken for longitude and latitude."""
    spherical = isinstance(options.geometry, Sphere) and coordinates.dimension == 2
    return coordinates.geographic or ((0, 1) if spherical else None)


def _lots(x: Floats, y: Floats) -> Any:
    """Random numbers that follow from the rows alone, so the chunks do not change the sample."""
    lots = np.zeros(len(x), dtype=np.uint64)
    for column in (*x.T, y[:, 0]):
        lots = pd.util.hash_array(lots ^ np.ascontiguousarray(column).view(np.uint64))
    return lots


def _telling_rows(column: pd.Series) -> Integers:
    """The rows that fix a formula's categories and the ends of its splines."""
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
        boundary(table.x, geographic_axes(table.coordinates, options)),
        extremes(np.column_stack([table.y.min(axis=1), table.y.max(axis=1), table.covariates])),
        *(_telling_rows(column) for _, column in piece.columns.items()),
    ]
    return piece.take(np.unique(np.concatenate(rows)))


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
