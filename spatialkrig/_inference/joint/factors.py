"""The variables as sums of independent fields, so that the sparse form serves them as it is.

A field is in no variable before its own, so it needs no nodes where only those were measured. A
rare variable thus adds little to the cost of a common one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.sparse import SparseFactorisation, SparseForm
from spatialkrig._inference.forms.statistics import observed_rows, statistics_of
from spatialkrig._inference.joint.stack import Stack
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.lattice import Lattice, basis_of, geometry_of, supported
from spatialkrig._lattice.levels import LevelRows
from spatialkrig._lattice.spline_grid import Support
from spatialkrig._solver.analysis import Analysis, analyse
from spatialkrig._terms.sum import TermSum


@dataclass(frozen=True, eq=False)
class LoadedBasis(Basis):
    """All fields' levels as one variable has them: each times its loading, and with its noise."""

    loadings: Floats
    noise_loadings: Floats
    noise_factors: Callable[[Floats], Floats]

    def noise(self, x: Floats, operator: sparse.csr_array | None = None) -> Floats:
        assert operator is None
        return self.noise_factors(x) @ self.noise_loadings**2

    def _of_level(self, number: int, count: int, rows: Callable[[int], LevelRows]) -> LevelRows:
        if not (loading := self.loadings[number]):
            return sparse.csr_array((count, self.levels[number].grid.size)), None, np.zeros(count)
        matrix, absent, lost = rows(number)
        for own in [matrix, absent.matrix] if absent else [matrix]:
            own.data *= loading
        return matrix, absent, lost * loading**2


def roots_of(covariances: Floats, stack: Stack) -> Floats:
    """Each A_l, with a row for each variable."""
    order = stack.order
    return np.asarray(np.linalg.cholesky(covariances[:, order][:, :, order])[:, np.argsort(order)])


@dataclass(frozen=True, eq=False)
class Factors:
    """The fields of a `stack`, which all have the levels of one `lattice`."""

    stack: Stack
    lattice: Lattice

    @cached_property
    def lattices(self) -> list[Lattice]:
        """That of each field, with its own nodes and surface."""
        parts = [self.stack.parts[variable] for variable in self.stack.order]
        # Coupled coefficients would be another field on other nodes.
        firsts = range(len(parts)) if self.lattice.a_wght == np.inf else [0] * len(parts)
        places = (np.vstack([part.x for part in parts[first:]]) for first in firsts)
        pairs = zip(places, self.stack.field_surfaces, strict=True)
        return [supported(replace(self.lattice, surface=own), Support(x)) for x, own in pairs]

    @cached_property
    def typical(self) -> Floats:
        """The variance that each field's levels give a typical value of its own variable."""
        pairs = zip(self.lattices, self.stack.order, strict=True)
        found = [basis_of(one).typical_variances(self.stack.parts[k].x) for one, k in pairs]
        return np.asarray(np.maximum(found, 1e-12 * np.max(found)))

    def terms(self, variable: int, roots: Floats) -> TermSum:
        """All terms as one variable has them, for the `roots_of` some covariances."""
        levels = tuple(level for lattice in self.lattices for level in basis_of(lattice).levels)
        own = roots[:-1, variable].T.ravel(), roots[-1, variable], self.stack.noise_factors
        owners = [owner for owner, added in enumerate(self.stack.added) for _ in added]
        return TermSum(
            LoadedBasis(geometry_of(self.lattice), levels, None, *own),
            tuple(chain(*self.stack.added)),
            tuple(number for number, owner in enumerate(owners, 1) if owner != variable),
        )

    @cached_property
    def _unloaded(self) -> list[tuple[TermSum, sparse.csr_array]]:
        count = len(self.stack.parts)
        ones = np.tile(np.tri(count)[np.argsort(self.stack.order)], (self.lattice.levels + 1, 1, 1))
        each = [self.terms(variable, ones) for variable in range(count)]
        pairs = zip(each, self.stack.parts, strict=True)
        return [(terms, observed_rows(terms, part).matrix) for terms, part in pairs]

    @cached_property
    def added_rows(self) -> sparse.csr_array:
        """The added terms at all values, for coefficients that are standard normal."""
        terms = self._unloaded[0][0]
        variances = np.concatenate([np.ones(len(terms.field.levels)), *self.stack.term_variances])
        spreads = np.sqrt(terms.per_coefficient(variances))[terms.field.size :]
        parts = [rows[:, terms.field.size :] for _, rows in self._unloaded]
        return sparse.csr_array(sparse.vstack(parts) @ sparse.diags_array(spreads))

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self._unloaded[0][0].boxes())

    def rows(self, roots: Floats) -> sparse.csr_array:
        """The basis at all values, with each field's functions times its loading in `roots`."""
        parts = []
        for variable, (terms, plain) in enumerate(self._unloaded):
            loadings = np.ones(len(terms.spans))
            loadings[: len(terms.field.levels)] = roots[:-1, variable].T.ravel()
            loadings = terms.per_coefficient(loadings)[plain.indices]
            parts.append(
                sparse.csr_array((plain.data * loadings, plain.indices, plain.indptr), plain.shape)
            )
        return sparse.vstack(parts, format="csr")

    def at(self, roots: Floats) -> tuple[SparseFactorisation, sparse.csr_array]:
        """The factorisation of the whitened values, and what whitens them."""
        stack, terms = self.stack, self._unloaded[0][0]
        whitening = stack.whitening(roots[-1])
        design = stack.design(2 * float(np.log(whitening.diagonal()).sum()))
        rows = whitening @ self.rows(roots)
        held = rows, whitening @ stack.columns, np.ones(rows.shape[0])
        form = SparseForm(
            terms, design, self.analysis, statistics_of(self.analysis.pattern, held, 0)
        )
        return form.at(
            np.concatenate([np.ones(len(terms.field.levels)), *stack.term_variances])
        ), whitening
