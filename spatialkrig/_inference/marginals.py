"""Means and variances at single locations, without the factor: what a task elsewhere is sent."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.conditional import Conditional, FittedField, Moments, Solution, Targets
from spatialkrig._inference.design import Design
from spatialkrig._solver.pattern import Pattern
from spatialkrig._terms.sum import TermSum


@dataclass(frozen=True, eq=False)
class Part:
    """The `Solution`, and if variances are wanted G⁻¹, for the ascending basis `functions`."""

    functions: Integers
    solution: Solution
    inverse: tuple[Pattern, Floats] | None

    def restricted(self, kept: Integers) -> "Part":
        """The part for the functions at the ascending places `kept`."""
        solution = replace(
            self.solution, field=self.solution.field[kept], absorbed=self.solution.absorbed[kept]
        )
        inverse = self.inverse and self.inverse[0].restricted(self.inverse[1], kept)
        return Part(self.functions[kept], solution, inverse)


def whole_part(conditional: Conditional, variance: bool) -> Part:
    """The part that holds every function."""
    factored = conditional.factored
    inverse = (factored.form.analysis.pattern, factored.inverse) if variance else None
    return Part(np.arange(conditional.terms.size), conditional.solution, inverse)


@dataclass(frozen=True, eq=False)
class Marginals(FittedField):
    """Answers as a `Conditional` does, at locations that only the functions of `part` reach."""

    terms: TermSum
    design: Design
    part: Part

    @property
    def solution(self) -> Solution:
        return self.part.solution

    def moments(self, targets: Targets, *, variance: bool = True) -> Moments:
        """The mean of each target and, if it is wanted, its exact variance."""
        rows = replace(targets.rows, matrix=self._renumbered(targets.rows.matrix))
        forms = self._quadratic_forms if variance else None
        return self.solution.moments(replace(targets, rows=rows), forms)

    def _quadratic_forms(self, rows: sparse.csr_array) -> Floats:
        assert self.part.inverse is not None
        pattern, values = self.part.inverse
        return pattern.quadratic_forms(values, rows)

    def _renumbered(self, rows: sparse.csr_array) -> sparse.csr_array:
        count = len(self.part.functions)
        if count == self.terms.size:
            return rows
        places = np.full(self.terms.size, -1, dtype=rows.indices.dtype)
        places[self.part.functions] = np.arange(count)
        columns = places[rows.indices]
        if (columns < 0).any():
            raise AssertionError("a location is reached by a function outside its part")
        return sparse.csr_array((rows.data, columns, rows.indptr), shape=(rows.shape[0], count))
