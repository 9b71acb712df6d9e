"""The likeliest signal-to-noise ratios for one set of basis functions."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.form import Form
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.line_search import maximise
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem

# Below this many flops an evaluation is so quick that the whole range is scanned first, in case
# the likelihood has two peaks.
_SCAN_WORK = 1e9
# The signal-to-noise ratio at which a search starts.
START_RATIO = 20.0
_MOST_SCORING_STEPS = 100
# How far one scoring step may change a variance.
_LARGEST_FACTOR = 30.0


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended, and whether that is within its tolerance of the peak."""

    evaluation: Evaluation
    converged: bool = True

    @property
    def ratios(self) -> Floats:
        return self.evaluation.point.ratios

    @property
    def value(self) -> float:
        return self.evaluation.log_likelihood()


def fixed_ratios(problem: Problem, form: Form, ratios: Floats) -> Optimum:
    """The fit at given ratios."""
    evaluation = problem.evaluate(form, ratios)
    if evaluation is None:
        raise ValueError(
            f"lam={1 / ratios.sum():.3g} (for an alpha that sums to 1) is too small for floating "
            "point with this lattice; raise it, or leave it to be estimated"
        )
    return Optimum(evaluation)


def best_scale(
    problem: Problem, form: Form, shares: Floats, signal: Floats, start: float | None = None
) -> Optimum:
    """The best multiple of `shares`, from the likelihood's values alone.

    `signal` is `Problem.signal_per_ratio`, and `start` a multiple near the best, if one is known.
    """
    total = float(shares @ signal)
    limits = float(np.log(SMALLEST_SIGNAL / total)), float(np.log(LARGEST_SIGNAL / total))
    if start is not None:
        first = float(np.clip(np.log(start), limits[0] + 0.2, limits[1]))
        starts = [first - 0.2, first]
    elif form.work < _SCAN_WORK:
        starts = np.linspace(*limits, 25).tolist()
    else:
        first = min(float(np.log(START_RATIO * problem.design.count / total)), limits[1] - 1)
        starts = [first, first + 1]
    latest: dict[float, Evaluation] = {}

    def value(place: float) -> float:
        # Only one factor is held at a time.
        latest.clear()
        evaluation = problem.evaluate(form, shares * np.exp(place))
        if evaluation is None:
            return -np.inf
        latest[place] = evaluation
        return evaluation.log_likelihood()

    tolerance = min(2e-10 * problem.design.count * problem.design.replicates, 1e-4)
    place, converged = maximise(value, starts, limits, tolerance)
    if place not in latest:
        latest.clear()
        latest[place] = fixed_ratios(problem, form, shares * np.exp(place)).evaluation
    return Optimum(latest[place], converged)


def _scoring_step(
    evaluation: Evaluation, least: Floats, most: Floats, tied: bool
) -> tuple[Floats, float]:
    """A step of Fisher scoring on the levels' variances and the noise's, and the gain it promises.

    The step is a relative change of each, between the factors `least` and `most`. With `tied`,
    the levels' sum keeps its proportion to the noise.
    """
    from scipy.optimize import lsq_linear

    def with_noise(levels: Floats) -> Floats:
        return np.maximum(np.append(levels, evaluation.freedom - levels.sum()), 1e-300)

    observed, expected = (
        with_noise(evaluation.level_squares()),
        with_noise(evaluation.level_freedom),
    )
    gradient = (observed - expected) / 2
    # The average information grows with a level's observed sum of squares. Rescaling it to the
    # expected one makes a lone level's step exact (it is then Fellner and Schall's).
    rescale = np.sqrt(np.clip(expected / observed, 1e-6, 1e6))
    information = evaluation.information() * np.outer(rescale, rescale)
    diagonal = np.maximum(information.diagonal(), expected**2 / (2 * evaluation.freedom))
    sizes = np.sqrt(np.maximum(diagonal, 1e-200))
    correlation = np.clip(information / np.outer(sizes, sizes), -1, 1)
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    roots = np.sqrt(np.maximum(values, 1e-4))
    matrix, target = roots[:, None] * vectors.T, vectors.T @ (gradient / sizes) / roots
    system, wanted = matrix, target
    if tied:
        ratios = evaluation.point.ratios
        row = np.append(ratios / ratios.sum(), -1) / sizes
        system, wanted = np.vstack([matrix, 1e6 * row / np.linalg.norm(row)]), np.append(target, 0)
    bounds = (least - 1) * sizes, np.maximum(most - 1, least - 1 + 1e-9) * sizes
    step = np.clip(lsq_linear(system, wanted, bounds, method="bvls", tol=1e-12).x, *bounds)
    gain = float(target @ target - np.sum((matrix @ step - target) ** 2)) / 2
    return step / sizes, gain


def best_ratios(
    problem: Problem,
    form: Form,
    start: Floats,
    signal: Floats,
    tolerance: float,
    *,
    tied: bool = False,
    rival: float = -np.inf,
) -> Optimum:
    """The best ratio for each level, from exact gradients.

    With `tied`, their sum stays that of `start`. The search gives up once it is plain that it
    cannot reach the log-likelihood `rival`.
    """
    lowest, highest = SMALLEST_SIGNAL / signal / len(signal), LARGEST_SIGNAL / signal
    if tied:
        lowest = np.minimum(lowest, 1e-9 * start.sum())
        highest = np.full_like(signal, np.inf)

    def feasible(ratios: Floats) -> Floats:
        ratios = np.clip(ratios, lowest, highest)
        return ratios * (start.sum() / ratios.sum()) if tied else ratios

    current: Evaluation | None = fixed_ratios(problem, form, feasible(start)).evaluation
    for _ in range(_MOST_SCORING_STEPS):
        assert current is not None
        ratios, value = current.point.ratios, current.log_likelihood()
        room = float((highest / ratios).min())
        least = np.append(
            np.maximum(lowest / ratios, _LARGEST_FACTOR**-2), max(1 / room, 1 / _LARGEST_FACTOR)
        )
        # A level that has all but vanished may come back in one step.
        revival = np.maximum(_LARGEST_FACTOR, 1 / np.maximum(current.level_freedom, 1e-12))
        most = np.append(np.minimum(highest / ratios, revival), _LARGEST_FACTOR)
        step, gain = _scoring_step(current, np.minimum(least, 1), np.maximum(most, 1), tied)
        if gain < tolerance or value + 4 * gain + 2 < rival:
            return Optimum(current)
        for length in (1, 0.4, 0.1, 0.02):
            # Only one factor is held at a time.
            current = None
            factors = 1 + length * step
            current = problem.evaluate(form, feasible(ratios * factors[:-1] / factors[-1]))
            if current is not None and current.log_likelihood() > value:
                break
        else:
            current = None
            # No step helps: rounding now outweighs what is left to gain, unless that is large.
            return Optimum(fixed_ratios(problem, form, ratios).evaluation, gain < 0.5)
    assert current is not None
    return Optimum(current, converged=False)
