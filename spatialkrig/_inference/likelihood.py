"""Generalised least squares from one factorisation: the likelihood, its gradient and curvature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.contract import Factorisation, Form
from spatialkrig._solver.blas import NotPositiveDefiniteError


def degrees_of_freedom(design: Design, restricted: bool) -> int:
    """What the residuals' sum of squares is divided by."""
    return design.count * design.replicates - restricted * design.terms * design.trends


def _log_likelihood(
    design: Design, restricted: bool, determinants: float, squares: float, noise: float
) -> float:
    """From the working units' log-determinants, sum of squares and τ², in the user's units."""
    total = degrees_of_freedom(design, restricted) * np.log(2 * np.pi * noise * design.scale**2)
    if restricted:
        # The user's T is the working one under a triangular map whose diagonal is `whitening`'s.
        total -= 2 * design.trends * np.log(np.abs(design.whitening.diagonal())).sum()
        total += design.terms * np.log(design.replicates) * design.shared
    return design.constant - 0.5 * float(total + determinants + squares / noise)


def trend_only_log_likelihood(design: Design, restricted: bool) -> float:
    """The log-likelihood without any field, which is the limit of a large λ."""
    squares = design.count * design.replicates
    noise = squares / degrees_of_freedom(design, restricted)
    noise = noise if design.noise is None else design.noise / design.scale**2
    determinants = -design.replicates * design.log_weights
    return _log_likelihood(design, restricted, determinants, squares, noise)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The fit at some ratios. Quantities are in the working units, the likelihood in the user's.

    With `restricted`, the trend is integrated out under a flat prior (REML); otherwise it is at
    its best value. Where a method takes `noise`, that is τ², and None means its best value.
    """

    design: Design
    factored: Factorisation
    restricted: bool

    @cached_property
    def _trend_inverse(self) -> Floats:
        terms = self.design.terms
        try:
            root = np.linalg.inv(np.linalg.cholesky(self.factored.cross[:terms, :terms]))
        except np.linalg.LinAlgError:
            raise NotPositiveDefiniteError from None
        return np.asarray(root.T @ root)

    @property
    def trend_covariance(self) -> Floats:
        """The covariance of one replicate's trend coefficients, over τ²."""
        return self._trend_inverse * (self.design.trends / self.design.replicates)

    @cached_property
    def trend_coefficients(self) -> Floats:
        """(terms, replicates)."""
        terms = self.design.terms
        each = self._trend_inverse @ self.factored.cross[:terms, terms:]
        return each.mean(axis=1, keepdims=True) + 0 * each if self.design.shared else each

    @cached_property
    def combination(self) -> Floats:
        """C such that Z C are the residuals from the trend."""
        return np.vstack([-self.trend_coefficients, np.eye(self.design.replicates)])

    def squares_in(self, crosses: Floats) -> Floats:
        """tr(Cᵀ X C) for each matrix X."""
        return np.asarray(((crosses @ self.combination) * self.combination).sum(axis=(-2, -1)))

    def _trend_traces(self, crosses: Floats) -> Floats:
        """What the restriction takes from the traces, for each matrix."""
        terms = self.design.terms
        traces = (crosses[..., :terms, :terms] * self._trend_inverse).sum(axis=(-2, -1))
        return np.asarray(self.restricted * self.design.trends * traces)

    @cached_property
    def squares(self) -> float:
        """rᵀ V⁻¹ r, summed over the replicates."""
        if self.design.exact:
            # There is nothing but rounding, whose size is the working unit.
            return float(self.freedom)
        squares = float(self.squares_in(self.factored.cross))
        if not (squares > 0 or self.design.noise):
            raise NotPositiveDefiniteError
        return squares

    @property
    def freedom(self) -> int:
        return degrees_of_freedom(self.design, self.restricted)

    @property
    def noise(self) -> float:
        """The best τ², unless it is known."""
        if self.design.noise is not None:
            return self.design.noise / self.design.scale**2
        return self.squares / self.freedom

    def log_likelihood(self, noise: float | None = None) -> float:
        determinants = self.design.replicates * self.factored.log_determinant
        if self.restricted:
            determinants -= self.design.trends * np.linalg.slogdet(self._trend_inverse)[1]
        return _log_likelihood(
            self.design, self.restricted, determinants, self.squares, noise or self.noise
        )

    def level_squares(self, noise: float | None = None) -> Floats:
        """c_lᵀ P_l c_l / τ² for each level."""
        return self.squares_in(self.factored.level_crosses) / (noise or self.noise)

    def level_freedom(self, *, rough: bool = False) -> Floats:
        """Each level's effective degrees of freedom: what `level_squares` is expected to be."""
        traces = self.factored.rough_traces if rough else self.factored.level_traces
        return self.design.replicates * traces - self._trend_traces(self.factored.level_crosses)

    def gradient(self, noise: float | None = None) -> Floats:
        """The derivative of the log-likelihood by each log ρ_l."""
        return (self.level_squares(noise) - self.level_freedom()) / 2

    def slope(self, below: Form, above: Form, step: float, noise: float | None = None) -> float:
        """The derivative by a parameter of the basis, given the forms half a `step` either way.

        The traces are exact; only the derivatives of the entries of Φ and Q are differences.
        """
        (low, low_cross), (high, high_cross) = map(self.factored.linearised, (below, above))
        change = high_cross - low_cross
        total = self.design.replicates * (high - low) + self._trend_traces(change)
        return -0.5 * float(total + self.squares_in(change) / (noise or self.noise)) / step

    @cached_property
    def information(self) -> Floats:
        """The average information of the logarithms of the levels' variances, then the noise's."""
        terms = self.design.terms
        through_trend = (self.factored.level_crosses @ self.combination)[:, :terms]
        if self.design.shared:
            through_trend = through_trend.sum(axis=2, keepdims=True)
        absorbed = np.einsum("lir,ij,kjr->lk", through_trend, self.trend_covariance, through_trend)
        levels = (self.factored.level_products(self.combination) - absorbed) / self.noise
        # The levels' and the noise's parts add up to the residuals, which gives the last row.
        squares = self.level_squares()
        mixed = squares - levels.sum(axis=1)
        last = self.freedom - squares.sum() - mixed.sum()
        return np.asarray(np.block([[levels, mixed[:, None]], [mixed, last]]) / 2)
