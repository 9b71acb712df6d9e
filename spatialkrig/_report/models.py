"""The model, in plain words and small tables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch

import numpy as np
import pandas as pd

from spatialkrig._families.catalogue import TRANSFORMS
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._report.parts import (
    TextTable,
    capitalised,
    in_words,
    number,
    quantity,
    to_precision,
)
from spatialkrig._report.subject import Subject
from spatialkrig._results.joint_view import JointView
from spatialkrig._results.kinds import AnyView
from spatialkrig._results.scales import RANGE_CORRELATION
from spatialkrig._results.time_view import TimeView
from spatialkrig._results.view import FitView
from spatialkrig.plot._canvas import with_unit

_SCALES = {
    "lognormal": "the logarithm of the values",
    "squared normal": "the square root of the values",
    "amount": "a root of the values, which goes on below zero where there is none",
    "poisson": "the logarithm of the rate behind the counts",
    "binomial": "the log-odds of a case",
}
_MOST_TERMS = 24
_FADES = f"The likeness fades (to a correlation of {RANGE_CORRELATION:.0%})"


@dataclass(frozen=True)
class ModelWords:
    """What each of the `parts` of an observation is, what else to know, and `tables` of estimates.

    `estimates` has the fit's raw figures, by heading, for whoever repeats the run.
    """

    parts: dict[str, str]
    remarks: list[str]
    tables: list[TextTable]
    estimates: dict[str, str]


def _trend_sentence(subject: Subject, *in_time: str) -> str:
    """What the trend consists of. `in_time` are phrases for its terms that follow time."""
    view, terms = subject.view, set(map(str, subject.fit.params.index))
    degree = view.options.degree
    if degree is None:
        degree = ("Intercept" in terms) + bool(terms & set(view.frame.names)) - 1
    shapes = {-1: "", 0: "a constant level", 1: "a steady slope across the region"}
    parts = [shapes.get(degree, f"a polynomial of degree {degree} in the coordinates")]
    if view.options.trend is not None:
        parts.append("functions of location that the analyst supplied")
    if (known := view.data.covariates).names:
        parts.append(f"the effect of {in_words(known.needed or known.names)}")
    parts = list(filter(None, [*parts, *in_time]))
    return f"Here, {in_words(parts)}." if parts else "Here there is none: the average is zero."


def _practical_range_sentence(subject: Subject) -> str:
    """How far the pattern of one variable among several reaches, in any direction."""
    reach = float(f"{subject.fit.practical_range[subject.name]:.2g}")
    return f"{_FADES} over about {quantity(reach, subject.distance_unit, 2)}."


def _ranges_sentence(subject: Subject) -> str:
    """How far the pattern reaches along each coordinate."""
    frame = subject.view.frame
    directions, units = [f"along {name}" for name in frame.names], list(frame.units)
    for axis, way in zip(frame.geographic or (), ("east to west", "north to south"), strict=False):
        directions[axis], units[axis] = way, "km"
    reaches = {
        direction: quantity(float(f"{reach:.2g}"), unit, 2)
        for direction, reach, unit in zip(directions, subject.fit.ranges, units, strict=False)
        if np.isfinite(reach)
    }
    if not reaches:
        return "The likeness fades so slowly that it reaches across the data."
    distances = in_words(f"{reach} {direction}" for direction, reach in reaches.items())
    if len(reaches) == len(units) and len(set(reaches.values())) == 1:
        distances = reaches[directions[0]]
    return f"{_FADES} over about {distances}."


def _noise_sentence(subject: Subject, tau: float) -> str:
    view = subject.view
    if view.family.effort_name is not None:
        extra = f" The rate also varies too locally to map, typically by {quantity(tau, None, 2)}."
        return f"A count differs from its expected value by chance.{extra * view.family.has_noise}"
    weighted = " for an observation of weight 1" if (view.rows.weights != 1).any() else ""
    known = " The known error of each observation comes on top of that."
    return (
        "Measurement error, and variation too local to map, typically "
        f"{quantity(tau, subject.latent_unit, 2)}{weighted}. The map leaves it out, so it need not "
        f"pass through every observation.{known * (view.rows.qualifiers.error is not None)}"
    )


def _pattern_sentence(
    subject: Subject, variance: float, nugget: float, reach_sentence: Callable[[Subject], str]
) -> str:
    """The size of the spatial pattern and how far it reaches, or that there is none."""
    if variance < 1e-4 * nugget / subject.view.rows.weights.mean():
        return "The data show none beyond the trend, so the map is the trend alone."
    return (
        "Places near each other depart from the trend in similar ways, typically by "
        f"{quantity(np.sqrt(variance), subject.latent_unit, 2)}. {reach_sentence(subject)}"
    )


def _remarks(subject: Subject) -> list[str]:
    view, remarks = subject.view, []
    if view.transforms:
        scales = (_SCALES.get(TRANSFORMS[n].distribution, "the values") for n, _ in view.transforms)
        remarks.append(f"Models of {in_words(scales)} were compared, and the likeliest was kept.")
    if not view.family.is_linear:
        remarks.append(
            f"The model describes {_SCALES[view.family.distribution]}, and the "
            "sizes in this section are on that scale. Maps and scores are on the data's own scale."
        )
    if (effort := view.family.effort_name) is not None:
        mapped = "count for an exposure of 1" if effort == "exposure" else "share of cases"
        remarks.append(f"The map is the expected {mapped}, unless it was given other {effort}.")
    if view.rows.y.shape[1] > 1:
        remarks.append("Each replicate has its own pattern; they share only its size and reach.")
    if view.lattice is not None and isinstance(view.lattice.geometry, Sphere | Shell):
        remarks.append("Distances are measured over the globe.")
    for grouping in view.data.covariates.groupings:
        size = quantity(np.sqrt(view.term_variance(grouping.name)), subject.latent_unit, 2)
        same = f" with the same {in_words(grouping.columns)}" if grouping.columns else ""
        error = f"an error that wanders along {grouping.along}" if grouping.along else "an offset"
        remarks.append(f"Observations{same} share {error}, typically {size}.")
    if view.data.covariates.groupings:
        remarks.append(
            "The map leaves such errors out, and its error bar includes new ones. In the tests "
            "above, a hidden observation's error was known wherever others shared it, so their "
            "errors may be smaller than the map's."
        )
    if view.options.robust:
        remarks.append("The fit is robust: observations far from what the rest imply lose weight.")
    if view.limited:
        remarks.append(
            "To save time and memory the finest detail is coarser than the data could support."
        )
    return remarks


def _trend_tables(params: pd.Series | pd.DataFrame, errors: pd.Series) -> list[TextTable]:
    """The coefficients; over replicates that have their own, the range."""
    columns = {"Estimate": params}
    if isinstance(params, pd.DataFrame):
        columns = {"Lowest of the replicates": params.min(axis=1), "Highest": params.max(axis=1)}
    table = pd.DataFrame(columns | {"Standard error": errors})
    rows = [[str(term), *map(number, values)] for term, values in table.iterrows()]
    if len(rows) > _MOST_TERMS:
        rows[_MOST_TERMS:] = [[f"and {len(rows) - _MOST_TERMS:,} more", *[""] * table.shape[1]]]
    return [TextTable(["Term of the trend", *table.columns], rows)] if rows else []


def _likelihood_text(subject: Subject) -> str:
    return f"llf={subject.fit.llf:.3f}, converged={subject.fit.converged}"


@singledispatch
def _described(view: AnyView, subject: Subject) -> ModelWords:
    """The words for the kind of model that the subject's `view` is of."""
    raise NotImplementedError(type(view))


