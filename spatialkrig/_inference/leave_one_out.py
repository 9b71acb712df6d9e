"""Each observation predicted from all the others, without refitting. Every engine comes here.

With h the leverage of a row, its residual and the variance of its fitted value both grow by the
factor 1 / (1 − h) when it is left out.
"""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.forms.dense import DenseFactorisation
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.marginals import Marginals
from spatialkrig._inference.observations import Observations
from spatialkrig._solver.cholesky import column_blocks

# 1 − h is a difference, with an error of about this times the largest ratio ρ.
_ERROR_PER_RATIO = 1e-14
# A row whose precision falls to this share when the trend is estimated determines a column alone.
_LOST_TO_TREND = 1e-9


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The (n, replicates) `residuals` of such predictions, and the (n,) `variances` of those
    predictions, without the rows' noise. A row that the others say nothing of has NaN.
    """

    residuals: Floats
    variances: Floats


def left_out(
    residuals: Floats, variances: Floats, unfitted: Floats, rounding: Floats | float
) -> LeftOut:
    """Leave each row out of a fit to all, which has these `residuals` and fitted `variances`.

    `unfitted` is 1 − h, which counts as zero up to `rounding`.
    """
    unfitted = np.where(unfitted > rounding, unfitted, np.nan)
    return LeftOut(residuals / unfitted[:, None], variances / unfitted)


def left_out_of_inverse(solved: Floats, diagonal: Floats, trend: Floats, noise: Floats) -> LeftOut:
    """Leave each row out, given the inverse of the rows' covariance, whose `diagonal` is known.

    `solved` is that inverse times the residuals from the trend, the squares of the columns of
    `trend` are what estimating the trend takes from it, and `noise` is each row's own variance.
    """
    unfitted = noise * (diagonal - (trend**2).sum(axis=1))
    rounding = _LOST_TO_TREND * noise * np.abs(diagonal)
    return left_out(noise[:, None] * solved, noise * (1 - unfitted).clip(0), unfitted, rounding)


def left_out_of_evaluation(
    evaluation: Evaluation, noise: float, deviations: Floats, *, whole_trend: bool
) -> LeftOut:
    """Leave each row out of a fit that holds all its rows, in the user's units.

    `noise` is τ² in the working units, and `deviations` are the rows' standard deviations given the
    terms. Unless the `whole_trend` is estimated anew, only its integrated columns are.
    """
    factored = evaluation.factored
    assert isinstance(factored, DenseFactorisation | SparseFactorisation)
    solved = factored.solved @ evaluation.combination / (np.sqrt(noise) * deviations[:, None])
    trend = evaluation.whitened_trend(factored.solved, whole=whole_trend) / deviations[:, None]
    return left_out_of_inverse(solved, factored.diagonal / deviations**2, trend, deviations**2)


def _without_cancellation(
    conditional: Conditional, weights: Floats, chosen: Integers
) -> tuple[Floats, Floats]:
    """1 − h and the residuals of rows that the fit all but passes through.

    1 − h is the least value of the penalised sum of squares when the data are 1 at that row and 0
    elsewhere. As a sum of squares at its minimum it keeps its digits, for a solve a row.
    """
    factored, evaluation = conditional.factored, conditional.evaluation
    form, (rows, columns, _) = factored.form, factored.form.held
    unexplained = columns - rows @ factored.coefficients
    penalised = form.innovations(factored.ratios, factored.coefficients)
    unfitted, residuals = np.empty(len(chosen)), np.empty((len(chosen), form.design.replicates))
    for block in column_blocks(max(rows.shape), len(chosen)):
        some = chosen[block]
        field = factored.factor.solve(rows[some].T.toarray())
        misfit = -(rows @ field)
        misfit[some, np.arange(len(some))] += 1
        innovations = form.innovations(factored.ratios, field)
        solved = misfit.T @ unexplained + innovations.T @ penalised
        of_trend = (evaluation.whitened_trend(solved, whole=True) ** 2).sum(axis=1)
        unfitted[block] = (misfit**2).sum(axis=0) + (innovations**2).sum(axis=0) - of_trend
        residuals[block] = solved @ evaluation.combination / np.sqrt(weights[some, None])
    return unfitted, residuals * conditional.design.scale


def left_out_of_chunk(conditional: Conditional | Marginals, chunk: Observations) -> LeftOut:
    """Leave out each row of a chunk of the fitted observations. A row may have no weight."""
    targets = conditional.targets(chunk.x, chunk.covariates, chunk.operator)
    moments, solution = conditional.moments(targets), conditional.solution
    assert moments.variance is not None
    residuals, weights = chunk.y - moments.mean, chunk.weights / targets.rows.noise
    unfitted = 1 - weights * moments.variance / solution.noise
    error = _ERROR_PER_RATIO * max(solution.ratios.max() * weights.max(initial=0), 1)
    doubtful = np.flatnonzero((unfitted < 1e5 * error) & (weights > 0))
    if len(doubtful) and isinstance(conditional, Conditional):
        held = conditional.factored.form.statistics.held
        if held is not None and len(held[1]) == chunk.count:
            exact = _without_cancellation(conditional, weights, doubtful)
            unfitted[doubtful], residuals[doubtful] = exact
            error = _ERROR_PER_RATIO**2 / error
    return left_out(residuals, moments.variance, unfitted, 10 * error)


def left_out_of_rows(conditional: Conditional, rows: Observations) -> LeftOut:
    """Leave out each of the fitted observations, which are in memory, a chunk at a time."""
    parts = [left_out_of_chunk(conditional, rows.take(run)) for run in rows.chunks()]
    return LeftOut(
        np.vstack([part.residuals for part in parts]),
        np.concatenate([part.variances for part in parts]),
    )
