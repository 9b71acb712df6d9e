"""The data and the model, in plain words and small tables."""

import re

import numpy as np
import pandas as pd

from spatialkrig._base.checks import counted
from spatialkrig._families.catalogue import TRANSFORMS
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._report.parts import TextTable, in_words, number, quantity, to_precision
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.scales import RANGE_CORRELATION
from spatialkrig._results.view import FitView
from spatialkrig.plot._canvas import with_unit

_SCALES = {
    "lognormal": "the logarithm of the values",
    "squared normal": "the square root of the values",
    "amount": "a root of the values, which goes on below zero where there is none",
    "poisson": "the logarithm of the rate behind the counts",
    "binomial": "the log-odds of a case",
}
_ROLES = {
    "exposure": "What a count is over",
    "trials": "What a count is out of",
    "error": "Known error",
}
_MOST_TERMS = 40


def plain_message(view: FitView, text: str) -> str:
    """A warning as a sentence, with the data's names in place of the arguments `x` and `y`."""
    if text.startswith("dropped"):
        names = {"x": "the coordinates", "y": view.response.name}
        text = re.sub(r"(?<=\d in )[xy](?=[,)])", lambda found: names[found[0]], text)
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")


def data_sentence(view: FitView) -> str:
    """What was observed, and how often."""
    data, response = view.data, view.response
    count = counted(data.source.count, "observation")
    text = f"The model rests on {count} of {with_unit(response.name, response.units)}"
    if response.replicates is not None:
        text += f", each with a value for {counted(len(response.replicates), 'replicate')}"
    if (sides := view.rows.qualifiers.censored) is not None and sides.any():
        text += f". Of these, {np.count_nonzero(sides):,} are known only to lie beyond a limit"
    if data.source.sample.operator is not None:
        text += ". Each is an average or sum over several places, and is drawn at their centre"
    if data.source.sample.count < data.source.count:
        text += f". Tables and plots of them show a sample of {data.source.sample.count:,}"
    return f"{text}."


def data_table(view: FitView) -> TextTable:
    """The range of every column that the fit used."""
    data, sample = view.data, view.rows
    columns = [(with_unit(data.response.name, data.response.units), "Observed value", sample.y)]
    for name, unit, values in zip(data.frame.names, data.frame.units, sample.x.T, strict=True):
        columns.append((with_unit(name, unit), "Coordinate", values))
    for name, values in zip(data.covariates.names[:_MOST_TERMS], sample.covariates.T, strict=False):
        columns.append((name, "Covariate", values))
    if np.ptp(sample.weights) > 0:
        columns.append(("weight", "Weight", sample.weights))
    given = sample.qualifiers.given
    columns += [(name, role, given[name]) for name, role in _ROLES.items() if name in given]
    rows = [
        [name, role]
        + [to_precision(v, float(values.std())) for v in np.quantile(values, [0, 0.5, 1])]
        for name, role, values in columns
    ]
    return TextTable(["Column", "Role", "Lowest", "Median", "Highest"], rows, (0, 1))


def _trend_sentence(view: FitView) -> str:
    trend, needed = view.problem().design.trend, view.data.covariates.names
    degree = int(trend.exponents.sum(axis=1).max(initial=-1))
    shapes = {0: "a constant level", 1: "a steady slope across the region"}
    parts = [shapes.get(degree, f"a polynomial of degree {degree} in the coordinates")] * (
        degree >= 0
    )
    if trend.function is not None:
        parts.append("functions of location that the analyst supplied")
    if needed:
        parts.append(f"the effect of {in_words(view.data.covariates.needed or needed)}")
    return f"Here, {in_words(parts)}." if parts else "Here there is none: the average is zero."


