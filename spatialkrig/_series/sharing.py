"""One covariance for all steps, from their joint likelihood."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from spatialkrig._base.progress import no_tick, progress_line
from spatialkrig._base.types import Floats
from spatialkrig._chunks.graphs import compute
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import Covariates
from spatialkrig._data.observed.data import Data
from spatialkrig._fitting.combinations import check_combination
from spatialkrig._fitting.path import fit_quietly, placed_model, search, search_start
from spatialkrig._fitting.placement import place, placed_like
from spatialkrig._fitting.pooling import bare_rows, pooled, spread_order
from spatialkrig._fitting.transforms import possible_transforms
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.problem import prefers_dense
from spatialkrig._inference.search.automatic import propose
from spatialkrig._inference.search.estimation import Estimate
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._inference.search.sizing import with_coarsest_terms
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, cost_of
from spatialkrig._model.options import Options
from spatialkrig._model.slopes import slope_names
from spatialkrig._model.terms import shrunk_terms, terms_for
from spatialkrig._model.working import Working, as_modelled, working_rows
from spatialkrig._results.fit import view_of
from spatialkrig._series.steps import Steps
from spatialkrig._terms.contract import AddedTerm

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

    `greatest` is the largest size of their values, if they need stand-ins. The terms read the
    `covariates` of the fullest step.
    """

    frame: Frame
    estimate: Estimate
    noise: float
    pooled: int
    greatest: float
    covariates: Covariates

    def estimate_for(self, data: Data) -> Estimate:
        """The `estimate`, with its terms in the columns that one step has them in."""
        added = _moved(self.estimate.added, self.covariates, data.covariates)
        return replace(self.estimate, added=added)


def _moved(added: tuple[AddedTerm, ...], old: Covariates, new: Covariates) -> tuple[AddedTerm, ...]:
    """Terms for the `old` covariates of one step, as they read the `new` ones of another."""

    def moved(term: AddedTerm, column: int) -> int:
        if column >= len(old.names):
            return column - len(old.names) + len(new.names)
        if old.names[column] not in new.names:
            raise ValueError(f"the step lacks {old.names[column]!r}, which {term.name} needs")
        return new.names.index(old.names[column])

    return tuple(replace(t, columns=tuple(moved(t, k) for k in t.columns)) for t in added)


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


def _placed(frame: Frame, geometry: Geometry, options: Options, data: Data) -> Data:
    """One step's data in the `frame` of all, or an error if they cannot be fitted."""
    check_combination(data, options)
    data = replace(data, frame=placed_like(data.frame, frame))
    working_rows(data, options, geometry, shrunk_terms(data) * (options.effects == "auto"))
    return data


def _typical(fullest: Observations, boundary: Floats) -> Observations:
    """Rows that are as dense as the `fullest` step's, and as wide as all steps' `boundary`."""
    x, rows = np.unique(np.vstack([fullest.x, boundary]), axis=0, return_index=True)
    return replace(bare_rows(x), covariates=fullest.covariates[rows % len(fullest.x)])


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
    usable = _usable(steps, partial(_placed, frame, geometry, options))
    firsts = list(islice(usable, _FIRST_STEPS))
    fullest = max(firsts, key=lambda data: data.source.count)
    added = terms_for(fullest, options)
    if options.effects == "auto" and fullest.covariates.names:
        added = placed_model(fullest, options, geometry, no_tick).estimate.added
    # The terms are those of the first set.
    firsts.sort(key=lambda data: bool(added) and data is not fullest)

    def workings(steps: Iterable[Data]) -> Iterator[Working]:
        for data in steps:
            with suppress(*STEP_ERRORS):
                terms = _moved(added, fullest.covariates, data.covariates)
                yield working_rows(data, options, geometry, terms)

    sets = list(workings(firsts))
    typical = _typical(as_modelled(fullest, options).sample, frame.to_model(steps.boundary))
    start = search_start(typical, frame, geometry, options)
    first = with_coarsest_terms(pooled(typical, sets, options, no_tick))
    lattice = start if isinstance(start, Lattice) else propose(first, start)[0]
    each = _memory(typical, first.near(lattice))
    room = int(np.clip((options.budget or Budget()).gigabytes * 1e9 / each, 1, MOST_POOLED))
    sets = [*sets, *islice(workings(usable), max(room - len(sets), 0))][:room]
    with progress_line("pooling", progress) as tick:
        problem = pooled(typical, sets, options, tick)
        found, optimum = search(problem, start, options.plan)
    noise = float(found.conditional(optimum.evaluation).noise or 0) * problem.design.scale**2
    greatest = 0.0 if problem.latent is None else problem.latent.evidence[0].greatest
    return Shared(frame, found, noise, len(sets), greatest, fullest.covariates)


def term_names(steps: Steps, options: Options) -> list[str]:
    """Those of the trend in the first few steps that have one."""

    def names(data: Data) -> tuple[str, ...]:
        frame, geometry = place(data.frame, data.source.sample.x, options)
        shrunk = shrunk_terms(data) * (options.effects == "auto")
        trend = working_rows(replace(data, frame=frame), options, geometry, shrunk).design.trend
        return tuple(slope_names(trend, shrunk, data.covariates.names))

    try:
        return list(dict.fromkeys(chain(*islice(_usable(steps, names), _FIRST_STEPS))))
    except ValueError:
        return []
