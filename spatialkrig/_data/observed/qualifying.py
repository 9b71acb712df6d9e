"""The arguments that qualify each value: `exposure`, `trials`, `censored`, `error`, `time`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats
from spatialkrig._data.nodata import numbers
from spatialkrig._data.tables import check_length
from spatialkrig._families.qualifiers import QUALIFIERS, Qualifiers

SIGNS = {"<": -1.0, "≤": -1.0, ">": 1.0, "≥": 1.0}
_CELL = re.compile(
    rf"\s*(?:([{''.join(SIGNS)}])=?)?\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*"
)


def taken_qualifiers(options: dict[str, Any]) -> dict[str, Any]:
    """Those that were given, which are taken out of `options`."""
    found = {name: options.pop(name, None) for name in QUALIFIERS}
    return {name: value for name, value in found.items() if value is not None}


def without_signs(y: Any) -> tuple[Any, Floats | None]:
    """A column with cells such as "<0.05" as its numbers and `censored`; any other as it is."""
    is_column = isinstance(y, pd.Series | list | tuple) or (
        isinstance(y, np.ndarray) and y.ndim == 1
    )
    if not is_column or getattr(getattr(y, "dtype", None), "kind", "O") not in "OUT":
        return y, None
    cells = list(y)
    found = [_CELL.fullmatch(cell) if isinstance(cell, str) else None for cell in cells]
    if not any(match and match[1] for match in found):
        return y, None
    values = [float(match[2]) if match else cell for match, cell in zip(found, cells, strict=True)]
    sides = np.array([SIGNS.get(match[1], 0.0) if match else 0.0 for match in found])
    if not isinstance(y, pd.Series):
        return values, sides
    column = pd.Series(values, y.index, object, y.name)
    column.attrs = y.attrs
    return column, sides


def limit_notes(name: str, sides: Floats | None) -> tuple[str, ...]:
    """What is said of cells that were read as limits."""
    if sides is None:
        return ()
    kinds = ((sides < 0, "below a detection limit (<)"), (sides > 0, "above a limit (>)"))
    parts = [f"{counted(int(rows.sum()), 'value')} {kind}" for rows, kind in kinds if rows.any()]
    return (f"{name} has {' and '.join(parts)}, which are taken as censored",)


def _sides(value: Any) -> Floats:
    """True stands for −1, also beside missing entries, which make a column of objects."""
    entries = np.asarray(value, dtype=object).ravel()
    is_flag = any(isinstance(entry, bool | np.bool_) for entry in entries[pd.notna(entries)][:1])
    return numbers("censored", value) * (-1 if is_flag else 1) + 0.0


def read_qualifier(name: str, value: Any) -> Floats:
    """One of them as numbers, in whatever shape it has."""
    if isinstance(value, str):
        raise TypeError(
            f"{name} must be numbers, not {value!r}; only with a table can it be a column's name"
        )
    return _sides(value) if name == "censored" else numbers(name, value)


def read_qualifiers(given: Mapping[str, Any], rows: int, signs: Floats | None) -> Qualifiers:
    """Each as an (n,) array; a single number serves all rows. `signs` are those found in y."""
    found = {name: read_qualifier(name, value) for name, value in given.items()}
    if signs is not None and found.setdefault("censored", signs) is not signs:
        raise ValueError("y has cells with < or >, and censored was given too; drop either")
    for name, values in found.items():
        if values.ndim > 1:
            raise ValueError(f"{name} must have one value for each row, not shape {values.shape}")
        found[name] = values if values.ndim else np.full(rows, values)
        check_length(name, found[name], "y", rows)
    return Qualifiers(**found)
