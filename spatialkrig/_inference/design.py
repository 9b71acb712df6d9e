"""The working columns Z = [T Y]: the trend made orthonormal, and y's residuals of unit size.

Every later sum is over these, so no shift or scale of the user's numbers can cost digits.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.types import Floats
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.trend import Trend

# What is left of a column after the others, as a share of it, below which it counts as theirs.
_COLLINEAR = 1e-9
# The same for y and the trend, against y's own size: a few roundings.
_ROUNDING = 2e-15


@dataclass(frozen=True, eq=False)
class Design:
    """How the user's columns become the working ones.

    Attributes
    ----------
    trend, whitening
        The working T is the trend's columns times `whitening`.
    baseline, scale
        The working Y is (y − T baseline) / scale.
    shared
        Whether all replicates have one trend.
    exact
        Whether y lies on the trend, so that Y is zero.
    count, mean_weight, log_weights
        The number of rows of positive weight, the weights' mean, and the sum of their logarithms.
    noise, constant
        For stand-ins: τ² in the user's units, which their scatter does not tell, and what is added
        to their log-likelihood.
    """

    trend: Trend
    whitening: Floats
    baseline: Floats
    scale: float
    shared: bool
    exact: bool
    count: int
    mean_weight: float
    log_weights: float
    noise: float | None = None
    constant: float = 0.0

    @property
    def trend_size(self) -> int:
        """The number of columns of the trend."""
        return int(self.baseline.shape[0])

    @property
    def replicates(self) -> int:
        return int(self.baseline.shape[1])

    @property
    def trends(self) -> int:
        """The number of separate sets of trend coefficients."""
        return 1 if self.shared else self.replicates

    @property
    def to_user(self) -> Floats:
        """The matrix that turns working coefficients into those of the user's columns."""
        return self.trend.uncentring() @ self.whitening

    def trend_columns(
        self, x: Floats, covariates: Floats, operator: sparse.csr_array | None = None
    ) -> Floats:
        """The working T."""
        return _observed(self.trend.columns(x, covariates), operator) @ self.whitening

    def known_part(self, covariates: Floats, operator: sparse.csr_array | None = None) -> Floats:
        """The sum of the offsets, as a column in the user's units."""
        return _observed(self.trend.known_part(covariates), operator)

    def columns(self, chunk: Observations) -> Floats:
        """The working Z."""
        trend = self.trend_columns(chunk.x, chunk.covariates, chunk.operator)
        residuals = (_less_offsets(self.trend, chunk) - trend @ self.baseline) / self.scale
        return np.column_stack([trend, residuals * (not self.exact)])


def _observed(columns: Floats, operator: sparse.csr_array | None) -> Floats:
    return columns if operator is None else np.asarray(operator @ columns)


def _less_offsets(trend: Trend, chunk: Observations) -> Floats:
    if not trend.known:
        return chunk.y
    return chunk.y - _observed(trend.known_part(chunk.covariates), chunk.operator)


@dataclass(frozen=True, eq=False)
class _Triangle:
    """The R of a QR factorisation of √W [T y], and sums over the weights."""

    factor: Floats
    sums: Floats


