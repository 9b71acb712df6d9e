"""How well the fit predicts observations that it has not seen."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats import binom

from spatialkrig._report.parts import TextTable, number, quantity
from spatialkrig._report.trials import LEAST_ROWS, Trial
from spatialkrig._validation.scores import scores
from spatialkrig.plot._canvas import unit_symbol

# A coverage this close to 95% serves any purpose, however sure it is that it differs.
_HARMLESS_MISS = 0.02

_SCORES = {
    "mae": ("Mean absolute error", "The average size of an error."),
    "rmse": ("Root mean square error", "The same, with large errors counting for more."),
    "bar": ("Error bar", "What the model said that the score above would be."),
    "crps": ("CRPS", "Judges the prediction and its error bar together; lower is better."),
    "interval_score": (
        "Interval score",
        "The width of the 95% interval, plus a penalty for each miss; lower is better.",
    ),
    "coverage": ("Coverage", "How often the 95% interval held the observation; ideally 95%."),
}


def coverage(z: xr.DataArray, level: float = 0.95) -> float:
    """An interval holds more than its share of values that tie. The z scores allow for that."""
    return float((abs(z) <= ndtri((1 + level) / 2)).sum() / z.count())


def _scores(held_out: xr.Dataset) -> dict[str, float]:
    # A row that alone determines a term of the trend has no prediction.
    z = held_out["z_score"]
    found = dict(scores(held_out["observed"].where(z.notnull()), held_out))
    return found | {
        "coverage": coverage(z),
        "bar": float(np.sqrt((held_out["se_obs"] ** 2).mean())),
    }


def score_table(trials: Sequence[Trial], unit: str | None, gaps: xr.Dataset | None) -> TextTable:
    """The scores of each trial; also with any outliers, and those of filling single `gaps`."""
    first = trials[0]
    columns = {first.name: _scores(first.trusted)}
    if not first.counted.all():
        columns["The same, with outliers"] = _scores(first.every)
    columns |= {trial.name: _scores(trial.trusted) for trial in trials[1:]}
    if gaps is not None:
        columns["Filling a gap"] = _scores(gaps)
    rows = [
        [name]
        + [f"{c[key]:.1%}" if key == "coverage" else number(c[key]) for c in columns.values()]
        + [meaning]
        for key, (name, meaning) in _SCORES.items()
    ]
    title = f"All but the coverage are in {unit_symbol(unit)}" if unit_symbol(unit) else ""
    return TextTable(["Score", *columns, "Meaning"], rows, (0, len(columns) + 1), title)


def error_sentence(trials: Sequence[Trial], unit: str | None, effort: str | None) -> str:
    """The typical error, beside that of having no map. `effort` is what counts are out of."""
    outcome = trials[0]
    observed = outcome.trusted["observed"]
    others = observed.sizes["point"] / max(observed.sizes["point"] - 1, 1)
    sizes = xr.ones_like(observed) * observed.coords.get(
        "exposure", observed.coords.get("trials", 1)
    )
    guess = sizes * observed.sum("point") / sizes.sum("point")
    plain = float(abs(observed - guess).mean()) * others
    aside = ", outliers aside," if observed.size < outcome.every["observed"].size else ""
    error = float(_scores(outcome.trusted)["mae"])
    blocks = "".join(
        f", and by {quantity(_scores(one.trusted)['mae'], unit)} where whole blocks were missing"
        for one in trials[1:]
    )
    verdict = ", so the model does no better than that" if error >= plain else ""
    counts = f" These are counts, each with its own {effort}." if effort in observed.coords else ""
    return (
        f"Predictions of observations that the model had not seen{aside} were off by "
        f"{quantity(error, unit)} on average{blocks}. Guessing the mean of the others would be off "
        f"by {quantity(plain, unit)}{verdict}.{counts}"
    )


def _verdict(z: xr.DataArray) -> str:
    count, share = int(z.count()), coverage(z)
    low, high = np.array(binom.interval(0.99, count, 0.95)) / count
    if share < min(low, 0.95 - _HARMLESS_MISS):
        return "the error bars are too narrow, and the map is less certain than they say"
    if share > max(high, 0.95 + _HARMLESS_MISS):
        return "the error bars are wider than they need be"
    if count < LEAST_ROWS:
        return "there are too few to tell whether the error bars are right"
    return "the error bars are about the right size"


def coverage_sentence(z_scores: Sequence[xr.DataArray]) -> str:
    """Whether the intervals are as wide as they should be: at single places, and in any blocks."""
    single, *blocks = z_scores
    text = f"The 95% intervals held {coverage(single):.0%} of those observations"
    if not blocks:
        return f"{text}: {_verdict(single)}."
    if _verdict(blocks[0]) == _verdict(single):
        return f"{text}, and {coverage(blocks[0]):.0%} in the blocks: {_verdict(single)}."
    return (
        f"{text}: near the data, {_verdict(single)}. In the blocks they held "
        f"{coverage(blocks[0]):.0%}: in large gaps, {_verdict(blocks[0])}."
    )
