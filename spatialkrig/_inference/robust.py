"""Weights that take the influence from outliers.

They are maximum-entropy weights on the leave-one-out residuals, because a flexible surface hides
an outlier from its own residual.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import bdtrc, chdtr, chdtrc, chdtri

from spatialkrig._base.entropy import entropy_weights, is_outlier
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.leave_one_out import left_out_of_rows
from spatialkrig._inference.observations import Observations

# A residual of this many standard deviations has the weight exp(−1/2).
_WIDTH = 3.5
_NORMAL_PER_MEDIAN = 1.4826
# A row of less weight is left out, or it would count as an observation without error.
_LEAST_WEIGHT = 1e-4
_MOST_STEPS = 25
_SETTLED = 0.02
_CALM_SHARE = 0.2
# Outliers agree if their residuals are within this factor. They make an event if chance would put
# as many among the nearest rows of any outlier only this often.
_ALIKE, _NEIGHBOURS, _CHANCE = 5.0, 8, 0.002
# Once they are back in the fit, they must predict each other to within this share of that residual.
_CONFIRMED = 0.6


@cache
def _consistency(replicates: int) -> float:
    """The mean of factor · z² for normal errors z. Dividing by it keeps τ² unbiased on clean data.

    A row's factor follows the greatest square of its replicates, which also bounds the others.
    """
    from scipy.integrate import quad

    def at_quantile(share: float) -> float:
        greatest = chdtri(1, -np.expm1(np.log(share) / replicates))
        others = (replicates - 1) * chdtr(3, greatest) / chdtr(1, greatest)
        factor = np.exp(-chdtri(1, 1 - share) / (2 * _WIDTH**2))
        return float(factor * (greatest + others) / replicates)

    return float(quad(at_quantile, 0, 1)[0])


def downweighted(observations: Observations, factors: Floats) -> Observations:
    """The observations with their weights times the robust `factors`."""
    weights = observations.weights * factors / _consistency(observations.y.shape[1])
    return replace(observations, weights=weights)


@dataclass(frozen=True, eq=False)
class Judgement:
    """Each row's factor, from 0 to 1; the rows of local events; and whether the factors settled."""

    factors: Floats
    events: Flags
    is_settled: bool = False


def _errors(
    conditional: Conditional, given: Observations, used: Observations
) -> tuple[Floats, Floats]:
    """The leave-one-out residuals, and their squares over their variances."""
    left_out = left_out_of_rows(conditional, used)
    noise = conditional.solution.noise * conditional.basis.noise(given.x, given.operator)
    # A row that alone determines a term of the trend cannot be judged.
    residuals = np.nan_to_num(left_out.residuals)
    return residuals, np.nan_to_num(
        residuals**2 / (left_out.variances + noise / given.weights)[:, None]
    )


def _of_rows(squares: Floats) -> Floats:
    """One square for each row: as rare as the greatest of its replicates'."""
    greatest, count = squares.max(axis=1), squares.shape[1]
    if count == 1:
        return np.asarray(greatest)
    chance = -np.expm1(count * np.log1p(-chdtrc(1, np.clip(greatest, 1e-12, 60))))
    return np.asarray(chdtri(1, chance) + np.maximum(greatest - 60, 0))


def _factors(squares: Floats, events: Flags, neighbours: Integers, exact: bool) -> Floats:
    spreads = np.full(len(squares), _NORMAL_PER_MEDIAN**2 * float(np.median(squares)))
    if events.any():
        # The median is then that of the calm, so go by a share of the model's own variance, and
        # around an event by how far its rows are off.
        near = events | events[neighbours].any(axis=1)
        spreads = np.maximum(spreads, _CALM_SHARE)
        spreads[near] = max(
            1.0, spreads[0], _NORMAL_PER_MEDIAN**2 * np.median(squares[events].max(axis=1))
        )
    if exact or spreads[0] == 0:
        return np.where(squares.max(axis=1) > 1e6, 0.0, 1.0)
    factors = entropy_weights(_of_rows(squares / spreads[:, None]), 1 / (2 * _WIDTH**2))
    return np.where(factors < _LEAST_WEIGHT, 0.0, factors)


