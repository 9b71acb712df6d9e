"""The `mask` of a map: the data's convex hull, a polygon, or a boolean array."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import check_choice, listed
from spatialkrig._base.extras import require
from spatialkrig._base.longitudes import near, unit_vectors
from spatialkrig._base.types import Flags, Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.frame import Frame
from spatialkrig._data.places.grids import grid_sites
from spatialkrig._data.places.polygons import frame_of_shapes, read_shapes
from spatialkrig._data.places.sites import Mask, Sites
from spatialkrig._data.reprojection import carried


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
    """A shape in its `own` terms. Places go there, since a large shape could tear on the way."""

    frame: Frame
    own: Frame
    shape: Any

    def __call__(self, x: Floats) -> Flags:
        import shapely

        across, up = carried(self.frame, self.own, *x[:, self.frame.map_axes].T)
        if self.own.geographic is not None:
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
    shapes, crs = read_shapes("mask", mask)
    shape = require("shapely", "geo", "a polygon as mask").union_all(shapes)
    return _Polygon(frame, frame_of_shapes(frame, "mask", crs), shape)


def _keeps_nothing(sites: Sites) -> bool:
    if sites.keep is not None:
        return sites.keep.chunks is None and not sites.keep.any()
    return not any(len(block.x) for block in replace(sites, covariates={}).runs())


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
