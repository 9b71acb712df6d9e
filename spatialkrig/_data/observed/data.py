"""Checked observations with their labels: what each way of fitting hands on."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame, surveyed
from spatialkrig._data.matching import aligned, order_like, row_labels, rows_like
from spatialkrig._data.observed.covariates import (
    Covariates,
    covariates_of,
    described_covariates,
    trend_columns,
)
from spatialkrig._data.observed.qualifying import limit_notes, read_qualifiers, without_signs
from spatialkrig._data.observed.table import (
    Omissions,
    Origin,
    Table,
    gaps_in,
    read_arrays,
    read_covariates,
    read_locations,
    read_values,
    read_weights,
    sifted,
    usable_rows,
)
from spatialkrig._data.places.operators import read_operator
from spatialkrig._data.response import Response
from spatialkrig._data.tables import check_length
from spatialkrig._families.qualifiers import UNQUALIFIED, Qualifiers
from spatialkrig._inference.observations import RowArrays, RowSource


@dataclass(frozen=True, eq=False)
class Measurements(RowArrays):
    """Rows in the caller's terms: in the caller's coordinates, and on the data's scale."""

    qualifiers: Qualifiers = UNQUALIFIED

    def take(self, rows: slice | np.ndarray) -> Self:
        return replace(super().take(rows), qualifiers=self.qualifiers.take(rows))


@dataclass(frozen=True, eq=False)
class Data:
    """The usable rows, and what they are called.

    Attributes
    ----------
    labels, rows
        The caller's label of each row, if it has one, and its position. Both are None for
        observations that are not in memory.
    notes
        What the caller is warned of.
    grid
        The grid that the observations came on, with its covariates.
    """

    source: RowSource[Measurements]
    frame: Frame
    response: Response
    covariates: Covariates
    labels: pd.Index | None = None
    rows: Integers | None = None
    notes: tuple[str, ...] = ()
    grid: xr.Dataset | None = None
    origin: Origin | None = None

    @property
    def index(self) -> pd.Index | None:
        """What results call each row in memory: its label, or else its position."""
        if self.labels is not None or self.rows is None:
            return self.labels
        complete = np.array_equal(self.rows, np.arange(len(self.rows)))
        return pd.RangeIndex(len(self.rows)) if complete else pd.Index(self.rows)

    def in_memory(self, purpose: str) -> Measurements:
        """The observations, for a `purpose` that needs them all at once."""
        if not isinstance(self.source, Measurements):
            raise ValueError(
                f"{purpose} needs the observations in memory, but this fit took them in chunks; "
                "fit a sample of them instead"
            )
        return self.source

    def named(self, rows: Integers) -> str:
        """Rows by their labels, or for observations in chunks by their places."""
        if self.index is None:
            return "at " + listed(map(tuple, self.source.sample.x[rows[:4]].round(6).tolist()), 3)
        return listed(self.index[rows[:6]], 5)

    def located(self, rows: Integers) -> str:
        """As `named`, for positions among the locations. An operator's have no labels."""
        has_operator = self.source.sample.operator is not None
        return (replace(self, labels=None, rows=None) if has_operator else self).named(rows)

    def take(self, chosen: Integers) -> "Data":
        """Some of the rows."""
        source = self.in_memory("choosing rows").take(chosen)
        assert self.rows is not None
        labels = None if self.labels is None else self.labels[chosen]
        return replace(self, source=source, labels=labels, rows=self.rows[chosen], notes=())


def settled_frame(
    frame: Frame, x: Floats, columns: pd.DataFrame, formula: str | None, intercept: bool
) -> tuple[Frame, Covariates, tuple[str, ...]]:
    """All that the usable locations and covariates fix, and what the caller is warned of."""
    frame, notes = surveyed(frame, x)
    covariates = covariates_of(columns, frame, formula, intercept)
    return (
        replace(frame, covariates=described_covariates(columns, covariates.needed)),
        covariates,
        notes,
    )


def measurements_of(table: Table, frame: Frame, covariates: Covariates) -> Measurements:
    """Of usable rows."""
    columns = trend_columns(covariates, frame, table.x, table.covariates)
    return Measurements(table.x, columns, table.y, table.weights, qualifiers=table.qualifiers)


def table_data(
    table: Table, omissions: Omissions, formula: str | None = None, intercept: bool = True
) -> Data:
    """`Data` from usable rows; `formula` and `intercept` are as in `covariates_of`."""
    dropped = table.notes + omissions.notes()
    frame, covariates, notes = settled_frame(
        table.frame, table.x, table.covariates, formula, intercept
    )
    source = measurements_of(table, frame, covariates)
    labelled = table.index, table.rows, dropped + notes
    return Data(source, frame, table.response, covariates, *labelled, origin=table.origin)


def array_data(
    x: Any,
    y: Any,
    covariates: Any,
    weights: Any,
    crs: object,
    operator: Any,
    intercept: bool,
    **others: Any,
) -> Data:
    """`Data` from the arguments of `fit`. The `others` are qualifiers."""
    if operator is None:
        table = read_arrays(x, y, covariates=covariates, weights=weights, crs=crs, **others)
        return table_data(*sifted(table), intercept=intercept)
    x, covariates = aligned(x=x, covariates=covariates).values()
    locations, frame = read_locations(x, crs)
    matrix, labels = read_operator(operator, locations, frame, row_labels(x))
    others = aligned(y=y, weights=weights, **others)
    (y, signs), weights = without_signs(others.pop("y")), others.pop("weights")
    if (order := order_like("operator", labels, "y", row_labels(y))) is not None:
        matrix = matrix[order]
    elif row_labels(y) is None:
        weights = rows_like("weights", weights, "operator", labels)
        others = {name: rows_like(name, one, "operator", labels) for name, one in others.items()}
    labels = next(
        (one for one in (row_labels(y), labels, row_labels(weights)) if one is not None), None
    )
    values, response = read_values(y)
    columns = read_covariates(covariates, len(locations))
    precisions = read_weights(weights, len(values))
    check_length("covariates", columns, "x", len(locations))
    check_length("weights", precisions, "y", len(values))
    check_length("y", values, "operator", matrix.shape[0])
    if (empty := np.diff(matrix.indptr) == 0).any():
        raise ValueError(f"operator row {empty.argmax()} is all zeros; leave that observation out")
    qualifiers = read_qualifiers(others, len(values), signs)
    # The products carry a NaN to every observation that involves it.
    keep, omissions = usable_rows(
        y=values,
        x=matrix @ locations,
        covariates=matrix @ gaps_in(columns),
        weights=precisions,
        **qualifiers.given,
    )
    rows, dropped = np.flatnonzero(keep), limit_notes(response.name, signs) + omissions.notes()
    used = np.unique(matrix[rows].indices)
    locations, columns = locations[used], columns.iloc[used]
    frame, terms, notes = settled_frame(frame, locations, columns, None, intercept)
    trend = trend_columns(terms, frame, locations, columns)
    source = Measurements(
        locations,
        trend,
        values[rows],
        precisions[rows],
        matrix[rows][:, used],
        qualifiers.take(rows),
    )
    labels = None if labels is None else labels[rows]
    return Data(source, frame, response, terms, labels, rows, dropped + notes)