def _reach_sentence(fit: Fit) -> str:
    frame = view_of(fit).frame
    directions = [f"along {name}" for name in frame.names]
    units = list(frame.units)
    for axis, way in zip(frame.geographic or (), ("east to west", "north to south"), strict=False):
        directions[axis], units[axis] = way, "km"
    reaches = {
        direction: quantity(float(f"{reach:.2g}"), unit, 2)
        for direction, reach, unit in zip(directions, fit.ranges, units, strict=True)
        if np.isfinite(reach)
    }
    if not reaches:
        return "The likeness fades so slowly that it reaches across the data."
    distances = in_words(f"{reach} {direction}" for direction, reach in reaches.items())
    if len(reaches) == len(units) and len(set(reaches.values())) == 1:
        distances = reaches[directions[0]]
    return (
        f"The likeness fades (to a correlation of {RANGE_CORRELATION:.0%}) over about {distances}."
    )


def model_parts(fit: Fit) -> dict[str, str]:
    """What each of the three parts of an observation is."""
    view = view_of(fit)
    unit = view.latent_response.units
    variance = float(fit.scales["variance"].sum())
    pattern = (
        "Places near each other depart from the trend in similar ways, typically by "
        f"{quantity(np.sqrt(variance), unit, 2)}. {_reach_sentence(fit)}"
    )
    if variance < 1e-4 * fit.tau**2 / view.rows.weights.mean():
        pattern = "The data show none beyond the trend, so the map is the trend alone."
    weighted = (view.rows.weights != 1).any()
    noise = (
        "Measurement error, and variation too local to map, typically "
        f"{quantity(fit.tau, unit, 2)}{' for an observation of weight 1' * bool(weighted)}. The "
        "map leaves it out, so it need not pass through every observation."
    )
    if view.family.effort_name is not None:
        extra = (
            f" The rate also varies too locally to map, typically by {quantity(fit.tau, None, 2)}."
        )
        noise = f"A count differs from its expected value by chance.{extra * view.family.has_noise}"
    elif view.rows.qualifiers.error is not None:
        noise += " The known error of each observation comes on top of that."
    return {"A trend.": _trend_sentence(view), "A spatial pattern.": pattern, "Noise.": noise}


def model_remarks(fit: Fit) -> list[str]:
    """What else a reader should know of the model."""
    view = view_of(fit)
    options, remarks = view.options, []
    if view.transforms:
        tried = in_words(
            _SCALES.get(TRANSFORMS[n].distribution, "the values") for n, _ in view.transforms
        )
        remarks.append(f"Models of {tried} were compared, and the likeliest was kept.")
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
    if isinstance(fit.lattice.geometry, Sphere | Shell):
        remarks.append("Distances are measured over the globe.")
    if fit.lattice.surface is not None:
        remarks.append(
            "The data vary more in some places than in others, and the error bars follow that. The "
            "sizes above are typical ones."
        )
    if options.robust:
        remarks.append("The fit is robust: observations far from what the rest imply lose weight.")
    if view.limited:
        remarks.append(
            "To save time and memory the finest detail is coarser than the data could support."
        )
    return remarks


def trend_table(fit: Fit) -> TextTable | None:
    """The trend's coefficients; over replicates that have their own, the range."""
    params = fit.params
    if not len(params):
        return None
    columns = {"Estimate": params}
    if isinstance(params, pd.DataFrame):
        columns = {"Lowest of the replicates": params.min(axis=1), "Highest": params.max(axis=1)}
    table = pd.DataFrame(columns | {"Standard error": fit.bse})
    rows = [[str(term), *map(number, values)] for term, values in table.iterrows()]
    return TextTable(["Term of the trend", *table.columns], rows)


def scale_table(fit: Fit) -> TextTable:
    """How the pattern's variance is shared between the levels."""
    rows = [
        [str(level), number(row.spacing), f"{row.n_basis:,.0f}", f"{row.share:.0%}"]
        for level, row in fit.scales.iterrows()
    ]
    spacing = with_unit("Spacing", view_of(fit).frame.length_unit)
    return TextTable(["Level", spacing, "Nodes", "Share of pattern"], rows)
