"""The model that is used when none is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.observations import Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.estimation import (
    Estimate,
    Plan,
    conclude,
    estimate,
    has_signal,
    without_field,
)
from spatialkrig._inference.search.ratios import START_RATIO, Optimum, fixed_ratios
from spatialkrig._inference.search.resolution import Budget, choose_resolution
from spatialkrig._inference.search.scoring import best_ratios
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, settled
from spatialkrig._lattice.parameters import alpha_from_nu

# a_wght over its floor: 5 and 10 on a rectangle.
_CENTRES = (1.25, 2.5)


@dataclass(frozen=True)
class Candidates:
    """Lattices to choose among by likelihood, and whether the budget kept them coarse."""

    lattices: tuple[Lattice, ...]
    limited: bool


def propose(source: Source, geometries: Sequence[Geometry], budget: Budget) -> Candidates:
    """Lattices at the data's resolution, on each of the `geometries`."""
    lattices, limited = [], False
    for geometry in geometries:
        lattice, held_back = choose_resolution(source, geometry, budget, len(geometries))
        limited |= held_back
        for centre in _CENTRES:
            candidate = replace(lattice, a_wght=geometry.floor * centre)
            lattices.append(settled(candidate, source.sample.x, source.count))
    return Candidates(tuple(lattices), limited)


def _tolerance(problem: Problem) -> float:
    """A shortfall of log-likelihood too small to matter to any prediction."""
    return float(np.clip(1e-5 * problem.design.count * problem.design.replicates, 1e-3, 0.5))


def _first_ratios(problem: Problem, lattice: Lattice) -> Floats:
    """Those of a rough field: variance in proportion to scale, with noise to match."""
    shares = alpha_from_nu(0.5, lattice.levels)
    per_ratio = problem.signal_per_ratio(lattice)[0] / problem.design.count
    return np.asarray(shares * max(START_RATIO, 1 / shares[-1]) / per_ratio)


@dataclass(frozen=True, eq=False)
class _Trial:
    """How one candidate did, without its factor."""

    lattice: Lattice
    ratios: Floats
    value: float
    log_likelihood: float
    converged: bool


def choose(problem: Problem, candidates: Candidates, plan: Plan) -> tuple[Estimate, Optimum]:
    """The likeliest candidate, with a variance for each level and whatever else `plan` names."""
    free = replace(plan, names=("alpha",))
    if problem.design.exact:
        return estimate(problem, candidates.lattices[0], free)
    trials: list[_Trial] = []
    optimum = None
    for lattice in candidates.lattices:
        alike = trials and trials[-1].lattice.geometry == lattice.geometry
        # Only one factor is held at a time.
        optimum = None
        optimum = best_ratios(
            problem,
            problem.form(lattice),
            trials[-1].ratios if alike else _first_ratios(problem, lattice),
            problem.signal_per_ratio(lattice),
            _tolerance(problem),
            lam=plan.lam,
            smooth=True,
            rival=max((trial.value for trial in trials), default=-np.inf),
        )
        plain = optimum.evaluation.log_likelihood()
        trials.append(_Trial(lattice, optimum.ratios, optimum.value, plain, optimum.converged))
    best = max(trials, key=lambda trial: trial.value)
    ratios = best.ratios
    if plan.lam is None and not has_signal(problem, best.log_likelihood, free):
        # The finest level could pass for the noise, and then the map would chase it.
        ratios, optimum = without_field(problem, best.lattice), None
    elif plan.names != free.names or not plan.smooth:
        optimum = None
        return estimate(problem, best.lattice, plan, ratios)
    if optimum is None or best is not trials[-1]:
        optimum = None
        optimum = fixed_ratios(problem, problem.sparse(best.lattice), ratios)
    found = conclude(problem, best.lattice, replace(optimum, converged=best.converged), free)
    return replace(found, parameters=found.parameters + 1), optimum
