"""The fit at given signal-to-noise ratios, and at their likeliest multiple."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.forms.sparse import SparseFactorisation, SparseForm
from spatialkrig._inference.latent.evidence import Propagated
from spatialkrig._inference.latent.sweep import Sweep
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.search.line_search import approach, maximise

# Below this many flops an evaluation is so quick that the whole range is scanned first, in case
# the likelihood has two peaks.
_SCAN_WORK = 1e9
# The signal-to-noise ratio at which a search starts.
START_RATIO = 20.0
_MOST_TENTHS = 8


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a search ended, and whether that is within its tolerance of the peak.

    Its `value` is the log-likelihood less the `penalty`. Where observations need stand-ins, the
    `evaluation` is theirs, from the last `sweep`.
    """

    evaluation: Evaluation
    converged: bool = True
    penalty: float = 0.0
    sweep: Sweep | None = None

    @property
    def ratios(self) -> Floats:
        return self.evaluation.factored.ratios

    @property
    def latent(self) -> Propagated | None:
        return None if self.sweep is None else self.sweep.settled

    @property
    def value(self) -> float:
        return self.evaluation.log_likelihood() - self.penalty


def fixed_ratios(problem: Problem, form: Form, ratios: Floats) -> Optimum:
    """The fit at given ratios."""
    evaluation = problem.evaluate(form, ratios)
    if evaluation is None:
        raise ValueError(
            f"lam={1 / ratios.sum():.3g} (for an alpha that sums to 1) is too small for floating "
            "point with this lattice; raise it, or leave it to be estimated"
        )
    return Optimum(evaluation)


def highest_ratios(problem: Problem, form: Form, ratios: Floats) -> Optimum:
    """The fit at `ratios`, or at the highest tenth, hundredth, … of them that rounding allows.

    Exact data drive the ratios to the edge of what one form can factor, which is past another's.
    """
    for tenths in range(_MOST_TENTHS):
        if (evaluation := problem.evaluate(form, ratios / 10.0**tenths)) is not None:
            return Optimum(evaluation)
    return fixed_ratios(problem, form, ratios)


def _rough_derivatives(evaluation: Evaluation) -> tuple[float, float]:
    """The first two of the log-likelihood, by the logarithm of a factor on all ratios."""
    factored, squares = evaluation.factored, float(evaluation.level_squares().sum())
    assert isinstance(factored, SparseFactorisation)
    slope, bend, kept = factored.scale_derivatives(evaluation.combination)
    replicates = evaluation.design.replicates
    of_squares = squares - 2 * kept / evaluation.noise - squares**2 / evaluation.freedom
    return (squares - replicates * slope) / 2, -(of_squares + replicates * bend) / 2


def best_scale(
    problem: Problem, form: Form, shares: Floats, signal: Floats, start: float | None = None
) -> Optimum:
    """The best multiple of `shares`.

    `signal` is `Problem.signal_per_ratio`, and `start` a multiple near the best, if one is known.
    """
    total = float(shares @ signal)
    limits = float(np.log(SMALLEST_SIGNAL / total)), float(np.log(LARGEST_SIGNAL / total))
    latest: dict[float, Evaluation] = {}

    def value(place: float) -> float:
        # Only one factor is held at a time.
        latest.clear()
        evaluation = problem.evaluate(form, shares * np.exp(place))
        if evaluation is None:
            return -np.inf
        latest[place] = evaluation
        return evaluation.log_likelihood()

    def with_derivatives(place: float) -> tuple[float, float, float]:
        return value(place), *(_rough_derivatives(latest[place]) if latest else (0.0, 0.0))

    guess = START_RATIO * problem.design.count / total if start is None else start
    first = float(np.clip(np.log(guess), limits[0] + 0.2, limits[1]))
    tolerance = min(2e-10 * problem.design.count * problem.design.replicates, 1e-4)
    if isinstance(form, SparseForm) and form.work >= _SCAN_WORK:
        known, guide = approach(with_derivatives, first, limits)
        place, converged = maximise(value, known, limits, tolerance, guide)
    else:
        scans = start is None and form.work < _SCAN_WORK
        starts = np.linspace(*limits, 25).tolist() if scans else [first - 0.2, first]
        place, converged = maximise(value, {at: value(at) for at in starts}, limits, tolerance)
    if place not in latest:
        latest.clear()
        latest[place] = fixed_ratios(problem, form, shares * np.exp(place)).evaluation
    return Optimum(latest[place], converged)
