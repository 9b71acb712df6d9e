"""Columns of a table that must be numbers, and those that are labels."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from spatialkrig._data.tables import column_of
from spatialkrig._files.text.numbers import BadCell, parse_numbers, spelling_of, without_missing

_IDENTIFIER = re.compile(r"(.*[ _.-])?(id|code|station|site|name|no|number)", re.IGNORECASE)


def place(source: str, row: object, column: object) -> str:
    """Where a cell is, as messages say it."""
    return f"{source}, row {row}, column {column!r}"


def is_identifier(name: object) -> bool:
    """Whether a column of this name holds labels, even if they look like numbers."""
    return _IDENTIFIER.fullmatch(str(name)) is not None


def _as_numbers(column: pd.Series, source: str) -> pd.Series:
    """Messages count rows from 1, as in a file that has no header row."""
    if column.dtype.kind in "fiub":
        values = column.to_numpy(np.float64, na_value=np.nan)
        infinite = np.isinf(values)
        parsed = (
            BadCell(int(infinite.argmax()), "is infinite; correct it") if infinite.any() else values
        )
    else:
        cells = pa.array(column.astype("string"), pa.large_string())
        parsed = parse_numbers(spelling_of(without_missing(cells)), None, set())
    if isinstance(parsed, BadCell):
        where = place(source, parsed.position + 1, column.name)
        raise ValueError(f"{where}: {str(column.iloc[parsed.position])!r} {parsed.complaint}")
    if len(parsed) and np.isnan(parsed).all():
        raise ValueError(f"{source} has no values in the column {column.name!r}; choose another")
    return pd.Series(parsed, column.index, name=column.name)


def require_numeric(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The named columns of a table from `read_table`, as float64.

    Parameters
    ----------
    frame
        The table, with its rows as they were read.
    names
        Column names; case and padding do not matter.

    Returns
    -------
    DataFrame
        Those columns in that order, under the table's own names, with its ``attrs``.

    Raises
    ------
    ValueError
        If a column is absent or empty, or has a cell that is not surely a finite number. The
        message gives the cell, its column, and its row in the file.

    Examples
    --------
    >>> require_numeric(pd.DataFrame({"Rain": [3, 4], "note": ["a", "b"]}), ["rain"])
       Rain
    0   3.0
    1   4.0
    """
    source = frame.attrs.get("source", "the table")
    columns = {}
    for name in [names] if isinstance(names, str) else names:
        column = column_of(source, frame, name)
        problem = frame.attrs.get("not_numeric", {}).get(column.name)
        if problem is not None and column.dtype.kind not in "fiub":
            raise ValueError(problem)
        columns[column.name] = _as_numbers(column, source)
    result = pd.DataFrame(columns, index=frame.index)
    result.attrs = frame.attrs
    return result
