"""The `mask` of a map: the data's convex hull, a polygon, or a boolean array."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import as_locations, check_choice, listed
from spatialkrig._base.extras import require
from spatialkrig._base.longitudes import near, unit_vectors
from spatialkrig._base.types import Flags, Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.conforming import conform
from spatialkrig._data.crs import crs_text, is_projected
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import Label
from spatialkrig._data.places.grids import grid_sites
from spatialkrig._data.places.sites import Mask, Sites
from spatialkrig._data.tables import has_geometry


@dataclass(frozen=True, eq=False)
class _Hull:
    """Half-spaces, in coordinates shifted by `origin` and divided by `scale`."""

    frame: Frame
    spherical: bool
    origin: Floats
    scale: Floats
    faces: Floats

    def __call__(self, x: Floats) -> Flags:
        points = (_embedded(x, self.frame, self.spherical) - self.origin) / self.scale
        inside = np.ones(len(x), dtype=bool)
        for face in self.faces:
            inside &= points @ face[:-1] + face[-1] <= 1e-9
        return inside


@dataclass(frozen=True, eq=False)
class _Polygon:
    """A shape, and what turns the caller's coordinates across and up into its own."""

    frame: Frame
    shape: Any
    factors: Floats

    def __call__(self, x: Floats) -> Flags:
        import shapely

        across, up = (x[:, self.frame.map_axes] * self.factors).T
        if self.frame.geographic is not None:
            across = near(across, (self.shape.bounds[0] + self.shape.bounds[2]) / 2)
        shapely.prepare(self.shape)
        return np.asarray(shapely.intersects_xy(self.shape, across, up))


def _embedded(x: Floats, frame: Frame, spherical: bool) -> Floats:
    """On the globe, any depth plays no part."""
    return unit_vectors(frame.to_model(x)[:, :2]) if spherical else frame.to_model(x)


def _hull(data: Floats, frame: Frame, spherical: bool) -> Mask:
    from scipy.spatial import ConvexHull, QhullError

    points = _embedded(data, frame, spherical)
    if spherical:
        origin, scale = np.zeros(3), np.ones(3)
        points = np.vstack([points, origin])
    else:
        origin, sides = points.min(axis=0), np.ptp(points, axis=0)
        scale = np.where(sides > 0, sides, 1.0)
    if frame.dimension == 1:
        return _Hull(frame, False, origin, scale, np.array([[-1.0, 0.0], [1.0, -1.0]]))
    try:
        faces = ConvexHull((points - origin) / scale).equations
    except QhullError as error:
        raise ValueError("mask='hull' needs data that do not lie on one line or plane") from error
    if spherical:
        # The hull on the sphere is the cone from its centre; data all around it leave no face.
        faces = faces[np.abs(faces[:, -1]) < 1e-12]
    return _Hull(frame, spherical, origin, scale, faces)


def _polygon(mask: Any, frame: Frame) -> Mask:
    shapely = require("shapely", "geo", "a polygon as mask")
    if frame.dimension < 2:
        raise ValueError("a polygon as mask needs two coordinates, but the fit has one")
    factors = np.ones(2)
    if has_geometry(mask):
        crs, shapes = crs_text(mask.crs), mask.geometry.values
        if frame.geographic is not None and is_projected(crs):
            raise ValueError("mask is projected, but the fit is in longitude and latitude")
        ones = conform(frame, "mask", dict.fromkeys(frame.names, Label()), crs, lambda _: 1.0)
        factors = 1 / np.array(list(ones.values()))[list(frame.map_axes)]
    else:
        shapes = [
            mask
            if isinstance(mask, shapely.Geometry)
            else shapely.Polygon(as_locations("mask", mask, 2))
        ]
    # A ring that crosses itself, as digitised borders do, has no inside until it is repaired.
    parts = shapely.get_parts(
        shapely.get_parts(shapely.make_valid(np.asarray(shapes, dtype=object)))
    )
    if not (enclosing := parts[shapely.area(parts) > 0]).size:
        raise ValueError("mask must enclose an area, but has only points or lines, or is empty")
    return _Polygon(frame, shapely.union_all(enclosing), factors)


def _keeps_nothing(sites: Sites) -> bool:
    if sites.keep is not None:
        return sites.keep.chunks is None and not sites.keep.any()
    return not any(len(block.x) for block in replace(sites, covariates={}).blocks())


def masked_grid_sites(
    grid: Any,
    frame: Frame,
    data: Floats,
    *,
    mask: Any = None,
    spherical: bool = False,
    **options: Any,
) -> Sites:
    """`grid_sites` for a model of the locations `data`, with the caller's `mask` applied."""
    seen = frame.in_one_run(data)
    bounds = np.column_stack([seen.min(axis=0), seen.max(axis=0)])
    if isinstance(mask, bool):
        mask = "hull" if mask else None
    flags = getattr(mask, "dtype", None) == np.bool_
    sites = grid_sites(grid, frame, bounds, keep=mask if flags else None, **options)
    if isinstance(mask, str):
        check_choice("mask", mask, ["hull"])
        sites = replace(sites, mask=_hull(data, frame, spherical))
    elif hasattr(mask, "dims") and not flags:
        raise TypeError(f"a mask over the grid must be boolean, not {mask.dtype}; try mask > 0")
    elif mask is not None and not flags:
        sites = replace(sites, mask=_polygon(mask, frame))
    if mask is not None and sites.size and _keeps_nothing(sites):
        warn(
            "mask keeps no cell of the grid, so the map is empty. Check that it is in the "
            f"units of {listed(frame.names)}, with east first, and that True marks what to keep"
        )
    return sites
