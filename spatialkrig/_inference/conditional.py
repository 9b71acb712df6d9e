"""The distribution of the field given the observations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.levels import SplineLevel
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.cholesky import column_blocks
from spatialkrig._solver.wide_rows import wide_forms
from spatialkrig._terms.sum import TermSum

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
    """What `Conditional` and `Marginals` share. Each has `terms` and a `design`."""

    @property
    def basis(self: Any) -> Basis:
        """The functions of the main field."""
        field: Basis = self.terms.field
        return field

    def beyond(self: Any, targets: Targets) -> int:
        """How many of the targets no function of the main field reaches."""
        return int(self.terms.beyond(targets.rows).sum())

    def targets(
        self: Any, x: Floats, covariates: Floats, operator: sparse.csr_array | None = None
    ) -> Targets:
        """The latent value at `x`, or the functionals `operator` of it."""
        trend = self.design.trend_columns(x, covariates, operator)
        rows = self.terms.rows(x, covariates).combined(operator)
        return Targets(rows, trend, offset=self.design.known_part(covariates, operator))


@dataclass(frozen=True, eq=False)
class Moments:
    """Means (k, replicates), and variances (k,) if they were wanted."""

    mean: Floats
    variance: Floats | None


@dataclass(frozen=True, eq=False)
class Solution:
    """All that a prediction needs but G⁻¹, in the user's units of y.

    Attributes
    ----------
    trend, field
        The coefficients of the working trend and of the basis, a column for each replicate.
    absorbed
        G⁻¹ ΦᵀWT: the basis coefficients that imitate each column of the trend.
    trend_covariance, ratios, noise
        Ω and ρ, which are both over τ², and τ².
    of_measurement
        For each level, whether it belongs to an observation and not to the map.
    margin
        The factor in `noise`, and so in all variances, that is only there to widen the error bars.
    """

    trend: Floats
    field: Floats
    absorbed: Floats
    trend_covariance: Floats
    ratios: Floats
    noise: float
    of_measurement: Flags
    margin: float

    @property
    def mapped_ratios(self) -> Floats:
        """ρ for the levels that are part of the map, and 0 for the others."""
        return self.ratios * ~self.of_measurement

    def moments(
        self, targets: Targets, forms: Callable[[sparse.csr_array], Floats] | None
    ) -> Moments:
        """The mean, and with `forms`, which gives φ G⁻¹ φᵀ for rows φ, the variance."""
        rows, variance = targets.rows, None
        if forms is not None:
            unexplained = targets.trend - rows.matrix @ self.absorbed
            of_trend = ((unexplained @ self.trend_covariance) * unexplained).sum(axis=1)
            of_field = np.maximum(forms(rows.matrix), 0) + rows.unexplained @ self.mapped_ratios
            variance = self.noise * (of_field + np.maximum(of_trend, 0))
        mean = targets.trend @ self.trend + rows.matrix @ self.field + targets.offset
        return Moments(mean, variance)


@dataclass(frozen=True, eq=False)
class Conditional(FittedField):
    """All terms given the observations.

    `noise` is τ² in the working units, or None for its best value. It includes the `margin`, a
    factor that is only there to widen the error bars.
    """

    evaluation: Evaluation
    noise: float | None = None
    margin: float = 1.0

    @property
    def factored(self) -> SparseFactorisation:
        factored = self.evaluation.factored
        assert isinstance(factored, SparseFactorisation)
        return factored

    @property
    def design(self) -> Design:
        return self.evaluation.design

    @property
    def terms(self) -> TermSum:
        return self.factored.form.terms

    @cached_property
    def solution(self) -> Solution:
        design, evaluation, solved = self.design, self.evaluation, self.factored.coefficients
        return Solution(
            trend=design.baseline + design.scale * evaluation.trend_coefficients,
            field=design.scale * solved @ evaluation.combination,
            absorbed=np.ascontiguousarray(solved[:, : design.trend_size]),
            trend_covariance=evaluation.trend_covariance,
            ratios=self.factored.ratios,
            noise=design.scale**2 * (self.noise or evaluation.noise),
            of_measurement=self.terms.of_measurement,
            margin=self.margin,
        )

    @property
    def trend(self) -> Floats:
        """The coefficients of the user's columns, (terms, replicates)."""
        return self.design.to_user @ self.solution.trend

    @property
    def trend_errors(self) -> Floats:
        """The standard errors of the coefficients of the user's columns."""
        root = self.design.to_user @ np.linalg.cholesky(self.solution.trend_covariance)
        return np.asarray(np.sqrt(self.solution.noise) * np.linalg.norm(root, axis=1))

    def moments(self, targets: Targets, *, variance: bool = True) -> Moments:
        """The mean of each target and, if it is wanted, its exact variance."""
        forms = self._wide_forms if targets.are_wide else self._quadratic_forms
        return self.solution.moments(targets, forms if variance else None)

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
        """The covariances within each run of so many targets, as (runs, members, members)."""
        solution, rows = self.solution, targets.rows
        total = wide_forms(self.factored.factor, rows.matrix, members)
        unexplained = targets.trend - rows.matrix @ solution.absorbed
        unexplained = unexplained.reshape(len(total), members, self.design.trend_size)
        total += unexplained @ solution.trend_covariance @ unexplained.transpose(0, 2, 1)
        for ratio, absent in zip(solution.mapped_ratios, rows.absent, strict=True):
            total += ratio * absent.covariances(members) if absent else 0
        # Beyond the nodes, this is the upper bound that `Rows.combined` takes too.
        lost = np.sqrt(rows.lost @ solution.mapped_ratios).reshape(-1, members, 1)
        return np.asarray(solution.noise * (total + lost * lost.transpose(0, 2, 1)))

    @cached_property
    def edf(self) -> float:
        """The trace of the hat matrix of one replicate."""
        size = self.design.trend_size
        of_trend = (self.factored.misfit[:size, :size] * self.evaluation.trend_covariance).sum()
        return float(self.factored.level_traces.sum() + of_trend)

    @property
    def level_edf(self) -> Floats:
        """Each level's part of `edf`. The rest is one for each column of the trend."""
        size = self.design.trend_size
        crosses = self.factored.level_crosses[:, :size, :size]
        taken = (crosses * self.evaluation.trend_covariance).sum(axis=(1, 2))
        return np.asarray(np.maximum(self.factored.level_traces - taken, 0))

    @property
    def residual_squares(self) -> float:
        """The weighted sum of squared residuals, over all replicates."""
        return self.design.scale**2 * max(
            float(self.evaluation.squares_in(self.factored.misfit)), 0
        )

    def draw(self, count: int, rng: np.random.Generator) -> "Draws":
        """Draws of the trend and the basis coefficients together."""
        solution, design = self.solution, self.design
        spread = np.sqrt(solution.noise)
        normal = rng.standard_normal((design.trend_size, count, design.trends))
        root = np.linalg.cholesky(solution.trend_covariance)
        shifts = spread * np.tensordot(root, normal, 1) + np.zeros(design.replicates)
        fields = np.empty((self.terms.size, count * design.replicates))
        for block in column_blocks(*fields.shape):
            normal = rng.standard_normal(fields[:, block].shape)
            fields[:, block] = spread * self.factored.factor.draw(normal)
        field = fields.reshape(self.terms.size, count, design.replicates)
        field += solution.field[:, None] - np.tensordot(solution.absorbed, shifts, 1)
        variances, shape = solution.noise * solution.ratios, field.shape[1:]
        # A model without absent coefficients takes no seeds, and so no number from the generator.
        is_endless = isinstance(self.basis.levels[0], SplineLevel) or bool(self.terms.added)
        seeds = rng.integers(2**62, size=(len(variances) * is_endless, *shape))
        trend = solution.trend[:, None] + shifts
        return Draws(trend, field, variances, solution.of_measurement, seeds)


