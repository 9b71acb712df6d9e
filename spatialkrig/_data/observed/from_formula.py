"""`Data` from a formula and a table."""

from dataclasses import replace
from typing import Any

import pandas as pd

from spatialkrig._base.checks import as_floats
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.data import Data, table_data
from spatialkrig._data.observed.formula import (
    check_columns,
    parse,
    variables,
)
from spatialkrig._data.observed.groups import group_inputs
from spatialkrig._data.observed.qualifying import without_signs
from spatialkrig._data.observed.summands import summands_of
from spatialkrig._data.observed.table import Table, origin_of, read_arrays, sifted
from spatialkrig._data.observed.terms import evaluate
from spatialkrig._data.tables import (
    column_of,
    find_coordinates,
    has_geometry,
    picked,
    required_table,
    table_as_floats,
)
from spatialkrig._data.units import unit_of


def locations_in(table: pd.DataFrame, coords: Any) -> Any:
    """The columns that `coords` names, or else the geometry, or those named like coordinates."""
    if coords is None and has_geometry(table):
        return table.geometry
    if coords is None:
        coords = find_coordinates(table)
    names = [coords] if isinstance(coords, str) else list(coords)
    located = picked("data", table, names).rename(columns=str)
    if len(located.columns) < len(names):
        raise ValueError(f"coords names a column twice: {coords!r}")
    return located


def response_in(side: Any, table: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """The left side of a formula, with NaN where a value is missing."""
    names = variables(side, table.columns)
    if [str(term).strip("`") for term in side] == names[:1] and len(names) == 1:
        column = table[names[0]]
        if without_signs(column)[1] is not None:
            return column
    numbers = pd.DataFrame(table_as_floats("data", table[names]), columns=names)
    complete = numbers.notna().all(axis=1)
    values = evaluate(side, numbers[complete]).reindex(numbers.index)
    values = pd.DataFrame(values.to_numpy(dtype=float), table.index, values.columns)
    values.attrs["units"] = {name: unit_of(table[name], name) for name in names}
    return values.iloc[:, 0] if values.shape[1] == 1 else values


def formula_columns(formula: str, given: pd.DataFrame) -> pd.DataFrame:
    """The variables of the right side, and what its terms with a bar read, from a table."""
    summands = summands_of(formula)
    for special in summands.specials:
        side = parse(f"y ~ {' + '.join(special.factors)}")[1]
        variables(side, given.columns, f"the term {special.name}")
    names = variables(parse(formula)[1], given.columns)
    covariates = picked("data", given, names).reset_index(drop=True)
    for term in summands.groups:
        check_columns(f"the term {term.name}", term.variables, given.columns)
        columns = picked("data", given, list(dict.fromkeys(term.variables)))
        for name, values in group_inputs(term, dict(columns.items()), len(given)).items():
            covariates[name] = values
    return covariates


def formula_table(
    formula: str, data: Any, coords: Any, weights: Any, crs: object, **others: Any
) -> Table:
    """All rows, with the right side's variables and its groups' labels as their covariates.

    The `others` are qualifiers. Each, like `weights`, may be a column's name.
    """
    given = required_table("data", data)
    covariates, y = formula_columns(formula, given), response_in(parse(formula)[0], given)
    if isinstance(weights, str):
        weights = as_floats("weights", column_of("data", given, weights))
    others = {
        n: column_of("data", given, v) if isinstance(v, str) else v for n, v in others.items()
    }
    table = read_arrays(locations_in(given, coords), y, weights=weights, crs=crs, **others)
    return replace(table, covariates=covariates, index=row_labels(data), origin=origin_of(data))


def formula_data(
    formula: str, data: Any, coords: Any, weights: Any, crs: object, **others: Any
) -> Data:
    """`Data` from the arguments of `fit_formula`."""
    # Rows are dropped first, so that categories, knots and centres come from those that are used.
    return table_data(
        *sifted(formula_table(formula, data, coords, weights, crs, **others)), formula
    )
