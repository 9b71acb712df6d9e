"""Newton's method on a penalised log-likelihood: the one loop that steps and backtracks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._solver.blas import NotPositiveDefiniteError

Fitted = TypeVar("Fitted")

_MOST_STEPS = 100
# A step must bring this share of the gain that it promised, since a full one can swing to and fro
# where a prior bends more than the step allows for.
_SUFFICIENT = 0.1
# Otherwise it is shortened by the first factor, as long as it has the second share of its length.
_SHORTER, _SHORTEST = 0.4, 0.02
# Where no step helps, rounding outweighs what is left to gain, unless that is more than this.
_HARMLESS = 0.5


@dataclass(frozen=True, eq=False)
class Proposal:
    """A `step`, and the `gain` that it promises.

    If it comes from an approximate gradient, it may lose as much as `slack` and still be taken. If
    proposing it has changed the objective, `height` is the new value where the step starts.
    """

    step: Floats
    gain: float
    slack: float = 0.0
    height: float | None = None


@dataclass(frozen=True, eq=False)
class Summit(Generic[Fitted]):
    """The `point` where a search ended, and the last `step` that was proposed there but not taken.

    `fit` is the fit at that point, or None if the search had already let go of it.
    """

    point: Floats
    step: Floats
    fit: Fitted | None
    converged: bool


def newton_step(
    gradient: Floats, information: Floats, residuals: Floats, prior: Floats, limits: tuple[Any, Any]
) -> tuple[Floats, float]:
    """The best step within `limits`, and the gain that it promises.

    The prior takes away half the squares of its `residuals`, whose derivatives are `prior`.
    """
    from scipy.optimize import lsq_linear

    gradient = gradient - prior.T @ residuals
    root = np.linalg.cholesky(information + prior.T @ prior)
    step = lsq_linear(root.T, np.linalg.solve(root, gradient), limits, "bvls").x
    return step, float(gradient @ step - ((root.T @ step) ** 2).sum() / 2)


def climb(
    start: Floats,
    evaluate: Callable[[Floats], tuple[Fitted, float]],
    propose: Callable[[Floats, Fitted], Proposal],
    move: Callable[[Floats, Floats], Floats],
    tolerance: float,
) -> Summit[Fitted]:
    """Step uphill from `start` until a step promises less than `tolerance`.

    `evaluate` gives the fit at a point and the objective's value. It may raise
    `NotPositiveDefiniteError`, which shortens the step, or at the `start` reaches the caller. Only
    one fit is held at a time, since a fit holds a factorisation.
    """
    fit: Fitted | None
    point, (fit, height) = start, evaluate(start)
    for _ in range(_MOST_STEPS):
        assert fit is not None
        proposal, length = propose(point, fit), 1.0
        if proposal.gain < tolerance:
            return Summit(point, proposal.step, fit, True)
        height = height if proposal.height is None else proposal.height
        while True:
            trial, fit = move(point, length * proposal.step), None
            try:
                fit, reached = evaluate(trial)
            except NotPositiveDefiniteError:
                reached = -np.inf
            if reached - height > _SUFFICIENT * length * proposal.gain - proposal.slack:
                break
            length *= _SHORTER
            if length < _SHORTEST or length * proposal.gain < tolerance:
                is_near = proposal.gain < max(10 * tolerance, _HARMLESS)
                return Summit(point, 0 * proposal.step, None, is_near)
        point, height = trial, max(reached, height)
    return Summit(point, 0 * proposal.step, fit, False)
