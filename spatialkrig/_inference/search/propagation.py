"""The likeliest variances where observations need stand-ins.

Each sweep improves the stand-ins and takes one step of scoring, so that both settle together.
"""

import itertools
from dataclasses import dataclass, replace
from functools import partial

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
from spatialkrig._inference.latent.matching import MOST_SWEEPS, mismatch_of, settle
from spatialkrig._inference.latent.power import power_penalty, power_step, with_power
from spatialkrig._inference.latent.sweep import Sweep, SweptRows, sweep
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.ratios import Optimum
from spatialkrig._inference.search.scoring import Score, Scoring
from spatialkrig._solver.blas import NotPositiveDefiniteError

# After so many sweeps the likelihood is evidently flat, and a step that promises this is the last.
_PATIENCE, _HARMLESS = 40, 1e-3
# A search starts with this many times as much variance in the field as in the noise.
_FIRST_RATIO = 4.0
# One-sided values can drive the variances up without end. So past this many times the latent scale,
# squared, the logarithm of their sum is penalised with the first spread. Weak rows can as well
# lose both the field and the noise, which the automatic model penalises with the second.
_WIDEST, _SPREAD_ABOVE, _SPREAD_BELOW = 5.0, 0.5, 2.1
# A step promises what it gains while the stand-ins stay. Where values only tell a side, that may be
# as little as this share of what is left to gain.
_SHORTFALL = 0.1


def _score_parts(part: SweptRows) -> tuple[Floats, Floats, Floats]:
    evaluation, noise = part.evaluation, part.shares[:, None] * part.residuals
    fits = part.factored.level_fits(evaluation.combination) / np.sqrt(evaluation.noise)
    freedom = part.shares @ part.unfitted * evaluation.design.replicates
    return (
        np.append(evaluation.level_squares(), (noise * part.residuals).sum()),
        np.append(evaluation.level_freedom(), freedom),
        part.products(np.concatenate([fits, noise[:, None]], axis=1)) / 2,
    )


