"""The model that is used when none is given."""

from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.few_values import widening, widening_for
from spatialkrig._inference.problem import LARGEST_SIGNAL, Problem
from spatialkrig._inference.search.directions import Axes, scaled_geometry
from spatialkrig._inference.search.estimation import (
    Estimate,
    Plan,
    conclude,
    estimate,
    likeliest_ratios,
    with_added,
)
from spatialkrig._inference.search.ratios import START_RATIO, Optimum, highest_ratios
from spatialkrig._inference.search.resolution import (
    Budget,
    choose_resolution,
    deepened,
    default_budget,
    quintic,
    smoothest,
)
from spatialkrig._inference.search.scatter import scatter_of
from spatialkrig._inference.search.scoring import Scoring, score_of, scoring_for
from spatialkrig._inference.search.sizing import with_coarsest_terms, with_deeper_terms
from spatialkrig._inference.search.variances import Learned, compensation, learn
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, cost_of
from spatialkrig._lattice.parameters import alpha_from_nu

# From this many flops a factorisation, the search starts without the finest level.
_PILOT_WORK = 2e9
# A finer level adds nothing if the variances fall this fast, to below this share of the noise's.
_STEEP, _NEGLIGIBLE = 0.15, 0.03
# The variances are still level if the finest is at least this share of the next.
_LEVEL = 0.8
# A start need only be within this much of the greatest log-likelihood.
_QUICK = 0.02
# A surface and quintic splines each worsen the condition of G by up to this factor.
_ROOM = 3e3
# The most steps of the surface: on a lattice that is quick to factor, and after a start on one.
_STEPS, _LAST_STEPS = 4, 1
# They end once one gains less log-likelihood than this for each value.
_SMALL_GAIN = 5e-3


@dataclass(frozen=True)
class Automatic:
    """What the automatic model starts from, and what it may spend and learn."""

    geometry: Geometry
    axes: Axes
    plan: Plan
    budget: Budget | None
    stationary: bool


def _budget(problem: Problem, automatic: Automatic) -> Budget:
    return automatic.budget or default_budget(problem.source.count, automatic.geometry)


def propose(problem: Problem, automatic: Automatic) -> tuple[Lattice, bool]:
    """A lattice for the data, and whether anything held it back."""
    geometry = scaled_geometry(problem, automatic.geometry, automatic.axes)
    return choose_resolution(problem, geometry, _budget(problem, automatic))


def _tolerance(problem: Problem) -> float:
    """A shortfall of log-likelihood too small to matter to any prediction."""
    values = problem.design.count * problem.design.replicates
    return float(np.clip(1e-4 * values * min(values / 2000, 1) ** 2, 2e-5, 3))


def _first_ratios(problem: Problem, lattice: Lattice) -> Floats:
    """The ratios of a rough field: variance in proportion to scale, with noise to match."""
    shares = alpha_from_nu(0.5, lattice.levels)
    per_ratio = problem.signal_per_ratio(lattice)[0] / problem.design.count
    return with_added(problem, lattice, shares * max(START_RATIO, 1 / shares[-1]) / per_ratio)


@dataclass(frozen=True, eq=False)
class _State:
    """The next `lattice` and `ratios` to try, and what has been `learned` of the surface."""

    lattice: Lattice
    ratios: Floats
    learned: Learned | None = None

    @property
    def of_field(self) -> Floats:
        """The ratios of the lattice's levels, from the coarsest to the finest."""
        return self.ratios[: self.lattice.levels]

    def with_levels(self, lattice: Lattice, finer: Floats, growth: float) -> "_State":
        """The state on a `lattice` with further levels, which have the ratios `finer`.

        They take their variance from the noise, so that all ratios grow by the factor `growth`.
        """
        ratios = growth * np.insert(self.ratios, self.lattice.levels, finer)
        return replace(self, lattice=lattice, ratios=ratios)


def _scoring(problem: Problem, lattice: Lattice, lam: float | None) -> Scoring:
    return scoring_for(problem, lattice, total=lam and 1 / lam, smooth=True)


