"""How the covariates, at the observations and at new locations, become columns of the trend."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Covariate, Frame
from spatialkrig._data.labels import labels_of
from spatialkrig._data.observed.formula import coded_classes, parse
from spatialkrig._data.observed.groups import Grouping
from spatialkrig._data.observed.summands import is_of_groups, summands_of
from spatialkrig._data.observed.terms import FormulaCovariates, Roles, plain_types
from spatialkrig._data.tables import is_category

# Each class is a dense column, and the search holds several matrices with their number squared.
_MOST_CLASSES = 2000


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

    @property
    def roles(self) -> Roles:
        """What each of the columns with `names` is there for."""

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        """The columns with `names` at the caller's `x`, and then each `Grouping.numbers`.

        A row in which something that is `needed` is missing has NaN.
        """

    def columns_given(self, given: Mapping[str, Any], count: int) -> Floats:
        """`columns` for so many rows, with any usable value for a variable that is not `given`."""

    def variables_of(self, column: int) -> tuple[str, ...]:
        """The caller's variables that one of the columns with `names` is made of."""

    def observed(self, variable: str, columns: Floats) -> pd.Series:
        """The values of a variable at the observations, which have these `columns`."""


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

    @property
    def roles(self) -> Roles:
        return Roles(tuple(range(len(self.names))))

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        arrays = [as_floats(f"the covariate {name!r}", given[name]) for name in self.names]
        return np.column_stack(arrays) if arrays else np.empty((len(x), 0))

    def columns_given(self, given: Mapping[str, Any], count: int) -> Floats:
        return self.columns(
            np.empty((count, 0)), dict.fromkeys(self.names, np.zeros(count)) | dict(given)
        )

    def variables_of(self, column: int) -> tuple[str, ...]:
        return (self.names[column],)

    def observed(self, variable: str, columns: Floats) -> pd.Series:
        return pd.Series(columns[:, self.names.index(variable)])


def _check_classes(training: pd.DataFrame, coded: Collection[str]) -> None:
    """Refuse a covariate with so many classes that a column for each would exhaust the machine."""
    for name, column in training.items():
        if (name in coded or column.dtype != np.float64) and column.nunique() > _MOST_CLASSES:
            raise ValueError(
                f"the covariate {name!r} has {column.nunique():,} classes, too many for a "
                f"coefficient each. Write (1 | {name}) in a formula for an offset for each, or "
                "merge them; if it holds numbers, convert it"
            )


def covariates_of(
    columns: pd.DataFrame, frame: Frame, formula: str | None, intercept: bool
) -> Covariates:
    """The terms of `formula`, or else each of the complete `columns` of the observations.

    A column of classes is a factor, whose first class is left to the `intercept` if there is one.
    """
    if formula is not None:
        groupings = tuple(
            Grouping(term.columns, term.along, tuple(sorted(columns[term.name].unique())))
            for term in summands_of(formula).groups
        )
        training = plain_types(columns.drop(columns=list(filter(is_of_groups, columns))))
        _check_classes(training, coded_classes(parse(formula)[1]))
        return FormulaCovariates(formula, training, frame.names, groupings)
    if not any(is_category(column) for _, column in columns.items()):
        return PlainCovariates(tuple(columns))
    if awkward := [name for name in columns if {"`", "\\"} & set(name)]:
        raise ValueError(
            f"beside classes, a covariate's name may hold no ` or \\: {listed(awkward)}"
        )
    terms = " + ".join([str(int(intercept)), *(f"`{name}`" for name in columns)])
    _check_classes(training := plain_types(columns), ())
    return FormulaCovariates(f"y ~ {terms}", training, ())


def trend_columns(covariates: Covariates, frame: Frame, x: Floats, columns: pd.DataFrame) -> Floats:
    """`Covariates.columns` for complete rows of the observations."""
    given = dict(plain_types(columns[list(covariates.needed)]).items())
    given |= {name: columns[name] for name in filter(is_of_groups, columns)}
    return covariates.columns(frame.in_convention(x), {n: c.to_numpy() for n, c in given.items()})


def described_covariates(columns: pd.DataFrame, needed: tuple[str, ...]) -> tuple[Covariate, ...]:
    """The unit and range of those `needed` that are numbers."""
    labels, typed = labels_of(columns), plain_types(columns[list(needed)])
    return tuple(
        Covariate(str(name), labels[name].unit, float(column.min()), float(column.max()))
        for name, column in typed.items()
        if column.dtype == np.float64
    )
