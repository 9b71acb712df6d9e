"""The likelihood of the covariances B_l, with its gradient and its average information."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatialkrig._base.types import Flags, Floats
from spatialkrig._inference.forms.statistics import observed_rows
from spatialkrig._inference.joint.factors import Factors
from spatialkrig._inference.likelihood import Evaluation, Restriction
from spatialkrig._lattice.lattice import basis_of
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._solver import blas
from spatialkrig._terms.sum import TermSum

# Without V⁻¹, a trace is the mean over so many simulated data sets. That adds a part in so many to
# the variance of the estimates, and saves the selected inverse at every step.
PROBES = 32
# Up to so many values the n × n form is the quicker one, if its matrices fit in so many bytes.
MOST_DENSE, _DENSE_BYTES = 2500, 1.5e9


@dataclass(frozen=True, eq=False)
class _Whole:
    """What an `Evaluation` needs of a dense V, with its Cholesky `factor`."""

    factor: Floats
    columns: Floats

    def solve(self, columns: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self.factor, True), columns, check_finite=False))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.factor.diagonal()).sum())

    @cached_property
    def cross(self) -> Floats:
        return self.columns.T @ self.solve(self.columns)


@dataclass(frozen=True, eq=False)
class JointFitting:
    """The fit at some `roots` A_l, and the product with V⁻¹ there."""

    roots: Floats
    evaluation: Evaluation
    solve: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class JointProblem:
    """The values of all variables on one lattice."""

    factors: Factors
    restriction: Restriction

    @cached_property
    def _integrated(self) -> Flags:
        return self.restriction.columns(*self.factors.stack.designs)

    @cached_property
    def _groups(self) -> list[list[int]]:
        """The fields that have one surface, and so the same Φ_l."""
        surfaces = self.factors.stack.field_surfaces
        return [
            [a for a, own in enumerate(surfaces) if own == one] for one in dict.fromkeys(surfaces)
        ]

    @cached_property
    def is_dense(self) -> bool:
        """Whether the n × n form is the quicker one."""
        count, levels = len(self.factors.stack.spreads), self.factors.lattice.levels + 1
        return count <= MOST_DENSE and 8 * len(self._groups) * levels * count**2 <= _DENSE_BYTES

    @cached_property
    def _levels(self) -> list[tuple[list[sparse.csr_array], Precision | Independence]]:
        """For each group's levels and then its noise: each variable's rows of Φ_l, and Q_l."""
        stack, found = self.factors.stack, list[Any]()
        samples, count = np.concatenate(stack.samples), len(stack.x)
        for first, *_ in self._groups:
            basis = basis_of(self.factors.lattices[first])
            rows = [observed_rows(TermSum(basis), part).matrix for part in stack.parts]
            for level, span in zip(basis.levels, basis.spans, strict=True):
                found.append(([own[:, span] for own in rows], level.precision))
            spreads = stack.spreads * np.sqrt(stack.sample_factors[samples, first])
            noise = sparse.csr_array((spreads, (np.arange(len(samples)), samples)))
            found.append(([noise[span] for span in stack.spans], Independence(count)))
        return found

    def _roots(self, roots: Floats) -> list[Floats]:
        return [root[:, group] for group in self._groups for root in roots]

    def covariances(self, roots: Floats) -> Floats:
        """Each group's part of each B_l."""
        return np.array([root @ root.T for root in self._roots(roots)])

    @cached_property
    def _kernels(self) -> list[Floats]:
        stacked = ((sparse.vstack(rows, format="csr"), own) for rows, own in self._levels)
        return [precision.covariances(rows, rows) for rows, precision in stacked]

    @cached_property
    def _of_added(self) -> Floats:
        """The covariance that the added terms give the values."""
        rows = self.factors.added_rows
        return Independence(rows.shape[1]).covariances(rows, rows)

    def at(self, roots: Floats) -> JointFitting:
        """Raises `NotPositiveDefiniteError` where rounding prevents it."""
        stack = self.factors.stack
        if not self.is_dense:
            factored, whitening = self.factors.at(roots)
            evaluation = Evaluation(factored.form.design, factored, self._integrated)
            return JointFitting(
                roots, evaluation, lambda some: whitening.T @ factored.solve(whitening @ some)
            )
        total = np.array(self._of_added)
        for kernel, covariance in zip(self._kernels, self.covariances(roots), strict=True):
            for span, row in zip(stack.spans, covariance, strict=True):
                total[span] += kernel[span] * row[stack.owners]
        blas.cholesky(total.T)
        whole: Any = _Whole(total.T, stack.columns)
        evaluation = Evaluation(stack.design(0.0), whole, self._integrated)
        return JointFitting(roots, evaluation, whole.solve)

    def _projected(self, fit: JointFitting, columns: Floats, among: Any = slice(None)) -> Floats:
        """V⁻¹ times `columns`, less what the trend's columns, or those `among` them, would take."""
        trend = self.factors.stack.columns[:, :-1][:, among]
        solved, own = np.hsplit(fit.solve(np.hstack([trend, columns])), [trend.shape[1]])
        return own - solved @ np.linalg.solve(trend.T @ solved, trend.T @ own)

    def simulated(
        self, roots: Floats, numbers: Callable[[tuple[int, int]], Floats], count: int
    ) -> Floats:
        """(values, count) data without a trend, from uncorrelated `numbers` of variance 1."""
        stack = self.factors.stack
        total = np.zeros((len(stack.spreads), count))
        for (rows, precision), root in zip(self._levels, self._roots(roots), strict=True):
            drawn = np.array([precision.draw(numbers((rows[0].shape[1], count))) for _ in root.T])
            for span, own, loadings in zip(stack.spans, rows, root, strict=True):
                total[span] += own @ np.tensordot(loadings, drawn, 1)
        added = self.factors.added_rows
        return np.asarray(total + added @ numbers((added.shape[1], count)))

    def _through_levels(self, solved: Floats) -> tuple[Floats, Floats]:
        """For columns s, of which variable j has s_j: the mean of s_iᵀ K_l s_j as (levels, k, k),
        and for the first column K_l s_j as (levels, k, values).
        """
        squares, products = [], []
        for rows, precision in self._levels:
            pairs = zip(rows, self.factors.stack.spans, strict=True)
            sums = np.array([own.T @ solved[span] for own, span in pairs])
            weighed = np.array([precision.solve(one) for one in sums])
            squares.append(np.einsum("imc,jmc->ij", sums, weighed) / solved.shape[1])
            products.append(np.vstack([own @ weighed[:, :, 0].T for own in rows]).T)
        return np.array(squares), np.array(products)

    def _traces(self, fit: JointFitting) -> Floats:
        """What the squares of `_through_levels` are expected to be."""
        stack, rng = self.factors.stack, np.random.default_rng(0)
        if self.is_dense:
            inverse = self._projected(fit, np.eye(len(stack.spreads)), self._integrated)
            return np.array(
                [
                    [
                        [np.einsum("ij,ij->", inverse[a, b], kernel[a, b]) for b in stack.spans]
                        for a in stack.spans
                    ]
                    for kernel in self._kernels
                ]
            )
        probes = self.simulated(
            fit.roots, lambda shape: 2.0 * rng.integers(2, size=shape) - 1, PROBES
        )
        return self._through_levels(self._projected(fit, probes, self._integrated))[0]

    def derivatives(self, fit: JointFitting, slopes: Floats) -> tuple[Floats, Floats]:
        """The gradient and the information of parameters in which the `covariances` have these
        (levels, k, k, parameters) `slopes`.
        """
        stack = self.factors.stack
        squares, products = self._through_levels(self._projected(fit, stack.columns[:, -1:]))
        gradient = np.tensordot(squares - self._traces(fit), slopes, 3) / 2
        changes = np.vstack(
            [
                np.tensordot(products[:, :, span], slopes[:, variable], ([0, 1], [0, 1]))
                for variable, span in enumerate(stack.spans)
            ]
        )
        information = changes.T @ self._projected(fit, changes) / 2
        return gradient, (information + information.T) / 2
