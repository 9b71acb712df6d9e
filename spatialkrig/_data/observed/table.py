"""The caller's observations, matched by label, checked once and turned into float64 arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, counted
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import check_stated_crs, crs_text
from spatialkrig._data.frame import Frame, declared_frame, default_names, describe_frame
from spatialkrig._data.labels import table_attributes
from spatialkrig._data.matching import aligned, row_labels
from spatialkrig._data.nodata import numbers
from spatialkrig._data.observed.qualifying import limit_notes, read_qualifiers, without_signs
from spatialkrig._data.observed.summands import is_of_groups
from spatialkrig._data.response import Response, describe_response
from spatialkrig._data.tables import (
    as_table,
    check_length,
    has_geometry,
    is_category,
    named_array,
    own_labels,
    point_coordinates,
    table_as_floats,
)
from spatialkrig._families.qualifiers import UNQUALIFIED, Qualifiers


@dataclass(frozen=True)
class Origin:
    """The name of a file, and the warnings that its reader gave. A model file does not keep it."""

    name: str
    warnings: tuple[str, ...]


def origin_of(*tables: Any) -> Origin | None:
    """That of the first which `read_table` gave, or which is a column of such a table."""
    for table in tables:
        if isinstance(table, pd.Series | pd.DataFrame) and "source" in table.attrs:
            return Origin(str(table.attrs["source"]), tuple(table.attrs.get("warnings", ())))
    return None


@dataclass(frozen=True, eq=False)
class Table:
    """Observations, one to a row.

    Attributes
    ----------
    x, y, weights
        Arrays of shape (n, d), (n, replicates) and (n,).
    covariates
        The columns as given, with their units; they may hold classes.
    index, rows
        The caller's label of each row, None if there are none, and its position.
    notes
        What the caller is told of how they were read.
    origin
        The file that they came from.
    """

    x: Floats
    y: Floats
    covariates: pd.DataFrame
    weights: Floats
    index: pd.Index | None
    rows: Integers
    frame: Frame
    response: Response
    qualifiers: Qualifiers = UNQUALIFIED
    notes: tuple[str, ...] = ()
    origin: Origin | None = None

    def take(self, keep: Flags | Integers) -> "Table":
        """The table with some of its rows."""
        arrays = {name: getattr(self, name)[keep] for name in ("x", "y", "weights", "rows")}
        index = None if self.index is None else self.index[keep]
        arrays["qualifiers"] = self.qualifiers.take(keep)
        return replace(self, covariates=self.covariates.iloc[keep], index=index, **arrays)


def read_locations(x: Any, crs: object = None) -> tuple[Floats, Frame]:
    """The caller's `x` as an (n, d) array, and what its columns mean."""
    system = crs_text(crs)
    if has_geometry(x):
        x, own = point_coordinates("x", x)
        check_stated_crs("x", own, system)
        system = system or own
    table = as_table(x)
    named = table is not None
    table = named_array("x", x, default_names) if table is None else table
    labels, own = own_labels(table), table.attrs.get("crs")
    system = system or declared_frame(labels, crs_text(own)).crs
    return table_as_floats("x", table), describe_frame(labels, system, named=named)


def covariate_names(count: int) -> list[str]:
    """Those of covariates that have none."""
    return [f"covariate_{column + 1}" for column in range(count)]


def read_covariates(covariates: Any, rows: int) -> pd.DataFrame:
    """The argument `covariates`, as numbers and classes."""
    if covariates is None:
        return pd.DataFrame(index=pd.RangeIndex(rows))
    if (table := as_table(covariates)) is None:
        table = named_array("covariates", covariates, covariate_names)
    labels = own_labels(table)
    columns = {
        name: c.array if is_category(c) else as_floats(f"covariates (column {name!r})", c)
        for name, c in table.items()
    }
    checked = pd.DataFrame(columns, pd.RangeIndex(len(table)))
    checked.attrs = table_attributes(labels)
    return checked


def read_weights(weights: Any, rows: int) -> Floats:
    """The weights as an (n,) array; ones if there are none."""
    if weights is None:
        return np.ones(rows)
    array = numbers("weights", weights)
    if array.ndim != 1:
        raise ValueError(f"weights must have shape ({rows},), one for each row, not {array.shape}")
    if (array < 0).any():
        row = int(np.argmax(array < 0))
        raise ValueError(
            f"weights must not be negative, but row {row} has {array[row]:g}; "
            "a weight is an inverse error variance, and 0 leaves a row out"
        )
    return array