def _neighbours(conditional: Conditional, given: Observations) -> Integers:
    """The nearest other rows of each. Averages over areas have none."""
    from scipy.spatial import KDTree

    if given.operator is not None or given.count <= _NEIGHBOURS:
        return np.empty((given.count, 0), dtype=int)
    points = conditional.basis.geometry.embed(given.x)
    nearest = KDTree(points).query(points, _NEIGHBOURS + 1)[1]
    # Among rows at one place, a row need not come first in its own list.
    order = np.argsort(nearest == np.arange(given.count)[:, None], axis=1, kind="stable")
    return np.take_along_axis(nearest, order[:, :-1], axis=1)


def _agreed(residuals: Floats, factors: Floats, neighbours: Integers) -> Flags:
    """The outliers that have more like themselves next to them than chance would put there."""
    suspect, worst = is_outlier(factors), np.abs(residuals).argmax(axis=1)
    if not suspect.any() or not neighbours.size:
        return np.zeros(len(factors), bool)
    own = residuals[np.arange(len(worst)), worst]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = residuals[neighbours, worst[:, None]] / own[:, None]
    agree = suspect[:, None] & suspect[neighbours] & (ratios > 1 / _ALIKE) & (ratios < _ALIKE)
    share, tried = (suspect.sum() - 1) / (len(own) - 1), np.arange(1, _NEIGHBOURS + 1)
    counts = agree.cumsum(axis=1)
    chances = np.where(counts > 1, bdtrc(np.maximum(counts - 1, 0), tried, share), 1)
    events = chances.min(axis=1) * suspect.sum() < _CHANCE
    while (more := (agree & events[neighbours]).any(axis=1) & ~events).any():
        events |= more
    return np.asarray(events)


def _plain_events(y: Floats, neighbours: Integers) -> Flags:
    """Those that stand out from a flat calm, as a shower does, with no fit at all.

    Reweighing would not settle on them: with the calm exact, any residual looks large.
    """
    deviations = y - np.median(y, axis=0)
    spread = _NORMAL_PER_MEDIAN * np.median(np.abs(deviations))
    is_far = np.abs(deviations).max(axis=1) > 2 * _WIDTH * spread
    return _agreed(deviations, np.where(is_far, 0.0, 1.0), neighbours)


def _settled(
    given: Observations, condition: Callable[[Observations], Conditional], start: Judgement
) -> tuple[Judgement, Floats, Integers]:
    """Reweigh and fit until the factors settle. Also gives the residuals and the neighbours."""
    factors, events, neighbours = start.factors, start.events, None
    for step in range(_MOST_STEPS + 1):
        used = downweighted(given, factors)
        conditional = condition(used)
        if neighbours is None:
            neighbours = _neighbours(conditional, given)
            events = events | _plain_events(given.y, neighbours)
        residuals, squares = _errors(conditional, given, used)
        following = _factors(squares, events, neighbours, conditional.design.exact)
        if step == 0:
            following[events & ~start.events] = 1
        # Only one factor is held at a time.
        del conditional
        is_settled = bool(np.abs(following - factors).max() < _SETTLED)
        if is_settled or step == _MOST_STEPS:
            break
        # Neighbours can take turns at blaming each other; half steps end that.
        factors = following if step < 10 else (factors + following) / 2 * (following > 0)
    assert neighbours is not None
    return Judgement(factors, events, is_settled), residuals, neighbours


def judge(
    given: Observations, condition: Callable[[Observations], Conditional], start: Judgement | None
) -> Judgement:
    """The settled factors, from the `start` if there is one.

    `condition` fits the model, variances included. Its last call is with the factors returned.
    """
    start = start or Judgement(np.ones(given.count), np.zeros(given.count, bool))
    # What little weight an outlier has left would let a variance surface rise to meet it.
    start = replace(start, factors=np.where(is_outlier(start.factors), 0.0, start.factors))
    found, residuals, neighbours = _settled(given, condition, start)
    if found.events.any() or not (events := _agreed(residuals, found.factors, neighbours)).any():
        return found
    restored = downweighted(given, np.where(events, 1.0, found.factors))
    after = _errors(condition(restored), given, restored)[0]
    shares = np.abs(after[events]).max(axis=1) / np.abs(residuals[events]).max(axis=1)
    if np.median(shares) < _CONFIRMED:
        near = events | events[neighbours].any(axis=1) & ~is_outlier(found.factors)
        found = Judgement(np.where(near, 1.0, found.factors), events)
    return _settled(given, condition, found)[0]