def _best(problem: Problem, state: _State, lam: float | None, slack: float = 1) -> Optimum:
    form, scoring = problem.form(state.lattice), _scoring(problem, state.lattice, lam)
    return likeliest_ratios(problem, form, state.ratios, scoring, slack * _tolerance(problem))


def _is_exact(problem: Problem, lattice: Lattice, ratios: Floats) -> bool:
    """Whether the noise is so small that floating point has no room for a harder system."""
    return float(ratios @ problem.signal_per_ratio(lattice)) > LARGEST_SIGNAL / _ROOM


def _step(problem: Problem, state: _State, fit: Optimum, lam: float | None) -> _State | None:
    """A better surface and better ratios, from one `fit`; None if it shows no need for any."""
    lattice = state.lattice
    if lattice.surface is None and _is_exact(problem, lattice, fit.ratios):
        return None
    scatter = scatter_of(problem, fit)
    learned = learn(lattice, scatter, state.learned)
    if learned is None and lattice.surface is None:
        return None
    surface = learned.surface if learned else None
    scoring = _scoring(problem, lattice, lam)
    ratios = fit.ratios
    if fit.sweep is None:
        ratios = scoring.moved(ratios, scoring.step(score_of(fit.evaluation))[0])
    ratios = scoring.feasible(
        ratios * compensation(lattice, scatter, surface, problem.added_levels)
    )
    return _State(replace(lattice, surface=surface), ratios, learned)


def _refined(
    problem: Problem, state: _State, lam: float | None, steps: int, slack: float
) -> tuple[_State, Optimum | None]:
    """After up to so many `steps` of the surface, with the best ratios' fit if it took none."""
    if state.lattice.surface is None:
        optimum = _best(problem, state, lam, slack)
        following = _step(problem, state, optimum, lam) if steps else None
        if following is None:
            return replace(state, ratios=optimum.ratios), optimum
        state, steps = following, steps - 1
        # Only one factor is held at a time.
        del optimum
    value, enough = -np.inf, _SMALL_GAIN * problem.design.count * problem.design.replicates
    for _ in range(steps):
        if problem.latent is None:
            fit = highest_ratios(problem, problem.form(state.lattice), state.ratios)
        else:
            fit = _best(problem, state, lam, enough / _tolerance(problem))
        gain, value = fit.evaluation.log_likelihood() - value, fit.evaluation.log_likelihood()
        state = _step(problem, state, fit, lam) or state
        del fit
        if gain < enough or state.lattice.surface is None:
            break
    return state, None


def _piloted(problem: Problem, lattice: Lattice, automatic: Automatic, steps: int) -> _State:
    """A start from the same lattice without its finest level, which is several times cheaper.

    If that level would add nothing, what it costs goes into smoother splines instead.
    """
    pilot = replace(lattice, levels=lattice.levels - 1, alpha=lattice.alpha[:-1], nu=None)
    first = _State(problem.near(pilot), _first_ratios(problem, pilot))
    state = _refined(problem, first, automatic.plan.lam, steps, 30)[0]
    ratios = state.of_field
    typical = problem.signal_per_ratio(state.lattice)[len(ratios) - 1] / problem.design.count
    fall = ratios[-1] / ratios[-2]
    if fall < _STEEP and fall * ratios[-1] * typical < _NEGLIGIBLE:
        return replace(
            state, lattice=smoothest(problem, state.lattice, _budget(problem, automatic))
        )
    # The new level takes its variance from the noise, as far as the spectrum suggests.
    taken = min(ratios[-1] * min(fall, 0.5), 0.5 / typical)
    finer = replace(lattice, surface=state.lattice.surface)
    return state.with_levels(finer, np.array([taken]), 1 / (1 - taken * typical))


def _begun(problem: Problem, lattice: Lattice, automatic: Automatic) -> _State:
    """A start on a cheap lattice, with quintic splines if the field turns out very smooth.

    The ripple that cubic ones leave would then outweigh the finer levels.
    """

    def tried(lattice: Lattice, start: Floats) -> tuple[_State, float]:
        slack = _QUICK / _tolerance(problem)
        optimum = _best(problem, _State(lattice, start), automatic.plan.lam, slack)
        return _State(lattice, optimum.ratios), optimum.value

    state, value = tried(lattice, _first_ratios(problem, lattice))
    falls = np.diff(np.log(state.of_field[state.of_field.argmax() :]))[-2:]
    if len(falls) < 2 or falls.mean() > np.log(_STEEP) or _is_exact(problem, lattice, state.ratios):
        return state
    smoother, gained = tried(quintic(problem, lattice, _budget(problem, automatic)), state.ratios)
    return smoother if gained > value else state


