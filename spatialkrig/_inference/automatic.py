"""The model that is used when none is given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.estimation import (
    Estimate,
    Plan,
    conclude,
    estimate,
    has_signal,
    without_field,
)
from spatialkrig._inference.observations import Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.ratios import START_RATIO, Optimum, fixed_ratios
from spatialkrig._inference.resolution import Budget, choose_resolution
from spatialkrig._inference.scoring import best_ratios
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, geometry_of, settled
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


def _first_ratios(problem: Problem, lattice: Lattice, lam: float | None) -> Floats:
    """Those of a rough field: variance in proportion to scale, with noise to match."""
    shares = alpha_from_nu(0.5, lattice.levels)
    if lam is not None:
        return shares / lam
    per_ratio = problem.signal_per_ratio(lattice)[0] / problem.design.count
    return np.asarray(shares * max(START_RATIO, 1 / shares[-1]) / per_ratio)


def _without_gaps(ratios: Floats) -> Floats:
    """Another a_wght shifts the scales, so let each level start from a part of the finer ones."""
    finer = np.maximum.accumulate(ratios[::-1])[::-1]
    return np.maximum(ratios, 0.1 * finer)


def choose(problem: Problem, candidates: Candidates, plan: Plan) -> tuple[Estimate, Optimum]:
    """The likeliest candidate, with a variance for each level and whatever else `plan` names."""
    free = replace(plan, names=("alpha",))
    if problem.design.exact:
        return estimate(problem, candidates.lattices[0], free)
    results: list[tuple[float, Lattice, Floats, bool]] = []
    optimum = None
    for lattice in candidates.lattices:
        start = _first_ratios(problem, lattice, plan.lam)
        if results and geometry_of(results[-1][1]) == geometry_of(lattice):
            start = _without_gaps(results[-1][2])
        # Only one factor is held at a time.
        optimum = None
        optimum = best_ratios(
            problem,
            problem.form(lattice),
            start,
            problem.signal_per_ratio(lattice),
            _tolerance(problem),
            lam=plan.lam,
            rival=max((result[0] for result in results), default=None),
        )
        results.append((optimum.value, lattice, optimum.ratios, optimum.converged))
    value, lattice, ratios, converged = max(results, key=lambda result: result[0])
    if plan.lam is None and not has_signal(problem, value, free):
        # The finest level could pass for the noise, and then the map would chase it.
        ratios, optimum = without_field(problem, lattice), None
    elif set(plan.names) - {"alpha"}:
        optimum = None
        names = plan.names if "nu" in plan.names else (*plan.names, "alpha")
        return estimate(problem, lattice, replace(plan, names=names), ratios)
    if optimum is None or lattice is not results[-1][1]:
        optimum = None
        optimum = replace(
            fixed_ratios(problem, problem.sparse(lattice), ratios), converged=converged
        )
    found = conclude(problem, lattice, optimum, free)
    return replace(found, parameters=found.parameters + 1), optimum