def read_values(y: Any) -> tuple[Floats, Response]:
    """The caller's `y` as an (n, replicates) array, and what it is called."""
    array = table_as_floats("y", y) if isinstance(y, pd.DataFrame) else numbers("y", y)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"y must have shape (n,) or (n, replicates), not {array.shape}")
    return array[:, None] if array.ndim == 1 else array, describe_response(y, array.shape)


def read_arrays(
    x: Any,
    y: Any,
    *,
    covariates: Any = None,
    weights: Any = None,
    crs: object = None,
    **others: Any,
) -> Table:
    """Check the arguments and gather them in a table. Missing entries stay in it, as NaN.

    The `others` are qualifiers.
    """
    origin = origin_of(y, x)
    given = aligned(x=x, y=y, covariates=covariates, weights=weights, **others)
    x, y, covariates, weights = (given.pop(name) for name in ("x", "y", "covariates", "weights"))
    (locations, frame), (y, signs) = read_locations(x, crs), without_signs(y)
    values, response = read_values(y)
    rows = len(values)
    columns, precisions = read_covariates(covariates, rows), read_weights(weights, rows)
    for name, array in (("x", locations), ("covariates", columns), ("weights", precisions)):
        check_length(name, array, "y", rows)
    index = row_labels(dict(enumerate([y, x, covariates, weights, *given.values()])))
    table = Table(locations, values, columns, precisions, index, np.arange(rows), frame, response)
    qualifiers = read_qualifiers(given, rows, signs)
    notes = limit_notes(response.name, signs)
    return replace(table, qualifiers=qualifiers, notes=notes, origin=origin)


@dataclass(frozen=True)
class Omissions:
    """How many rows there are, how many are usable or incomplete, and where values are missing."""

    rows: int
    usable: int
    incomplete: int
    causes: Mapping[str, int]

    def __add__(self, other: "Omissions") -> "Omissions":
        return Omissions(
            self.rows + other.rows,
            self.usable + other.usable,
            self.incomplete + other.incomplete,
            {name: count + other.causes[name] for name, count in self.causes.items()},
        )

    def notes(self) -> tuple[str, ...]:
        """What the caller is warned of; an error if no row is left."""
        causes = ", ".join(f"{count:,} in {name}" for name, count in self.causes.items() if count)
        if not self.usable:
            reason = f"values are missing ({causes})" if causes else "every weight is zero"
            raise ValueError(
                f"there is no usable observation: {reason if self.rows else 'y is empty'}"
            )
        if not causes:
            return ()
        return (
            f"dropped {self.incomplete:,} of {counted(self.rows, 'row')} "
            f"with missing values ({causes})",
        )


def usable_rows(**arrays: Floats) -> tuple[Flags, Omissions]:
    """The rows with nothing missing and a weight above zero, and what was left out."""
    missing = {n: np.isnan(a).any(axis=tuple(range(1, a.ndim))) for n, a in arrays.items()}
    incomplete = np.logical_or.reduce(list(missing.values()))
    keep = ~incomplete & (arrays["weights"] > 0)
    causes = {name: int(flags.sum()) for name, flags in missing.items()}
    return keep, Omissions(len(keep), int(keep.sum()), int(incomplete.sum()), causes)


def gaps_in(covariates: pd.DataFrame) -> Floats:
    """NaN for each row that lacks a covariate, and 0 for the others."""
    return np.where(covariates.isna().to_numpy().any(axis=1), np.nan, 0.0)


def sifted(table: Table) -> tuple[Table, Omissions]:
    """The table without incomplete rows and rows of zero weight, even if that leaves none."""
    # Nothing counted in no time, or among nobody, says nothing.
    weights = table.weights * ((table.qualifiers.effort != 0) | (table.y != 0)).any(axis=1)
    terms = list(filter(is_of_groups, table.covariates))
    gaps = gaps_in(table.covariates.drop(columns=terms))
    others = {name: gaps_in(table.covariates[[name]]) for name in terms} | table.qualifiers.given
    keep, omissions = usable_rows(y=table.y, x=table.x, covariates=gaps, weights=weights, **others)
    return table if keep.all() else table.take(keep), omissions


def read_usable(x: Any, y: Any, *, weights: Any = None) -> Table:
    """The usable rows of the arguments, with one warning that counts those dropped."""
    table, omissions = sifted(read_arrays(x, y, weights=weights))
    if table.qualifiers.given:
        raise ValueError("y has values beyond a limit, such as <0.05, which only fit can take")
    warn(*omissions.notes())
    return table
