"""What each draw of the covariance parameters implies for the trend and for each observation."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.forms.dense import DenseFactorisation, DenseForm
from spatialkrig._inference.forms.sparse import SparseFactorisation
from spatialkrig._inference.leave_one_out import left_out_of_evaluation, left_out_of_rows
from spatialkrig._lattice.lattice import basis_of
from spatialkrig.bayes._marginal import Likelihood, State


@dataclass(frozen=True, eq=False)
class Implied:
    """One draw's results, without its factorisation.

    Attributes
    ----------
    value
        The log-likelihood.
    trend, trend_root
        The mean (terms, trends) of the user's coefficients, and a root of a column's covariance.
    pointwise
        The (n, replicates) log densities of each value given all others, if they were wanted.
        They are on the data's scale, so that fits under different transforms can be compared.
    """

    value: float
    trend: Floats
    trend_root: Floats
    pointwise: Floats | None

    def draw_trend(self, rng: np.random.Generator) -> Floats:
        """(terms, trends) coefficients."""
        return self.trend + self.trend_root @ rng.standard_normal(self.trend.shape)


@dataclass(frozen=True, eq=False)
class Samples:
    """Draws, chain after chain.

    Attributes
    ----------
    variables, implied
        The PyMC model's named variables, and what each draw of them implies.
    statistics
        The group ``sample_stats``.
    problems
        What the user is warned of.
    """

    variables: dict[str, Floats]
    implied: list[Implied]
    statistics: xr.Dataset
    problems: tuple[str, ...]


def _pointwise(likelihood: Likelihood, state: State) -> Floats:
    """The log density of each value, given all the others."""
    view, evaluation = likelihood.view, state.evaluation
    problem = likelihood.problem if state.sweep is None else state.sweep.problem
    rows, factored = problem.source.sample, evaluation.factored
    factors = basis_of(likelihood.lattice).noise(rows.x, rows.operator)
    noise = state.noise * problem.design.scale**2 * factors / rows.weights
    if isinstance(factored, DenseFactorisation):
        left_out = left_out_of_evaluation(evaluation, state.noise, np.sqrt(noise), whole_trend=True)
    else:
        left_out = left_out_of_rows(Conditional(evaluation, state.noise), rows)
    variances, qualifiers = left_out.variances + noise, view.rows.qualifiers
    if state.sweep is not None:
        variances = np.maximum(variances - state.sweep.state.standins[0].variances, 0)
    means = rows.y - left_out.residuals
    predictive = Predictive(view.family, means, variances[:, None], 0.0, qualifiers.effort)
    return predictive.log_density(view.rows.y, qualifiers.sides)


def _slopes(likelihood: Likelihood, state: State) -> tuple[Floats, Floats]:
    """The means of the coefficients, and a root of their covariance in the working units.

    Where terms have a part in them, that follows from its covariance with the observations.
    """
    design, evaluation = likelihood.problem.design, state.evaluation
    factored, trend_root = evaluation.factored, np.linalg.cholesky(evaluation.trend_covariance)
    assert isinstance(factored, DenseFactorisation | SparseFactorisation)
    form, mean = factored.form, design.baseline + design.scale * evaluation.trend_coefficients
    if not form.terms.of_map:
        return design.to_user @ mean, design.to_user @ trend_root
    terms, slopes = form.terms, likelihood.slopes_on(form.terms)[1]
    lines, first = slopes.rows.matrix.toarray(), terms.field.size
    priors = np.zeros(lines.T.shape)
    for precision, span, ratio in zip(terms.precisions, terms.spans, factored.ratios, strict=True):
        priors[span] = ratio * precision.solve(lines[:, span].T) if span.start >= first else 0
    if isinstance(form, DenseForm):
        observed = form.roots[:, None] * (form.rows @ priors)
    else:
        observed = form.held[0] @ priors
    told = observed.T @ factored.solved
    values, vectors = np.linalg.eigh(lines @ priors - observed.T @ factored.solve(observed))
    of_trend = (slopes.trend - told[:, : design.trend_size]) @ trend_root
    root = np.hstack([of_trend, vectors * np.sqrt(np.maximum(values, 0))])
    square = np.asarray(np.linalg.qr(root.T, mode="r")).T
    return slopes.trend @ mean + design.scale * told @ evaluation.combination, square


def implied(likelihood: Likelihood, state: State, pointwise: bool) -> Implied:
    """Take from `state` all that is kept."""
    design, (mean, root) = likelihood.problem.design, _slopes(likelihood, state)
    return Implied(
        state.value,
        mean[:, : design.trends],
        design.scale * np.sqrt(state.noise) * root,
        _pointwise(likelihood, state) if pointwise else None,
    )


def log_densities(draws: list[Implied]) -> Floats:
    """The (draws, n, replicates) log densities of the data, each given all the others."""
    values = np.array([draw.pointwise for draw in draws])
    if (undefined := np.isnan(values).any(axis=(0, 2))).any():
        values[:, undefined] = 0
        warn(
            f"{counted(int(undefined.sum()), 'row')} cannot be predicted from the others, as when "
            "one alone determines a term of the trend; their log_likelihood is 0. Leave them out "
            "of the fits that you compare"
        )
    return values
