"""What new counts are out of: the `exposure` or `trials` of a prediction."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._data.labels import find_name
from spatialkrig._data.matching import row_labels, rows_like
from spatialkrig._data.nodata import numbers
from spatialkrig._data.places.grids import as_dataset, on_grid
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.tables import check_length
from spatialkrig._families.family import Family

# It travels with the covariates of the sites, under a name that no formula can have.
EFFORT = "`effort`"


def _named(name: str, column: str, places: Any) -> Any:
    places = as_dataset(places) if isinstance(places, xr.DataArray) else places
    available = list(getattr(places, "variables", places if hasattr(places, "keys") else []))
    if (found := find_name(column, available)) is None:
        raise ValueError(
            f"{name}={column!r} is not among the places' {listed(available) or 'names'}"
        )
    return places[found]


def _over(sites: Sites, name: str, value: Any, places: Any) -> xr.Variable:
    if sites.dims != ("point",):
        cells = {"cells": (sites.dims, np.broadcast_to(0, sites.shape))}
        return on_grid(name, value, xr.Dataset(cells, sites.coords), sites.dims).astype(float)
    values = numbers(name, rows_like(name, value, "x", row_labels(places)))
    if values.ndim > 1:
        raise ValueError(f"{name} must have one value for each place, not shape {values.shape}")
    if values.ndim:
        check_length(name, values, "x", sites.size)
    return xr.Variable(sites.dims[: values.ndim], values)


def with_effort(sites: Sites, family: Family, places: Any, efforts: Mapping[str, Any]) -> Sites:
    """The `sites` of the caller's `places`, with whichever of the `efforts` is not None."""
    for name, value in efforts.items():
        if value is None:
            continue
        if name != family.effort_name:
            own = f"; it takes {family.effort_name}=" if family.effort_name else ""
            raise ValueError(f"{name} does not belong to the family of this fit{own}")
        effort = _over(
            sites, name, _named(name, value, places) if isinstance(value, str) else value, places
        )
        known = np.nan_to_num(effort.values).reshape(-1)
        if fault := family.out_of(known).fault(0 * known):
            raise ValueError(f"{fault.message}. The first is {known[fault.rows][0]:g}")
        label = xr.Variable(effort.dims, effort.data, {"long_name": name})
        coords, covariates = {**sites.coords, name: label}, {**sites.covariates, EFFORT: effort}
        sites = replace(sites, coords=coords, covariates=covariates)
    return sites
