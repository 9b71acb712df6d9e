"""Values on a rectilinear grid, from axes and an array or from a DataArray."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.frame import Frame, default_names, describe_frame
from spatialkrig._data.labels import label_of
from spatialkrig._data.nodata import numbers
from spatialkrig._data.response import Response, describe_response
from spatialkrig.interpolate._arguments import entries


@dataclass(frozen=True, eq=False)
class Gridded:
    """Axes, and values with one dimension for each and a last one for the components.

    `order` is the place in `values` of each dimension of the caller's array.
    """

    axes: tuple[Floats, ...]
    values: Floats
    frame: Frame
    response: Response
    order: tuple[int, ...]


def mesh(axes: Any) -> Floats:
    """Every combination of the axes' entries as an (n, d) array, the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _names_dimensions(axes: Any) -> bool:
    if axes is None or isinstance(axes, str):
        return True
    return isinstance(axes, list | tuple) and all(isinstance(axis, str) for axis in axes)


def is_gridded(x: Any, y: Any) -> bool:
    """Whether `x` describes the axes of `y`, rather than one location for each of its rows."""
    if isinstance(y, xr.DataArray):
        if _names_dimensions(x):
            return True
        if isinstance(x, Mapping) and set(x) <= set(y.dims):
            return True
    shape = as_floats("y", y).shape
    if isinstance(x, Mapping):
        lengths = tuple(np.size(axis) for axis in x.values())
        return len(lengths) > 1 and (len(set(lengths)) > 1 or shape[: len(lengths)] == lengths)
    if not isinstance(x, list | tuple) or len(shape) < 2:
        return False
    # A list with an entry for each row of a table of values is a list of locations.
    return len(shape) > 2 or len(x) != shape[0] or len({np.size(axis) for axis in x}) > 1


def _labelled_axes(axes: Any, values: Any, names: tuple[str, str]) -> Mapping[Any, Any]:
    if not isinstance(values, xr.DataArray):
        raise TypeError(
            f"{names[0]}={axes!r} needs a DataArray as {names[1]}, not {type(values).__name__}; "
            "give the axes themselves, as a mapping of names to axes or a sequence of axes"
        )
    dims = values.dims if axes is None else entries(axes)
    for dim in dims:
        if dim not in values.dims:
            raise ValueError(f"{names[1]} has no dimension {dim!r}; it has {listed(values.dims)}")
    return {dim: values[dim] for dim in dims}


def read_gridded(axes: Any, values: Any, names: tuple[str, str]) -> Gridded:
    """Check a grid; `names` are those of the two arguments, for messages."""
    if _names_dimensions(axes):
        axes = _labelled_axes(axes, values, names)
    if isinstance(axes, Mapping):
        labels, given = list(axes), list(axes.values())
    else:
        labels, given = None, entries(axes)
        if all(np.ndim(entry) == 0 for entry in given):
            given = [axes]
    arrays = tuple(as_floats(names[0], axis) for axis in given)
    if not arrays or any(a.ndim != 1 or a.size == 0 or np.isnan(a).any() for a in arrays):
        raise ValueError(
            f"{names[0]} must hold flat axes that are not empty and have no missing entry; "
            f"their shapes are {listed(array.shape for array in arrays)}"
        )
    order, crs = tuple(range(np.ndim(as_floats(names[1], values)))), None
    if isinstance(values, xr.DataArray):
        crs, dims = declared_crs(values), values.dims
        if labels is not None and set(labels) <= set(dims):
            values = values.transpose(*labels, ...)
            order = tuple(values.dims.index(dim) for dim in dims)
    array, shape = numbers(names[1], values), tuple(map(len, arrays))
    if array.shape[: len(shape)] != shape or array.ndim > len(shape) + 1 or array.size == 0:
        hint = "; it looks transposed" if array.shape[: len(shape)] == shape[::-1] != shape else ""
        raise ValueError(
            f"{names[1]} must have the axes' shape {shape}, and at most one more dimension for "
            f"components, not {array.shape}{hint}"
        )
    response = describe_response(values, ())
    if array.ndim > len(shape):
        one_line = (0,) * (len(shape) - 1)
        line = (values if isinstance(values, xr.DataArray) else array)[one_line]
        response = replace(response, replicates=describe_response(line, line.shape).replicates)
    described = dict(zip(labels or default_names(len(shape)), map(label_of, given), strict=True))
    frame = describe_frame(described, crs if len(shape) > 1 else None, named=labels is not None)
    return Gridded(arrays, array.reshape(*shape, -1), frame, response, order)
