"""The coefficients of a model's trend, with what its added terms have of the same lines."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._data.observed.data import Data
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.design import Design
from spatialkrig._inference.trend import Trend
from spatialkrig._terms.contract import AddedTerm, complete_rows
from spatialkrig._terms.sum import TermSum

# Effects are averaged over at most so many observations.
_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Slopes:
    """The (coefficients, replicates) `values` with these `names`, and their standard errors."""

    names: list[str]
    values: Floats
    errors: Floats

    def z_score(self, name: str) -> float:
        """The root mean square of a coefficient over its error; NaN if there is no such one."""
        if name not in self.names:
            return np.nan
        number = self.names.index(name)
        return float(np.sqrt(np.mean(self.values[number] ** 2)) / self.errors[number])


def typical_rows(data: Data) -> tuple[Floats, Floats]:
    """The locations, as modelled, and the covariates over which effects are averaged."""
    rows = data.source.sample
    some = slice(None, None, -(-len(rows.x) // _MOST_ROWS))
    return data.frame.to_model(rows.x[some]), rows.covariates[some]


def slope_names(trend: Trend, added: Sequence[AddedTerm], covariates: Sequence[str]) -> list[str]:
    """The names of the trend's columns, with those of the `covariates` that are shrunk."""
    first = len(trend.exponents) + trend.function_columns
    shrunk = {column for term in added for column in term.replaced}
    kept = (name for k, name in enumerate(covariates) if k in shrunk or k not in trend.left_out)
    return [*trend.names[:first], *kept] if shrunk else list(trend.names)


def slope_targets(
    design: Design, terms: TermSum, data: Data, without: Collection[int] = ()
) -> tuple[list[str], Targets]:
    """The names of the coefficients, and each as a functional of the trend and of the terms.

    A curve or a varying slope can imitate a straight line, so the trend alone does not tell the
    slope. Each is therefore the whole slope over the observations, but for the part of the terms
    with the numbers `without`.
    """
    covariates, own = data.covariates.names, list(design.trend.names)
    names = slope_names(design.trend, list(terms.of_map.values()), covariates)
    trend = np.zeros((len(names), design.trend_size))
    trend[slice(None) if names == own else [names.index(name) for name in own]] = design.to_user
    parts = {}
    for number, term in terms.of_map.items():
        if number not in without:
            lines = term.straight_part(*typical_rows(data))
            of_lines = ["Intercept", *(covariates[column] for column in term.columns)]
            placing = sparse.csr_array(1.0 * (np.array(names, object)[:, None] == of_lines))
            parts[number] = complete_rows(placing @ lines, term.levels)
    return names, Targets(terms.only(parts, len(names)), trend, are_wide=True)


def slopes_in(field: Conditional, data: Data) -> Slopes:
    """The values of the `slope_targets`."""
    if not field.terms.of_map:
        return Slopes(list(field.design.trend.names), field.trend, field.trend_errors)
    names, targets = slope_targets(field.design, field.terms, data)
    moments = field.moments(targets)
    assert moments.variance is not None
    return Slopes(names, moments.mean, np.sqrt(moments.variance))
