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
from spatialkrig._base.warnings import recorded
from spatialkrig._report import accuracy, breakdown, description, effects, limits, maps, pictures
from spatialkrig._report.diagnostics import LEAST_ERRORS, residual_tests, table_of
from spatialkrig._report.mapped import Mapped, mapped_of
from spatialkrig._report.models import model_words
from spatialkrig._report.panels import STYLE
from spatialkrig._report.parts import with_its_unit
from spatialkrig._report.provenance import settings
from spatialkrig._report.subject import Subject
from spatialkrig._report.suspects import outliers, suspect_limit, suspects
from spatialkrig._report.trials import Trial, trials
from spatialkrig._version import __version__
from spatialkrig.plot._fields import held_at


def _checks(subject: Subject, mapped: Mapped) -> dict[str, Any] | None:
    """All that rests on held-out predictions; None if there are no errors to judge."""
    view, unit = subject.view, subject.unit
    left_out = view.left_out()
    if view.exact or not np.isfinite(left_out["z_score"]).any():
        return None
    tried, untried = trials(subject, left_out)
    first, regions = tried[0], breakdown.regions(subject, tried)
    distances, trusted = breakdown.distances(subject, mapped, tried), ~view.outliers
    x = view.row_locations[trusted] * view.frame.signs
    tests = residual_tests(left_out.isel(point=trusted), x, view.frame)
    # With time or other variables, what a place itself has tells much of what it lacks.
    fills_gaps = view.place_noun is not None and first.every is not left_out
    gaps = left_out.isel(point=trusted) if fills_gaps else None
    return {
        "trials": tried,
        "untried": untried,
        "fills_gaps": fills_gaps,
        "error": accuracy.error_sentence(tried, unit, view.family.effort_name),
        "coverage": accuracy.coverage_sentence([trial.trusted["z_score"] for trial in tried]),
        "scores": accuracy.score_table(tried, unit, gaps),
        "picture": pictures.error_picture(subject, first.trusted),
        "regions": regions,
        "distances": distances,
        "where": pictures.coverage_picture(subject, tried, regions, distances),
        "tests": table_of(tests),
        "failed": sum(test.failed for test in tests),
        "least_errors": LEAST_ERRORS,
        "limit": suspect_limit(left_out),
        "suspects": suspects(subject, left_out),
        "outliers": outliers(subject, left_out),
    }


def _bounds(subject: Subject, mapped: Mapped, tried: list[Trial]) -> dict[str, Any] | None:
    if mapped.level is None or (picture := maps.bounds_picture(subject, mapped)) is None:
        return None
    held = [f"{accuracy.coverage(trial.trusted['z_score'], mapped.level):.0%}" for trial in tried]
    return {"level": f"{100 * mapped.level:g}%", "picture": picture, "held": held, "of": mapped.of}


def _exceedance(subject: Subject, mapped: Mapped, tried: list[Trial]) -> dict[str, Any] | None:
    if mapped.threshold is None:
        return None
    limit, level, area = with_its_unit(mapped.threshold, subject.unit), mapped.level or 0.95, None
    what = "A measurement" if mapped.of == "observation" else "The true value"
    what = f"At {held}, {what.lower()}" if (held := held_at(mapped.field["prediction"])) else what
    if not mapped.at_observations:
        area = limits.area_above(subject, mapped, level)
    is_tested = tried and subject.view.family.effort_name not in mapped.field.coords
    tested = limits.reliability(tried, mapped.threshold) if is_tested else None
    return {
        "limit": limit,
        "picture": maps.chance_picture(subject, mapped, limit),
        "area": area and limits.area_sentence(area, limit, level, what),
        "surely": area and limits.percent(area.surely),
        "draws": limits.DRAWS,
        "held": tested,
        "held_picture": tested and pictures.reliability_picture(tested, tried),
    }


def _contents(subject: Subject, mapped: Mapped) -> dict[str, Any]:
    view, run = subject.view, subject.run
    # The map comes first, so that a wrong field is refused before any long work.
    prediction, checks = maps.prediction_picture(subject, mapped), _checks(subject, mapped)
    tried = [] if checks is None else checks["trials"]
    return {
        "title": run.title or f"Mapping {subject.name}",
        "author": run.author,
        "prediction": prediction,
        "checks": checks,
        "bounds": _bounds(subject, mapped, tried),
        "exceedance": _exceedance(subject, mapped, tried),
        "data": description.data_sentence(subject),
        "notes": [
            description.plain_message(view, n)
            for n in subject.fit.warnings
            if n.startswith("dropped")
        ],
        "data_table": description.data_table(subject),
        "data_picture": pictures.data_picture(subject),
        "model": (model := model_words(subject)),
        "effects": effects.effects_section(subject, mapped),
        "outside": effects.outside_sentence(mapped),
        "automatic": view.options.automatic,
        "variances": maps.variance_picture(subject, mapped),
        "numbered": run.rows is not None,
        "settings": settings(subject, mapped, model.estimates, [trial.call for trial in tried]),
    }


def render(subject: Subject, field: xr.Dataset | None, asked: dict[str, Any]) -> str:
    """The page. It looks the same under any matplotlib style of the caller's."""
    with (
        recorded(quietly=True) as later,
        warnings.catch_warnings(),
        matplotlib.style.context(STYLE),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        contents = _contents(subject, mapped_of(subject, field, asked))
    origin = subject.view.data.origin
    known = [*(origin.warnings if origin else ()), *subject.run.warnings, *subject.fit.warnings]
    known += [f"while this report was made: {text}" for text in later if text not in known]
    folder = files("spatialkrig._report")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["counted"] = counted
    return environment.from_string(folder.joinpath("template.html").read_text("utf-8")).render(
        contents,
        warnings=[description.plain_message(subject.view, text) for text in dict.fromkeys(known)],
        style=folder.joinpath("style.css").read_text("utf-8"),
        date=datetime.date.today().isoformat(),
        version=__version__,
    )
