"""What lies above a threshold, and how well such probabilities held."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import recorded
from spatialkrig._data.places.areas import cell_areas, square_kilometres
from spatialkrig._data.reprojection import map_frame
from spatialkrig._report.mapped import Mapped
from spatialkrig._report.parts import TextTable, number
from spatialkrig._report.subject import Subject
from spatialkrig._report.trials import SEED, Trial
from spatialkrig._validation.scores import distributions

DRAWS = 400
# The cells in doubt are stood for by so many.
_MOST_CELLS = 3000
_SURE = 1e-3
_CLASSES = (0.05, 0.25, 0.5, 0.75, 0.95)
# So many standard deviations between what was expected and what happened are no longer chance.
_TELLING = 3.0


@dataclass(frozen=True)
class Area:
    """The expected `share` of the map above the threshold, its interval, and the map's km²."""

    share: float
    low: float
    high: float
    whole: float | None
    surely: float


def _ranks(subject: Subject, mapped: Mapped, x: Floats) -> Floats:
    """(draws, places) from 0 to 1: where each simulated value stands among those of its place.

    A result has no covariates, so a place gets those of the nearest observation. That changes how
    the errors of two places go together a little, and the map's own probabilities not at all.
    """
    view, arguments = subject.view, dict[str, Any](draws=DRAWS, rng=SEED, of=mapped.of)
    if view.data.covariates.needed:
        nearest = KDTree(subject.on_ground(view.locations)).query(subject.on_ground(x))[1]
        rows = view.first_rows[nearest]
        arguments["covariates"] = subject.covariates().iloc[rows].reset_index(drop=True)
    if view.row_times is not None:
        has_time = "time" in mapped.field.coords
        arguments["time"] = (
            mapped.field["time"].expand_dims("time") if has_time else subject.fit.times[-1:]
        )
    if isinstance(block := mapped.field.attrs.get("block", ""), list | np.ndarray):
        arguments["block"] = block
    # The map has been warned of already.
    with recorded(quietly=True):
        draws = subject.fit.simulate(x, **arguments).sel(view.selection)
    values = draws.isel(dict.fromkeys(view.response.dims, 0)).transpose("draw", ..., "point").values
    values = values.reshape(DRAWS, -1)
    lots = np.random.default_rng(SEED).random(values.shape)
    return np.asarray((np.lexsort((lots, values), axis=0).argsort(axis=0) + lots) / DRAWS)


def area_above(subject: Subject, mapped: Mapped, level: float) -> Area:
    """The share is exact. Its interval allows for neighbouring cells erring together."""
    chances = mapped.field["p_exceed"]
    own = map_frame(chances) if chances.ndim == 2 else None
    areas = None if own is None else square_kilometres(chances, own)
    sizes = cell_areas(chances).values if areas is None else areas
    known = np.flatnonzero(np.isfinite(chances.values + sizes))
    p, sizes = chances.values.ravel()[known], sizes.ravel()[known]
    shares, doubt = sizes / sizes.sum(), np.flatnonzero((p > _SURE) & (p < 1 - _SURE))
    ends = np.full(2, expected := float(shares @ p))
    if len(doubt):
        chosen, weights = doubt, shares[doubt]
        if len(doubt) > _MOST_CELLS:
            chosen = np.random.default_rng(SEED).choice(doubt, _MOST_CELLS, replace=False)
            weights = shares[chosen] * shares[doubt].sum() / shares[chosen].sum()
        above = (_ranks(subject, mapped, mapped.x[known[chosen]]) > 1 - p[chosen]) @ weights
        ends = np.quantile(above - above.mean(), [(1 - level) / 2, (1 + level) / 2]) + expected
    low, high = np.clip(ends, 0, 1)
    whole = None if areas is None else float(sizes.sum())
    return Area(expected, low, high, whole, float(shares[p >= 0.95].sum()))


def percent(share: float, step: float = 0.1) -> str:
    """With the decimals that show a difference of `step`."""
    return f"{share:.{int(np.clip(np.ceil(-np.log10(max(step, 1e-9) * 10)), 0, 2))}%}"


def area_sentence(area: Area, limit: str, level: float, what: str) -> str:
    """`what` exceeds the `limit`, which is text."""
    step = area.high - area.low or 1
    share, low, high = (percent(one, step) for one in (area.share, area.low, area.high))
    text = f"{what} exceeds {limit} on an estimated {share} of the map"
    text += f" ({100 * level:g}% interval: {low} to {high})"
    if area.whole is not None:
        share, low, high = (
            number(float(f"{area.whole * one:.3g}")) for one in (area.share, area.low, area.high)
        )
        text += f", which is {share}\N{NO-BREAK SPACE}km² ({low} to {high})"
    return f"{text}."


@dataclass(frozen=True, eq=False)
class Reliability:
    """By class of stated chance: a table, and for each trial rows of chance, share and count."""

    table: TextTable
    classes: list[Floats]
    sentence: str


def _chances_and_outcomes(trial: Trial, threshold: float) -> tuple[Floats, Floats]:
    held = trial.trusted.transpose(*trial.every["prediction"].dims)
    observed, sides = held["observed"], held.coords.get("censored", 0)
    effort = held.coords.get("exposure", held.coords.get("trials", 1))
    above = observed > threshold * effort
    # A limit on the wrong side of the threshold does not tell.
    is_known = ((sides >= 0) | ~above) & ((sides <= 0) | (observed >= threshold))
    chosen = (is_known & held["z_score"].notnull()).transpose(*observed.dims).values
    chances = np.empty(chosen.sum())
    for rows, found in distributions(held, chosen):
        chances[rows] = found.exceedance(threshold * found.effort, "observation")
    outcomes = (above | (sides > 0)).transpose(*observed.dims).values[chosen]
    return chances, outcomes.astype(float)


def reliability(trials: Sequence[Trial], threshold: float) -> Reliability | None:
    """Of the chances that the held-out observations had of exceeding it."""
    lines, classes, is_off = [], [], False
    ends, pairs = (0, *_CLASSES, 1), [_chances_and_outcomes(trial, threshold) for trial in trials]
    if not len(pairs[0][0]):
        return None
    for trial, (chances, outcomes) in zip(trials, pairs, strict=True):
        numbers, own = np.searchsorted(_CLASSES, chances), []
        for k in np.unique(numbers):
            p, happened = chances[numbers == k], outcomes[numbers == k]
            own.append([p.mean(), happened.mean(), len(p)])
            if trial is trials[0]:
                span = f"{100 * ends[k]:g}–{100 * ends[k + 1]:g}%"
                lines.append([span, f"{len(p):,}", f"{p.sum():,.1f}", f"{happened.sum():,.0f}"])
                gap = abs(happened.sum() - p.sum())
                is_off |= gap > max(_TELLING * np.sqrt(p @ (1 - p)) + 0.5, 0.05 * len(p))
        classes.append(np.reshape(own, (-1, 3)))
    chances, outcomes = pairs[0]
    verdict = "did not hold well" if is_off else "held as well as chance allows"
    if min(outcomes.sum(), (1 - outcomes).sum()) < 5 and not is_off:
        verdict = "can hardly be tested, with so few observations on one side"
    sentence = (
        f"Of {len(chances):,} held-out observations, {chances.sum():,.0f} were expected above the "
        f"limit and {outcomes.sum():,.0f} were. Class by class, the probabilities {verdict}."
    )
    header = ["Stated chance", "Values", "Expected above", "Were above"]
    return Reliability(TextTable(header, lines), classes, sentence)