@_described.register
def _with_time(view: TimeView, subject: Subject) -> ModelWords:
    fit, unit = subject.fit, subject.latent_unit
    terms, in_time = list(map(str, fit.params.index)), []
    if any("cos" in term for term in terms):
        in_time.append("a yearly cycle")
    if "time" in terms:
        in_time.append("a steady change with time")
    variances, lasts = fit.variances, float(f"{fit.ranges.iloc[-1]:.2g}")
    ending = "is still alike across the whole record"
    if np.isfinite(lasts):
        ending = f"is forgotten after about {quantity(lasts, view.clock.length_unit or None, 2)}"
    parts = {
        "A trend.": _trend_sentence(subject, *in_time),
        "What lasts.": "A pattern in space, and each station's own offset. They change slowly.",
        "What passes.": f"A pattern that changes from step to step, and {ending}. "
        + _ranges_sentence(subject),
        "Noise.": _noise_sentence(subject, fit.tau),
    }
    rows = [
        [capitalised(str(name)), number(np.sqrt(value), 2), f"{value / variances.sum():.0%}"]
        for name, value in variances.items()
    ]
    table = TextTable(["Part", with_unit("Typical size", unit), "Share of variance"], rows)
    tables = [*_trend_tables(fit.params, fit.bse), table]
    figures = f"time_form={fit.time_form!r}, tau={fit.tau:.6g}, {_likelihood_text(subject)}"
    return ModelWords(parts, _remarks(subject), tables, {"Estimates": figures})


