"""The summary of a fit with time. Importing this loads statsmodels."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from spatialkrig._base.checks import counted
from spatialkrig._data.response import readable
from spatialkrig._model.time.model import TimeModel
from spatialkrig._results.scales import RANGE_CORRELATION
from spatialkrig._results.summary import (
    FitSummary,
    add_trend,
    family_sentences,
    number_text,
    range_sentence,
    side_by_side,
)

_MONTHS = "January February March April May June July August September October November December"


def _overview(fit: Any, model: TimeModel) -> list[list[str]]:
    field = model.field
    first, last = map(readable, model.clock.labels(field.times[[0, -1]]).values)
    left = {
        "Dep. variable:": model.data.response.under(model.family.scale).name,
        "Form:": field.form,
        "No. observations:": f"{fit.nobs:,}",
        "Places:": f"{len(field.first_rows):,}",
        "Steps:": f"{len(field.times):,}",
        "Converged:": "no" if model.failures else "yes",
    }
    right = {
        "Log-likelihood:": f"{fit.llf:,.2f}",
        "AIC:": f"{fit.aic:,.2f}",
        "Family:": fit.family,
        "tau (noise s.d.):": number_text(fit.tau),
        "First time:": first,
        "Last time:": last,
    }
    return side_by_side(left, right)


def _season_sentences(model: TimeModel) -> Iterator[str]:
    if model.clock.year is None:
        yield "The times have no unit, so there are no seasons; give dates to have them."
    for part, (cosine, sine) in model.field.seasonal_cycles.items():
        if (ratio := np.exp(np.hypot(cosine, sine))) > 1.1 and model.clock.calendar:
            month = _MONTHS.split()[int(np.arctan2(sine, cosine) / np.pi * 6 % 12)]
            yield f"Seasons: the {part} varies most in {month}, {ratio:.2g} times its least."


def summarise_time(fit: Any, model: TimeModel) -> FitSummary:
    """The overview, the trend, the parts of the variance, and notes; `fit` holds the `model`."""
    summary, field, variances, reaches = FitSummary(), model.field, fit.variances, fit.ranges
    summary.add("Lattice kriging in space and time", None, _overview(fit, model))
    if len(fit.params):
        add_trend(summary, fit.params, fit.bse)
    rows = [
        [name, number_text(value), f"{value / variances.sum():.1%}"]
        for name, value in variances.items()
    ]
    summary.add("Variance by part", ["", "variance", "share"], rows)
    levels = counted(model.lattice.levels, "level")
    summary.note(f"Form: {field.form_in_words}, {model.reason}. The lattice has {levels}.")
    if field.limited:
        summary.note("The budget kept the lattice coarser than the data call for; see budget=.")
    summary.note(range_sentence(reaches.iloc[:-1], model.data.frame))
    length = f"{number_text(float(f'{reaches.iloc[-1]:.3g}'))} {model.clock.length_unit}".strip()
    ending = "only beyond the data" if np.isinf(reaches.iloc[-1]) else f"after {length}"
    summary.note(f"In time it falls to {RANGE_CORRELATION:.0%} {ending}.")
    if "time" in fit.params and model.clock.length_unit:
        summary.note(
            f"The coefficient of time is for one {model.clock.length_unit[:-1]}; see trend_grid."
        )
    for sentence in (*_season_sentences(model), *family_sentences(fit, model)):
        summary.note(sentence)
    for warning in model.warnings:
        summary.note(f"Warning: {warning}.")
    return summary
