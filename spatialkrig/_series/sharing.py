"""One covariance for all steps, from their joint likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from spatialkrig._base.progress import no_tick, progress_line
from spatialkrig._chunks.graphs import compute
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Data
from spatialkrig._fitting.combinations import check_combination
from spatialkrig._fitting.path import fit_quietly, search, search_start
from spatialkrig._fitting.placement import place, placed_like
from spatialkrig._fitting.pooling import bare_rows, pooled, spread_order
from spatialkrig._fitting.transforms import possible_transforms
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.problem import prefers_dense
from spatialkrig._inference.search.automatic import propose
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, cost_of
from spatialkrig._model.options import Options
from spatialkrig._model.working import Working, working_rows
from spatialkrig._results.fit import view_of
from spatialkrig._series.steps import Steps

Prepared = TypeVar("Prepared")

# What data that cannot be fitted may raise. Anything else is a fault, and stops the whole run.
STEP_ERRORS = (ValueError, TypeError, ArithmeticError, MemoryError)

# A few parameters are well determined by this many steps, and the trends' matrix stays small.
MOST_POOLED = 128
# The fullest of this many steps sets the lattice's resolution.
_FIRST_STEPS = 8


@dataclass(frozen=True, eq=False)
class Shared:
    """The parameters of all steps, with τ² as `noise`, and how many steps they come from.

    `greatest` is the largest size of their values, if they need stand-ins.
    """

    frame: Frame
    estimate: Estimate
    noise: float
    pooled: int
    greatest: float


def _usable(steps: Steps, prepare: Callable[[Data], Prepared]) -> Iterator[Prepared]:
    """The steps that can be prepared, read a few at a time; an error if there is none."""
    order, first_error, found = spread_order(len(steps.labels)), None, False
    for start in range(0, len(order), _FIRST_STEPS):
        readers = [steps.readers[step] for step in order[start : start + _FIRST_STEPS]]
        for read in compute(*readers) if steps.lazy else readers:
            try:
                prepared = prepare(read())
            except STEP_ERRORS as error:
                first_error = first_error or error
                continue
            found = True
            yield prepared
    if not found:
        raise ValueError(f"no step could be fitted; the first failed because {first_error}")


def likeliest_transform(steps: Steps, options: Options) -> str | None:
    """That with the least sum of AICs over a few steps, of those that all steps allow."""

    def criteria(data: Data) -> dict[str | None, float]:
        return dict(view_of(fit_quietly(data, options, False)).transforms)

    tried = list(islice(_usable(steps, criteria), _FIRST_STEPS))
    allowed = set.intersection(*map(set, _usable(steps, possible_transforms)))
    return min(filter(allowed.__contains__, tried[0]), key=lambda n: sum(one[n] for one in tried))


def _working(frame: Frame, geometry: Geometry, options: Options, data: Data) -> Working:
    check_combination(data, options)
    for grouping in data.covariates.groupings:
        raise ValueError(f"the term {grouping.name} needs shared=False")
    return working_rows(replace(data, frame=placed_like(data.frame, frame)), options, geometry)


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
    usable = _usable(steps, partial(_working, frame, geometry, options))
    sets = list(islice(usable, _FIRST_STEPS))
    # As dense as one step's locations, and as wide as all steps'.
    fullest = max(sets, key=lambda one: one.source.count).source.sample
    typical = bare_rows(np.unique(np.vstack([fullest.x, frame.to_model(steps.boundary)]), axis=0))
    start = search_start(typical, frame, geometry, options)
    first = pooled(typical, sets, options, no_tick)
    lattice = start if isinstance(start, Lattice) else propose(first, start)[0]
    each = _memory(typical, first.near(lattice))
    room = int(np.clip((options.budget or Budget()).gigabytes * 1e9 / each, 1, MOST_POOLED))
    sets = [*sets, *islice(usable, max(room - len(sets), 0))][:room]
    with progress_line("pooling", progress) as tick:
        problem = pooled(typical, sets, options, tick)
        found, optimum = search(problem, start, options.plan)
    noise = float(found.conditional(optimum.evaluation).noise or 0) * problem.design.scale**2
    greatest = 0.0 if problem.latent is None else problem.latent.evidence[0].greatest
    return Shared(frame, found, noise, len(sets), greatest)


def term_names(steps: Steps, options: Options) -> list[str]:
    """Those of the trend in the first few steps that have one."""

    def names(data: Data) -> tuple[str, ...]:
        frame, geometry = place(data.frame, data.source.sample.x, options)
        return working_rows(replace(data, frame=frame), options, geometry).design.trend.names

    try:
        return list(dict.fromkeys(chain(*islice(_usable(steps, names), _FIRST_STEPS))))
    except ValueError:
        return []
