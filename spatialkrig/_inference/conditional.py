"""The distribution of the field given the observations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.levels import SplineLevel
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.cholesky import column_blocks
from spatialkrig._solver.wide_rows import wide_forms

# A row with more functions than this is quicker by a solve than through the selected inverse.
_WIDE_ROW = 2000


@dataclass(frozen=True, eq=False)
class Targets:
    """What is to be predicted: the rows of the basis and of the working trend.

    `effort` is what a count there is out of. Targets that `are_wide` are known to join functions
    which do not overlap. The `offset` is a known part of them.
    """

    rows: Rows
    trend: Floats
    effort: Any = 1.0
    are_wide: bool = False
    offset: Any = 0.0


class FittedField:
    """What `Conditional` and `Marginals` share. Each has a `basis` and a `design`."""

    def targets(
        self: Any, x: Floats, covariates: Floats, operator: sparse.csr_array | None = None
    ) -> Targets:
        """The field at `x`, or the functionals `operator` of it."""
        trend = self.design.trend_columns(x, covariates, operator)
        return Targets(self.basis.rows(x).combined(operator), trend)


@dataclass(frozen=True, eq=False)
class Moments:
    """Means (k, replicates), and variances (k,) if they were wanted."""

    mean: Floats
    variance: Floats | None


@dataclass(frozen=True, eq=False)
class Surface:
    """All that a prediction needs but G⁻¹, in the user's units of y.

    Attributes
    ----------
    trend, field
        The coefficients of the working trend and of the basis, a column for each replicate.
    absorbed
        G⁻¹ ΦᵀWT: the basis coefficients that imitate each column of the trend.
    trend_covariance, ratios, noise
        Ω and ρ, which are both over τ², and τ².
    """

    trend: Floats
    field: Floats
    absorbed: Floats
    trend_covariance: Floats
    ratios: Floats
    noise: float

    def moments(
        self, targets: Targets, forms: Callable[[sparse.csr_array], Floats] | None
    ) -> Moments:
        """The mean, and with `forms`, which gives φ G⁻¹ φᵀ for rows φ, the variance."""
        rows, variance = targets.rows, None
        if forms is not None:
            unexplained = targets.trend - rows.matrix @ self.absorbed
            of_trend = ((unexplained @ self.trend_covariance) * unexplained).sum(axis=1)
            of_field = np.maximum(forms(rows.matrix), 0) + rows.unexplained @ self.ratios
            variance = self.noise * (of_field + np.maximum(of_trend, 0))
        mean = targets.trend @ self.trend + rows.matrix @ self.field + targets.offset
        return Moments(mean, variance)


@dataclass(frozen=True, eq=False)
class Conditional(FittedField):
    """The fitted field. `noise` is τ² in the working units; None means its best value."""

    evaluation: Evaluation
    noise: float | None = None

    @property
    def factored(self) -> SparseFactorisation:
        factored = self.evaluation.factored
        assert isinstance(factored, SparseFactorisation)
        return factored

    @property
    def design(self) -> Design:
        return self.evaluation.design

    @property
    def basis(self) -> Basis:
        return self.factored.form.basis

    @cached_property
    def surface(self) -> Surface:
        design, evaluation, solved = self.design, self.evaluation, self.factored.coefficients
        return Surface(
            trend=design.baseline + design.scale * evaluation.trend_coefficients,
            field=design.scale * solved @ evaluation.combination,
            absorbed=np.ascontiguousarray(solved[:, : design.terms]),
            trend_covariance=evaluation.trend_covariance,
            ratios=self.factored.ratios,
            noise=design.scale**2 * (self.noise or evaluation.noise),
        )

    @property
    def trend(self) -> Floats:
        """The coefficients of the user's columns, (terms, replicates)."""
        return self.design.to_user @ self.surface.trend

    @property
    def trend_errors(self) -> Floats:
        """Their standard errors."""
        root = self.design.to_user @ np.linalg.cholesky(self.surface.trend_covariance)
        return np.asarray(np.sqrt(self.surface.noise) * np.linalg.norm(root, axis=1))

    def moments(self, targets: Targets, *, variance: bool = True) -> Moments:
        """The mean of each target and, if it is wanted, its exact variance."""
        forms = self._wide_forms if targets.are_wide else self._quadratic_forms
        return self.surface.moments(targets, forms if variance else None)

    def _wide_forms(self, rows: sparse.csr_array) -> Floats:
        return wide_forms(self.factored.factor, rows)[:, 0, 0]

    def _quadratic_forms(self, rows: sparse.csr_array) -> Floats:
        forms = np.full(rows.shape[0], np.nan)
        narrow = np.diff(rows.indptr) <= _WIDE_ROW
        if narrow.any():
            pattern = self.factored.form.analysis.pattern
            chosen = rows if narrow.all() else rows[narrow]
            forms[narrow] = pattern.quadratic_forms(self.factored.inverse, chosen)
        # A functional may join functions that do not overlap, whose covariance is not stored.
        if (unknown := np.isnan(forms)).any():
            forms[unknown] = self._wide_forms(rows[unknown])
        return forms

    def covariances(self, targets: Targets, members: int) -> Floats:
        """Within each run of so many targets, as (runs, members, members)."""
        surface, rows = self.surface, targets.rows
        total = wide_forms(self.factored.factor, rows.matrix, members)
        unexplained = targets.trend - rows.matrix @ surface.absorbed
        unexplained = unexplained.reshape(len(total), members, self.design.terms)
        total += unexplained @ surface.trend_covariance @ unexplained.transpose(0, 2, 1)
        for ratio, absent in zip(surface.ratios, rows.absent, strict=True):
            total += ratio * absent.covariances(members) if absent else 0
        # Beyond the nodes, this is the upper bound that `Rows.combined` takes too.
        lost = np.sqrt(rows.lost @ surface.ratios).reshape(-1, members, 1)
        return np.asarray(surface.noise * (total + lost * lost.transpose(0, 2, 1)))

    @cached_property
    def edf(self) -> float:
        """The trace of the hat matrix of one replicate."""
        terms = self.design.terms
        of_trend = (self.factored.misfit[:terms, :terms] * self.evaluation.trend_covariance).sum()
        return float(self.factored.level_traces.sum() + of_trend)

    @property
    def residual_squares(self) -> float:
        """The weighted sum of squared residuals, over all replicates."""
        return self.design.scale**2 * max(
            float(self.evaluation.squares_in(self.factored.misfit)), 0
        )

    def draw(self, count: int, rng: np.random.Generator) -> "Draws":
        """Draws of the trend and the basis coefficients together."""
        surface, design = self.surface, self.design
        spread = np.sqrt(surface.noise)
        normal = rng.standard_normal((design.terms, count, design.trends))
        root = np.linalg.cholesky(surface.trend_covariance)
        shifts = spread * np.tensordot(root, normal, 1) + np.zeros(design.replicates)
        fields = np.empty((self.basis.size, count * design.replicates))
        for block in column_blocks(*fields.shape):
            normal = rng.standard_normal(fields[:, block].shape)
            fields[:, block] = spread * self.factored.factor.draw(normal)
        field = fields.reshape(self.basis.size, count, design.replicates)
        field += surface.field[:, None] - np.tensordot(surface.absorbed, shifts, 1)
        variances, shape = surface.noise * surface.ratios, field.shape[1:]
        # A lattice without absent nodes takes no seeds, and so no number from the generator.
        is_endless = isinstance(self.basis.levels[0], SplineLevel)
        seeds = rng.integers(2**62, size=(len(variances) * is_endless, *shape))
        return Draws(surface.trend[:, None] + shifts, field, variances, seeds)


@dataclass(frozen=True, eq=False)
class Draws:
    """Coefficients of shape (terms or m, draws, replicates), and each level's variance.

    The coefficients of absent splines follow from `seeds`, of shape (levels, draws, replicates).
    """

    trend: Floats
    field: Floats
    variances: Floats
    seeds: Integers

    def at(self, targets: Targets, rng: np.random.Generator) -> Floats:
        """The (draws, k, replicates) values of the targets."""
        values = np.tensordot(targets.trend, self.trend, 1)
        values += (targets.rows.matrix @ self.field.reshape(len(self.field), -1)).reshape(
            values.shape
        )
        for level, absent in enumerate(targets.rows.absent):
            if absent:
                drawn = absent.draw(self.seeds[level].ravel()).reshape(values.shape)
                values += np.sqrt(self.variances[level]) * drawn
        # Beyond the nodes there is no structure left, only the variance.
        lost = targets.rows.lost @ self.variances
        normal = rng.standard_normal(values[lost > 0].shape)
        values[lost > 0] += np.sqrt(lost[lost > 0, None, None]) * normal
        return np.asarray(values.transpose(1, 0, 2) + targets.offset)
