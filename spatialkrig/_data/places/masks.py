"""The `mask` of a map: the data's convex hull, a polygon, or a boolean array."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import as_locations, check_choice
from spatialkrig._base.extras import require
from spatialkrig._base.longitudes import near, unit_vectors
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.crs import check_same_crs, crs_text
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.table import has_geometry
from spatialkrig._data.places.grids import grid_sites
from spatialkrig._data.places.sites import Mask, Sites


@dataclass(frozen=True, eq=False)
class _Hull:
    """Half-spaces, in coordinates shifted by `origin` and divided by `scale`."""

    coordinates: Frame
    spherical: bool
    origin: Floats
    scale: Floats
    faces: Floats

    def __call__(self, x: Floats) -> Flags:
        points = (_embedded(x, self.coordinates, self.spherical) - self.origin) / self.scale
        inside = np.ones(len(x), dtype=bool)
        for face in self.faces:
            inside &= points @ face[:-1] + face[-1] <= 1e-9
        return inside


@dataclass(frozen=True, eq=False)
class _Polygon:
    coordinates: Frame
    shape: Any

    def __call__(self, x: Floats) -> Flags:
        import shapely

        across, up = x[:, self.coordinates.map_axes].T
        if self.coordinates.geographic is not None:
            across = near(across, (self.shape.bounds[0] + self.shape.bounds[2]) / 2)
        shapely.prepare(self.shape)
        return np.asarray(shapely.intersects_xy(self.shape, across, up))


def _embedded(x: Floats, coordinates: Frame, spherical: bool) -> Floats:
    return unit_vectors(coordinates.to_model(x)) if spherical else coordinates.to_model(x)


def _hull(data: Floats, coordinates: Frame, spherical: bool) -> Mask:
    from scipy.spatial import ConvexHull, QhullError

    points = _embedded(data, coordinates, spherical)
    if spherical:
        origin, scale = np.zeros(3), np.ones(3)
        points = np.vstack([points, origin])
    else:
        origin, sides = points.min(axis=0), np.ptp(points, axis=0)
        scale = np.where(sides > 0, sides, 1.0)
    if coordinates.dimension == 1:
        return _Hull(coordinates, False, origin, scale, np.array([[-1.0, 0.0], [1.0, -1.0]]))
    try:
        faces = ConvexHull((points - origin) / scale).equations
    except QhullError as error:
        raise ValueError("mask='hull' needs data that do not lie on one line or plane") from error
    if spherical:
        # The hull on the sphere is the cone from its centre; data all around it leave no face.
        faces = faces[np.abs(faces[:, -1]) < 1e-12]
    return _Hull(coordinates, spherical, origin, scale, faces)


def _polygon(mask: Any, coordinates: Frame) -> Mask:
    shapely = require("shapely", "geo", "a polygon as mask")
    if coordinates.dimension < 2:
        raise ValueError("a polygon as mask needs two coordinates, but the fit has one")
    if has_geometry(mask):
        check_same_crs("mask", crs_text(mask.crs), coordinates.crs)
        if coordinates.geographic is not None and mask.crs and not mask.crs.is_geographic:
            raise ValueError("mask is projected, but the fit is in longitude and latitude")
        mask = shapely.union_all(mask.geometry.values)
    elif not isinstance(mask, shapely.Geometry):
        mask = shapely.Polygon(as_locations("mask", mask, 2))
    if mask.area == 0:
        raise ValueError(f"mask must enclose an area, but this {mask.geom_type} has none")
    return _Polygon(coordinates, mask)


def masked_grid_sites(
    grid: Any,
    coordinates: Frame,
    data: Floats,
    *,
    mask: Any = None,
    spherical: bool = False,
    **options: Any,
) -> Sites:
    """`grid_sites` for a model of the locations `data`, with the caller's `mask` applied."""
    seen = coordinates.to_model(data)[:, coordinates.model_order]
    bounds = np.column_stack([seen.min(axis=0), seen.max(axis=0)])
    if isinstance(mask, bool):
        mask = "hull" if mask else None
    if getattr(mask, "dtype", None) == np.bool_:
        return grid_sites(grid, coordinates, bounds, keep=mask, **options)
    sites = grid_sites(grid, coordinates, bounds, **options)
    if mask is None:
        return sites
    if isinstance(mask, str):
        check_choice("mask", mask, ["hull"])
        return replace(sites, mask=_hull(data, coordinates, spherical))
    if hasattr(mask, "dims"):
        raise TypeError(f"a mask over the grid must be boolean, not {mask.dtype}; try mask > 0")
    return replace(sites, mask=_polygon(mask, coordinates))
