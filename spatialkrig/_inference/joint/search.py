"""The likeliest covariances B_l, by Newton's method with the average information.

A step multiplies each A_l by a triangular matrix. That changes the logarithm of each field's
variance, and adds to the slopes of one variable on another in units of what these leave
unexplained. So any step gives a valid covariance, and a correlation near 1 needs no short ones.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats
from spatialkrig._inference.joint.factors import Factors, roots_of
from spatialkrig._inference.joint.likelihood import PROBES, JointProblem
from spatialkrig._inference.joint.prior import prior_residuals
from spatialkrig._inference.search.newton import newton_step
from spatialkrig._solver.blas import NotPositiveDefiniteError
from spatialkrig._solver.threads import threads_for

_MOST_STEPS, _PATIENCE, _LONGEST_STEP, _DIFFERENCE = 80, 2, 1.5, 1e-6
# Below these, rounding would spoil the leave-one-out errors: the share of a variable's variance
# that is its own, and its own noise and levels as shares of the variance of its values.
_LEAST_OWN, _LEAST_NOISE, _LEAST_LEVEL = 1e-4, 1e-7, 1e-12


def typical_variances(factors: Factors) -> Floats:
    """What each variable's levels, and then its noise, give an observation at B = 1."""
    noise = [1 / design.mean_weight for design in factors.stack.designs]
    return np.column_stack([factors.typical[np.argsort(factors.stack.order)], noise])


def _moved(roots: Floats, step: Floats) -> Floats:
    """A step has each level's k variances, and then its slopes."""
    count = roots.shape[1]
    logarithms, slopes = np.hsplit(step.reshape(len(roots), -1), [count])
    change = np.tile(np.eye(count), (len(roots), 1, 1))
    change[:, *np.tril_indices(count, -1)] = slopes
    return np.asarray(roots @ change * np.exp(logarithms / 2)[:, None])


def _slopes(function: Callable[[Floats], Floats], roots: Floats, size: int) -> Floats:
    """The derivatives of a `function` of the roots by a step, which is the last axis."""
    steps = _DIFFERENCE * np.eye(size)
    changes = [function(_moved(roots, step)) - function(_moved(roots, -step)) for step in steps]
    return np.stack(changes, axis=-1) / (2 * _DIFFERENCE)


def _shortest(roots: Floats, factors: Factors, size: int) -> Floats:
    """The lower limit of each entry of a step."""
    order, typical = factors.stack.order, typical_variances(factors)
    least = np.append(np.full(len(roots) - 1, _LEAST_LEVEL), _LEAST_NOISE)
    least = (least * typical[:, -1:] / typical)[order].T
    least = np.maximum(least, _LEAST_OWN * (roots[:, order] ** 2).sum(axis=2))
    limits = np.full((len(roots), size // len(roots)), -_LONGEST_STEP)
    limits[:, : len(order)] = np.log(least / np.einsum("lii->li", roots[:, order]) ** 2)
    return np.asarray(limits.clip(-_LONGEST_STEP, 0).ravel())


def _searched(problem: JointProblem, roots: Floats, tick: Tick) -> tuple[Floats, bool]:
    factors, (levels, count, _) = problem.factors, roots.shape
    prior = partial(prior_residuals, typical=typical_variances(factors), order=factors.stack.order)
    step, gain, value = np.zeros(size := levels * count * (count + 1) // 2), np.inf, -np.inf
    # A gradient from simulated traces has its zero a little off the peak.
    slack = 0.0 if problem.is_dense else size / PROBES
    tolerance = (
        2e-4 * size
        if problem.is_dense
        else max(0.01 * size, min(5e-5 * len(factors.stack.spreads), 2))
    )
    values = [-np.inf] * (_PATIENCE + 1)
    for _ in range(_MOST_STEPS):
        tick()
        residuals = prior(trial := _moved(roots, step))
        try:
            fit = problem.at(trial)
            height = fit.evaluation.log_likelihood() - float(residuals @ residuals) / 2
        except NotPositiveDefiniteError:
            height = -np.inf
        if height > value - slack:
            roots, value = trial, max(height, value)
            values.append(value)
            gradient, information = problem.derivatives(
                fit, _slopes(problem.covariances, roots, size)
            )
            information += np.diag(1e-3 + 1e-8 * information.diagonal())
            limits = _shortest(roots, factors, size), _LONGEST_STEP
            step, gain = newton_step(
                gradient, information, residuals, _slopes(prior, roots, size), limits
            )
        else:
            step, gain = 0.4 * step, 0.4 * gain
        # Only one factor is held at a time.
        fit = None  # type: ignore[assignment]
        # Where a correlation runs to 1, steps go on promising a little that they do not bring.
        if values[-1] < values[-1 - _PATIENCE] + 3 * tolerance and gain < 30 * tolerance:
            step, gain = 0 * step, 0.0
        if gain < tolerance:
            break
    roots = _moved(roots, step)
    return roots @ roots.transpose(0, 2, 1), gain < max(10 * tolerance, 0.1)


def likeliest_covariances(problem: JointProblem, start: Floats, tick: Tick) -> tuple[Floats, bool]:
    """From the covariances `start`; also whether the search converged."""
    with threads_for(len(problem.factors.stack.spreads)):
        return _searched(problem, roots_of(start, problem.factors.stack), tick)
