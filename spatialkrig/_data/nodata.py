"""Values as their attributes declare them: missing by the rules of CF 2.5.1, and unpacked."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, quantity_in
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn

Labelled = TypeVar("Labelled", xr.Variable, xr.DataArray)

_CODES = ("_FillValue", "missing_value", "nodata", "nodatavals")
_LIMITS = ("valid_range", "valid_min", "valid_max")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
# What netCDF puts in cells that were never written, when a variable declares no fill value.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767}
_DEFAULT_FILLS |= {"u2": 65535, "i4": -2147483647, "u4": 4294967295}
# Codes for no value are few. More kinds of value than this outside the valid range are data.
_MOST_CODES = 16


def _numbers(attribute: Any) -> list[Any]:
    """An attribute's entries, each of its own type. Some writers give them as text."""
    entries = [] if attribute is None else list(np.ravel(attribute))
    try:
        return [
            np.float64(e) if isinstance(e, str | bytes) else e for e in entries if e is not None
        ]
    except ValueError:
        return []


def _valid_range(variable: xr.Variable) -> tuple[Any, Any]:
    attributes = variable.attrs
    both = _numbers(attributes.get("valid_range"))
    if len(both) == 2:
        return both[0], both[1]
    low, high = (next(iter(_numbers(attributes.get(name))), None) for name in _LIMITS[1:])
    return low, high


def _packing(attributes: Any) -> tuple[float, float]:
    scale, offset = (_numbers(attributes.get(name)) for name in _PACKING[:2])
    return float(scale[0]) if scale else 1.0, float(offset[0]) if offset else 0.0


def _outside(
    variable: xr.Variable, stored: xr.Variable, unpacked: xr.Variable, unsigned: Any
) -> Any:
    """Where a value lies outside the valid range, which CF gives in the stored numbers."""
    outside: Any = False
    was_packed = np.dtype(variable.encoding.get("dtype", variable.dtype)).kind in "iu"
    scale, offset = _packing(variable.encoding)
    for limit, side in zip(_valid_range(variable), (-1, 1), strict=True):
        if limit is None:
            continue
        if np.asarray(limit).dtype.kind == "f" and was_packed:
            # Many files give it in the unpacked numbers all the same, and then as floats.
            values, limit = unpacked, limit + side * 1e-6 * abs(limit)
        elif (scale, offset) != (1, 0):
            values, limit = (stored - offset) / scale, unsigned(limit) + side * 0.5 * was_packed
        else:
            values, limit = stored, unsigned(limit)
        outside = outside | (values < limit if side < 0 else values > limit)
    return outside


def _is_stale(values: xr.Variable, outside: Any) -> bool:
    """Arithmetic keeps attributes, so a valid range may be left over from other units."""
    if values.chunks is not None or outside is False:
        return False
    excluded = values.values[outside.values]
    return 2 * len(excluded) > int(values.count()) and len(np.unique(excluded)) > _MOST_CODES


def _decoded_variable(name: object, variable: xr.Variable, from_file: bool) -> xr.Variable:
    attributes, stored = variable.attrs, variable.to_base_variable()
    codes = [code for key in _CODES for code in _numbers(attributes.get(key))]
    if "_FillValue" not in attributes and (from_file or variable.dtype.kind == "f"):
        default = _DEFAULT_FILLS.get(variable.dtype.str[1:])
        is_lazy = variable.chunks is not None and variable.dtype.kind == "f"
        codes += [default] if default and (is_lazy or (stored == default).any()) else []
    is_unsigned = str(attributes.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i"
    if not (codes or is_unsigned or {*_LIMITS, *_PACKING} & set(attributes)):
        return variable
    if is_unsigned:
        stored = stored.astype(f"u{stored.dtype.itemsize}")

    def unsigned(number: Any) -> Any:
        return int(number) % 256**stored.dtype.itemsize if is_unsigned else number

    scale, offset = _packing(attributes)
    unpacked = stored if (scale, offset) == (1, 0) else stored.astype(float) * scale + offset
    missing = _outside(variable, stored, unpacked, unsigned)
    if _is_stale(stored, missing):
        warn(
            f"most values of {name!r} lie outside the valid range in its attributes, so that range "
            "was ignored; it may be left over from other units. Remove it, or mask those values"
        )
        missing = False
    with np.errstate(over="ignore"):
        for code in filter(np.isfinite, codes):
            # A code that was written in double precision marks its rounding in single.
            own = stored.dtype.type(code) if stored.dtype.kind == "f" else unsigned(code)
            missing = missing | (stored == own)
    if missing is not False and (stored.chunks is not None or missing.any()):
        unpacked = unpacked.where(~missing)
    kept = {k: v for k, v in attributes.items() if k not in (*_CODES, *_LIMITS, *_PACKING)}
    return xr.Variable(variable.dims, unpacked.data, kept)


def decoded(value: Labelled, name: object = None, *, from_file: bool = False) -> Labelled:
    """Plain numbers with NaN for no value, and any pint unit as the attribute ``units``.

    Lazy values stay lazy. In values `from_file`, netCDF's default fills count for integers too.
    """
    variable = value.variable if isinstance(value, xr.DataArray) else value
    if (quantity := quantity_in(variable)) is not None:
        attributes = variable.attrs | {"units": str(quantity.units)}
        variable = xr.Variable(variable.dims, quantity.magnitude, attributes)
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "fiu":
        variable = _decoded_variable(getattr(value, "name", name), variable, from_file)
    if isinstance(value, xr.Variable):
        return variable
    return (
        value
        if variable is value.variable
        else xr.DataArray(variable, value.coords, name=value.name)
    )


def numbers(name: str, value: Any) -> Floats:
    """`as_floats`, with NaN too for what an xarray object declares as missing."""
    labelled = isinstance(value, xr.Variable | xr.DataArray)
    return as_floats(name, decoded(value, name) if labelled else value)
