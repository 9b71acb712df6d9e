"""Covariates at new places that lie outside those of the observations."""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Covariate, Frame
from spatialkrig._data.places.sites import Sites

# The coordinate of a result that marks where a covariate lies outside its observed range.
EXTRAPOLATED = "extrapolated"
_NODATA_CODES = (-999, -9999, -99999, -32767, -32768, 9999, 32767, 65535)
# Fewer places than this may well all be peaks or valleys.
_LEAST_PLACES = 20


def _tally(known: Covariate, values: Floats) -> Floats:
    """How many values there are, how many are outside the range, and how many far outside."""
    values, width = values[~np.isnan(values)], known.high - known.low
    beyond = np.maximum(known.low - values, values - known.high)
    far = (beyond > width) | ((beyond > 0.05 * width) & np.isin(values, _NODATA_CODES))
    return np.array([len(values), (beyond > 0.02 * width).sum(), far.sum()])


def with_extrapolation(sites: Sites, frame: Frame) -> Sites:
    """The sites with the coordinate `EXTRAPOLATED`, if they have any numeric covariate."""
    each = [(known, sites.covariates[known.name]) for known in frame.covariates]
    outside = [(v < k.low) | (v > k.high) for k, v in each if v.dtype.kind in "fiu"]
    if not outside:
        return sites
    flags, title = reduce(or_, outside), "whether a covariate lies outside its observed range"
    label = xr.Variable(flags.dims, flags.data, {"long_name": title})
    return replace(sites, coords={**sites.coords, EXTRAPOLATED: label})


def range_cautions(sites: Sites, frame: Frame, *, whole: bool = True) -> list[str]:
    """What the caller should know of the covariates that are in memory.

    Unless the sites are the `whole` map, only single values count: a tile may be all mountains.
    """
    cautions = []
    for known in frame.covariates:
        variable, what = sites.covariates[known.name], f"the covariate {known.name!r}"
        if variable.chunks is not None or not variable.size or variable.dtype.kind not in "fiu":
            continue
        ends = [extreme.reduce(variable.values, axis=None) for extreme in (np.fmin, np.fmax)]
        if not _tally(known, np.array(ends, dtype=float))[1]:
            continue
        total, low, high = np.zeros(3), np.inf, -np.inf
        keep = sites.keep if sites.keep is None or sites.keep.chunks is None else None
        for block in replace(sites, covariates={known.name: variable}, keep=keep).runs():
            values = as_floats(what, block.covariates[known.name])
            total += _tally(known, values)
            low, high = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
        count, outside, far = total
        if far or (whole and count >= _LEAST_PLACES and outside > count / 2):
            cautions.append(
                f"{what} runs from {low:.6g} to {high:.6g}, but the observations only from "
                f"{known.low:.6g} to {known.high:.6g}{f' {known.unit}' if known.unit else ''}; "
                f"{outside:,.0f} of {count:,.0f} places are outside that, and there its effect is "
                "extrapolated. Check its unit, and for a code that means no value"
            )
    return cautions
