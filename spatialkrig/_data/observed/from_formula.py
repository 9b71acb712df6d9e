"""`Data` from a formula and a table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._data.frame import is_latitude, is_longitude
from spatialkrig._data.observed.data import Data, table_data
from spatialkrig._data.observed.formula import (
    FormulaCovariates,
    evaluate,
    parse,
    plain_types,
    variables,
)
from spatialkrig._data.observed.table import (
    Table,
    as_frame,
    column_of,
    frame_as_floats,
    has_geometry,
    read_arrays,
    usable,
)


def locations_in(frame: pd.DataFrame, coords: Any) -> Any:
    """The columns that `coords` names, or else the geometry or longitude and latitude."""
    if coords is None and has_geometry(frame):
        return frame.geometry
    if coords is None:
        coords = [*filter(is_longitude, frame.columns), *filter(is_latitude, frame.columns)]
        if len(coords) != 2:
            raise ValueError(f"coords must name the coordinates among {listed(frame.columns)}")
    columns = [
        column_of("data", frame, c) for c in ([coords] if isinstance(coords, str) else coords)
    ]
    located = pd.DataFrame({str(c.name): c.array for c in columns}, index=frame.index)
    if len(located.columns) < len(columns):
        raise ValueError(f"coords names a column twice: {coords!r}")
    located.attrs = frame.attrs
    return located


def response_in(side: Any, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
    """The left side of a formula, with NaN where a value is missing."""
    names = variables(side, frame.columns)
    numbers = pd.DataFrame(frame_as_floats("data", frame[names]), columns=names)
    complete = numbers.notna().all(axis=1)
    values = evaluate(side, numbers[complete]).reindex(numbers.index)
    values = pd.DataFrame(values.to_numpy(dtype=float), frame.index, values.columns)
    values.attrs = frame.attrs
    return values.iloc[:, 0] if values.shape[1] == 1 else values


def as_table(data: Any) -> pd.DataFrame:
    """The argument `data`, which must have named columns."""
    frame = data if isinstance(data, pd.DataFrame) else as_frame(data)
    if frame is None:
        raise TypeError(f"data must be a table or a mapping of columns, not {type(data).__name__}")
    return frame


def formula_table(
    formula: str, data: Any, coords: Any, weights: Any, crs: object
) -> tuple[Table, pd.DataFrame]:
    """All rows, whose one covariate only marks the gaps, and the columns of the right side."""
    frame = as_table(data)
    left, right = parse(formula)
    names = variables(right, frame.columns)
    used = pd.DataFrame(
        {n: column_of("data", frame, n).array for n in names}, pd.RangeIndex(len(frame))
    )
    y = response_in(left, frame)
    if isinstance(weights, str):
        weights = as_floats("weights", column_of("data", frame, weights))
    # Rows are dropped first, so that categories, knots and centres come from those that are used.
    gaps = np.where(used.isna().any(axis=1), np.nan, 0.0)
    return read_arrays(
        locations_in(frame, coords), y, covariates=gaps, weights=weights, crs=crs
    ), used


def formula_data(formula: str, data: Any, coords: Any, weights: Any, crs: object) -> Data:
    """`Data` from the arguments of `fit_formula`."""
    table, used = formula_table(formula, data, coords, weights, crs)
    table, note = usable(table)
    training = plain_types(used.iloc[table.rows])
    covariates = FormulaCovariates(formula, training, table.coordinates.names)
    columns = covariates.columns(table.x, {name: training[name] for name in covariates.needed})
    table = replace(table, covariates=columns)
    return table_data(table, note, covariates)
