"""The likelihood's algebra through the n × n matrix V, which is cheaper for few observations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from spatialkrig._base.types import Floats
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.statistics import observed_rows
from spatialkrig._inference.observations import Observations
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver import blas
from spatialkrig._solver.products import dense_forms
from spatialkrig._solver.threads import one_thread, threads_for
from spatialkrig._terms.sum import TermSum


@dataclass(frozen=True, eq=False)
class Covariances:
    """K_l for each level, as a (levels, n, n) array, with the `terms` and their `rows`."""

    levels: Floats
    terms: TermSum
    rows: Rows


def level_covariances(terms: TermSum, observations: Observations) -> Covariances:
    """Each level's covariance between the observations. Their weights and values play no part."""
    rows = observed_rows(terms, observations)
    covariances = np.empty((len(terms.spans), observations.count, observations.count))
    for covariance, precision, span in zip(covariances, terms.precisions, terms.spans, strict=True):
        matrix = rows.matrix[:, span]
        covariance[:] = precision.covariances(matrix, matrix)
    return Covariances(covariances, terms, rows)


@dataclass(frozen=True, eq=False)
class DenseForm:
    """A `Form` whose cost follows the number of observations.

    It works with √W V √W = I + Σ ρ_l √W K_l √W and √W Z, in which a weight may be zero.
    """

    covariances: Floats
    roots: Floats
    columns: Floats
    log_weights: float
    terms: TermSum
    rows: sparse.csr_array
    noise: Floats

    @property
    def work(self) -> float:
        return dense_work(*self.covariances.shape[:2])

    def signal(self, ratios: Floats) -> Floats:
        """√W (Σ ρ_l K_l) √W."""
        # Not through BLAS: NumPy's threads would still be spinning when SciPy's start.
        total = np.einsum("l,lij->ij", ratios, self.covariances)
        total *= self.roots
        total *= self.roots[:, None]
        return np.asarray(total)

    def reweighted(self, design: Design, factors: Floats, columns: Floats) -> "DenseForm":
        """The form with the weights times `factors`, under which √W Z is `columns`."""
        logs = self.log_weights + float(np.log(factors).sum())
        return replace(self, roots=self.roots * np.sqrt(factors), columns=columns, log_weights=logs)

    def at(self, ratios: Floats) -> "DenseFactorisation":
        factor = self.signal(ratios).T
        factor[np.diag_indices(len(factor))] += 1
        with threads_for(len(factor)):
            blas.cholesky(factor)
        return DenseFactorisation(self, ratios, factor)


def dense_form(covariances: Covariances, design: Design, observations: Observations) -> DenseForm:
    """The form for the `level_covariances` of these observations."""
    noise = covariances.rows.noise
    roots = np.sqrt(observations.weights / noise)
    columns = design.columns(observations) * roots[:, None]
    log_weights = design.log_weights - float(np.log(noise[observations.weights > 0]).sum())
    known = covariances.terms, covariances.rows.matrix, noise
    return DenseForm(covariances.levels, roots, columns, log_weights, *known)


def dense_work(levels: int, count: int) -> float:
    """The time of one factorisation, in flops; adding up the levels is bound by memory."""
    return count**3 / 3 + 30.0 * (levels + 2) * count**2


@dataclass(frozen=True, eq=False)
class DenseFactorisation:
    """A `Factorisation`, with the Cholesky factor in the lower triangle of `factor`."""

    form: DenseForm
    ratios: Floats
    factor: Floats

    def solve(self, columns: Floats) -> Floats:
        """(√W V √W)⁻¹ times `columns`."""
        with one_thread():
            return np.asarray(linalg.cho_solve((self.factor, True), columns, check_finite=False))

    @cached_property
    def solved(self) -> Floats:
        """W^(−1/2) V⁻¹ Z."""
        return self.solve(self.form.columns)

    @cached_property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.factor.diagonal()).sum()) - self.form.log_weights

    @cached_property
    def cross(self) -> Floats:
        product = self.form.columns.T @ self.solved
        return (product + product.T) / 2

    @cached_property
    def _level_fits(self) -> Floats:
        """√W ρ_l K_l V⁻¹ Z for each level."""
        roots = self.form.roots[:, None]
        with one_thread():
            fits = self.form.covariances @ (roots * self.solved)
        return np.asarray(fits * roots * self.ratios[:, None, None])

    @cached_property
    def level_crosses(self) -> Floats:
        return self.solved.T @ self._level_fits

    @cached_property
    def inverse(self) -> Floats:
        """The lower triangle of (√W V √W)⁻¹, with zeros above."""
        inverse = np.array(self.factor, order="F")
        with threads_for(len(inverse)):
            blas.invert_from_factor(inverse)
        return np.triu(inverse.T).T

    def _traces(self, covariances: Floats) -> Floats:
        """tr(V⁻¹ ρ_l K_l) for the given K_l."""
        half = self.inverse.T * self.form.roots * self.form.roots[:, None]
        half[np.diag_indices(len(half))] /= 2
        with one_thread():
            return 2 * self.ratios * (covariances.reshape(len(covariances), -1) @ half.ravel())

    @cached_property
    def level_traces(self) -> Floats:
        return self._traces(self.form.covariances)

    @property
    def rough_traces(self) -> Floats:
        return self.level_traces

    @property
    def diagonal(self) -> Floats:
        """The diagonal of (√W V √W)⁻¹, which is one less each row's leverage."""
        return self.inverse.diagonal()

    def level_fits(self, combination: Floats) -> Floats:
        """√W ρ_l K_l V⁻¹ Z combination, as (n, levels, columns)."""
        return (self._level_fits @ combination).transpose(1, 0, 2)

    def level_products(self, combination: Floats) -> Floats:
        fits = self.level_fits(combination)
        solved = self.solve(fits.reshape(len(fits), -1)).reshape(fits.shape)
        return np.asarray(np.einsum("ilr,ikr->lk", fits, solved))

    def node_squares(self, combination: Floats) -> tuple[Floats, Floats]:
        """For independent coefficients: the square of each over its ρ, summed over the columns of
        Z combination, and what one such square is expected to be, over τ².
        """
        ratios = self.form.terms.per_coefficient(self.ratios)
        nodes = sparse.csr_array(self.form.rows.T * self.form.roots)
        nodes.sort_indices()
        squares = ((nodes @ (self.solved @ combination)) ** 2).sum(axis=1)
        starts, columns = nodes.indptr.astype(np.int64), nodes.indices.astype(np.uint32)
        return ratios * squares, ratios * dense_forms(self.inverse.T, starts, columns, nodes.data)

    def row_squares(self, combination: Floats, rows: Observations) -> tuple[Floats, Floats]:
        """Each observation's squared weighted residual, and what it is expected to be, over τ²."""
        return ((self.solved @ combination) ** 2).sum(axis=1), self.diagonal

    def linearised(self, other: DenseForm) -> tuple[float, Floats]:
        change = replace(other, covariances=other.covariances - self.form.covariances)
        cross = -self.solved.T @ change.signal(self.ratios) @ self.solved
        return float(self._traces(change.covariances).sum()), cross