def score_of_sweep(swept: Sweep) -> Score:
    """What the stand-ins of a sweep say of the variances of the levels and of the noise."""
    observed, expected, information = map(sum, zip(*map(_score_parts, swept.parts), strict=True))
    return Score(
        swept.parts[0].factored.ratios,
        np.maximum(observed, 1e-100),
        np.maximum(expected, 1e-100),
        np.asarray(information),
        sum(part.evaluation.freedom for part in swept.parts),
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


def settled_fit(
    problem: Problem, form: Form, state: Propagated, ratios: Floats, tolerance: float
) -> Optimum:
    """The fit at given variances, with stand-ins that have settled from those of `state`.

    Raises `NotPositiveDefiniteError` where rounding prevents it.
    """
    assert problem.latent is not None
    sweeping = partial(sweep, problem, form, ratios=ratios)
    swept, is_settled = settle(sweeping, state, problem.latent.evidence, tolerance)
    return Optimum(swept.evaluation(form), is_settled, sweep=swept)


def _started(problem: Problem, ratios: Floats, scoring: Scoring) -> Iterate:
    """Where a search begins: at about these ratios, and the total variance that the last left."""
    latent, design, typical = problem.latent, problem.design, scoring.typical
    assert latent is not None
    state, total = latent.state, latent.variance
    if total is None:
        total = design.scale**2 / design.mean_weight
        total = max(total, 1.0) if state.family.effort_name else total
        ratios = ratios * (_FIRST_RATIO / (ratios @ typical))
    if not state.family.has_noise:
        return Iterate(state, ratios * (total / state.noise / (ratios @ typical)))
    ratios = ratios if scoring.total is None else scoring.feasible(ratios)
    noise = float(total * design.mean_weight / (1 + ratios @ typical))
    return Iterate(replace(state, noise=noise), ratios)


@dataclass(frozen=True, eq=False)
class _Proposal:
    """What a sweep calls for: a `step` of the variances, and perhaps a `power` with its factor.

    `information` is that of the step's entries. `residual` is how far all is from its end, and
    `gain` the log-likelihood that this is worth. `variance` is the latent value's present total.
    """

    information: Floats
    step: Floats
    power: tuple[float, float] | None
    residual: Floats
    gain: float
    variance: float
    penalty: float


def _proposal(swept: Sweep, scoring: Scoring) -> _Proposal:
    latent, state, score = swept.given.latent, swept.state, score_of_sweep(swept)
    assert latent is not None
    variances = np.append(score.ratios * scoring.typical, state.family.has_noise)
    variances *= state.noise / swept.given.design.mean_weight
    is_penalised = scoring.prior is not None
    prior = _size_prior(variances, _ends(latent, state, is_penalised))
    (step, gain), power, shift = scoring.step(score, prior), None, 0.0
    penalty = scoring.penalty(score.ratios) + float(prior[0][0] ** 2 / 2)
    if not state.family.has_fixed_power:
        following, factor, more = power_step(swept)
        power = (following, factor)
        shift = np.sign(following - (state.family.power or 0)) * np.sqrt(2 * max(more, 0))
        gain, penalty = gain + more, penalty + power_penalty(state.family.power)
    information, mismatch = scoring.tied(score).information, mismatch_of(swept.matches)
    values, vectors = np.linalg.eigh(information)
    root = (vectors * np.sqrt(np.maximum(values, 0) + is_penalised)) @ vectors.T
    residual = np.concatenate([root @ step, [shift], mismatch])
    gain += float(mismatch @ mismatch) / 2
    return _Proposal(information, step, power, residual, gain, float(variances.sum()), penalty)


def _stepped(swept: Sweep, proposal: _Proposal, scoring: Scoring, pace: float) -> Iterate:
    """The stand-ins, the variances and any power, after this share of a plain step."""
    multipliers = scoring.multipliers(pace * proposal.step)
    standins = tuple(part.improved(pace) for part in swept.matches)
    state = replace(swept.state, standins=standins, noise=swept.state.noise * multipliers[-1])
    state = with_power(swept, state, *proposal.power) if proposal.power else state
    return Iterate(state, swept.parts[0].factored.ratios * multipliers[:-1] / multipliers[-1])


def _ascent(proposal: _Proposal, scoring: Scoring, step: Floats) -> Floats:
    """The gradient that a plain `step` of the log variances implies, over that step's gain."""
    information = proposal.information + np.eye(len(proposal.information))
    means = scoring.ties_with_noise / scoring.ties_with_noise.sum(axis=0)
    gradient = means @ information @ (step @ means)
    return np.asarray(gradient / (gradient @ step + 1e-300))


def _feasible(point: Iterate, scoring: Scoring) -> Iterate:
    """The nearest point within the limits. Ratios that are too high mean too little noise."""
    excess = float((point.ratios @ scoring.ties / scoring.highest).max())
    excess = 1.0 if scoring.keeps_noise else max(excess, 1.0)
    state = replace(point.state, noise=point.state.noise * excess)
    return Iterate(state, scoring.feasible(point.ratios / excess))


def propagate(
    problem: Problem, form: Form, start: Floats, scoring: Scoring, tolerance: float
) -> Optimum:
    """The best ratios that `scoring` allows, with the noise, any power, and settled stand-ins."""
    latent, history = problem.latent, Acceleration()
    assert latent is not None
    point, safe = _started(problem, start, scoring), None
    for remaining in itertools.count(MOST_SWEEPS, -1):
        try:
            swept = sweep(problem, form, point.state, point.ratios)
            proposal = _proposal(swept, scoring)
        except NotPositiveDefiniteError:
            if remaining < 0 or scoring.total is not None:
                raise ValueError("the noise is too small for floating point; raise lam") from None
            # The noise has fallen past what rounding allows, so go back and keep it there.
            point = safe or Iterate(
                replace(point.state, noise=10 * point.state.noise), point.ratios / 10
            )
            scoring = replace(scoring, highest=np.minimum(scoring.highest, point.ratios.sum()))
            history = Acceleration()
            safe = None
            continue
        enough = max(tolerance * _SHORTFALL, _HARMLESS * (remaining < MOST_SWEEPS - _PATIENCE))
        if proposal.gain < enough or remaining <= 0:
            latent.state, latent.variance = swept.settled, proposal.variance
            is_near = proposal.gain < max(tolerance, 0.1)
            return Optimum(swept.evaluation(form), is_near, proposal.penalty, swept)
        history.see(proposal.residual)
        safe, point = point, _stepped(swept, proposal, scoring, history.pace)
        step = point.logarithms(latent.evidence) - safe.logarithms(latent.evidence)
        # Only one factor is held at a time.
        del swept
        ascent = _ascent(proposal, scoring, step)
        point = _feasible(point.accelerated(latent.evidence, history, ascent), scoring)
    raise AssertionError
