"""The likeliest variances where observations need stand-ins.

Each sweep improves the stand-ins and takes one step of scoring, so that both settle together.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.latent.acceleration import Acceleration
from spatialkrig._inference.latent.evidence import (
    Latent,
    Propagated,
    known_variances,
)
from spatialkrig._inference.latent.iterate import Iterate
from spatialkrig._inference.latent.power import power_penalty, power_step, with_power
from spatialkrig._inference.latent.sweep import Sweep, Swept, sweep
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.ratios import Optimum
from spatialkrig._inference.search.scoring import Balance, Scoring, scoring_for
from spatialkrig._solver.blas import NotPositiveDefiniteError

_MOST_SWEEPS = 200
# After so many sweeps the likelihood is evidently flat, and a step that promises this is the last.
_PATIENCE, _HARMLESS = 40, 1e-3
# A search starts with this many times as much variance in the field as in the noise.
_FIRST_RATIO = 4.0
# One-sided values can drive the variances up without end. So past this many times the latent scale,
# squared, the logarithm of their sum is penalised with the first spread. Weak rows can as well
# lose both the field and the noise, which the automatic model penalises with the second.
_WIDEST, _SPREAD_ABOVE, _SPREAD_BELOW = 5.0, 0.5, 2.1
# Stand-ins that are all matched at once go only this share of the way.
_DAMPING = 0.9
# A step promises what it gains while the stand-ins stay. Where values only tell a side, that may be
# as little as this share of what is left to gain.
_SHORTFALL = 0.1


def _balance(part: Swept) -> tuple[Floats, Floats, Floats]:
    evaluation, noise = part.evaluation, part.shares[:, None] * part.residuals
    fits = part.factored.level_fits(evaluation.combination) / np.sqrt(evaluation.noise)
    freedom = part.shares @ part.rests * evaluation.design.replicates
    return (
        np.append(evaluation.level_squares(), (noise * part.residuals).sum()),
        np.append(evaluation.level_freedom(), freedom),
        part.products(np.concatenate([fits, noise[:, None]], axis=1)) / 2,
    )


def _groups(levels: int, is_tied: bool) -> Floats:
    """A row for each level and the noise, with a 1 for the variance that it counts towards."""
    return np.eye(2)[[0] * levels + [1]] if is_tied else np.eye(levels + 1)


def balance_of(found: Sweep, is_tied: bool = False) -> Balance:
    """That of the levels and the noise; `is_tied` takes all levels as one."""
    observed, expected, information = map(sum, zip(*map(_balance, found.parts), strict=True))
    ratios = found.parts[0].factored.ratios
    groups = _groups(len(ratios), is_tied)
    return Balance(
        ratios @ groups[:-1, :-1],
        np.maximum(observed @ groups, 1e-100),
        np.maximum(expected @ groups, 1e-100),
        groups.T @ information @ groups,
        sum(part.evaluation.freedom for part in found.parts),
    )


def _ends(latent: Latent, state: Propagated, smooth: bool) -> tuple[float, float]:
    """The total variances below and above which it is penalised."""
    family, evidence = state.family, latent.evidence
    scale = max(one.scale(family) for one in evidence)
    blur = [known_variances(family, one.y, one.qualifiers) for one in evidence]
    blur = [known + own.variances for known, own in zip(blur, state.standins, strict=True)]
    least = min(scale**2, float(np.median(np.concatenate(blur)))) if smooth else 0.0
    is_open = any(one.bounds(family).any() for one in evidence)
    return least, (_WIDEST * scale) ** 2 if is_open else np.inf


def _size_prior(variances: Floats, ends: tuple[float, float]) -> tuple[Floats, Floats]:
    """A residual whose half square is the penalty, and its derivatives by the log `variances`."""
    total = variances.sum()
    spread = _SPREAD_BELOW if total < ends[0] else _SPREAD_ABOVE
    residual = np.log(total / np.clip(total, *ends)) / spread
    return np.array([residual]), (residual != 0) * variances[None] / total / spread


def is_unbounded(problem: Problem) -> bool:
    """Whether the last search's variances were held down, as for perfectly separated values."""
    assert problem.latent is not None
    latent = problem.latent
    is_open = all(one.bounds(latent.state.family).all() for one in latent.evidence)
    return is_open and (latent.variance or 0) > _ends(latent, latent.state, False)[1]


def _improved(found: Sweep, history: Acceleration) -> Propagated:
    share = _DAMPING * history.pace
    standins = tuple(part.standins.towards(part.better, share) for part in found.parts)
    return replace(found.state, standins=standins)


def settle(
    problem: Problem, form: Form, state: Propagated, ratios: Floats, tolerance: float
) -> Optimum:
    """The fit at given variances, with stand-ins that have settled from those of `state`.

    Raises `NotPositiveDefiniteError` where rounding prevents it.
    """
    assert problem.latent is not None
    history = Acceleration()
    for remaining in itertools.count(_MOST_SWEEPS, -1):
        found = sweep(problem, form, state, ratios)
        is_settled = bool(found.mismatch @ found.mismatch / 2 < tolerance)
        if is_settled or not remaining:
            return Optimum(found.evaluation(form), is_settled, sweep=found)
        history.see(found.mismatch)
        following = Iterate(_improved(found, history), ratios)
        # Only one factor is held at a time.
        del found
        state = replace(
            following.accelerated(problem.latent.evidence, history).state, noise=state.noise
        )
    raise AssertionError


