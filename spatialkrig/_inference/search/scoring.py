"""The likeliest variance for each level, by Fisher scoring within bounds.

The noise counts as one more variance, last, so that it can vanish as readily as a level's can.
"""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.search.ratios import Optimum, fixed_ratios, highest_ratios
from spatialkrig._inference.search.roughness import penalty, roughness

_MOST_STEPS = 100
# How far a variance may grow in one step.
_RISE = 30.0
# From this many flops a factorisation, the first steps take rough traces, at a third of the cost,
_ROUGH_WORK = 1e10
# until they promise less than this gain.
_ROUGH_GAIN = 2.0


def _with_noise(levels: Floats, total: float) -> Floats:
    return np.asarray(np.maximum(np.append(levels, total - levels.sum()), 1e-100))


def _least_squares_form(
    information: Floats, gradient: Floats, least_diagonal: Floats
) -> tuple[Floats, Floats]:
    """A and b such that the gain of a step s is (|b|² − |A s − b|²) / 2.

    Rounding and levels that stand in for each other can leave the information singular.
    """
    sizes = np.sqrt(np.maximum(information.diagonal(), least_diagonal))
    correlation = np.clip(information / np.outer(sizes, sizes), -1, 1)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    roots = np.sqrt(np.maximum(values, 1e-4))
    return roots[:, None] * vectors.T * sizes, vectors.T @ (gradient / sizes) / roots


@dataclass(frozen=True, eq=False)
class Balance:
    """What a fit at `ratios` says of each variance, the noise's last.

    Their sums of squares are `observed` and `expected`, and `information` is the average one of
    their logarithms. The fit has `freedom` in all.
    """

    ratios: Floats
    observed: Floats
    expected: Floats
    information: Floats
    freedom: float


def balance_in(evaluation: Evaluation, rough: bool = False) -> Balance:
    """That of normal observations, whose τ² is at its best."""
    total = evaluation.freedom
    observed = _with_noise(evaluation.level_squares(), total)
    expected = _with_noise(evaluation.level_freedom(rough=rough), total)
    return Balance(evaluation.factored.ratios, observed, expected, evaluation.information, total)


@dataclass(frozen=True, eq=False)
class Scoring:
    """The range of each ratio, the sum that they keep if λ is given, and whether to penalise.

    `typical` is each level's variance over the noise's at a ratio of 1.

    Unpenalised, a step is a relative change of the variances, so that one can reach zero and come
    back. The penalty keeps them from zero, and is quadratic in their logarithms, so with it a
    step changes those.
    """

    lowest: Floats
    highest: Floats
    total: float | None
    smooth: bool
    typical: Floats
    keeps_noise: bool = False

    def feasible(self, ratios: Floats) -> Floats:
        ratios = ratios if self.total is None else ratios * (self.total / ratios.sum())
        ratios = np.clip(ratios, self.lowest, self.highest)
        return ratios if self.total is None else ratios * (self.total / ratios.sum())

    def factors(self, step: Floats) -> Floats:
        """Those on the variances."""
        return np.exp(step) if self.smooth else 1 + step

    def moved(self, ratios: Floats, step: Floats) -> Floats:
        factors = self.factors(step)
        return self.feasible(ratios * factors[:-1] / factors[-1])

    def penalty(self, ratios: Floats) -> float:
        return penalty(ratios * self.typical) if self.smooth else 0.0

    def optimum(self, evaluation: Evaluation, converged: bool = True) -> Optimum:
        return Optimum(evaluation, converged, self.penalty(evaluation.factored.ratios))

    def _limits(self, ratios: Floats, freedom: Floats) -> tuple[Floats, Floats]:
        # Far from the peak, a step would wipe out levels that are needed later. So a variance
        # changes slowly while it explains something, and fast where it does not.
        fall, rise = np.clip(0.1 * freedom**0.5, 1e-3, 0.1), _RISE / np.clip(freedom, 1e-12, 1)
        room = self.highest / ratios
        least = np.minimum(np.maximum(np.append(self.lowest / ratios, 1 / room.min()), fall), 1)
        most = np.maximum(np.minimum(np.append(room, _RISE), rise), 1 + 1e-9)
        if self.keeps_noise:
            least[-1], most[-1] = 1, 1 + 1e-12
        return (np.log(least), np.log(most)) if self.smooth else (least - 1, most - 1)

    def step(
        self, balance: Balance, prior: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, float]:
        """The next step, and the gain that it promises.

        A further `prior` is residuals, and their derivatives by the logarithms of the variances.
        """
        from scipy.optimize import lsq_linear
        from scipy.special import exprel

        ratios, observed, expected = balance.ratios, balance.observed, balance.expected
        # The average information grows with a level's observed sum of squares. Rescaled so, it
        # makes a lone level's step exact: the step is then Fellner and Schall's.
        share = np.clip(expected / observed, 1e-6, 1e6)
        rescale = np.sqrt(exprel(np.log(share)) if self.smooth else share)
        matrix, target = _least_squares_form(
            balance.information * np.outer(rescale, rescale),
            (observed - expected) / 2,
            expected**2 / (2 * balance.freedom),
        )
        if self.smooth:
            residuals, slopes = roughness(ratios * self.typical)
            # More noise lowers every ratio.
            matrix = np.vstack([matrix, np.column_stack([slopes, -slopes.sum(axis=1)])])
            target = np.append(target, -residuals)
        if prior is not None:
            matrix, target = np.vstack([matrix, prior[1]]), np.append(target, -prior[0])
        sizes = np.linalg.norm(matrix, axis=0)
        system, wanted = matrix / sizes, target
        if self.total is not None:
            row = np.append(ratios / ratios.sum(), -1) / sizes
            system = np.vstack([system, 1e6 * row / np.linalg.norm(row)])
            wanted = np.append(target, 0)
        least, most = self._limits(ratios, expected)
        scaled = lsq_linear(system, wanted, (least * sizes, most * sizes), "bvls", 1e-12).x
        step = np.clip(scaled / sizes, least, most)
        return step, float(target @ target - np.sum((matrix @ step - target) ** 2)) / 2


