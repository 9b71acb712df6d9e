"""The summary of a fit, as statsmodels tables. Importing this loads statsmodels."""

import html
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from spatialkrig._base.checks import counted, listed
from spatialkrig._data.frame import Frame
from spatialkrig._lattice.anisotropy import Anisotropy
from spatialkrig._lattice.lattice import level_a_wghts
from spatialkrig._model.fitted import Solved
from spatialkrig._model.model import Model
from spatialkrig._model.time.model import TimeModel
from spatialkrig._results.scales import RANGE_CORRELATION, ranges, scales
from spatialkrig._results.surface import variation
from spatialkrig._results.terms import advice_on_effects, shown_effects, shrunk_columns, terms_table

_WIDTH = 78
_MOST_REPLICATES, _MOST_SHRUNK = 6, 10


class FitSummary(Summary):  # type: ignore[misc]
    """A statsmodels Summary in whose HTML the names from the user's data stay text."""

    def __init__(self) -> None:
        super().__init__()
        self._escaped: list[SimpleTable] = []
        self._notes: list[str] = []

    def add(self, title: str, header: Sequence[str] | None, rows: Sequence[Sequence[str]]) -> None:
        """Add a table; without a `header`, every other column holds labels."""
        columns = len(rows[0])
        aligns = "lrlr" if header is None else "l" + "r" * (columns - 1)
        widths = [max(len(row[k]) for row in [header or rows[0], *rows]) for k in range(columns)]
        spare = max(_WIDTH - sum(widths) - 2 * (columns - 1), 0)
        padded = [w + (spare + k) // columns for k, w in enumerate(widths)]
        layout = {
            "data_aligns": aligns,
            "header_aligns": aligns,
            "colwidths": padded,
            "colsep": "  ",
        }
        self.tables.append(SimpleTable(rows, header, title=title, txt_fmt=layout))
        safe = [[html.escape(cell) for cell in row] for row in rows]
        safe_header = header and [html.escape(cell) for cell in header]
        self._escaped.append(SimpleTable(safe, safe_header, title=html.escape(title)))

    def note(self, text: str) -> None:
        """Add a sentence below the tables."""
        self._notes += [text] * (text not in self._notes)
        self.extra_txt = "\n".join(textwrap.fill(note, _WIDTH) for note in self._notes)

    def as_text(self) -> str:
        return "\n\n".join([*(table.as_text() for table in self.tables), self.extra_txt or ""])

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes]
        return "\n".join([*(table.as_html() for table in self._escaped), *notes])


