"""A predicted Dataset, in whatever layout, as ordered arrays to draw."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._base.longitudes import in_one_run
from spatialkrig._base.types import Floats
from spatialkrig._data.conforming import frame_in
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.frame import Frame, declared_frame
from spatialkrig._data.labels import labels_of
from spatialkrig._data.places.grids import grid_locations
from spatialkrig._data.places.ranges import EXTRAPOLATED
from spatialkrig._data.reprojection import differ
from spatialkrig._data.response import readable
from spatialkrig._model.request import DISTRIBUTION, POWER
from spatialkrig._results.kinds import AnyView
from spatialkrig.plot._canvas import with_unit
from spatialkrig.plot._plane import Plane

_ASKED_BY = {"se": "se=True", "se_obs": "se=True", "lower": "level=", "upper": "level="}
_ASKED_BY |= {"p_exceed": "threshold=", "quantiles": "quantiles="}


@dataclass(frozen=True, eq=False)
class Layer:
    """One variable along a curve, or over a map with its rows running up.

    `positions` holds the coordinate of each axis of the `plane`: rising, or on a curved grid with
    the shape of `values`. `held` names the slice, such as "depth = 10". `outside` is 1 where a
    covariate lies outside its observed range, if that is known.
    """

    plane: Plane
    positions: tuple[Floats, ...]
    values: Floats
    name: str
    held: str
    outside: Floats | None = None

    @property
    def bounds(self) -> Floats:
        return np.array([[axis.min(), axis.max()] for axis in self.positions])


def variable_of(field: xr.Dataset, variable: str) -> xr.DataArray:
    """One variable of a prediction."""
    if not isinstance(field, xr.Dataset):
        raise TypeError(
            f"field must be the Dataset that fit.predict_grid returns, not a {type(field).__name__}"
        )
    if variable not in field.data_vars:
        asked = _ASKED_BY.get(variable)
        raise ValueError(
            f"field has no variable {variable!r}, only {listed(field.data_vars)}; "
            + (f"predict with {asked} to get it" if asked else "name one of those")
        )
    return field[variable]


def _guess_coordinates(array: xr.DataArray) -> Frame:
    """Without a fit: longitude and latitude, or else the last dimension across."""

    def described(names: list[Hashable], crs: str | None) -> Frame:
        return declared_frame({name: labels[name] for name in names}, crs)

    labels = labels_of(array)
    numeric = [n for n, c in array.coords.items() if c.dtype.kind in "fiu" and n != "point"]
    varying = [name for name in numeric if np.ptp(array[name].values) != 0]
    indexed = [dim for dim in reversed(array.dims) if dim in varying]
    # A row of a map still has the other of the pair, as a single value.
    pair = [numeric[axis] for axis in described(numeric, None).geographic or ()]
    if set(pair) & set(varying):
        spanned = {dim for name in pair for dim in array[name].dims}
        return described([*pair, *(dim for dim in indexed if dim not in spanned)], None)
    names = indexed or varying
    if not names:
        raise ValueError(f"field has no numeric coordinate along {listed(array.dims)} to draw over")
    names.sort(key=lambda name: array[name].attrs.get("standard_name") != "projection_x_coordinate")
    # A section keeps the reference system, which is then not that of both its axes.
    whole = len(names) > 1 and all("standard_name" in array[name].attrs for name in names[:2])
    return described(names, declared_crs(array) if whole else None)


def _locate(array: xr.DataArray, view: AnyView | None) -> tuple[Plane, list[xr.DataArray]]:
    """The coordinates that vary, across first."""
    frame, observed = _guess_coordinates(array) if view is None else view.frame, None
    own = frame_in(frame, "field", labels_of(array), declared_crs(array))[1]
    if differ(own, frame):
        frame, observed = own, frame
    located = grid_locations("field", array.coords.to_dataset(), frame)
    found = [
        xr.DataArray(variable * sign, name=name)
        for (name, variable), sign in zip(located.items(), frame.signs, strict=True)
    ]
    order = dict.fromkeys([*frame.map_axes, *range(frame.dimension)])
    axes = tuple(axis for axis in order if np.unique(found[axis].values).size > 1)
    if (
        len(axes) == 3
        and found[axes[2]].ndim == len({dim for a in axes for dim in found[a].dims}) == 2
    ):
        # A height that follows the ground is no axis of the map.
        axes = axes[:2]
    return Plane(frame, axes, observed), [found[axis] for axis in axes]


def _curved(plane: Plane, array: xr.DataArray, axes: list[xr.DataArray]) -> tuple[Floats, Floats]:
    across, up = (
        as_floats("field", axis.broadcast_like(array).transpose(*array.dims)) for axis in axes
    )
    if plane.has_longitude:
        across = np.unwrap(np.unwrap(across, period=360, axis=0), period=360, axis=1)
    torn = plane.has_longitude and np.abs(np.diff(across, axis=0)).max() > 180
    if torn or np.isnan(across + up).any():
        raise ValueError(
            "field is on a curved grid that surrounds a pole or has missing coordinates; predict "
            "on a grid of one axis for each coordinate to draw it"
        )
    return across, up


def _check_dimensions(array: xr.DataArray, axes: list[xr.DataArray], dimension: int) -> None:
    spatial = dict.fromkeys(dim for axis in axes for dim in axis.dims)
    spare = [dim for dim in array.dims if dim not in spatial] + list(spatial)[dimension:]
    if len(spatial) < dimension or (array.ndim == dimension and spare):
        scattered = len(axes) > 1
        way_out = "predict_grid for a map" if scattered else "plot.curve along one coordinate"
        raise ValueError(
            f"field varies along {listed(spatial) or 'no coordinate'} only; use {way_out}"
        )
    if spare:
        raise ValueError(
            f"field has the dimensions {listed(array.dims)}, but this plot has room for "
            f"{dimension}; choose a slice, as in field.isel({{{spare[0]!r}: 0}})"
        )
    if len(axes) != dimension:
        raise ValueError(
            f"field varies in {listed(axis.name for axis in axes)} at once, but this plot has room "
            f"for {dimension}; hold the others fixed, or use predict_grid and plot.surface"
        )


def held_at(array: xr.DataArray) -> str:
    """What names a slice, such as "depth = 10"."""
    return ", ".join(
        f"{name} = {readable(value.values[()])}"
        for name, value in array.coords.items()
        if value.ndim == 0
        and "crs_wkt" not in value.attrs
        and name not in (POWER, DISTRIBUTION, EXTRAPOLATED, "units", "threshold")
    )


def _plain_layer(array: xr.DataArray, view: AnyView | None, dimension: int) -> Layer:
    array = array.squeeze()
    plane, axes = _locate(array, view)
    _check_dimensions(array, axes, dimension)
    held = held_at(array)
    unit = array.coords["units"].item() if "units" in array.coords else array.attrs.get("units")
    name = with_unit(array.attrs.get("long_name", array.name), unit)
    if any(axis.ndim > 1 for axis in axes):
        return Layer(plane, _curved(plane, array, axes), array.values.astype(float), name, held)
    positions = [as_floats("field", axis.values) for axis in axes]
    if plane.has_longitude:
        positions[0] = in_one_run(positions[0])
    orders = [np.argsort(p, kind="stable")[: np.count_nonzero(~np.isnan(p))] for p in positions]
    values = array.transpose(*(axis.dims[0] for axis in reversed(axes))).values.astype(float)
    rising = tuple(axis[order] for axis, order in zip(positions, orders, strict=True))
    return Layer(plane, rising, values[np.ix_(*reversed(orders))], name, held)


def layer_of(array: xr.DataArray, view: AnyView | None, dimension: int) -> Layer:
    """`array` as a curve (`dimension` 1) or a map (2), over the model's coordinates if given."""
    layer = _plain_layer(array, view, dimension)
    if EXTRAPOLATED not in array.coords:
        return layer
    outside = array[EXTRAPOLATED].broadcast_like(array) & array.notnull()
    return replace(
        layer, outside=_plain_layer(outside.transpose(*array.dims), view, dimension).values
    )
