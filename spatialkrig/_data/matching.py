"""Two labelled things matched by label: rows with rows, and axes with axes.

Where only one has labels, or they share none, entries go by position.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import declared_crs, is_geographic
from spatialkrig._data.labels import ROTATED, TRUE, coordinate_pairs, kind_of, label_of, labels_of
from spatialkrig._data.units import conversion

# Coordinates that differ by less than this share of a step differ by rounding.
_ROUNDING = 0.01
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)


def _nearest(labels: Floats, wanted: Floats) -> Integers:
    order = np.argsort(labels)
    rising = labels[order]
    above = np.clip(np.searchsorted(rising, wanted), 0, len(rising) - 1)
    below = np.maximum(above - 1, 0)
    nearest = np.where(wanted - rising[below] <= rising[above] - wanted, below, above)
    steps = np.concatenate(
        [np.diff(np.unique(each[np.isfinite(each)])) for each in (labels, wanted)]
    )
    step = steps.min() if len(steps) else np.inf
    single = np.minimum(_SINGLE_PRECISION * np.abs(wanted), step / 4)
    tolerance = np.maximum(single, _ROUNDING * step if len(steps) else 0)
    return np.where(np.abs(rising[nearest] - wanted) <= tolerance, order[nearest], -1)


def positions(labels: pd.Index, wanted: pd.Index) -> Integers:
    """Where each of `wanted` is among the distinct `labels`, or −1. Floats match to rounding."""
    kinds = {labels.dtype.kind, wanted.dtype.kind}
    if "f" in kinds and kinds <= set("fiu") and len(labels):
        return _nearest(
            labels.to_numpy(float, na_value=np.nan), wanted.to_numpy(float, na_value=np.nan)
        )
    if labels.nlevels != wanted.nlevels:
        return np.full(len(wanted), -1)
    if labels.nlevels > 1 and set(labels.names) == set(wanted.names) - {None}:
        labels = labels.reorder_levels(wanted.names)
    return np.asarray(labels.get_indexer(wanted))


def is_counting(labels: pd.Index) -> bool:
    """Whether labels are 0, 1, 2, …, which pandas gives to what has none."""
    return labels.dtype.kind in "iu" and bool(labels.equals(pd.RangeIndex(len(labels))))


def order_like(
    name: str, labels: pd.Index | None, other: str, wanted: pd.Index | None
) -> Integers | None:
    """The order that brings entries with `labels` into that of `wanted`; None to leave them."""
    if labels is None or wanted is None or len(labels) != len(wanted) or labels.equals(wanted):
        return None
    found = positions(labels.unique(), wanted)
    if len(np.unique(found[found >= 0])) == labels.nunique(dropna=False) and (found >= 0).all():
        if labels.is_unique:
            return found
        raise ValueError(
            f"{other} and {name} have the same labels in a different order, and some are repeated; "
            "align them, or pass arrays to match by position"
        )
    moved = int(((found >= 0) & (found != labels.unique().get_indexer(labels))).sum())
    if moved and not (is_counting(labels) or is_counting(wanted)):
        warn(
            f"{other} and {name} share only some labels, and have {moved:,} of those in different "
            "places. They were matched by position; if that is wrong, align them first"
        )
    return None


def _row_dimension(value: Any) -> Hashable | None:
    if isinstance(value, xr.DataArray):
        return value.dims[0] if value.ndim else None
    if isinstance(value, Mapping):
        return next(filter(None, map(_row_dimension, value.values())), None) or (
            next(iter(value.dims), None) if isinstance(value, xr.Dataset) else None
        )
    return None


def row_labels(value: Any) -> pd.Index | None:
    """The labels of the rows of a pandas or xarray object, or of a mapping of such columns."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.index
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value.indexes.get(_row_dimension(value))
    if isinstance(value, Mapping):
        return next((one for one in map(row_labels, value.values()) if one is not None), None)
    return None


def rows_like(name: str, value: Any, other: str, wanted: pd.Index | None) -> Any:
    """`value` with its rows in the order of the labels `wanted`, which `other` has."""
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        wanted = row_labels(value) if wanted is None else wanted
        return {key: rows_like(repr(key), column, other, wanted) for key, column in value.items()}
    order = order_like(name, row_labels(value), other, wanted)
    if order is None:
        return value
    is_pandas = isinstance(value, pd.Series | pd.DataFrame)
    return value.iloc[order] if is_pandas else value.isel({_row_dimension(value): order})


def aligned(**arguments: Any) -> dict[str, Any]:
    """The arguments with their rows in the order of the first that has labels."""
    dim = next(filter(None, map(_row_dimension, arguments.values())), None)
    for name, value in arguments.items():
        if isinstance(value, xr.DataArray) and dim in value.dims[1:]:
            arguments[name] = value.transpose(dim, ...)
    first = next((name for name, value in arguments.items() if row_labels(value) is not None), "")
    wanted = row_labels(arguments.get(first))
    return {name: rows_like(name, value, first, wanted) for name, value in arguments.items()}


def _map_dims(labelled: xr.DataArray | xr.Dataset) -> Sequence[Hashable]:
    labels = labels_of(labelled)
    pairs = coordinate_pairs({dim: labels[dim] for dim in labelled.dims if dim in labels})
    return pairs[0] if len(pairs) == 1 else ()


def with_dims_of(value: xr.DataArray, target: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """`value` with its axes across and up named as those of `target`."""
    if set(value.dims) <= set(target.dims):
        return value
    pairs = zip(_map_dims(value), _map_dims(target), strict=False)
    names = {
        own: other for own, other in pairs if own not in target.dims and other not in value.dims
    }
    return value.drop_vars(list(names.values()), errors="ignore").rename(names)


def axis_positions(name: str, axis: xr.DataArray, wanted: xr.DataArray) -> Integers:
    """Where each step of the axis `wanted` is along `axis`, or −1; in any length or longitude."""
    labels, steps = axis.to_index(), wanted.to_index()
    if labels.equals(steps) and label_of(axis).unit == label_of(wanted).unit:
        return np.arange(len(steps))
    if not labels.is_unique:
        raise ValueError(f"{name} repeats labels along {axis.name!r}, so it cannot be matched")
    if {labels.dtype.kind, steps.dtype.kind} <= set("fiu"):
        factor = conversion(label_of(axis).unit, label_of(wanted).unit) or 1
        labels = labels if factor == 1 else labels.astype(float) * factor
        kinds = {kind_of(each.name, label_of(each)) for each in (axis, wanted)}
        raster = wanted.name == "x" and is_geographic(declared_crs(wanted) or declared_crs(axis))
        if raster or kinds & {TRUE[0], ROTATED[0]}:
            found, given = positions(labels, steps), steps.to_numpy(float)
            for turn in (360, -360):
                found = np.where(found < 0, positions(labels, pd.Index(given + turn)), found)
            return found
    return positions(labels, steps)