def number_text(value: float) -> str:
    """To four digits."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def side_by_side(left: dict[str, str], right: dict[str, str]) -> list[list[str]]:
    """The rows of an overview, from two columns of labels and values."""
    return [[*a, f"  {b[0]}", b[1]] for a, b in zip(left.items(), right.items(), strict=True)]


def _overview(fit: Any, model: Model) -> list[list[str]]:
    options = model.options
    left = {
        "Dep. variable:": model.latent_response.name,
        "Geometry:": type(model.lattice.geometry).__name__,
        "Model:": "automatic" if options.automatic else "as given",
        "Method:": options.method.upper() + (", robust" if options.robust else ""),
        "No. observations:": f"{model.data.source.count:,}",
        "Replicates:": f"{model.design.replicates:,}",
        "Converged:": "no" if model.estimate.failures else "yes",
    }
    right = {
        "Log-likelihood:": f"{fit.llf:,.2f}",
        "AIC:": f"{fit.aic:,.2f}",
        "Effective df:": f"{model.conditional.edf:,.1f}",
        **(
            {"GCV:": number_text(fit.gcv)}
            if model.estimate.latent is None
            else {"Family:": fit.family}
        ),
        "lam (tau2/sigma2):": number_text(fit.lam),
        "sigma2 (field):": number_text(fit.sigma2),
        "tau (noise s.d.):": number_text(fit.tau),
    }
    return side_by_side(left, right)


def add_trend(summary: FitSummary, params: Any, errors: pd.Series) -> None:
    """The table of coefficients."""
    if isinstance(params, pd.DataFrame):
        shown = params.iloc[:, :_MOST_REPLICATES]
        title = f"Trend, for {shown.shape[1]} of {counted(params.shape[1], 'replicate')}"
        rows = [
            [name, *map(number_text, values), number_text(error)]
            for name, values, error in zip(params.index, shown.values, errors, strict=True)
        ]
        summary.add(title, ["", *map(str, shown.columns), "std err"], rows)
        return
    rows = [
        [
            *(name, number_text(value), number_text(error)),
            *(f"{value / error:.3g}", f"{2 * ndtr(-abs(value / error)):.3f}"),
            *(number_text(value + side * 1.959964 * error) for side in (-1, 1)),
        ]
        for name, value, error in zip(params.index, params, errors, strict=True)
    ]
    summary.add("Trend", ["", "coef", "std err", "z", "P>|z|", "[0.025", "0.975]"], rows)


def _add_scales(summary: FitSummary, model: Model) -> None:
    lattice, unit = model.lattice, model.data.frame.length_unit
    centres = level_a_wghts(lattice)
    rows = [
        [
            *(str(level), number_text(row.spacing), f"{row.n_basis:,.0f}"),
            number_text(centre) if isinstance(centre, float) else "varies",
            *(number_text(row.variance) if row.share > 1e-6 else "0", f"{row.share:.1%}"),
        ]
        for (level, row), centre in zip(scales(model).iterrows(), centres, strict=True)
    ]
    header = ["level", f"spacing ({unit})" if unit else "spacing", "functions", "a_wght"]
    summary.add("Variance by scale", [*header, "variance", "share"], rows)


def add_terms(summary: FitSummary, model: Solved, variable: str = "") -> None:
    """The table of terms, and what they mean, if there are any beside the main field.

    For one `variable` of several, the field is left out, since they share it.
    """
    table, terms = (
        terms_table(model).iloc[1 if variable else 0 :],
        model.conditional.terms.used.values(),
    )
    of = f" in {variable}" if variable else ""
    rows = [
        [str(name), f"{size:,.0f}", *map(number_text, (variance, variance**0.5)), f"{edf:,.1f}"]
        for name, (variance, edf, size) in table.iterrows()
    ]
    if terms:
        summary.add(
            f"Terms{of}", ["", "functions or groups", "variance", "s.d.", "effective df"], rows
        )
    shown = [one for one in shown_effects(model, None) if one.span] if terms else []
    for one in shown:
        low, high = (number_text(float(f"{end:.3g}")) for end in one.span or ())
        what = "the local slope" if one.is_slope else "the effect"
        summary.note(f"{one.name}{of}: at 90% of the observations, {what} is from {low} to {high}.")
    levels = len(model.conditional.basis.levels)
    if coarse := [term.name for term in terms if term.levels < term.wanted_levels(levels)]:
        summary.note(f"The budget kept {', '.join(coarse)}{of} from finer detail; see budget=.")
    if shrunk := shrunk_columns(model):
        summary.note(f"Shrunk{of}: {counted(shrunk, 'slope')} share a variance; all are in params.")
    if model.options.effects == "auto" and model.data.covariates.names and not shown:
        summary.note(
            f"Effects{of}: held-out data confirmed no curve, and no slope that varies by place."
        )
    if any(term.is_of_measurement for term in terms):
        summary.note(
            "Groups: their errors are not in the map. A row that names a known group gets its own; "
            "for any other row, a new one is part of se_obs."
        )


def _listed_slopes(fit: Any, model: Model) -> tuple[Any, pd.Series]:
    """The coefficients and their errors. Of many shrunk ones, only the clearest."""
    slopes, names = model.slopes, model.data.covariates.names
    shrunk = [names[column] for term in model.estimate.added for column in term.replaced]
    hidden = sorted(shrunk, key=lambda name: -slopes.z_score(name))[_MOST_SHRUNK:]
    return fit.params.drop(index=hidden), fit.bse.drop(index=hidden)


def range_sentence(reaches: pd.Series, frame: Frame) -> str:
    """Where the correlation ends along each coordinate."""
    if np.isinf(reaches).all():
        return f"Range: the correlation stays above {RANGE_CORRELATION:.0%} across the data."
    parts = []
    for axis, (name, reach) in enumerate(reaches.items()):
        unit = "km" if axis in (frame.geographic or ()) else frame.units[axis]
        distance = (
            "beyond the data" if np.isinf(reach) else f"at {number_text(float(f'{reach:.3g}'))}"
        )
        parts.append(f"{distance}{f' {unit}' if unit and np.isfinite(reach) else ''} along {name}")
    return f"Range: the correlation falls to {RANGE_CORRELATION:.0%} {', '.join(parts)}."


def _choice_sentence(model: Model) -> str:
    lattice, limit = model.lattice, ""
    kind = " of splines" if lattice.kernel == "spline" else ""
    if model.estimate.limited:
        limit = (
            " The budget, or the most levels that there can be, kept it coarser than the data "
            "call for; see budget=."
        )
    elif kind and np.min(lattice.overlap) < 2:
        limit = " The budget kept the splines from being cubic; see budget=."
    return (
        f"Chosen from the data: {type(lattice.geometry).__name__}, "
        f"{counted(lattice.levels, 'level')}{kind}, and a variance for each.{limit}"
    )


def anisotropy_sentences(shape: Anisotropy, is_asked: bool) -> Iterator[str]:
    """The direction, also as gstat and most of geostatistics count it."""
    if is_asked or shape.ratio > 1.1:
        azimuth = (90 - round(shape.angle)) % 180
        yield (
            f"Anisotropy: angle {shape.angle:.0f} degrees, ratio {shape.ratio:.2f}. The range is "
            f"longest at an azimuth of {azimuth}, and {1 / shape.ratio:.2f} of that across."
        )


def add_variogram(summary: FitSummary, frame: Frame, rows: dict[str, Sequence[float]]) -> None:
    """A nugget, a sill and a practical range for each name."""
    unit = "km" if frame.geographic else frame.units[frame.map_axes[-1]]
    header = [
        "",
        "nugget",
        "partial sill",
        "sill",
        "practical range" + (f" ({unit})" if unit else ""),
    ]
    cells = [
        [name, *map(number_text, (nugget, sill - nugget, sill, float(f"{reach:.3g}")))]
        for name, (nugget, sill, reach) in rows.items()
    ]
    summary.add("Variogram (nugget and sills are variances)", header, cells)


def family_sentences(fit: Any, model: Model | TimeModel) -> Iterator[str]:
    """What there is to say of the transform, the family and the qualifiers."""
    if model.transforms:
        each = ", ".join(f"{name or 'none'} {value:,.1f}" for name, value in model.transforms)
        yield f"Transform chosen from the data: {fit.transform or 'none'}. The AICs are: {each}."
    qualifiers = model.data.source.sample.qualifiers
    if fit.power is not None:
        zeros = (model.data.source.sample.y == 0).mean()
        yield f"Amount: max(latent value, 0) to the power {fit.power:.2f}; {zeros:.0%} are zero."
    if (effort := model.family.effort_name) is not None:
        mapped = "a rate for an exposure of 1" if effort == "exposure" else "a probability"
        yield f"Counts: the map is {mapped}{', and tau their overdispersion' if fit.tau else ''}."
    if not (model.family.is_linear or effort):
        yield "The AIC is on the data's own scale, so it compares families and transforms."
    if (sides := qualifiers.censored) is not None:
        below, above = int((sides < 0).sum()), int((sides > 0).sum())
        yield f"Censored: {counted(below, 'value')} below a detection limit, {above:,} above."
    if qualifiers.error is not None:
        yield f"Known errors: typically {number_text(np.median(qualifiers.error))}; tau is on top."


def summarise(fit: Any, model: Model) -> FitSummary:
    """The overview, the trend, the variance by scale, and notes; `fit` holds the `model`."""
    summary = FitSummary()
    summary.add("Lattice kriging results", None, _overview(fit, model))
    if model.slopes.names:
        add_trend(summary, *_listed_slopes(fit, model))
    figures = fit.nugget, fit.sill, fit.practical_range
    add_variogram(summary, model.data.frame, {model.latent_response.name: figures})
    _add_scales(summary, model)
    add_terms(summary, model)
    for sentence in (*advice_on_effects(model), *family_sentences(fit, model)):
        summary.note(sentence)
    if model.options.automatic:
        summary.note(_choice_sentence(model))
    summary.note(range_sentence(ranges(model), model.data.frame))
    for sentence in anisotropy_sentences(fit.anisotropy, "anisotropy" in model.options.estimate):
        summary.note(sentence)
    if model.lattice.surface is not None:
        summary.note(
            f"Variance surface: local variation is {variation(model):.2g} times as large at rough "
            "places as at calm ones; see variability_grid."
        )
    if model.factors is not None and model.data.index is not None:
        flagged = model.data.index[model.outliers]
        summary.note(f"Outliers ({len(flagged)}): {listed(flagged, 30) or 'none'}.")
    for warning in model.warnings:
        summary.note(f"Warning: {warning}.")
    return summary
