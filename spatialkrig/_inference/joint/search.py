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
from spatialkrig._inference.joint.likelihood import PROBES, JointFitting, JointProblem
from spatialkrig._inference.joint.prior import prior_residuals
from spatialkrig._inference.search.newton import Proposal, climb, newton_step
from spatialkrig._solver.threads import threads_for

_LONGEST_STEP, _DIFFERENCE = 1.5, 1e-6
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


def likeliest_covariances(problem: JointProblem, start: Floats, tick: Tick) -> tuple[Floats, bool]:
    """The best covariances from those at the `start`, and whether the search converged."""
    factors, (levels, count, _) = problem.factors, start.shape
    prior = partial(prior_residuals, typical=typical_variances(factors), order=factors.stack.order)
    size, values = levels * count * (count + 1) // 2, len(factors.stack.spreads)
    # A gradient from simulated traces has its zero a little off the peak.
    slack = 0.0 if problem.is_dense else size / PROBES
    tolerance = 2e-4 * size if problem.is_dense else max(0.01 * size, min(5e-5 * values, 2))

    def evaluate(roots: Floats) -> tuple[JointFitting, float]:
        tick()
        fit, residuals = problem.at(roots), prior(roots)
        return fit, fit.evaluation.log_likelihood() - float(residuals @ residuals) / 2

    def propose(roots: Floats, fit: JointFitting) -> Proposal:
        gradient, information = problem.derivatives(fit, _slopes(problem.covariances, roots, size))
        information += np.diag(1e-3 + 1e-8 * information.diagonal())
        limits = _shortest(roots, factors, size), _LONGEST_STEP
        slopes = _slopes(prior, roots, size)
        return Proposal(*newton_step(gradient, information, prior(roots), slopes, limits), slack)

    with threads_for(values):
        summit = climb(roots_of(start, factors.stack), evaluate, propose, _moved, tolerance)
    roots = _moved(summit.point, summit.step)
    return roots @ roots.transpose(0, 2, 1), summit.converged
