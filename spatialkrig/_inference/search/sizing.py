"""How many levels each added term gets: as many as the data call for, and the budget allows."""

import math
from dataclasses import replace

import numpy as np

from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.directions import likeliest_stretches
from spatialkrig._inference.search.resolution import Budget, share_of, wanted_spacing
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.smooth import Smooth

# With their finer levels, the terms may bring a fit to this many times what it may cost without.
_ALLOWED = 3.0
# A smooth of covariates has cells this many times as wide as a field on the same points would.
_COARSER = 2.0
_MOST_LEVELS = 12


def _stretched(problem: Problem, term: Smooth) -> Smooth:
    """The smooth with cells of the likeliest shape, and as deep as its density calls for."""
    rows = problem.parts[0].source
    inputs = rows.sample.covariates[:, term.columns] - term.origin
    ranges = np.maximum(np.ptp(inputs, axis=0), np.finfo(float).tiny)
    stretches = likeliest_stretches(problem.parts[0], inputs / ranges)
    sides = ranges * stretches.max() / stretches / 2
    halvings = -math.log2(_COARSER * wanted_spacing(rows, inputs / sides, len(sides), 1.0))
    deepest = int(np.clip(1 + round(halvings), 2, _MOST_LEVELS))
    return replace(term, sides=tuple(sides.tolist()), deepest=deepest)


def with_coarsest_terms(problem: Problem) -> Problem:
    """The problem with one level of each added term. The main field is chosen beside those."""
    shaped = (_stretched(problem, t) if isinstance(t, Smooth) else t for t in problem.added)
    return problem.with_terms([replace(term, levels=1, widening=1.0) for term in shaped])


def with_deeper_terms(problem: Problem, lattice: Lattice, budget: Budget) -> Problem:
    """The problem with further levels of its terms, beside a main field on `lattice`."""
    terms: list[AddedTerm] = [
        replace(term, levels=term.wanted_levels(lattice.levels)) for term in problem.added
    ]
    if all(term.levels == 1 for term in terms):
        return problem
    time, memory = (max(share, 1) for share in share_of(problem.whole_cost(lattice), budget))
    while any(term.levels > 1 for term in terms):
        deeper = problem.with_terms(terms)
        shares = share_of(deeper.whole_cost(lattice), budget)
        if shares[0] <= _ALLOWED * time and shares[1] <= memory:
            return deeper
        sizes = [term.size * (term.levels > 1) for term in deeper.terms(lattice).beside_field]
        largest = int(np.argmax(sizes))
        terms[largest] = replace(terms[largest], levels=terms[largest].levels - 1)
    return problem