def _started(
    problem: Problem, ratios: Floats, scoring: Scoring, typical: Floats
) -> tuple[Propagated, Floats]:
    latent, design = problem.latent, problem.design
    assert latent is not None
    state, total = latent.state, latent.variance
    if total is None:
        total = design.scale**2 / design.mean_weight
        total = max(total, 1.0) if state.family.effort_name else total
        ratios = ratios * (_FIRST_RATIO / (ratios @ typical))
    if not state.family.has_noise:
        return state, ratios * (total / state.noise / (ratios @ typical))
    ratios = ratios if scoring.total is None else ratios * (scoring.total / ratios.sum())
    return replace(state, noise=float(total * design.mean_weight / (1 + ratios @ typical))), ratios


@dataclass(frozen=True, eq=False)
class _Proposal:
    """What a sweep calls for: a `step` of the variances, and perhaps a `power` with its factor.

    `residual` is how far all is from its end, and `gain` the log-likelihood that this is worth.
    """

    balance: Balance
    step: Floats
    power: tuple[float, float] | None
    residual: Floats
    gain: float
    variance: float
    penalty: float


def _proposal(found: Sweep, scoring: Scoring, is_tied: bool) -> _Proposal:
    latent, state, balance = found.given.latent, found.state, balance_of(found, is_tied)
    assert latent is not None
    variances = np.append(balance.ratios * scoring.typical, state.family.has_noise)
    variances *= state.noise / found.given.design.mean_weight
    prior = _size_prior(variances, _ends(latent, state, scoring.smooth))
    (step, gain), power, shift = scoring.step(balance, prior), None, 0.0
    penalty = scoring.penalty(balance.ratios) + float(prior[0][0] ** 2 / 2)
    if not state.family.has_fixed_power:
        following, factor, more = power_step(found)
        power = (following, factor)
        shift = np.sign(following - (state.family.power or 0)) * np.sqrt(2 * max(more, 0))
        gain, penalty = gain + more, penalty + power_penalty(state.family.power)
    values, vectors = np.linalg.eigh(balance.information)
    root = (vectors * np.sqrt(np.maximum(values, 0) + scoring.smooth)) @ vectors.T
    residual = np.concatenate([root @ step, [shift], found.mismatch])
    gain += float(found.mismatch @ found.mismatch) / 2
    return _Proposal(balance, step, power, residual, gain, float(variances.sum()), penalty)


def _stepped(found: Sweep, proposal: _Proposal, scoring: Scoring, history: Acceleration) -> Iterate:
    factors = scoring.factors(history.pace * proposal.step)
    state = replace(_improved(found, history), noise=found.state.noise * factors[-1])
    state = with_power(found, state, *proposal.power) if proposal.power else state
    return Iterate(state, found.parts[0].factored.ratios * factors[:-1] / factors[-1])


def _ascent(proposal: _Proposal, step: Floats) -> Floats:
    """That of `Iterate.accelerated`, as a plain `step` of the logarithms implies it."""
    information = proposal.balance.information
    groups = _groups(len(step) - 1, len(information) < len(step))
    groups = groups / groups.sum(axis=0)
    gradient = groups @ (information + np.eye(len(information))) @ (step @ groups)
    return np.asarray(gradient / (gradient @ step + 1e-300))


def _feasible(point: Iterate, scoring: Scoring) -> Iterate:
    """Within the limits. Ratios that are too high mean that the noise is too low."""
    is_tied = len(scoring.highest) < len(point.ratios)
    ratios = point.ratios.sum(keepdims=True) if is_tied else point.ratios
    excess = 1.0 if scoring.keeps_noise else max(float((ratios / scoring.highest).max()), 1.0)
    state = replace(point.state, noise=point.state.noise * excess)
    return Iterate(state, point.ratios * (scoring.feasible(ratios / excess) / ratios))


def propagate(
    problem: Problem,
    form: Form,
    start: Floats,
    signal: Floats,
    tolerance: float,
    *,
    lam: float | None = None,
    smooth: bool = False,
    is_tied: bool = False,
) -> Optimum:
    """As `best_ratios`, with the noise and any power. `is_tied` keeps the ratios in proportion."""
    latent, history = problem.latent, Acceleration()
    assert latent is not None
    grouped = signal @ start[:, None] / start.sum() if is_tied else signal
    scoring = scoring_for(problem, grouped, lam, smooth)
    scoring = replace(scoring, keeps_noise=not latent.state.family.has_noise)
    point, safe = Iterate(*_started(problem, start, scoring, signal / problem.design.count)), None
    for remaining in itertools.count(_MOST_SWEEPS, -1):
        try:
            found = sweep(problem, form, point.state, point.ratios)
            proposal = _proposal(found, scoring, is_tied)
        except NotPositiveDefiniteError:
            if remaining < 0 or lam is not None:
                raise ValueError("the noise is too small for floating point; raise lam") from None
            # The noise has fallen past what rounding allows, so go back and keep it there.
            point = safe or Iterate(
                replace(point.state, noise=10 * point.state.noise), point.ratios / 10
            )
            scoring = replace(scoring, highest=np.minimum(scoring.highest, point.ratios.sum()))
            history = Acceleration()
            safe = None
            continue
        enough = max(tolerance * _SHORTFALL, _HARMLESS * (remaining < _MOST_SWEEPS - _PATIENCE))
        if proposal.gain < enough or remaining <= 0:
            latent.state, latent.variance = found.settled, proposal.variance
            is_near = proposal.gain < max(tolerance, 0.1)
            return Optimum(found.evaluation(form), is_near, proposal.penalty, found)
        history.see(proposal.residual)
        safe, point = point, _stepped(found, proposal, scoring, history)
        ascent = _ascent(
            proposal, point.logarithms(latent.evidence) - safe.logarithms(latent.evidence)
        )
        # Only one factor is held at a time.
        del found
        point = _feasible(point.accelerated(latent.evidence, history, ascent), scoring)
    raise AssertionError
