"""The parts of the report, gathered and put into the template."""

import datetime
import warnings
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
import xarray as xr

from spatialkrig._base.checks import counted
from spatialkrig._base.warnings import KrigingWarning
from spatialkrig._report import accuracy, description, pictures
from spatialkrig._report.diagnostics import LEAST_ERRORS, residual_tests, table_of
from spatialkrig._report.provenance import settings
from spatialkrig._report.suspects import outliers, suspect_limit, suspects
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._version import __version__


def _checks(fit: Fit) -> dict[str, Any] | None:
    """All that rests on held-out predictions; None if there are no errors to judge."""
    view = view_of(fit)
    left_out, unit = view.left_out(), view.response.units
    if view.exact or not np.isfinite(left_out["z_score"]).any():
        return None
    trial = accuracy.trial(fit, left_out)
    trusted = ~view.outliers
    x = view.row_locations[trusted] * view.frame.signs
    tests = residual_tests(left_out.isel(point=trusted), x, view.frame)
    return {
        "trial": trial,
        "error": accuracy.error_sentence(trial, unit),
        "coverage": accuracy.coverage_sentence(trial),
        "scores": accuracy.score_table(trial, unit),
        "picture": pictures.error_picture(trial.trusted),
        "tests": table_of(tests),
        "failed": sum(test.failed for test in tests),
        "least_errors": LEAST_ERRORS,
        "limit": suspect_limit(left_out),
        "suspects": suspects(fit, left_out),
        "outliers": outliers(fit, left_out),
    }


def _contents(fit: Fit, field: xr.Dataset | None) -> dict[str, Any]:
    view = view_of(fit)
    # The map comes first, so that a wrong field is refused before any long work.
    prediction, checks = pictures.prediction_picture(fit, field), _checks(fit)
    return {
        "name": view.response.name,
        "prediction": prediction,
        "checks": checks,
        "data": description.data_sentence(view),
        "notes": [description.plain_message(view, note) for note in view.data.notes],
        "data_table": description.data_table(view),
        "data_picture": pictures.data_picture(fit),
        "parts": description.model_parts(fit),
        "remarks": description.model_remarks(fit),
        "automatic": view.options.automatic,
        "trend_table": description.trend_table(fit),
        "scale_table": description.scale_table(fit),
        "settings": settings(fit, checks is not None and checks["trial"].refitted),
    }


def render(fit: Fit, field: xr.Dataset | None) -> str:
    """The page. It looks the same under any matplotlib style of the caller's."""
    with warnings.catch_warnings(record=True) as caught, matplotlib.style.context(pictures.STYLE):
        warnings.simplefilter("always", KrigingWarning)
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        contents = _contents(fit, field)
    later = []
    for warning in caught:
        if not issubclass(warning.category, KrigingWarning):
            warnings.warn(warning.message, stacklevel=3)
        elif str(warning.message) not in fit.warnings:
            later.append(f"while this report was made: {warning.message}")
    messages = dict.fromkeys([*fit.warnings, *later])
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["counted"] = counted
    template = files("spatialkrig._report").joinpath("template.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        contents,
        warnings=[description.plain_message(view_of(fit), text) for text in messages],
        date=datetime.date.today().isoformat(),
        version=__version__,
    )
