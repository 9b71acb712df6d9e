"""How the covariates, at the observations and at new locations, become columns of the trend."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Covariate, Frame
from spatialkrig._data.labels import labels_of
from spatialkrig._data.observed.formula import group_columns, term_name
from spatialkrig._data.observed.groups import Grouping
from spatialkrig._data.observed.terms import FormulaCovariates, plain_types
from spatialkrig._data.tables import is_category


class Covariates(Protocol):
    """Plain columns, or the right side of a formula."""

    @property
    def needed(self) -> tuple[str, ...]:
        """What the caller must give at new locations."""

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of the trend."""

    @property
    def classes(self) -> Mapping[str, Any]:
        """The classes that were observed, of each covariate that has classes."""

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        """The terms such as ``(1 | g)``. A new location may name its group, but need not."""

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        """The trend's columns at the caller's `x`, and then the codes of each grouping.

        A row in which something that is `needed` is missing has NaN.
        """


@dataclass(frozen=True)
class PlainCovariates:
    """Numeric columns that enter the trend as they are."""

    names: tuple[str, ...]

    groupings = ()

    @property
    def needed(self) -> tuple[str, ...]:
        return self.names

    @property
    def classes(self) -> Mapping[str, Any]:
        return {}

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        arrays = [as_floats(f"the covariate {name!r}", given[name]) for name in self.names]
        return np.column_stack(arrays) if arrays else np.empty((len(x), 0))


def covariates_of(
    columns: pd.DataFrame, frame: Frame, formula: str | None, intercept: bool
) -> Covariates:
    """The terms of `formula`, or else each of the complete `columns` of the observations.

    A column of classes is a factor, whose first class is left to the `intercept` if there is one.
    """
    if formula is not None:
        groupings = tuple(
            Grouping(names, tuple(sorted(columns[term_name(names)].unique())))
            for names in group_columns(formula)
        )
        training = plain_types(columns.drop(columns=[grouping.name for grouping in groupings]))
        return FormulaCovariates(formula, training, frame.names, groupings)
    if not any(is_category(column) for _, column in columns.items()):
        return PlainCovariates(tuple(columns))
    if awkward := [name for name in columns if {"`", "\\"} & set(name)]:
        raise ValueError(
            f"beside classes, a covariate's name may hold no ` or \\: {listed(awkward)}"
        )
    terms = " + ".join([str(int(intercept)), *(f"`{name}`" for name in columns)])
    return FormulaCovariates(f"y ~ {terms}", plain_types(columns), ())


def trend_columns(covariates: Covariates, frame: Frame, x: Floats, columns: pd.DataFrame) -> Floats:
    """`Covariates.columns` for complete rows of the observations."""
    given = dict(plain_types(columns[list(covariates.needed)]).items())
    given |= {grouping.name: columns[grouping.name] for grouping in covariates.groupings}
    return covariates.columns(frame.in_convention(x), {n: c.to_numpy() for n, c in given.items()})


def described_covariates(columns: pd.DataFrame, needed: tuple[str, ...]) -> tuple[Covariate, ...]:
    """The unit and range of those `needed` that are numbers."""
    labels, typed = labels_of(columns), plain_types(columns[list(needed)])
    return tuple(
        Covariate(str(name), labels[name].unit, float(column.min()), float(column.max()))
        for name, column in typed.items()
        if column.dtype == np.float64
    )