def scoring_for(problem: Problem, signal: Floats, lam: float | None, smooth: bool) -> Scoring:
    """From the arguments of `best_ratios`."""
    lowest, typical = SMALLEST_SIGNAL / signal / len(signal), signal / problem.design.count
    if lam is None:
        return Scoring(lowest, LARGEST_SIGNAL / signal, None, smooth, typical)
    highest = np.full_like(signal, _RISE / lam)
    return Scoring(np.minimum(lowest, 1e-9 / lam), highest, 1 / lam, smooth, typical)


def best_ratios(
    problem: Problem,
    form: Form,
    start: Floats,
    signal: Floats,
    tolerance: float,
    *,
    lam: float | None = None,
    smooth: bool = False,
) -> Optimum:
    """The best ratio for each level, to within `tolerance` of the log-likelihood.

    `signal` is `Problem.signal_per_ratio`. With `lam`, the ratios sum to its inverse, and with
    `smooth` their roughness is penalised.
    """
    search = scoring_for(problem, signal, lam, smooth)
    rough = form.work > _ROUGH_WORK and not smooth
    first = highest_ratios if lam is None else fixed_ratios
    current: Evaluation | None = first(problem, form, search.feasible(start)).evaluation
    for _ in range(_MOST_STEPS):
        assert current is not None
        ratios, value = current.factored.ratios, search.optimum(current).value
        step, gain = search.step(balance_in(current, rough))
        if rough and gain < _ROUGH_GAIN:
            rough = False
            step, gain = search.step(balance_in(current, rough))
        if gain < tolerance:
            return search.optimum(current)
        for length in (1, 0.4, 0.1, 0.02):
            # Only one factor is held at a time.
            current = None
            current = problem.evaluate(form, search.moved(ratios, length * step))
            rise = -np.inf if current is None else search.optimum(current).value - value
            # The penalty bends more than the step allows for, so a full one can swing to and fro.
            if rise > smooth * 0.1 * length * gain - _ROUGH_GAIN * rough:
                rough &= rise > 0
                break
        else:
            current = None
            # No step helps: rounding outweighs what is left to gain, unless that is large.
            return search.optimum(fixed_ratios(problem, form, ratios).evaluation, gain < 0.5)
    assert current is not None
    return search.optimum(current, converged=False)
