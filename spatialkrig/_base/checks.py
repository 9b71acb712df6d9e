"""Checks of single arguments. Each error names the argument, the bad value and the way out."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats


def listed(items: Iterable[object], most: int = 12) -> str:
    """The items as they read in a message."""
    texts = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    return ", ".join(texts[:most] + (["…"] if len(texts) > most else []))


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 row", "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Require one of `choices`."""
    choices = list(choices)
    if isinstance(value, np.ndarray) or value not in choices:
        raise ValueError(f"{name}={value!r} is not valid; choose from {listed(choices)}")


def check_flag(name: str, value: object) -> bool:
    """Require True or False, since any non-empty text would pass for True."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_integer(name: str, value: object, least: int) -> int:
    """Require a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def check_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
) -> float:
    """Require a finite number within the given bounds."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not np.isfinite(number):
        raise ValueError(f"{name} must be finite, not {number}")
    if above is not None and number <= above:
        raise ValueError(f"{name} must be above {above:g}, not {number}")
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least:g}, not {number}")
    if below is not None and number >= below:
        raise ValueError(f"{name} must be below {below:g}, not {number}")
    return number


def quantity_in(value: Any) -> Any:
    """The pint quantity that `value` is, or that holds an xarray or pandas object's values."""
    if hasattr(getattr(value, "dtype", None), "units"):
        return getattr(value, "array", value).quantity
    is_xarray = hasattr(type(value), "dims") and hasattr(type(value), "data")
    # Its public .data would read all of an array that is still on disk.
    inner = getattr(value, "variable", value)._data if is_xarray else value
    return inner if hasattr(type(inner), "magnitude") and hasattr(inner, "units") else None


def as_floats(name: str, value: Any) -> Floats:
    """A float64 copy of `value`, with NaN for whatever is masked or missing.

    Text, dates, complex numbers and infinities are refused.
    """
    if (quantity := quantity_in(value)) is not None:
        value = quantity.magnitude
    if isinstance(value, np.ma.MaskedArray):
        present = ~np.ma.getmaskarray(value)
        result = np.full(value.shape, np.nan)
        result[present] = as_floats(name, value.data[present])
        return result
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; give a regular array") from error
    if array.dtype.kind in "mM":
        raise TypeError(
            f"{name} holds dates or durations; convert them to numbers, such as days since a start"
        )
    if array.dtype.kind not in "fiub":
        array = _entries_as_floats(name, np.asarray(value, dtype=object))
    result = np.array(array, dtype=np.float64, order="C")
    infinite = np.isinf(result)
    if infinite.any():
        where = f" in row {np.argwhere(infinite)[0][0]}" if result.ndim else ""
        raise ValueError(
            f"{name} holds {counted(int(infinite.sum()), 'infinite value')}, the first{where}; "
            "correct them, or set them to NaN to leave them out"
        )
    return result


def _entries_as_floats(name: str, entries: Any) -> Floats:
    result = np.empty(entries.shape)
    for position, entry in np.ndenumerate(entries):
        # pandas' NA is recognised by name, because the layers that use this know no pandas.
        if entry is None or entry is np.ma.masked or type(entry).__name__ == "NAType":
            result[position] = np.nan
        elif quantity_in(entry) is not None:
            raise TypeError(
                f"each entry of {name} has a unit of its own, such as {entry}; give one array with "
                "one unit, as from Quantity(values, unit)"
            )
        elif hasattr(entry, "__float__") and not isinstance(entry, str | complex):
            result[position] = float(entry)
        else:
            kind = "text" if isinstance(entry, str | bytes) else type(entry).__name__
            where = f" in row {position[0]}" if position else ""
            raise TypeError(
                f"{name} must hold real numbers, but has the {kind} {entry!r}{where}; "
                "convert it to a number, or to NaN to leave it out"
            )
    return result


def as_locations(name: str, value: Any, dimension: int | None = None) -> Floats:
    """Locations as an (n, d) array. A flat array is n locations in 1-D, and one otherwise."""
    array = as_floats(name, value)
    if array.ndim > 2:
        raise ValueError(f"{name} must have shape (n,) or (n, d), not {array.shape}")
    if array.ndim < 2:
        flat = dimension is None or array.size not in (0, dimension)
        array = array.reshape(-1, 1 if flat else dimension or 1)
    if dimension is not None and array.shape[1] != dimension:
        hint = "; it looks transposed" if array.shape[0] == dimension else ""
        raise ValueError(
            f"{name} must have one row per location and {counted(dimension, 'column')}, "
            f"not shape {np.shape(value)}{hint}"
        )
    return array