def _deeper(problem: Problem, state: _State, automatic: Automatic) -> _State | None:
    """A start with further levels, if the finest still has much variance, and as much as the next.

    Observations that lie much closer than is typical, as on repeated visits, then tell of detail.
    """
    ratios = state.of_field
    signals = ratios * problem.signal_per_ratio(state.lattice)[: len(ratios)] / problem.design.count
    if len(ratios) < 2 or signals[-1] < max(_LEVEL * signals[-2], 1):
        return None
    lattice = deepened(problem, state.lattice, _budget(problem, automatic))
    if not (more := lattice.levels - len(ratios)):
        return None
    # The new levels take half of the noise.
    return state.with_levels(lattice, np.full(more, ratios[-1] / signals[-1] / more / 2), 2)


def _variances(
    problem: Problem, lattice: Lattice, automatic: Automatic, start: Floats | None
) -> tuple[_State, Optimum]:
    """The lattice with its surface, and the fit at the best ratios."""
    has_operator, lam = problem.source.sample.operator is not None, automatic.plan.lam
    learns = not (automatic.stationary or has_operator or lattice.a_wght != np.inf)
    is_costly = lattice.overlap != 2 or cost_of(lattice)[1].work > _PILOT_WORK
    if start is not None:
        state, steps = _State(lattice, start), _LAST_STEPS
    elif is_costly and lattice.levels > 2:
        state, steps = _piloted(problem, lattice, automatic, _STEPS * learns), _LAST_STEPS
    else:
        state, steps = _begun(problem, lattice, automatic), _STEPS
    state, optimum = _refined(problem, state, lam, steps * learns, 1)
    optimum = optimum or _best(problem, state, lam)
    return replace(state, ratios=optimum.ratios), optimum


def _widened(problem: Problem, best: Estimate) -> Estimate:
    """The estimate, allowing for how few values all variances rest on, and each added term's."""
    factor, factors = (
        widening_for(problem),
        [widening(term.freedom * len(problem.parts)) for term in problem.placed],
    )
    added = (replace(term, widening=its) for term, its in zip(best.added, factors, strict=True))
    ratios = best.ratios * problem.terms(best.lattice).per_level([1.0, *factors])
    return replace(
        best, ratios=ratios, added=tuple(added), widening=factor, margin=best.margin * factor
    )


def choose(
    problem: Problem, automatic: Automatic, earlier: Estimate | None = None
) -> tuple[Estimate, Optimum]:
    """The lattice, a variance for each level, the surface, and whatever else the plan names.

    An `earlier` estimate, for the same places under other weights, gives the lattice and a start.
    """
    plan, free = automatic.plan, replace(automatic.plan, names=("alpha",), smooth=True)
    if earlier:
        problem, lattice, limited = (
            problem.with_terms(earlier.added),
            earlier.lattice,
            earlier.limited,
        )
    else:
        lattice, limited = propose(problem := with_coarsest_terms(problem), automatic)
        problem = with_deeper_terms(problem, lattice, _budget(problem, automatic))
    if problem.design.exact:
        return estimate(problem, lattice, free)
    state, optimum = _variances(problem, lattice, automatic, earlier.ratios if earlier else None)
    if not (earlier or limited) and (deeper := _deeper(problem, state, automatic)):
        del optimum
        state, optimum = deeper, _best(problem, deeper, plan.lam)
    if plan == free:
        best = conclude(problem, state.lattice, optimum, free)
    else:
        ratios = optimum.ratios
        del optimum
        best, optimum = estimate(problem, state.lattice, plan, ratios)
    parameters = best.parameters + round(state.learned.freedom if state.learned else 0)
    return _widened(problem, replace(best, parameters=parameters, limited=limited)), optimum
