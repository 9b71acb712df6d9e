"""Weights that take the influence from outliers.

They are maximum-entropy weights on the leave-one-out residuals, because a flexible surface hides
an outlier from its own residual.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from spatialkrig._base.entropy import entropy_weights
from spatialkrig._base.types import Floats
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.leave_one_out import leave_one_out
from spatialkrig._inference.observations import Observations

# A residual of this many standard deviations has the weight exp(−1/2).
_WIDTH = 3.5
_NORMAL_PER_MEDIAN = 1.4826
# The mean of weight · z² for normal z. Dividing by it keeps τ² unbiased on clean data.
_CONSISTENCY = (1 + _WIDTH**-2) ** -1.5
# A row of less weight is left out, or it would count as an observation without error.
_LEAST_WEIGHT = 1e-4
_MOST_STEPS = 25
_SETTLED = 0.02


def downweighted(observations: Observations, factors: Floats) -> Observations:
    """The observations with their weights times the robust `factors`."""
    return replace(observations, weights=observations.weights * factors / _CONSISTENCY)


def _factors(conditional: Conditional, given: Observations, used: Observations) -> Floats:
    left_out = used.per_row(partial(leave_one_out, conditional), used.y.shape[1] + 1)
    variance = left_out[:, -1] + conditional.surface.noise / given.weights
    # A row that alone determines a term of the trend cannot be judged.
    squares = np.nan_to_num((left_out[:, :-1] ** 2).mean(axis=1) / variance)
    spread = _NORMAL_PER_MEDIAN**2 * float(np.median(squares))
    if conditional.design.exact or spread == 0:
        return np.where(squares > 1e6, 0.0, 1.0)
    factors = entropy_weights(squares, 1 / (2 * _WIDTH**2 * spread))
    return np.where(factors < _LEAST_WEIGHT, 0.0, factors)


def robust_factors(
    observations: Observations, condition: Callable[[Observations], Conditional]
) -> tuple[Floats, bool]:
    """Each row's factor, from 0 to 1, and whether they have settled.

    `condition` fits the model, variances included. Its last call is with the factors returned.
    """
    factors = np.ones(observations.count)
    for step in range(_MOST_STEPS + 1):
        used = downweighted(observations, factors)
        following = _factors(condition(used), observations, used)
        settled = bool(np.abs(following - factors).max() < _SETTLED)
        if settled or step == _MOST_STEPS:
            break
        # Neighbours can take turns at blaming each other; half steps end that.
        factors = following if step < 10 else (factors + following) / 2 * (following > 0)
    return factors, settled
