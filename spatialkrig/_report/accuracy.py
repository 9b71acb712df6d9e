"""How well the fit predicts observations that it has not seen."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats import binom

from spatialkrig._report.parts import TextTable, quantity
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._validation.cross_validation import cross_validate
from spatialkrig._validation.scores import scores

FOLDS, SEED = 5, 0
# Below this many rows a fold is too small to refit on; above the others, refitting takes long.
_LEAST_ROWS, _MOST_ROWS, _MOST_FUNCTIONS = 30, 2000, 30_000
# A coverage this close to 95% serves any purpose, however sure it is that it differs.
_HARMLESS_MISS = 0.02

_SCORES = {
    "mae": ("Mean absolute error", "The average size of an error."),
    "rmse": ("Root mean square error", "The same, with large errors counting for more."),
    "crps": ("CRPS", "Judges the prediction and its error bar together; lower is better."),
    "interval_score": (
        "Interval score",
        "The width of the 95% interval, plus a penalty for each miss; lower is better.",
    ),
    "coverage": ("Coverage", "How often the 95% interval held the observation; ideally 95%."),
}


@dataclass(frozen=True, eq=False)
class Trial:
    """Predictions of held-out rows: `every` one, and those `trusted`, which are not outliers."""

    every: xr.Dataset
    trusted: xr.Dataset
    refitted: bool
    method: str


def trial(fit: Fit, left_out: xr.Dataset) -> Trial:
    """Cross-validation where it is quick and possible, and otherwise the `left_out` predictions."""
    rows, trusted = left_out.sizes["point"], ~view_of(fit).outliers
    if fit.nobs < _LEAST_ROWS:
        reason = "there are too few observations to fit it on a part of them"
    elif view_of(fit).data.index is None:
        reason = "the data are not held in memory"
        reason += f"; the scores are from a sample of {rows:,}" * (rows < fit.nobs)
    elif fit.nobs > _MOST_ROWS or sum(fit.lattice.n_basis) > _MOST_FUNCTIONS:
        reason = "that would take several times as long as the fit"
    else:
        try:
            folds = cross_validate(fit, folds=FOLDS, rng=SEED)
            if folds["prediction"].isnull().any():
                raise ValueError("see the warnings")
        except ValueError as error:
            reason = f"that failed on a part of the data ({error})"
        else:
            method = (
                f"The observations were split at random into {FOLDS} groups. Each group was "
                "predicted by a model fitted afresh to the others (cross-validation)."
            )
            return Trial(folds, folds.isel(point=trusted), True, method)
    exact = "" if view_of(fit).has_standins else "exact "
    method = (
        f"Each observation was predicted from all the others ({exact}leave-one-out). The model's "
        "variances were kept as fitted to all the data, which flatters the scores somewhat. It "
        f"was not refitted in groups, because {reason}."
    )
    return Trial(left_out, left_out.isel(point=trusted), False, method)


def _scores(held_out: xr.Dataset) -> dict[str, float]:
    # A row that alone determines a term of the trend has no prediction.
    z = held_out["z_score"]
    found = dict(scores(held_out["observed"].where(z.notnull()), held_out))
    # An interval holds more than its share of values that tie. The z scores allow for that.
    return found | {"coverage": float((abs(z) <= ndtri(0.975)).sum() / z.count())}


def score_table(outcome: Trial, unit: str | None) -> TextTable:
    """The scores, for a fit with outliers both without and with them."""
    columns = {"Value": _scores(outcome.trusted)}
    if outcome.trusted.sizes["point"] < outcome.every.sizes["point"]:
        columns = {"Without outliers": columns["Value"], "With outliers": _scores(outcome.every)}
    rows = [
        [name]
        + [
            f"{c[key]:.1%}" if key == "coverage" else quantity(c[key], unit)
            for c in columns.values()
        ]
        + [meaning]
        for key, (name, meaning) in _SCORES.items()
    ]
    return TextTable(["Score", *columns, "Meaning"], rows, (0, len(columns) + 1))


def error_sentence(outcome: Trial, unit: str | None) -> str:
    """The typical error, beside that of having no map."""
    observed = outcome.trusted["observed"]
    others = observed.sizes["point"] / max(observed.sizes["point"] - 1, 1)
    effort = xr.ones_like(observed) * observed.coords.get(
        "exposure", observed.coords.get("trials", 1)
    )
    guess = effort * observed.sum("point") / effort.sum("point")
    plain = float(abs(observed - guess).mean()) * others
    aside = ", outliers aside," * (observed.size < outcome.every["observed"].size)
    error = float(_scores(outcome.trusted)["mae"])
    return (
        f"Predictions of observations that the model had not seen{aside} were off by "
        f"{quantity(error, unit)} on average. Guessing the mean of the others would be off by "
        f"{quantity(plain, unit)}{', so the model does no better than that' * (error >= plain)}."
    )


def coverage_sentence(outcome: Trial) -> str:
    """Whether the intervals are as wide as they should be."""
    z = outcome.trusted["z_score"].values
    count = int(np.isfinite(z).sum())
    share = _scores(outcome.trusted)["coverage"]
    low, high = np.array(binom.interval(0.99, count, 0.95)) / count
    if share < min(low, 0.95 - _HARMLESS_MISS):
        verdict = "the error bars are too narrow, and the map is less certain than they say"
    elif share > max(high, 0.95 + _HARMLESS_MISS):
        verdict = "the error bars are wider than they need be"
    elif count < _LEAST_ROWS:
        verdict = "there are too few to tell whether the error bars are right"
    else:
        verdict = "the error bars are about the right size overall"
    return f"The 95% intervals held {share:.0%} of those observations: {verdict}."
