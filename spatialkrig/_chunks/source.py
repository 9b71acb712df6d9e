"""Observations in Dask chunks, as a `Source`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._chunks.graphs import Task, compute, constant, lazy_array, task, tree
from spatialkrig._inference.observations import CHUNK_ROWS, Observations, Summary

# A task's sums are as large as the model however few its rows, so small chunks share a task.
TASK_ROWS = CHUNK_ROWS


def _together(*chunks: Observations) -> Observations:
    names = ("x", "covariates", "y", "weights")
    return Observations(*(np.concatenate([getattr(c, name) for c in chunks]) for name in names))


def _reduce(
    combine: Callable[[Summary, Summary], Summary],
    summarise: Callable[[Observations], Summary],
    *chunks: Observations,
) -> Summary:
    return (chunks[0] if len(chunks) == 1 else _together(*chunks)).reduce(summarise, combine)


def _per_row(width: int, function: Callable[[Observations], Floats], chunk: Observations) -> Floats:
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
class ChunkedSource:
    """Tasks that give `chunks` of `Observations` with `counts` rows. Each pass reads them again."""

    chunks: tuple[Task, ...]
    counts: tuple[int, ...]
    sample: Observations

    @property
    def count(self) -> int:
        return sum(self.counts)

    def reduce(
        self,
        summarise: Callable[[Observations], Summary],
        combine: Callable[[Summary, Summary], Summary],
    ) -> Summary:
        shared = constant("model", summarise)
        sums = [
            task("summarise", partial(_reduce, combine), shared, *self.chunks[group])
            for group in _groups(self.counts)
        ]
        total: Summary = compute(tree("add", combine, sums))[0]
        return total

    def map(self, change: Callable[[Observations], Observations]) -> "ChunkedSource":
        # The sample holds the extreme values, so what `change` refuses shows before any pass.
        sample = change(self.sample)
        chunks = tuple(task("transform", change, chunk) for chunk in self.chunks)
        return replace(self, chunks=chunks, sample=sample)

    def per_row(self, function: Callable[[Observations], Floats], width: int) -> Any:
        shared = constant("model", function)
        blocks = [task("per-row", partial(_per_row, width), shared, c) for c in self.chunks]
        return lazy_array(blocks, (self.counts, width))
