"""The likeliest variance for each level, by Fisher scoring within bounds."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.form import Form
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.ratios import Optimum, fixed_ratios

_MOST_STEPS = 100
# How far a variance may grow in one step; one that has all but vanished may come back at once.
_RISE = 30.0
# From this many flops a factorisation, the first steps take rough traces, at a third of the cost,
_ROUGH_WORK = 1e10
# until they promise less than this gain.
_ROUGH_GAIN = 2.0


@dataclass(frozen=True, eq=False)
class _Bounds:
    """The range of each ratio, and the sum that they must keep if λ is given."""

    lowest: Floats
    highest: Floats
    total: float | None

    def feasible(self, ratios: Floats) -> Floats:
        ratios = np.clip(ratios, self.lowest, self.highest)
        return ratios if self.total is None else ratios * (self.total / ratios.sum())

    def changes(self, ratios: Floats, freedom: Floats) -> tuple[Floats, Floats]:
        """The least and greatest relative change of the levels' variances and the noise's."""
        room = self.highest / ratios
        # Far from the peak, a step would wipe out levels that are needed later. So a variance
        # falls slowly while it still explains something, and fast once it does not.
        fall = np.clip(0.1 * freedom**0.5, 1e-3, 0.1)
        least = np.maximum(np.append(self.lowest / ratios, 1 / room.min()), fall)
        rise = np.maximum(_RISE, _RISE / np.maximum(freedom, 1e-12))
        most = np.minimum(np.append(room, _RISE), rise)
        return np.minimum(least, 1) - 1, np.maximum(most, 1 + 1e-9) - 1


def _with_noise(levels: Floats, total: float) -> Floats:
    return np.asarray(np.maximum(np.append(levels, total - levels.sum()), 1e-100))


def _step(evaluation: Evaluation, bounds: _Bounds, rough: bool) -> tuple[Floats, float]:
    """The relative change of the levels' variances and the noise's, and the gain it promises.

    The noise is a variance like the others here, so that it can vanish as readily as they do.
    """
    from scipy.optimize import lsq_linear

    ratios, total = evaluation.point.ratios, evaluation.freedom
    observed = _with_noise(evaluation.level_squares(), total)
    expected = _with_noise(evaluation.level_freedom(rough=rough), total)
    # The average information grows with a level's observed sum of squares. Rescaling it to the
    # expected one makes a lone level's step exact: it is then Fellner and Schall's.
    rescale = np.sqrt(np.clip(expected / observed, 1e-6, 1e6))
    information = evaluation.information * np.outer(rescale, rescale)
    sizes = np.sqrt(np.maximum(information.diagonal(), expected**2 / (2 * total)))
    correlation = np.clip(information / np.outer(sizes, sizes), -1, 1)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    roots = np.sqrt(np.maximum(values, 1e-4))
    matrix, target = (
        roots[:, None] * vectors.T,
        vectors.T @ ((observed - expected) / 2 / sizes) / roots,
    )
    system, wanted = matrix, target
    if bounds.total is not None:
        row = np.append(ratios / ratios.sum(), -1) / sizes
        system, wanted = np.vstack([matrix, 1e6 * row / np.linalg.norm(row)]), np.append(target, 0)
    least, most = bounds.changes(ratios, expected)
    solution = lsq_linear(system, wanted, (least * sizes, most * sizes), method="bvls", tol=1e-12).x
    step = np.clip(solution / sizes, least, most)
    return step, float(target @ target - np.sum((matrix @ (step * sizes) - target) ** 2)) / 2


def best_ratios(
    problem: Problem,
    form: Form,
    start: Floats,
    signal: Floats,
    tolerance: float,
    *,
    lam: float | None = None,
    rival: float | None = None,
) -> Optimum:
    """The best ratio for each level, to within `tolerance` of the log-likelihood.

    `signal` is `Problem.signal_per_ratio`. With `lam`, the ratios sum to its inverse. With a
    `rival` log-likelihood to beat, the search ends once it is plain that it cannot.
    """
    bounds = _Bounds(SMALLEST_SIGNAL / signal / len(signal), LARGEST_SIGNAL / signal, None)
    if lam is not None:
        bounds = _Bounds(
            np.minimum(bounds.lowest, 1e-9 / lam), np.full_like(signal, 2 / lam), 1 / lam
        )
        start = start / start.sum() / lam
    rough = form.work > _ROUGH_WORK
    current: Evaluation | None = fixed_ratios(problem, form, bounds.feasible(start)).evaluation
    for _ in range(_MOST_STEPS):
        assert current is not None
        ratios, value = current.point.ratios, current.log_likelihood()
        step, gain = _step(current, bounds, rough)
        if rival is not None and value + 4 * gain + _ROUGH_GAIN < rival:
            return Optimum(current)
        if rough and gain < _ROUGH_GAIN:
            if tolerance >= _ROUGH_GAIN:
                return Optimum(current)
            rough = False
            step, gain = _step(current, bounds, rough)
        if gain < tolerance and not rough:
            return Optimum(current)
        for length in (1, 0.4, 0.1, 0.02):
            # Only one factor is held at a time.
            current, factors = None, 1 + length * step
            current = problem.evaluate(form, bounds.feasible(ratios * factors[:-1] / factors[-1]))
            if current is not None and current.log_likelihood() > value - rough * _ROUGH_GAIN:
                rough &= current.log_likelihood() > value
                break
        else:
            current = None
            # No step helps: rounding outweighs what is left to gain, unless that is large.
            return Optimum(fixed_ratios(problem, form, ratios).evaluation, gain < 0.5)
    assert current is not None
    return Optimum(current, converged=False)
