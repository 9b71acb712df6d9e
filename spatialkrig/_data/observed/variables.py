"""`Data` with a column for each of several variables, any of which a row may lack."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import listed
from spatialkrig._data.matching import aligned
from spatialkrig._data.observed.data import Data, table_data
from spatialkrig._data.observed.from_formula import formula_columns
from spatialkrig._data.observed.table import Table, read_arrays, sifted
from spatialkrig._data.response import Response
from spatialkrig._data.tables import (
    as_table,
    check_length,
    has_geometry,
    named_array,
    own_labels,
    required_table,
)


def variable_table(name: str, table: Any) -> pd.DataFrame:
    """The argument `name`, with text for the names of its columns."""
    if has_geometry(table):
        table = pd.DataFrame(table.drop(columns=table.geometry.name))
    named = table if isinstance(table, pd.DataFrame) else as_table(table)
    if named is None:
        return named_array(name, table, lambda count: [f"variable_{k + 1}" for k in range(count)])
    return named.rename(columns=str)


def _read(
    x: Any, table: Any, covariates: Any, weights: Any, crs: object, formula: str | None
) -> Table:
    """All rows. A `formula` finds its columns among the covariates and the coordinates."""
    if formula is None:
        return read_arrays(x, table, covariates=covariates, weights=weights, crs=crs)
    x, table, covariates, weights = aligned(
        x=x, y=table, covariates=covariates, weights=weights
    ).values()
    read = read_arrays(x, table, weights=weights, crs=crs)
    given = pd.DataFrame(read.x, columns=list(read.frame.names))
    if covariates is not None:
        columns = required_table("with a formula, covariates", covariates)
        check_length("covariates", columns, "table", len(given))
        given = columns.assign(**{name: given[name].to_numpy() for name in read.frame.names})
    return replace(read, covariates=formula_columns(formula, given))


def variables_data(
    x: Any,
    table: pd.DataFrame,
    covariates: Any,
    weights: Any,
    crs: object,
    intercept: bool,
    formula: str | None = None,
) -> tuple[Data, list[str | None]]:
    """The rows that have any variable, and the unit of each variable."""
    units, names = [label.unit for label in own_labels(table).values()], list(table.columns)
    read = _read(x, table, covariates, weights, crs, formula)
    for others, kind in (
        (read.frame.names * read.frame.named, "coordinate"),
        (read.covariates, "covariate"),
    ):
        if twice := [name for name in names if name in others]:
            raise ValueError(
                f"{twice[0]!r} is a {kind}, and among the variables too; give only the variables' "
                f"columns, such as table[[{listed(n for n in names if n not in twice)}]]"
            )
    any_value = np.where(np.isnan(read.y).all(axis=1, keepdims=True), np.nan, 1.0)
    usable, omissions = sifted(replace(read, y=any_value))
    unit = units[0] if len(set(units)) == 1 else None
    response = Response(" and ".join(names), unit, pd.Index(names, name="variable"))
    kept = replace(usable, y=read.y[usable.rows], response=response)
    return table_data(kept, omissions, formula, intercept), units
