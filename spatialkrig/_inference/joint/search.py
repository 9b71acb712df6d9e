"""The likeliest covariances B_l, under the automatic model's prior and one on the correlations.

The parameters of a level are the logarithms of its variances, and the inverse hyperbolic tangents
of its partial correlations. So any values give a valid covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.forms.dense import threads_for
from spatialkrig._inference.joint.factors import Factors, roots_of
from spatialkrig._inference.joint.likelihood import PROBES, JointProblem
from spatialkrig._inference.search.newton import newton_step
from spatialkrig._inference.search.roughness import roughness
from spatialkrig._solver.blas import NotPositiveDefiniteError

_MOST_STEPS, _LONGEST_STEP = 60, 1.5
# A correlation is near that of the next level, and their mean within this of zero. So few data give
# about one correlation for all scales, and many give each its own.
_CHANGE_SPREAD, _MEAN_SPREAD = 0.3, 1.2
# The noise is in part finer variation, and so has this share of the finest level's, give or take.
_NOISE_SHARE, _NOISE_SPREAD = 0.7, 0.6
# Beyond these, rounding would spoil the leave-one-out errors: a correlation of 0.9993, and a
# variance this far below that of the values.
_STRONGEST, _LEAST_NOISE, _LEAST_LEVEL = 4.0, np.log(1e-7), np.log(1e-12)
_DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class Layout:
    """How one vector holds all parameters: each variable's levels, and then each pair's.

    `typical` is the variance that each of those levels gives an observation at B = 1, and `order`
    that of the variables in the partial correlations.
    """

    typical: Floats
    order: Integers

    def roots(self, vector: Floats) -> Floats:
        """Each A_l."""
        (count, levels), order = self.typical.shape, self.order
        logarithms, angles = np.split(vector.reshape(-1, levels), [count])
        partial = np.tile(np.eye(count), (levels, 1, 1))
        partial[:, *np.tril_indices(count, -1)] = np.tanh(angles.T)
        left = np.cumprod(np.sqrt(1 - np.tril(partial, -1) ** 2), axis=2)
        partial[:, :, 1:] *= left[:, :, :-1]
        return np.asarray(partial[:, np.argsort(order)] * np.exp(logarithms.T / 2)[:, :, None])

    def slopes(self, vector: Floats, function: Callable[[Floats], Floats]) -> Floats:
        steps = _DIFFERENCE * np.eye(len(vector))
        changes = [
            function(self.roots(vector + s)) - function(self.roots(vector - s)) for s in steps
        ]
        return np.stack(changes, axis=-1) / (2 * _DIFFERENCE)

    def prior(self, vector: Floats) -> tuple[Floats, Floats]:
        """Residuals, and their derivatives."""
        count, levels = self.typical.shape
        logarithms, angles = np.split(vector.reshape(-1, levels), [count])
        residuals, blocks = [], []
        for variances in np.exp(logarithms) * self.typical:
            own, slopes = roughness(variances[:-1] / variances[-1])
            residuals.append(own)
            blocks.append(np.column_stack([slopes, -slopes.sum(axis=1)]))
        fields, noise = np.eye(levels)[:-1], np.eye(levels)[-1]
        ties = np.vstack(
            [
                np.diff(fields, axis=0) / _CHANGE_SPREAD,
                fields.mean(axis=0) / _MEAN_SPREAD,
                (noise - _NOISE_SHARE * fields[-1]) / _NOISE_SPREAD,
            ]
        )
        residuals.append((angles @ ties.T).ravel())
        return np.concatenate(residuals), linalg.block_diag(*blocks, *[ties] * len(angles))

    def vector(self, roots: Floats) -> Floats:
        """The reverse of `roots`, within the limits."""
        variances, lower = (roots**2).sum(axis=2), np.tril_indices(len(self.order), -1)
        ordered = roots[:, self.order]
        left = np.cumsum(ordered[:, :, ::-1] ** 2, axis=2)[:, :, ::-1]
        angles = np.arctanh(ordered[:, *lower] / np.sqrt(left[:, *lower]))
        flat = np.append(np.log(variances.T), angles.T)
        return np.asarray(np.clip(flat, self.limits[0] + 0.1, self.limits[1] - 0.1))

    @property
    def limits(self) -> Floats:
        count, levels = self.typical.shape
        least = np.append(np.full(levels - 1, _LEAST_LEVEL), _LEAST_NOISE)
        least = (least + np.log(self.typical[:, -1:] / self.typical)).ravel()
        strongest = np.full(count * (count - 1) // 2 * levels, _STRONGEST)
        return np.array([np.append(least, -strongest), np.append(least + 45, strongest)])


def typical_variances(factors: Factors) -> Floats:
    """`Layout.typical`, as (variables, levels and then the noise)."""
    noise = [1 / design.mean_weight for design in factors.stack.designs]
    return np.column_stack([factors.typical[np.argsort(factors.stack.order)], noise])


def _searched(problem: JointProblem, start: Floats, tick: Tick) -> tuple[Floats, bool]:
    stack = problem.factors.stack
    layout, count = Layout(typical_variances(problem.factors), stack.order), len(stack.spreads)
    vector = layout.vector(roots_of(start, stack))
    step, gain, value = 0 * vector, np.inf, -np.inf
    # A gradient from simulated traces has its zero a little off the peak.
    slack = 0.0 if problem.is_dense else len(vector) / PROBES
    tolerance = 1e-3 if problem.is_dense else float(np.clip(5e-5 * count, 0.1, 2))
    for _ in range(_MOST_STEPS):
        tick()
        trial, (residuals, prior) = vector + step, layout.prior(vector + step)
        try:
            fit = problem.at(layout.roots(trial))
            height = fit.evaluation.log_likelihood() - float(residuals @ residuals) / 2
        except NotPositiveDefiniteError:
            height = -np.inf
        if height > value - slack:
            gradient, information = problem.derivatives(
                fit, layout.slopes(trial, problem.covariances)
            )
            information += np.diag(1e-3 + 1e-8 * information.diagonal())
            limits = np.clip(layout.limits - trial, -_LONGEST_STEP, _LONGEST_STEP)
            vector, value = trial, max(height, value)
            step, gain = newton_step(gradient, information, residuals, prior, tuple(limits))
        else:
            step, gain = 0.4 * step, 0.4 * gain
        # Only one factor is held at a time.
        fit = None  # type: ignore[assignment]
        if gain < tolerance:
            break
    roots = layout.roots(vector + step)
    return roots @ roots.transpose(0, 2, 1), gain < max(10 * tolerance, 0.1)


def likeliest_covariances(problem: JointProblem, start: Floats, tick: Tick) -> tuple[Floats, bool]:
    """From the covariances `start`; also whether the search converged."""
    with threads_for(len(problem.factors.stack.spreads)):
        return _searched(problem, start, tick)
