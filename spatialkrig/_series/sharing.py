"""One covariance for all steps, from their joint likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from spatialkrig._base.progress import no_tick, progress_line
from spatialkrig._chunks.graphs import compute
from spatialkrig._data.frame import Frame
from spatialkrig._fitting.path import search, search_start, working_rows
from spatialkrig._fitting.placement import place, placed_like
from spatialkrig._inference.design import Design
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.pooled import pooled_problem
from spatialkrig._inference.problem import prefers_dense
from spatialkrig._inference.search.automatic import propose
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, cost_of
from spatialkrig._model.options import Options
from spatialkrig._series.steps import Steps

# What data that cannot be fitted may raise. Anything else is a fault, and stops the whole run.
STEP_ERRORS = (ValueError, TypeError, ArithmeticError, MemoryError)

# A few parameters are well determined by this many steps, and the trends' matrix stays small.
MOST_POOLED = 128
# The fullest of this many steps sets the lattice's resolution.
_FIRST_STEPS = 8


@dataclass(frozen=True, eq=False)
class Shared:
    """The parameters of all steps, with τ² as `noise`, and how many steps they come from."""

    frame: Frame
    estimate: Estimate
    noise: float
    pooled: int


def _spread(count: int) -> list[int]:
    """All steps, in an order whose every beginning is spread evenly over them."""
    return sorted(range(count), key=lambda step: f"{step:032b}"[::-1])


def _usable(
    steps: Steps, frame: Frame, geometry: Geometry, options: Options
) -> Iterator[tuple[Source, Design]]:
    """The steps that can be fitted, read a few at a time; an error if there is none."""
    order, first_error, found = _spread(len(steps.labels)), None, False
    for start in range(0, len(order), _FIRST_STEPS):
        readers = [steps.readers[step] for step in order[start : start + _FIRST_STEPS]]
        for read in compute(*readers) if steps.lazy else readers:
            try:
                data = read()
                rows = working_rows(
                    replace(data, frame=placed_like(data.frame, frame)), options, geometry
                )
            except STEP_ERRORS as error:
                first_error = first_error or error
                continue
            found = True
            yield rows
    if not found:
        raise ValueError(f"no step could be fitted; the first failed because {first_error}")


def _typical(steps: Steps, frame: Frame, sources: Sequence[Source]) -> Observations:
    """Locations as dense as one step's, and as wide as all steps'."""
    fullest = max(sources, key=lambda source: source.count).sample
    x = np.unique(np.vstack([fullest.x, frame.to_model(steps.boundary)]), axis=0)
    return Observations(x, np.empty((len(x), 0)), np.zeros((len(x), 1)), np.ones(len(x)))


def _memory(typical: Observations, lattice: Lattice) -> float:
    """About the bytes that the search holds for one step."""
    if prefers_dense(typical, lattice):
        # The levels' covariances under two lattices, the factor and its inverse.
        return 8.0 * (2 * lattice.levels + 2) * typical.count**2
    return cost_of(lattice)[1].memory


def share(steps: Steps, options: Options, progress: bool | None) -> Shared:
    """Maximise the sum of the steps' log-likelihoods, over as many steps as memory allows."""
    if options.robust:
        raise ValueError(
            "robust=True judges outliers against each step's own noise, so it needs shared=False"
        )
    frame, geometry = place(steps.frame, steps.boundary, options)
    usable = _usable(steps, frame, geometry, options)
    sets = list(islice(usable, _FIRST_STEPS))
    typical = _typical(steps, frame, [source for source, _ in sets])
    start, reml = search_start(typical, frame, geometry, options), options.method == "reml"
    first = pooled_problem(typical, sets, reml, no_tick)
    lattice = start if isinstance(start, Lattice) else propose(first, start)[0]
    each = _memory(typical, first.near(lattice))
    room = int(np.clip((options.budget or Budget()).gigabytes * 1e9 / each, 1, MOST_POOLED))
    sets = [*sets, *islice(usable, max(room - len(sets), 0))][:room]
    with progress_line("pooling", progress) as tick:
        problem = pooled_problem(typical, sets, reml, tick)
        found, optimum = search(problem, start, options.plan)
    noise = found.noise(optimum.evaluation) * problem.design.scale**2
    return Shared(frame, found, noise, len(sets))