@_described.register
def _with_other_variables(view: JointView, subject: Subject) -> ModelWords:
    fit, name = subject.fit, subject.name
    nugget, rows = float(fit.nugget[name]), []
    for pair, values in fit.correlations.items():
        if name in pair:
            other = pair[1 - pair.index(name)]
            rows.append([other, *(to_precision(values[part], 1) for part in ("field", "noise"))])
    variance = float(fit.sill[name]) - nugget
    parts = {
        "A trend.": _trend_sentence(subject),
        "A spatial pattern.": _pattern_sentence(
            subject, variance, nugget, _practical_range_sentence
        )
        + " It is partly shared with the other variables, which is how they help (cokriging).",
        "Noise.": _noise_sentence(subject, np.sqrt(nugget)),
    }
    table = TextTable(["Correlation with", "Of the patterns", "Of the noise"], rows)
    tables = [*_trend_tables(fit.params[name], fit.bse[name]), table]
    estimates = {"Fitted lattice": repr(fit.lattice), "Estimates": _likelihood_text(subject)}
    return ModelWords(parts, _remarks(subject), tables, estimates)


@_described.register
def _in_space(view: FitView, subject: Subject) -> ModelWords:
    fit = subject.fit
    pattern = _pattern_sentence(subject, fit.partial_sill, fit.nugget, _ranges_sentence)
    parts = {
        "A trend.": _trend_sentence(subject),
        "A spatial pattern.": pattern,
        "Noise.": _noise_sentence(subject, fit.tau),
    }
    rows = [
        [str(level), number(row.spacing), f"{row.n_basis:,.0f}", f"{row.share:.0%}"]
        for level, row in fit.scales.iterrows()
    ]
    header = ["Level", with_unit("Spacing", view.frame.length_unit), "Nodes", "Share of pattern"]
    tables = [*_trend_tables(fit.params, fit.bse), TextTable(header, rows)]
    sizes = f"sigma2={fit.sigma2:.6g}, tau={fit.tau:.6g}, edf={fit.edf:.6g}"
    figures = f"lam={fit.lam!r}, {sizes}, {_likelihood_text(subject)}"
    estimates = {"Fitted lattice": repr(fit.lattice), "Estimates": figures}
    return ModelWords(parts, _remarks(subject), tables, estimates)


def model_words(subject: Subject) -> ModelWords:
    """The report's account of the model, for a fit of any kind."""
    return _described(subject.view, subject)