def _upper(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _triangle(trend: Trend, level: Floats, chunk: Observations) -> _Triangle:
    columns = _observed(trend.columns(chunk.x, chunk.covariates), chunk.operator)
    values = _less_offsets(trend, chunk) - columns[:, : len(level)] @ level
    weighted = np.column_stack([columns, values]) * np.sqrt(chunk.weights)[:, None]
    positive = chunk.weights[chunk.weights > 0]
    sums = np.array([len(positive), positive.sum(), np.log(positive).sum()])
    return _Triangle(_upper(weighted), sums)


def _stack(first: _Triangle, second: _Triangle) -> _Triangle:
    return _Triangle(_upper(np.vstack([first.factor, second.factor])), first.sums + second.sums)


def _first_spare(trend: Trend, factor: Floats, mass: float) -> tuple[int, list[str]] | None:
    """The first column of the trend that the earlier ones determine, and their names."""
    sizes = np.linalg.norm(factor, axis=0)
    # Centring leaves the rounding of what it took away, which must not pass for a spread.
    degrees = trend.exponents.sum(axis=1)
    removed = np.concatenate(
        [np.abs(trend.exponents @ trend.centre) * (degrees == 1), trend.offsets]
    )
    limits = _COLLINEAR * sizes + _ROUNDING * np.abs(removed) * np.sqrt(mass)
    for column in np.flatnonzero(np.abs(factor.diagonal()) <= limits)[:1]:
        parts = linalg.solve_triangular(factor[:column, :column], factor[:column, column])
        involved = np.flatnonzero(np.abs(parts) * sizes[:column] > 1e-6 * sizes[column])
        return int(column), [trend.names[k] for k in involved if trend.names[k] != "Intercept"]
    return None


def _without_spare(trend: Trend, column: int, others: list[str]) -> Trend:
    """The trend without a column that the `others` determine. Only a covariate can be spared."""
    name = trend.names[column]
    if column < len(trend.exponents):
        raise ValueError(
            f"the locations cannot determine the trend term {name!r}, because they lie on one "
            "line, plane or curve, or are too few; fit along that line with fewer "
            f"coordinates, or pass degree={trend.exponents[column].sum() - 1}"
        )
    cause = f"collinear with {listed(others)}" if others else "constant"
    if column < len(trend.exponents) + trend.function_columns:
        raise ValueError(f"the column {name!r} of the trend's function is {cause}; leave it out")
    # A coordinate is in the polynomial already, and the columns of a spline add up to 1.
    is_expected = {other.partition("[")[0] for other in others} == {name.partition("[")[0]}
    remark = (
        f"the covariate {name!r} is {cause} among the observations, so it was left out. The map "
        "is wrong wherever that does not hold"
    )
    return trend.without(column, None if is_expected else remark)


def build_design(source: Source, trend: Trend, shared: bool) -> Design:
    """Make the working columns, in one pass over the observations. Spare covariates are dropped."""
    terms, sample = len(trend.names), source.sample
    # An intercept takes y's level first, so that a constant y leaves exactly nothing.
    level = np.median(_less_offsets(trend, sample), axis=0)[None][: len(trend.exponents)]
    if shared and len(level):
        level = np.full_like(level, np.median(level))
    triangle = source.reduce(partial(_triangle, trend, level), _stack)
    count, (mass, log_weights) = int(triangle.sums[0]), map(float, triangle.sums[1:])
    if count <= terms:
        raise ValueError(
            f"the trend has {counted(terms, 'term')} ({listed(trend.names)}), but there are only "
            f"{counted(count, 'usable row')}; give more observations, or a lower degree or fewer "
            "covariates, or pass effects='auto' to shrink them"
        )
    factor = triangle.factor
    while spare := _first_spare(trend, factor[:terms, :terms], mass):
        trend, terms = _without_spare(trend, *spare), terms - 1
        factor = _upper(np.delete(factor, spare[0], axis=1))
    upper, explained = factor[:terms, :terms], factor[:terms, terms:]
    baseline = explained.mean(axis=1, keepdims=True) + 0 * explained if shared else explained
    squares = (factor[terms:, terms:] ** 2).sum() + ((explained - baseline) ** 2).sum()
    scale = float(np.sqrt(squares / (count * sample.y.shape[1])))
    rounding = _ROUNDING * float(np.abs(sample.y).max() or 1.0) * np.sqrt(mass / count)
    return Design(
        trend=trend,
        whitening=linalg.solve_triangular(upper, np.eye(terms)),
        baseline=baseline + upper[:, : len(level)] @ level,
        scale=max(scale, rounding),
        shared=shared,
        exact=bool(scale <= rounding),
        count=count,
        mean_weight=mass / count,
        log_weights=log_weights,
    )
