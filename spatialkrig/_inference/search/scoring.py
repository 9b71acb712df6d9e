"""The likeliest variance for each level, by Fisher scoring within bounds.

The noise counts as one more variance, last, so that it can vanish as readily as a level's can.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialkrig._base.types import Flags, Floats
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.search.newton import Proposal, climb
from spatialkrig._inference.search.ratios import Optimum, fixed_ratios, highest_ratios
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._solver.blas import NotPositiveDefiniteError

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
class Score:
    """What a fit at `ratios` says of the variance of each level, and then of the noise.

    Their sums of squares are `observed` and `expected`; half the difference is the gradient of the
    log-likelihood by their logarithms, and `information` is the average information of those. The
    fit has `freedom` in all.
    """

    ratios: Floats
    observed: Floats
    expected: Floats
    information: Floats
    freedom: float


def score_of(evaluation: Evaluation, rough: bool = False) -> Score:
    """The score of normal observations, whose τ² is at its best."""
    total = evaluation.freedom
    observed = _with_noise(evaluation.level_squares(), total)
    expected = _with_noise(evaluation.level_freedom(rough=rough), total)
    return Score(evaluation.factored.ratios, observed, expected, evaluation.information, total)


@dataclass(frozen=True, eq=False)
class Scoring:
    """The variances that a search may change, within which limits, and under which prior.

    Without a prior, a step is a relative change of the variances, so that one can reach zero and
    come back. A prior keeps them from zero, and is quadratic in their logarithms, so with one a
    step changes those.

    Attributes
    ----------
    ties
        A row for each level, with a 1 in the column of the free ratio that it is part of. Levels
        that share a column keep their proportions.
    lowest, highest, in_field
        The range of each free ratio, and whether it is the main field's.
    total
        The sum that the main field's ratios keep, if λ is given.
    typical
        Each level's variance over the noise's, at a ratio of 1.
    prior
        `TermSum.prior`, if the variances are penalised. The levels are then all free.
    keeps_noise
        Whether τ² is only a unit, as it is for single trials.
    """

    ties: Floats
    lowest: Floats
    highest: Floats
    in_field: Flags
    total: float | None
    typical: Floats
    prior: Callable[[Floats], tuple[Floats, Floats]] | None
    keeps_noise: bool

    @cached_property
    def ties_with_noise(self) -> Floats:
        """`ties`, with a last row and column for the noise."""
        return np.asarray(linalg.block_diag(self.ties, 1))

    def _with_total(self, free: Floats) -> Floats:
        if self.total is None:
            return free
        return np.where(self.in_field, free * (self.total / free[self.in_field].sum()), free)

    def feasible(self, ratios: Floats) -> Floats:
        """The nearest ratios that are within the limits, and keep the `total`."""
        free = ratios @ self.ties
        allowed = self._with_total(np.clip(self._with_total(free), self.lowest, self.highest))
        return np.asarray(ratios / (self.ties @ free) * (self.ties @ allowed))

    def multipliers(self, step: Floats) -> Floats:
        """The factor by which a step multiplies each level's variance, and then the noise's."""
        return self.ties_with_noise @ (np.exp(step) if self.prior else 1 + step)

    def moved(self, ratios: Floats, step: Floats) -> Floats:
        """The ratios after a `step`."""
        multipliers = self.multipliers(step)
        return self.feasible(ratios * multipliers[:-1] / multipliers[-1])

    def penalty(self, ratios: Floats) -> float:
        """What the prior takes from the log-likelihood."""
        return float((self.prior(ratios * self.typical)[0] ** 2).sum() / 2) if self.prior else 0.0

    def tied(self, score: Score) -> Score:
        """The score of the free variances, from that of every level."""
        ties = self.ties_with_noise
        squares = score.observed @ ties, score.expected @ ties
        information = ties.T @ score.information @ ties
        return Score(score.ratios @ self.ties, *squares, information, score.freedom)

    def _limits(self, ratios: Floats, freedom: Floats) -> tuple[Floats, Floats]:
        # Far from the peak, a step would wipe out levels that are needed later. So a variance
        # changes slowly while it explains something, and fast where it does not.
        fall, rise = np.clip(0.1 * freedom**0.5, 1e-3, 0.1), _RISE / np.clip(freedom, 1e-12, 1)
        room = self.highest / ratios
        least = np.minimum(np.maximum(np.append(self.lowest / ratios, 1 / room.min()), fall), 1)
        most = np.maximum(np.minimum(np.append(room, _RISE), rise), 1 + 1e-9)
        if self.keeps_noise:
            least[-1], most[-1] = 1, 1 + 1e-12
        return (np.log(least), np.log(most)) if self.prior else (least - 1, most - 1)

    def step(
        self, score: Score, further_prior: tuple[Floats, Floats] | None = None
    ) -> tuple[Floats, float]:
        """The next step of the free variances and the noise, and the gain that it promises.

        A `further_prior` is residuals, and their derivatives by the log variances of the levels
        and the noise.
        """
        from scipy.optimize import lsq_linear
        from scipy.special import exprel

        score = self.tied(score)
        ratios, observed, expected = score.ratios, score.observed, score.expected
        # The average information grows with a level's observed sum of squares. Rescaled so, it
        # makes a lone level's step exact: the step is then Fellner and Schall's.
        share = np.clip(expected / observed, 1e-6, 1e6)
        rescale = np.sqrt(exprel(np.log(share)) if self.prior else share)
        matrix, target = _least_squares_form(
            score.information * np.outer(rescale, rescale),
            (observed - expected) / 2,
            expected**2 / (2 * score.freedom),
        )
        if self.prior:
            residuals, slopes = self.prior(ratios * self.typical)
            # More noise lowers every ratio.
            matrix = np.vstack([matrix, np.column_stack([slopes, -slopes.sum(axis=1)])])
            target = np.append(target, -residuals)
        if further_prior is not None:
            matrix = np.vstack([matrix, further_prior[1] @ self.ties_with_noise])
            target = np.append(target, -further_prior[0])
        sizes = np.linalg.norm(matrix, axis=0)
        system, wanted = matrix / sizes, target
        if self.total is not None:
            row = np.append(ratios * self.in_field / (ratios @ self.in_field), -1) / sizes
            system = np.vstack([system, 1e6 * row / np.linalg.norm(row)])
            wanted = np.append(target, 0)
        least, most = self._limits(ratios, expected)
        scaled = lsq_linear(system, wanted, (least * sizes, most * sizes), "bvls", 1e-12).x
        step = np.clip(scaled / sizes, least, most)
        return step, float(target @ target - np.sum((matrix @ step - target) ** 2)) / 2


def scoring_for(
    problem: Problem,
    lattice: Lattice,
    *,
    total: float | None = None,
    smooth: bool = False,
    shares: Floats | None = None,
) -> Scoring:
    """How the variances of `problem` on `lattice` are searched.

    The main field's ratios keep their `total` if that is given, and the proportions `shares` if
    those are. With `smooth`, each term's prior is taken from the likelihood.
    """
    signal, levels = problem.signal_per_ratio(lattice), lattice.levels
    typical, ties = signal / problem.design.count, np.eye(len(signal))
    if shares is not None:
        ties = linalg.block_diag(np.ones((levels, 1)), np.eye(len(signal) - levels))
        signal = np.append(signal[:levels] @ shares / shares.sum(), signal[levels:])
    in_field = np.asarray(ties[:levels].any(axis=0))
    lowest, highest = SMALLEST_SIGNAL / signal / len(signal), LARGEST_SIGNAL / signal
    if total is not None:
        lowest[in_field] = np.minimum(lowest[in_field], 1e-9 * total)
        highest[in_field] = _RISE * total
    prior = problem.terms(lattice).prior if smooth else None
    keeps_noise = problem.latent is not None and not problem.latent.state.family.has_noise
    return Scoring(ties, lowest, highest, in_field, total, typical, prior, keeps_noise)


def best_ratios(
    problem: Problem, form: Form, start: Floats, scoring: Scoring, tolerance: float
) -> Optimum:
    """The best ratios that `scoring` allows, to within `tolerance` of the log-likelihood."""
    first = highest_ratios if scoring.total is None else fixed_ratios
    waiting = [first(problem, form, scoring.feasible(start)).evaluation]
    is_rough, last_value = form.work > _ROUGH_WORK and not scoring.prior, -np.inf

    def evaluate(ratios: Floats) -> tuple[Evaluation, float]:
        evaluation = waiting.pop() if waiting else problem.evaluate(form, ratios)
        if evaluation is None:
            raise NotPositiveDefiniteError
        return evaluation, evaluation.log_likelihood() - scoring.penalty(ratios)

    def propose(_: Floats, evaluation: Evaluation) -> Proposal:
        nonlocal is_rough, last_value
        value = evaluation.log_likelihood()
        is_rough, last_value = is_rough and value > last_value, value
        if is_rough:
            step, gain = scoring.step(score_of(evaluation, rough=True))
            if is_rough := gain >= _ROUGH_GAIN:
                return Proposal(step, gain, slack=_ROUGH_GAIN)
        return Proposal(*scoring.step(score_of(evaluation)))

    summit = climb(waiting[0].factored.ratios, evaluate, propose, scoring.moved, tolerance)
    evaluation = summit.fit or fixed_ratios(problem, form, summit.point).evaluation
    return Optimum(evaluation, summit.converged, scoring.penalty(summit.point))
