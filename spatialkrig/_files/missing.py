"""The codes that stand for no value: those the caller lists, and those that look the part."""

import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialkrig._base.checks import counted
from spatialkrig._base.longitudes import is_longitude
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._files.columns import is_identifier, place

_LIKELY = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
# These are often real values, so they count only when far from all the others.
_POSSIBLE = (-99, -99.9, -99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 65535)
# GSLIB writes −1e21.
_HUGE = 1e21


@dataclass(frozen=True)
class Missing:
    """The caller's codes: `words` match a cell's text, and `values` its number."""

    words: tuple[str, ...]
    values: tuple[float, ...]


def missing_codes(missing: object) -> Missing:
    """Check the argument `missing`, which is one code or several."""
    codes = [missing]
    if isinstance(missing, Iterable) and not isinstance(missing, str | bytes | dict):
        codes = list(missing)
    words, values = [], []
    for code in [] if missing is None else codes:
        if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
            raise TypeError(f"missing must hold numbers or text, such as [-999, 'M'], not {code!r}")
        try:
            value = float(str(code).replace("\u2212", "-").replace(",", "."))
        except ValueError:
            value = np.nan
        if np.isfinite(value):
            values.append(value)
        if not np.isfinite(value) or isinstance(code, str):
            words.append(str(code))
    return Missing(tuple(words), tuple(values))


def _among(values: Floats, codes: Iterable[float]) -> Flags:
    # A code that has been through single precision is no longer exact.
    with np.errstate(over="ignore"):
        return np.isin(values, [kind(c) for c in codes for kind in (np.float64, np.float32)])


def _suspects(values: Floats) -> Flags:
    sure = _among(values, _LIKELY) | (np.isfinite(values) & (np.abs(values) >= _HUGE))
    possible = _among(values, _POSSIBLE)
    others = values[~sure & ~possible & np.isfinite(values)]
    if not len(others):
        return sure
    low, high = others.min(), others.max()
    far = (values < low - (high - low)) | (values > high + (high - low))
    beyond = (values < low) | (values > high)
    return np.asarray((sure & beyond) | (possible & far & (high > low)))


def without_codes(
    column: Any, name: Hashable, missing: Missing, source: str, rows: Integers | None = None
) -> Any:
    """A flat array with NaN for the listed numbers, and a warning if it has likely others."""
    if not missing.values and len(column):
        # A likely code lies beyond all other values, so the ends tell whether there can be one.
        ends = np.array([extreme.reduce(column) for extreme in (np.fmin, np.fmax)], np.float64)
        if not (_among(ends, _LIKELY + _POSSIBLE) | (np.abs(ends) >= _HUGE)).any():
            return column
    values = column.astype(np.float64)
    # −99 is a common code, and also a meridian through Texas.
    codes = [c for c in missing.values if not (is_longitude(name) and -180 <= c < -90)]
    absent = _among(values, codes)
    values[absent] = np.nan
    if not is_identifier(name) and (suspects := _suspects(values)).any():
        first = int(suspects.argmax())
        where = f"{source}, {name!r}" if rows is None else place(source, rows[first], name)
        code = str(column[first]).removesuffix(".0")
        warn(
            f"{where}: {code} looks like a code for no value "
            f"({counted(int(suspects.sum()), 'such cell')}) but was kept as a number; "
            f"if it is one, pass missing={code} (--missing={code})"
        )
    return values if absent.any() else column
