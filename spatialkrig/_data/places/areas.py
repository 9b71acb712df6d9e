"""The area of each cell of a grid, on the ground."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from spatialkrig._base.longitudes import in_one_run, unit_vectors
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import area_scales, axis_unit, declared_crs, is_geographic, is_projected
from spatialkrig._data.frame import Frame, describe_frame
from spatialkrig._data.labels import PROJECTED, ROTATED, TRUE, kind_of, labels_of, pairs_of
from spatialkrig._data.nodata import numbers
from spatialkrig._data.places.counting import cell_edges
from spatialkrig._data.reprojection import carried
from spatialkrig._data.units import conversion, metres
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM

# A projection whose areas vary by less than this across a grid is as good as equal-area.
_EVEN_SCALE = 1.01


def _widths(axis: xr.DataArray, kind: str | None) -> xr.Variable:
    """Each cell reaches halfway to its neighbours; along a latitude, in its sine."""
    centres = numbers(f"the coordinate {axis.name!r}", axis)
    if len(centres) == 1:
        return xr.Variable(axis.dims, [1.0])
    if kind in (TRUE[0], ROTATED[0]):
        centres = in_one_run(centres)
    order = np.argsort(centres)
    if not (np.diff(centres[order]) > 0).all():
        raise ValueError(f"the coordinate {axis.name!r} has repeated or missing values; drop them")
    edges = cell_edges(centres[order])
    if kind in (TRUE[1], ROTATED[1]):
        edges = np.sin(np.radians(np.clip(edges, -90, 90)))
    return xr.Variable(axis.dims, np.diff(edges)[np.argsort(order)])


def _curved_areas(longitude: xr.DataArray, latitude: xr.DataArray) -> xr.Variable:
    degrees = np.column_stack([numbers("regions", c).ravel() for c in (longitude, latitude)])
    points = unit_vectors(degrees).reshape(*longitude.shape, 3)
    along, across = np.gradient(points, axis=(0, 1))
    return xr.Variable(longitude.dims, np.linalg.norm(np.cross(along, across), axis=-1))


def _distortion(cells: xr.DataArray, pair: tuple[Hashable, Hashable], crs: str) -> xr.Variable:
    labels = labels_of(cells)
    frame = describe_frame({name: labels[name] for name in pair}, crs)
    axes = xr.broadcast(*(cells[name] for name in pair))
    factors = [conversion(unit, axis_unit(crs)) or 1 for unit in frame.units]
    places: Floats = np.column_stack([axis.values.ravel() for axis in axes]) * factors
    scales = area_scales(crs, places)
    matters = np.isfinite(scales).all() and scales.max() > _EVEN_SCALE * scales.min()
    return xr.Variable(
        axes[0].dims, scales.reshape(axes[0].shape) if matters else np.ones(axes[0].shape)
    )


def square_kilometres(cells: xr.DataArray, frame: Frame) -> Floats | None:
    """The area of each cell of a map over the coordinates of `frame`, if their unit is known."""
    across, up = (cells[name].broadcast_like(cells).transpose(*cells.dims) for name in frame.names)
    if min(cells.shape) < 2:
        return None
    if frame.geographic is None and frame.crs is not None:
        with suppress(ValueError):
            degrees = describe_frame(["lon", "lat"])
            across, up = (
                cells.copy(data=v) for v in carried(frame, degrees, across.values, up.values)
            )
            frame = degrees
    if frame.geographic is not None:
        return np.asarray(EARTH_RADIUS_KM**2 * _curved_areas(across, up).values)
    if None in (lengths := [metres(unit) for unit in frame.units]):
        return None
    (a, b), (c, d) = (np.gradient(axis.values.astype(float)) for axis in (across, up))
    return np.asarray(np.abs(a * d - b * c) * np.prod(np.array(lengths) / 1e3))


def cell_areas(cells: xr.DataArray) -> xr.DataArray:
    """Numbers over the same grid, in proportion to its cells' areas or volumes."""
    labels, crs = labels_of(cells), declared_crs(cells)
    areas, axes = xr.Variable(cells.dims, np.ones(cells.shape)), {d: cells[d] for d in cells.dims}
    kinds = {dim: kind_of(dim, labels[dim]) for dim in cells.dims if dim in labels}
    plane = pairs_of({dim: labels[dim] for dim in kinds}, PROJECTED)[:1]
    if plane and is_geographic(crs):
        kinds |= dict(zip(plane[0], TRUE, strict=True))
    elif plane and crs is not None and is_projected(crs):
        areas = areas / _distortion(cells, plane[0], crs)
    elif len(pairs := pairs_of(labels, TRUE)) == 1 and not set(kinds.values()) & {*TRUE, *ROTATED}:
        longitude, latitude = (cells[name] for name in pairs[0])
        if longitude.ndim == latitude.ndim == 2 and min(longitude.shape) > 1:
            areas = areas * _curved_areas(longitude, latitude.transpose(*longitude.dims))
            axes = {dim: axis for dim, axis in axes.items() if dim not in longitude.dims}
        elif longitude.ndim == latitude.ndim == 1 and longitude.dims != latitude.dims:
            axes |= {longitude.dims[0]: longitude, latitude.dims[0]: latitude}
            kinds |= {longitude.dims[0]: TRUE[0], latitude.dims[0]: TRUE[1]}
    for dim, axis in axes.items():
        areas = areas * _widths(axis, kinds.get(dim))
    return cells.copy(data=areas.transpose(*cells.dims).values)
