"""Each observation predicted from all the others, without refitting."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.marginals import Marginals
from spatialkrig._inference.observations import Observations
from spatialkrig._solver.cholesky import column_blocks

# 1 − h is a difference, with an error of about this times the largest ratio ρ.
_ERROR_PER_RATIO = 1e-14


def _without_cancellation(
    conditional: Conditional, chunk: Observations, chosen: Integers
) -> tuple[Floats, Floats]:
    """1 − h and the residuals of rows that the fit all but passes through.

    1 − h is the least value of the penalised sum of squares when the data are 1 at that row and 0
    elsewhere. As a sum of squares at its minimum it keeps its digits, for a solve a row.
    """
    factored, surface = conditional.factored, conditional.surface
    form = factored.form
    assert form.statistics.held is not None
    rows, columns, _ = form.statistics.held
    terms = conditional.design.terms
    unexplained = columns - rows @ factored.coefficients
    rest, residuals = np.empty(len(chosen)), np.empty((len(chosen), chunk.y.shape[1]))
    combination = conditional.evaluation.combination
    for block in column_blocks(max(rows.shape), len(chosen)):
        some = chosen[block]
        field = factored.factor.solve(rows[some].T.toarray())
        misfit = -(rows @ field)
        misfit[some, np.arange(len(some))] += 1
        innovations = form.innovations(factored.ratios, field)
        through = misfit.T @ unexplained + innovations.T @ form.innovations(
            factored.ratios, factored.coefficients
        )
        of_trend = ((through[:, :terms] @ surface.trend_covariance) * through[:, :terms]).sum(
            axis=1
        )
        rest[block] = (misfit**2).sum(axis=0) + (innovations**2).sum(axis=0) - of_trend
        residuals[block] = through @ combination / np.sqrt(chunk.weights[some, None])
    return rest, residuals * conditional.design.scale


def leave_one_out(conditional: Conditional | Marginals, chunk: Observations) -> Floats:
    """For a chunk of the fitted observations: the residual of each replicate, then the variance
    of the field's prediction. All are NaN for a row that alone determines a term of the trend.
    """
    targets = conditional.targets(chunk.x, chunk.covariates, chunk.operator)
    moments = conditional.moments(targets)
    chunk = replace(chunk, weights=chunk.weights / targets.rows.noise)
    assert moments.variance is not None
    residuals = chunk.y - moments.mean
    rest = 1 - chunk.weights * moments.variance / conditional.surface.noise
    error = _ERROR_PER_RATIO * max(
        conditional.surface.ratios.max() * chunk.weights.max(initial=0), 1
    )
    doubtful = np.flatnonzero((rest < 1e5 * error) & (chunk.weights > 0))
    if len(doubtful) and isinstance(conditional, Conditional):
        held = conditional.factored.form.statistics.held
        if held is not None and len(held[1]) == chunk.count:
            exact = _without_cancellation(conditional, chunk, doubtful)
            rest[doubtful], residuals[doubtful] = exact
            error = _ERROR_PER_RATIO**2 / error
    rest[rest <= 10 * error] = np.nan
    return np.column_stack([residuals, moments.variance]) / rest[:, None]
