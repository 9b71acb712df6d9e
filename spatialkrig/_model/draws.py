"""The one loop that makes draws for any kind of fit, a bounded batch at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from spatialkrig._base.checks import check_choice, check_integer
from spatialkrig._base.memory import empty_result
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._families.predictive import SUBJECTS
from spatialkrig._solver.threads import slices


@dataclass(frozen=True, eq=False)
class Streams:
    """Random numbers for the `coefficients`, and for all that is drawn `by_place`.

    They are kept apart so that a seed gives the same fields at whatever places.
    """

    coefficients: np.random.Generator
    by_place: np.random.Generator


@dataclass(frozen=True, eq=False)
class Drawn:
    """The (draws, sites, columns) `values` at some `positions` of the flattened result, of which
    so many lie `beyond` the lattice.
    """

    positions: Integers | slice
    values: Floats
    beyond: int = 0


# Makes so many draws at all sites, some sites at a time.
Sampler: TypeAlias = Callable[[int, Streams], Iterator[Drawn]]
# The numbers of some draws, and what makes them.
Batch: TypeAlias = tuple[Integers, Sampler]


def streams_of(rng: Seed) -> Streams:
    """The streams that follow from a caller's seed."""
    return Streams(*np.random.default_rng(rng).spawn(2))


def check_draws(draws: int, of: str) -> int:
    """The caller's number of `draws`, once it and their subject have been checked."""
    check_choice("of", of, SUBJECTS)
    return check_integer("draws", draws, 1)


def even_batches(sampler: Sampler, draws: int, size: int) -> list[Batch]:
    """So many draws from one sampler, at most `size` at a time."""
    return [(np.arange(draws)[run], sampler) for run in slices(draws, max(size, 1))]


def draw_all(
    shape: tuple[int, int, int], batches: Iterable[Batch], streams: Streams, progress: bool | None
) -> tuple[Floats, int]:
    """The (draws, sites, columns) values, and how many sites lie beyond the lattice.

    A site that no sampler reaches is NaN.
    """
    values, beyond = empty_result(*shape), 0
    with progress_line(
        "simulating", progress, len(batches) if isinstance(batches, list) else None
    ) as tick:
        for numbers, sampler in batches:
            beyond, sites = 0, np.arange(shape[1])
            for drawn in sampler(len(numbers), streams):
                values[numbers[:, None], sites[drawn.positions]] = drawn.values
                beyond += drawn.beyond
            # A sampler may hold a factorisation, and only one is held at a time.
            del sampler
            tick()
    return values, beyond
