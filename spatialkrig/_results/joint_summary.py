"""The summary of a fit of several variables. Importing this loads statsmodels."""

from typing import Any

import numpy as np

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.entropy import is_outlier
from spatialkrig._model.joint.model import JointModel
from spatialkrig._results.summary import (
    FitSummary,
    add_terms,
    add_variogram,
    anisotropy_sentences,
    number_text,
    side_by_side,
)

# So many pairs of variables fit side by side.
_PAIRS = 3


def _overview(fit: Any, model: JointModel) -> list[list[str]]:
    left = {
        "Variables:": str(len(model.variables)),
        "Geometry:": type(model.lattice.geometry).__name__,
        "No. rows:": f"{model.data.source.count:,}",
        "Converged:": "no" if model.failures else "yes",
    }
    right = {
        "Log-likelihood:": f"{fit.llf:,.2f}",
        "AIC:": f"{fit.aic:,.2f}",
        "No. values:": f"{fit.nobs.sum():,}",
        "Method:": model.options.method.upper() + (", robust" if model.options.robust else ""),
    }
    return side_by_side(left, right)


def _add_correlations(summary: FitSummary, fit: Any, unit: str) -> None:
    table = fit.correlations
    spacings = [*map(number_text, fit.scales.spacing), "", ""]
    for first in range(0, table.shape[1], _PAIRS):
        some = table.iloc[:, first : first + _PAIRS]
        rows = [
            [str(level), spacing, *("" if np.isnan(r) else f"{r:.2f}" for r in values)]
            for level, spacing, values in zip(some.index, spacings, some.values, strict=True)
        ]
        header = ["level", f"spacing ({unit})" if unit else "spacing"]
        summary.add("Correlation by scale", [*header, *map(", ".join, some.columns)], rows)


def summarise_joint(fit: Any, model: JointModel) -> FitSummary:
    """The overview, the trends, the variograms, the correlations and notes."""
    summary, frame = FitSummary(), model.data.frame
    names = [one.data.response.under(one.family.scale).name for one in model.each]
    summary.add("Lattice cokriging results", None, _overview(fit, model))
    if len(params := fit.params):
        rows = [
            [name, term, number_text(params.at[term, own]), number_text(fit.bse.at[term, own])]
            for name, own in zip(names, params, strict=True)
            for term in params.index
        ]
        summary.add("Trend", ["", "term", "coef", "std err"], rows)
    figures = zip(fit.nugget, fit.sill, fit.practical_range, strict=True)
    add_variogram(summary, frame, dict(zip(names, figures, strict=True)))
    _add_correlations(summary, fit, frame.length_unit)
    for variable, one in zip(model.variables, model.each, strict=True):
        add_terms(summary, one, variable.name)
    counts = ", ".join(f"{name} {count:,}" for name, count in fit.nobs.items())
    summary.note(f"Values: {counts}. The lattice has {counted(model.lattice.levels, 'level')}.")
    if model.limited:
        summary.note("The budget kept the lattice coarser than the data call for; see budget=.")
    for sentence in anisotropy_sentences(fit.anisotropy, False):
        summary.note(sentence)
    if varied := [variable.name for variable in model.variables if variable.surface]:
        summary.note(f"Variance surface: the variances of {listed(varied)} change by place.")
    for variable, one in zip(model.variables, model.each, strict=True):
        if variable.factors is not None and one.data.index is not None:
            flags = is_outlier(variable.factors) if model.options.robust else variable.factors < 1
            kind = (
                "Outliers"
                if model.options.robust
                else "Values that their neighbours contradict, and that count for less,"
            )
            named = listed(one.data.index[flags], 30) or "none"
            summary.note(f"{kind} in {variable.name} ({flags.sum():,}): {named}.")
    for warning in model.warnings:
        summary.note(f"Warning: {warning}.")
    return summary