@dataclass(frozen=True, eq=False)
class Draws:
    """The coefficients of the `trend` and of all terms, as (coefficients, draws, replicates).

    Each level has one of the `variances`, and may be `of_measurement`. Its absent coefficients
    follow from `seeds`, of shape (levels, draws, replicates).
    """

    trend: Floats
    field: Floats
    variances: Floats
    of_measurement: Flags
    seeds: Integers

    def _add_unseen(
        self, values: Floats, rows: Rows, levels: Flags, rng: np.random.Generator
    ) -> None:
        """Add what the chosen `levels` have at `rows` beyond the coefficients that were fitted."""
        for level in np.flatnonzero(levels):
            if absent := rows.absent[level]:
                drawn = absent.draw(self.seeds[level].ravel()).reshape(values.shape)
                values += np.sqrt(self.variances[level]) * drawn
        # Beyond the nodes there is no structure left, only the variance.
        lost = rows.lost @ (self.variances * levels)
        normal = rng.standard_normal(values[lost > 0].shape)
        values[lost > 0] += np.sqrt(lost[lost > 0, None, None]) * normal

    def at(self, targets: Targets, rng: np.random.Generator) -> Floats:
        """The (draws, k, replicates) values of the targets."""
        values = np.tensordot(targets.trend, self.trend, 1)
        values += (targets.rows.matrix @ self.field.reshape(len(self.field), -1)).reshape(
            values.shape
        )
        self._add_unseen(values, targets.rows, ~self.of_measurement, rng)
        return np.asarray(values.transpose(1, 0, 2) + targets.offset)

    def new_offsets(self, targets: Targets, rng: np.random.Generator) -> Any:
        """What new groups add to observations of the targets, as (draws, k, replicates), or 0."""
        if not self.of_measurement.any():
            return 0.0
        values = np.zeros((len(targets.trend), *self.field.shape[1:]))
        self._add_unseen(values, targets.rows, self.of_measurement, rng)
        return values.transpose(1, 0, 2)
