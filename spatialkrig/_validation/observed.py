"""Observed values, matched to a prediction by whatever labels the two have."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import crs_name, declared_crs, is_same
from spatialkrig._data.labels import label_of
from spatialkrig._data.matching import axis_positions, is_counting, order_like, with_dims_of
from spatialkrig._data.nodata import numbers
from spatialkrig._data.places.points import POSITIONS
from spatialkrig._data.units import conversion


def _labelled(observed: Any, prediction: xr.DataArray) -> xr.DataArray:
    """As floats in the prediction's unit, over its dimensions and in their order."""
    values, coords, dims = numbers("observed", observed), {}, list(prediction.dims)
    unit, wanted = label_of(observed).unit, label_of(prediction).unit
    if (factor := conversion(unit, wanted)) is None:
        warn(
            f"observed is in {unit!r}, but the prediction in {wanted!r}; if these differ, convert "
            "it"
        )
    if isinstance(observed, pd.Series) and observed.index.nlevels == prediction.ndim > 1:
        observed = pd.Series(values, observed.index).to_xarray()
        values = observed.values
    if values.ndim != prediction.ndim:
        raise ValueError(
            f"observed has shape {values.shape}, but the prediction has {prediction.shape}"
        )
    if isinstance(observed, pd.Series | pd.DataFrame):
        flat = [axis if axis.nlevels == 1 else None for axis in observed.axes]
        names = [f"dim_{k}" if a is None or a.name is None else a.name for k, a in enumerate(flat)]
        coords = {name: np.asarray(a) for name, a in zip(names, flat, strict=True) if a is not None}
        observed = xr.DataArray(values, coords, names)
    elif not isinstance(observed, xr.DataArray):
        observed = xr.DataArray(values, dims=dims)
    own, other = declared_crs(observed), declared_crs(prediction)
    if own is not None and other is not None and not is_same(own, other):
        raise ValueError(
            f"observed is in {crs_name(own)}, but the prediction is in {crs_name(other)}; predict "
            "at the places of observed"
        )
    array = with_dims_of(observed.copy(data=values * (factor or 1)), prediction)
    unmatched = iter(dim for dim in dims if dim not in array.dims)
    names_now = {dim: next(unmatched) for dim in array.dims if dim not in dims}
    return array.reset_coords(drop=True).rename(names_now).transpose(*dims)


def _counts(array: xr.DataArray, dim: Hashable) -> bool:
    return array[dim].attrs.get("long_name") == POSITIONS


def _positions(observed: xr.DataArray, prediction: xr.DataArray, dim: Hashable) -> Integers | None:
    """Where each step of the prediction is among the observed, or −1; None to go by position."""
    size, same = observed.sizes[dim], observed.sizes[dim] == prediction.sizes[dim]
    if dim not in prediction.indexes:
        return None
    wanted = prediction.get_index(dim)
    if _counts(prediction, dim) and not _counts(observed, dim):
        # These are positions among the rows that were given, of which some may have been dropped.
        return None if same or wanted.max() >= size else wanted.to_numpy()
    if dim not in observed.indexes:
        return None
    labels = observed.get_index(dim)
    if same and not (labels.is_unique and wanted.is_unique):
        return order_like("observed", labels, "the prediction", wanted)
    found = axis_positions("observed", observed[dim], prediction[dim])
    is_axis = dim != "point" and (label_of(prediction[dim]).unit or wanted.dtype.kind == "f")
    unrelated = is_counting(labels) or (not is_axis and (is_counting(wanted) or (found < 0).all()))
    return None if same and unrelated and (found < 0).any() else found


def observed_like(observed: Any, prediction: xr.DataArray) -> Floats:
    """The observed values in the prediction's shape, with NaN where there is none.

    Whatever has no counterpart on the other side is warned of.
    """
    array = _labelled(observed, prediction)
    values, present = array.values, int(array.count())
    for axis, dim in enumerate(prediction.dims):
        if (found := _positions(array, prediction, dim)) is not None:
            values = np.take(np.insert(values, values.shape[axis], np.nan, axis), found, axis)
            if (found < 0).any() and (found >= 0).any():
                warn(
                    f"observed lacks {(found < 0).sum():,} of the prediction's {len(found):,} "
                    f"labels along {dim!r}, so those are not scored"
                )
    if values.shape != prediction.shape:
        raise ValueError(
            f"observed has shape {array.shape}, but the prediction has {prediction.shape}"
        )
    scored = int((~np.isnan(values) & prediction.notnull().values).sum())
    if 0 < scored < present:
        warn(f"left out {counted(present - scored, 'observed value')} without a prediction")
    return values
