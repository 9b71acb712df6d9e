"""Generalised least squares from one factorisation: the likelihood, its gradient and curvature."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from spatialkrig._base.types import Flags, Floats
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.contract import Factorisation, Form
from spatialkrig._solver.blas import NotPositiveDefiniteError


class Restriction(Enum):
    """Which coefficients of the trend a likelihood integrates out, under a flat prior.

    The others are at their best values. `NONE` is maximum likelihood, and `TREND` is REML.
    """

    NONE = "none"
    COVARIATES = "all but the polynomial's"
    TREND = "all"

    def columns(self, *designs: Design) -> Flags:
        """For the working columns of these designs' trends in turn, whether each is integrated."""
        return np.concatenate(
            [
                (np.arange(design.trend_size) >= len(design.trend.exponents))
                if self is Restriction.COVARIATES
                else np.full(design.trend_size, self is Restriction.TREND)
                for design in designs
            ]
        )


def degrees_of_freedom(design: Design, integrated: Flags) -> int:
    """What the residuals' sum of squares is divided by, if these columns are `integrated` out."""
    return design.count * design.replicates - int(integrated.sum()) * design.trends


def _log_likelihood(
    design: Design, integrated: Flags, determinants: float, squares: float, noise: float
) -> float:
    """The log-likelihood in the user's units, from its parts in the working ones."""
    total = degrees_of_freedom(design, integrated) * np.log(2 * np.pi * noise * design.scale**2)
    # The user's T is the working one under a triangular map whose diagonal is `whitening`'s.
    total -= 2 * design.trends * np.log(np.abs(design.whitening.diagonal()[integrated])).sum()
    total += integrated.sum() * np.log(design.replicates) * design.shared
    return design.constant - 0.5 * float(total + determinants + squares / noise)


def trend_only_log_likelihood(design: Design, integrated: Flags) -> float:
    """The log-likelihood without any term but the trend, which is the limit of small ratios."""
    squares = design.count * design.replicates
    noise = squares / degrees_of_freedom(design, integrated)
    noise = noise if design.noise is None else design.noise / design.scale**2
    determinants = -design.replicates * design.log_weights
    return _log_likelihood(design, integrated, determinants, squares, noise)


def _inverse_root(matrix: Floats) -> Floats:
    """The lower triangle R for which RᵀR is the inverse of `matrix`."""
    try:
        return np.asarray(np.linalg.inv(np.linalg.cholesky(matrix)), dtype=float)
    except np.linalg.LinAlgError:
        raise NotPositiveDefiniteError from None


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The fit at some ratios. Quantities are in the working units, the likelihood in the user's.

    `integrated` are the `Restriction.columns` of the trend. Where a method takes `noise`, that is
    τ², and None means its best value.
    """

    design: Design
    factored: Factorisation
    integrated: Flags

    @cached_property
    def _trend_inverse(self) -> Floats:
        size = self.design.trend_size
        root = _inverse_root(self.factored.cross[:size, :size])
        return np.asarray(root.T @ root)

    def _among_integrated(self, crosses: Floats) -> Floats:
        columns = np.flatnonzero(self.integrated)
        return crosses[..., columns[:, None], columns]

    @cached_property
    def _integrated_root(self) -> Floats:
        return _inverse_root(self._among_integrated(self.factored.cross))

    def whitened_trend(self, solved: Floats, *, whole: bool) -> Floats:
        """From V⁻¹Z, columns whose squares add up to what the trend's errors take from V⁻¹.

        Unless the `whole` trend counts, the columns that are not `integrated` count as known.
        """
        trend, design = solved[:, : self.design.trend_size], self.design
        if whole:
            return np.asarray(trend @ np.linalg.cholesky(self.trend_covariance))
        share = np.sqrt(design.trends / design.replicates)
        return np.asarray(share * trend[:, self.integrated] @ self._integrated_root.T)

    @property
    def trend_covariance(self) -> Floats:
        """The covariance of one replicate's trend coefficients, over τ²."""
        return self._trend_inverse * (self.design.trends / self.design.replicates)

    @cached_property
    def trend_coefficients(self) -> Floats:
        """The working trend's coefficients, with a column for each replicate."""
        size = self.design.trend_size
        each = self._trend_inverse @ self.factored.cross[:size, size:]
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
        inverse = self._integrated_root.T @ self._integrated_root
        traces = (self._among_integrated(crosses) * inverse).sum(axis=(-2, -1))
        return np.asarray(self.design.trends * traces)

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
        return degrees_of_freedom(self.design, self.integrated)

    @property
    def noise(self) -> float:
        """The best τ², unless it is known."""
        if self.design.noise is not None:
            return self.design.noise / self.design.scale**2
        return self.squares / self.freedom

    def log_likelihood(self, noise: float | None = None) -> float:
        determinants = self.design.replicates * self.factored.log_determinant
        determinants -= 2 * self.design.trends * np.log(self._integrated_root.diagonal()).sum()
        return _log_likelihood(
            self.design, self.integrated, determinants, self.squares, noise or self.noise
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
        through_trend = self.factored.level_crosses @ self.combination
        through_trend = through_trend[:, : self.design.trend_size]
        if self.design.shared:
            through_trend = through_trend.sum(axis=2, keepdims=True)
        absorbed = np.einsum("lir,ij,kjr->lk", through_trend, self.trend_covariance, through_trend)
        levels = (self.factored.level_products(self.combination) - absorbed) / self.noise
        # The levels' and the noise's parts add up to the residuals, which gives the last row.
        squares = self.level_squares()
        mixed = squares - levels.sum(axis=1)
        last = self.freedom - squares.sum() - mixed.sum()
        return np.asarray(np.block([[levels, mixed[:, None]], [mixed, last]]) / 2)
