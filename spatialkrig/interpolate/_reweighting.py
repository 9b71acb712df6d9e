"""The search for maximum-entropy weights (Amodio, Brugnano and Iavernaro)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from spatialkrig._base.entropy import entropy_weights, is_outlier
from spatialkrig._base.types import Floats
from spatialkrig.interpolate._spline_system import SplineSystem

# On the way down, each step asks for this share of the last mean square.
_STEP = 0.7
# The stiffness on the way down, for each unit of mean square.
_PATH_STIFFNESS = 3.0
# Where no reduction is given, weights fall as a normal density this many deviations wide.
_WIDTH = 5.0
# Residuals below this, where the values have unit variance, are rounding.
_LEAST_SQUARE = 1e-16
_TOLERANCE = 1e-4
_MOST_STEPS = 300


@dataclass(frozen=True, eq=False)
class Weighted:
    """A fit with its weights and squared residuals."""

    weights: Floats
    coefficients: Floats
    squares: Floats
    converged: bool = True

    @property
    def mean_square(self) -> float:
        return max(_mean(self.squares, self.weights), _LEAST_SQUARE)


def _mean(squares: Floats, weights: Floats) -> float:
    return float(weights @ squares / weights.sum())


def _weights_for(squares: Floats, target: float) -> Floats:
    """The weights of greatest entropy under which the mean of `squares` is `target`."""
    # No weights reach below the least square. Stopping short lets the next fit get closer.
    target = max(target, 1.5 * squares.min(), _LEAST_SQUARE)

    def excess(rate: float) -> float:
        return _mean(squares, entropy_weights(squares, rate / target)) / target - 1

    if excess(0.0) <= 0:
        return np.ones(len(squares))
    high = 1.0
    while excess(high) > 0:
        high *= 4
    return entropy_weights(squares, optimize.brentq(excess, 0, high, xtol=1e-12) / target)


def _weights_by_variance(squares: Floats, variance: float) -> Floats:
    return entropy_weights(squares, 1 / (2 * _WIDTH**2 * max(variance, _LEAST_SQUARE)))


def _fit(system: SplineSystem, weights: Floats, noise: float, stiff: bool = False) -> Weighted:
    coefficients = system.solve(weights, noise, stiff * _PATH_STIFFNESS * noise)
    return Weighted(weights, coefficients, system.squares(coefficients))


def _settle(system: SplineSystem, fit: Weighted, rule: Callable[[Weighted], Floats]) -> Weighted:
    """Alternate between weights by `rule` and the fit, until the weights stand still."""
    for step in range(_MOST_STEPS):
        weights = rule(fit)
        if step and np.abs(weights - fit.weights).max() < _TOLERANCE:
            return fit
        fit = _fit(system, weights, max(_mean(fit.squares, weights), _LEAST_SQUARE))
    return Weighted(fit.weights, fit.coefficients, fit.squares, converged=False)


def _descend(system: SplineSystem, plain: Weighted, goal: float | None) -> Weighted:
    """Lower the mean square step by step, to `goal` or else to that of the better half.

    The spline is stiff in proportion to the mean square. A supple one would bend to a stray
    point in a corner, give up the good points around it, and never win them back.
    """
    target = plain.mean_square
    fit = _fit(system, plain.weights, target, stiff=True)
    while target > max(float(np.median(fit.squares)) if goal is None else goal, _LEAST_SQUARE):
        target = max(target * _STEP, goal or 0.0)
        fit = _fit(system, _weights_for(fit.squares, target), target, stiff=True)
    return fit


def reweight(system: SplineSystem, reduction: float | None) -> tuple[Weighted, float]:
    """The robust fit to values of unit variance, and the reduction that it reaches."""
    ones = np.ones(len(system.y))
    plain = _fit(system, ones, _fit(system, ones, 0.0).mean_square)
    if reduction == 1 or plain.mean_square <= _LEAST_SQUARE:
        return plain, 1.0
    if reduction is None:
        start = _descend(system, plain, None)
        fit = _settle(system, start, lambda f: _weights_by_variance(f.squares, f.mean_square))
        if not is_outlier(fit.weights).any():
            return plain, 1.0
    else:
        goal = plain.mean_square / reduction
        start = _descend(system, plain, goal)
        fit = _settle(system, start, lambda f: _weights_for(f.squares, goal))
    return fit, plain.mean_square / fit.mean_square
