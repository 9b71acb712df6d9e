"""The search for maximum-entropy weights (Amodio, Brugnano and Iavernaro)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from spatialkrig._base.entropy import entropy_weights, is_outlier
from spatialkrig._base.types import Floats
from spatialkrig.interpolate._spline_system import SplineSystem

# On the way down, each step asks for this share of the last mean square.
_STEP = 0.7
# The stiffness on the way down, for each unit of mean square.
_PATH_STIFFNESS = 10.0
# Where no reduction is given, weights fall as a normal density this many deviations wide.
_WIDTH = 5.0
# Their variance is at most this many median squares. Otherwise a crowd of mild outliers would
# widen the weights until they let in all the rest.
_MEDIAN_CAP = 10.0
# Without a goal, the way down ends at this share of the median square.
_DEPTH = 0.3
# A residual of this many deviations is an outlier even if it leaves the rest of the fit alone.
_GROSS = 40.0
_SLIGHT_REDUCTION = 4.0
# Residuals below this, where the values have unit variance, are rounding.
_LEAST_SQUARE = 1e-16
# A mean square above this comes from fill values. It is shed in long steps, and adds no stiffness,
# which would swamp the data in the normal equations.
_GREATEST_NOISE = 100.0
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

    if excess(0.0) <= 1e-12:
        return np.ones(len(squares))
    # The rate may lie anywhere among many orders of magnitude, so bracket it first.
    high = 1.0
    while excess(high) > 0:
        high *= 4
    while excess(high / 4) <= 0:
        high /= 4
    rate = optimize.brentq(excess, high / 4, high, xtol=1e-10 * high)
    return entropy_weights(squares, rate / target)


def _majority_square(fit: Weighted) -> float:
    """The median squared residual; a higher quantile where the spline could meet half the data."""
    count, size = len(fit.squares), len(fit.coefficients)
    place = min(max(count // 2, min(2 * size, (count + size) // 2)), count - 1)
    return max(float(np.partition(fit.squares, place)[place]), _LEAST_SQUARE)


def _component_share(system: SplineSystem, fit: Weighted) -> float:
    """The share of the mean square that stands for one variance: 1 for scalar values."""
    resid = system.resid(fit.coefficients) * np.sqrt(fit.weights)[:, None]
    moments = resid.T @ resid
    if not moments.any():
        return 1.0
    # One over the number of independent components, and a little more because the squares of
    # many components are large even without outliers.
    share = float(np.sum((moments / np.trace(moments)) ** 2))
    return share + (1 - share) / _WIDTH**2


def _own_weights(share: float, ceiling: float, fit: Weighted) -> Floats:
    """Weights whose width follows the fit's own mean square, up to a `ceiling`."""
    return entropy_weights(fit.squares, 1 / (2 * _WIDTH**2 * share * min(fit.mean_square, ceiling)))


def _fit(system: SplineSystem, weights: Floats, noise: float, stiff: bool = False) -> Weighted:
    noise = min(noise, _GREATEST_NOISE)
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
    """Lower the mean square step by step, to `goal` or else to well below the median square.

    The spline is stiff in proportion to the mean square. A supple one would bend to a stray
    point in a corner, give up the good points around it, and never win them back.
    """
    level = plain.mean_square
    fit = _fit(system, plain.weights, level, stiff=True)
    while True:
        floor = _DEPTH * _majority_square(fit) if goal is None else max(goal, _LEAST_SQUARE)
        # Past the floor only the stiffness still falls, so that the spline is let go gently.
        if level < floor / _PATH_STIFFNESS:
            return fit
        level *= _STEP if level < _GREATEST_NOISE else 0.01
        fit = _fit(system, _weights_for(fit.squares, max(level, floor)), level, stiff=True)


def _is_misfit(share: float, plain: Weighted, fit: Weighted) -> bool:
    """Whether the outliers of `fit` are just a feature that the spline is a little coarse for.

    Then none stands out from the plain fit, none is gross, and the rest gain little by their loss.
    """
    return (
        not is_outlier(_own_weights(share, np.inf, plain)).any()
        and fit.squares.max() < _GROSS**2 * share * fit.mean_square
        and plain.mean_square < _SLIGHT_REDUCTION * fit.mean_square
    )


def _without_a_goal(system: SplineSystem, plain: Weighted) -> Weighted:
    """Find the surface that most values lie on, then admit every value that agrees with it."""
    start = _descend(system, plain, None)
    share, ceiling = _component_share(system, start), _MEDIAN_CAP * _majority_square(start)
    fit = _settle(system, start, partial(_own_weights, share, ceiling))
    return plain if not is_outlier(fit.weights).any() or _is_misfit(share, plain, fit) else fit


def reweight(system: SplineSystem, reduction: float | None) -> tuple[Weighted, float]:
    """The robust fit to values of unit variance, and the reduction that it reaches."""
    ones = np.ones(len(system.y))
    fit = plain = _fit(system, ones, _fit(system, ones, 0.0).mean_square)
    if reduction is None:
        # With no more values than coefficients, none can contradict the others.
        if len(ones) > len(plain.coefficients):
            fit = _without_a_goal(system, plain)
    elif reduction > 1:
        goal = plain.mean_square / reduction
        start = _descend(system, plain, goal)
        fit = _settle(system, start, lambda last: _weights_for(last.squares, goal))
    return fit, plain.mean_square / fit.mean_square
