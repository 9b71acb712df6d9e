"""Observations in Dask chunks, as a `Source`."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Generic, NoReturn

import numpy as np
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._chunks.graphs import Task, compute, constant, lazy_array, task, tree
from spatialkrig._inference.observations import CHUNK_ROWS, Other, Row, Summary

# A task's sums are as large as the model however few its rows, so small chunks share a task.
TASK_ROWS = CHUNK_ROWS


def _changed(changes: Sequence[Callable[[Any], Any]], chunk: Any) -> Any:
    return reduce(lambda rows, change: change(rows), changes, chunk)


def _reduce(
    combine: Callable[[Summary, Summary], Summary],
    summarise: Callable[[Other], Summary],
    *chunks: Other,
) -> Summary:
    names = ("x", "covariates", "y", "weights")
    joined = {
        name: np.concatenate([getattr(c, name) for c in chunks]) for name in names if chunks[1:]
    }
    return replace(chunks[0], **joined).reduce(summarise, combine)


def _per_row(width: int, function: Callable[[Other], Floats], chunk: Other) -> Floats:
    return chunk.per_row(function, width)


def _groups(counts: Sequence[int]) -> list[slice]:
    """Runs of neighbouring chunks that make up a task's rows."""
    starts, rows = [0], 0
    for number, count in enumerate(counts):
        if rows and rows + count > TASK_ROWS:
            starts, rows = [*starts, number], 0
        rows += count
    return list(map(slice, starts, [*starts[1:], len(counts)]))


@dataclass(frozen=True, eq=False)
class ChunkGraph:
    """Tasks that give chunks of rows, how many each has, and lazy coordinates over ``point``."""

    chunks: tuple[Task, ...]
    counts: tuple[int, ...]
    labels: dict[Hashable, xr.Variable]


def no_graph() -> NoReturn:
    """For a source of which only the count and a sample were kept."""
    raise ValueError(
        "this needs the observations, but the file of a fit to chunks holds only their sums; "
        "predict at their locations instead, or fit them again"
    )


@dataclass(frozen=True, eq=False)
class ChunkedSource(Generic[Row]):
    """Rows that each pass reads again.

    Attributes
    ----------
    graph
        Gives the way to them, on first need.
    origin
        The kind of input and the caller's arguments, from which a pickle makes `graph` again.
    changes
        What is applied to each chunk after it is read.
    """

    count: int
    sample: Row
    graph: Callable[[], ChunkGraph] = no_graph
    origin: tuple[str, dict[str, Any]] | None = None
    changes: tuple[Callable[[Any], Any], ...] = ()

    def _chunks(self) -> Sequence[Task]:
        chunks, change = self.graph().chunks, partial(_changed, self.changes)
        return [task("transform", change, chunk) for chunk in chunks] if self.changes else chunks

    def reduce(
        self, summarise: Callable[[Row], Summary], combine: Callable[[Summary, Summary], Summary]
    ) -> Summary:
        chunks, shared = self._chunks(), constant("model", summarise)
        sums = [
            task("summarise", partial(_reduce, combine), shared, *chunks[group])
            for group in _groups(self.graph().counts)
        ]
        total: Summary = compute(tree("add", combine, sums))[0]
        return total

    def map(self, change: Callable[[Row], Other]) -> "ChunkedSource[Other]":
        # The sample holds the extreme values, so what `change` refuses shows before any pass.
        changes = (*self.changes, change)
        return ChunkedSource(self.count, change(self.sample), self.graph, changes=changes)

    def per_row(self, function: Callable[[Row], Floats], width: int) -> Any:
        chunks, shared = self._chunks(), constant("model", function)
        blocks = [task("per-row", partial(_per_row, width), shared, chunk) for chunk in chunks]
        return lazy_array(blocks, (self.graph().counts, width))
