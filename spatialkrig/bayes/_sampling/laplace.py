"""Draws from the Gaussian approximation, corrected by Pareto-smoothed importance sampling."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats
from spatialkrig.bayes._groups import parameter_group
from spatialkrig.bayes._marginal import Likelihood
from spatialkrig.bayes._sampling.approximation import Approximation, resampled
from spatialkrig.bayes._sampling.pointwise import Implied, Samples, implied
from spatialkrig.bayes._versions import pareto_smoothed

# Importance weights have a light tail only if the proposal is wider than the target.
_WIDENING = 0.8
_LARGEST_SHAPE = 0.7
_LEAST_EFFECTIVE = 40


def _implied(likelihood: Likelihood, vector: Floats, pointwise: bool) -> Implied | None:
    state = likelihood.at(vector)
    return None if state is None else implied(likelihood, state, pointwise)


def _problems(shape: float, effective: float, draws: int) -> tuple[str, ...]:
    if shape <= _LARGEST_SHAPE and effective >= _LEAST_EFFECTIVE:
        return ()
    return (
        f"the Laplace method is not reliable here: Pareto k is {shape:.2f} (at most "
        f"{_LARGEST_SHAPE} is good), and {draws} draws are worth {effective:.0f}. Pass more draws, "
        "tighter priors, or method='nuts'",
    )


def laplace(
    likelihood: Likelihood,
    approximation: Approximation,
    draws: int,
    pointwise: bool,
    rng: np.random.Generator,
    progress: bool | None,
) -> Samples:
    """One chain of `draws`, for as many likelihoods."""
    proposal, results = replace(approximation, power=_WIDENING), []
    points = proposal.draw(draws, rng)
    vectors = proposal.coordinates.prior(points)[1]
    with progress_line("weighing draws", progress, draws) as tick:
        for vector in vectors:
            results.append(_implied(likelihood, vector, pointwise))
            tick()
    usable = np.array([result is not None for result in results])
    if usable.mean() < 0.5:
        # The same error as anywhere else.
        likelihood.required(vectors[~usable][0])
    kept = [result for result in results if result is not None]
    # The priors are the same in both, and cancel.
    log_ratios = np.array([one.value for one in kept]) - proposal.log_likelihood(vectors[usable])
    weights, shape = pareto_smoothed(log_ratios)
    chosen, effective = resampled(weights, draws, rng), float(1 / (weights @ weights))
    statistics = parameter_group({"importance_weight": weights[chosen]}, 1, likelihood)
    return Samples(
        proposal.coordinates.variables(points[usable][chosen]),
        [kept[position] for position in chosen],
        statistics.assign_attrs(pareto_k=shape, importance_ess=effective),
        _problems(shape, effective, draws),
    )
