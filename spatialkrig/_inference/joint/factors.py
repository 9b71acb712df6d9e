"""The variables as sums of independent fields, so that the sparse form serves them as it is.

With B_l = A_l A_lᵀ and A_l triangular, variable j is Σ_l Σ_a A_l[j, a] × (level l of field a). The
field a is in no variable before the a-th of `Stack.order`, so it needs no nodes where only those
were measured: a rare variable adds little to the cost of a common one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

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


@dataclass(frozen=True, eq=False)
class LoadedBasis(Basis):
    """All fields' levels as one variable has them: each times its loading, and with its noise."""

    loadings: Floats
    noise_variance: float

    def noise(self, x: Floats, operator: sparse.csr_array | None = None) -> Floats:
        return self.noise_variance * super().noise(x, operator)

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
        """That of each field, with its own nodes."""
        parts = [self.stack.parts[variable] for variable in self.stack.order]
        # Coupled coefficients would be another field on other nodes.
        firsts = range(len(parts)) if self.lattice.a_wght == np.inf else [0] * len(parts)
        places = (np.vstack([part.x for part in parts[first:]]) for first in firsts)
        return [supported(self.lattice, Support(x)) for x in places]

    @cached_property
    def bases(self) -> list[list[Basis]]:
        """For each variable, that of each field under the variable's surface."""
        return [
            [basis_of(replace(lattice, surface=surface)) for lattice in self.lattices]
            for surface in self.stack.surfaces
        ]

    def basis(self, variable: int, roots: Floats) -> LoadedBasis:
        """For the `roots_of` some covariances."""
        levels = tuple(level for basis in self.bases[variable] for level in basis.levels)
        own = roots[:-1, variable].T.ravel(), float((roots[-1, variable] ** 2).sum())
        return LoadedBasis(geometry_of(self.lattice), levels, self.stack.surfaces[variable], *own)

    @cached_property
    def _unloaded(self) -> list[tuple[LoadedBasis, sparse.csr_array]]:
        count = len(self.stack.parts)
        ones = np.tile(np.tri(count)[np.argsort(self.stack.order)], (self.lattice.levels + 1, 1, 1))
        bases = [self.basis(variable, ones) for variable in range(count)]
        pairs = zip(bases, self.stack.parts, strict=True)
        return [(basis, observed_rows(basis, part).matrix) for basis, part in pairs]

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self._unloaded[0][0].boxes())

    def rows(self, roots: Floats) -> sparse.csr_array:
        """Those of all values."""
        parts = []
        for variable, (basis, plain) in enumerate(self._unloaded):
            loadings = basis.per_function(roots[:-1, variable].T.ravel())[plain.indices]
            parts.append(
                sparse.csr_array((plain.data * loadings, plain.indices, plain.indptr), plain.shape)
            )
        return sparse.vstack(parts, format="csr")

    def at(self, covariances: Floats) -> tuple[SparseFactorisation, sparse.csr_array]:
        """The factorisation of the whitened values, and what whitens them."""
        stack, basis = self.stack, self._unloaded[0][0]
        whitening = stack.whitening(covariances[-1])
        design = stack.design(2 * float(np.log(whitening.diagonal()).sum()))
        rows = whitening @ self.rows(roots_of(covariances, stack))
        held = rows, whitening @ stack.columns, np.ones(rows.shape[0])
        form = SparseForm(
            basis, design, self.analysis, statistics_of(self.analysis.pattern, held, 0)
        )
        return form.at(np.ones(len(basis.levels))), whitening
