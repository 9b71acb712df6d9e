"""Polygons in a fit's terms, and how much of each cell of a grid they cover."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import as_locations
from spatialkrig._base.extras import require
from spatialkrig._base.longitudes import in_one_run
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import crs_text
from spatialkrig._data.frame import Frame, describe_frame
from spatialkrig._data.places.counting import along_axis, on_curved_grid
from spatialkrig._data.reprojection import carried, differ
from spatialkrig._data.tables import has_geometry

# A polygon that comes without a grid gets one of its own, with so many cells along each side.
_OWN_CELLS = 32
_FAR = 1e30


def read_shapes(name: str, value: Any) -> tuple[Any, str | None]:
    """The argument `name` as an array of valid polygons, perhaps empty ones, and their system."""
    shapely, crs = require("shapely", "geo", f"a polygon as {name}"), None
    if has_geometry(value):
        value, crs = list(value.geometry.values), crs_text(value.crs)
    elif isinstance(value, shapely.Geometry):
        value = [value]
    elif not (len(value := list(value)) and isinstance(value[0], shapely.Geometry)):
        value = [shapely.Polygon(as_locations(name, value, 2))]
    shapes = np.empty(len(value), dtype=object)
    shapes[:] = value
    # A ring that crosses itself, as digitised borders do, has no inside until it is repaired.
    for number, shape in enumerate(shapely.make_valid(shapes)):
        parts = shapely.get_parts(shapely.get_parts(shape))
        shapes[number] = shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))
    if not shapely.area(shapes).any():
        raise ValueError(f"{name} must enclose an area, but has only points or lines, or is empty")
    return shapes, crs


def frame_of_shapes(frame: Frame, name: str, crs: str | None) -> Frame:
    """What the coordinates of polygons are. Those of no system are in the terms of `frame`."""
    if frame.dimension < 2:
        raise ValueError(f"a polygon as {name} needs two coordinates, but the fit has one")
    return frame if crs is None else describe_frame(["x", "y"], crs, named=False)


def _is_torn(shape: Any) -> bool:
    """A projection may have no place for part of a shape, or cut it where the globe wraps."""
    if shape.is_empty:
        return False
    rings, span = [ring for ring, _ in _rings(shape)], np.ptp(np.reshape(shape.bounds, (2, 2)), 0)
    longest = max(np.hypot(*np.diff(ring, axis=0).T).max() for ring in rings)
    return bool(shape.bounds[2] == _FAR or longest > max(shape.length / 50, span.max() / 2))


def shapes_in(target: Frame, own: Frame, shapes: Any) -> Any:
    """`shapes` in the coordinates of `target`, across and up; empty if they tear there."""
    import shapely

    is_moved = differ(own, target)
    if is_moved:
        # Straight sides bend in another system.
        shapes = shapely.segmentize(shapes, np.maximum(shapely.length(shapes) / 1000, 1e-12))

    def moved(points: Floats) -> Floats:
        # A ring with a NaN cannot be closed, and one that has a far corner counts as torn.
        return np.asarray(np.nan_to_num(np.column_stack(carried(own, target, *points.T)), nan=_FAR))

    shapes = shapely.transform(shapes, moved)
    if is_moved:
        shapes[[_is_torn(shape) for shape in shapes]] = shapely.MultiPolygon()
    return shapes


def _rings(shape: Any) -> Iterator[tuple[Floats, bool]]:
    """The corners of each ring, and whether it is a hole."""
    for polygon in getattr(shape, "geoms", [shape]):
        for number, ring in enumerate([polygon.exterior, *polygon.interiors]):
            yield np.array(ring.coords)[:, :2], number > 0


def _cut_at_edges(ring: Floats, size: Floats) -> Floats:
    """With a further corner wherever it crosses an edge of the cells, which are unit squares."""
    start, steps = ring[:-1], np.diff(ring, axis=0)
    places = [np.arange(len(ring), dtype=float)]
    for axis in range(2):
        cells = np.floor(ring[:, axis]).clip(-1, size[axis])
        counts = np.abs(np.diff(cells)).astype(int)
        sides = np.repeat(np.arange(len(start)), counts)
        edges = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[sides]
        edges = edges + np.minimum(cells[:-1], cells[1:])[sides] + 1
        places.append(sides + (edges - start[sides, axis]) / steps[sides, axis])
    along = np.sort(np.concatenate(places))
    return np.column_stack([np.interp(along, places[0], column) for column in ring.T])


def _covered(rings: list[tuple[Floats, bool]], size: Floats) -> tuple[sparse.coo_array, float]:
    """The share of each unit square within the rings, and their whole area.

    By Green's theorem, each piece of an outline adds its height to all that lies to its right.
    Intersecting a shape with each cell gives the same, but takes a thousand times as long.
    """
    every = np.vstack([ring for ring, _ in rings])
    low = np.floor(every.min(axis=0)).clip(0, size).astype(int)
    window = np.ceil(every.max(axis=0)).clip(0, size).astype(int) - low
    added, whole = np.zeros(window + np.array([2, 1])), 0.0
    for ring, is_hole in rings:
        ring = ring - low
        area = float((ring[1:, 0] + ring[:-1, 0]) @ np.diff(ring[:, 1])) / 2
        corners = _cut_at_edges(ring, window).clip(0, window)
        middles = (corners[1:] + corners[:-1]) / 2
        heights = np.diff(corners[:, 1]) * np.sign(area) * (1 if is_hole else -1)
        (across, up), shares = middles.astype(int).T, middles[:, 0] % 1
        np.add.at(added, (across, up), heights * (1 - shares))
        np.add.at(added, (across + 1, up), heights * shares)
        whole += abs(area) * (-1 if is_hole else 1)
    shares = added.cumsum(axis=0)[:-2, :-1]
    across, up = np.nonzero(shares > 1e-9)
    found = shares[across, up], (across + low[0], up + low[1])
    return sparse.coo_array(found, tuple(size.astype(int))), whole


def coverage(
    shapes: Any, across: Floats, up: Floats, is_geographic: bool
) -> Iterator[tuple[sparse.coo_array, float]]:
    """For each shape: its share of each cell, and its area in cells.

    The centres `across` and `up` are two sorted axes, or over both dimensions of a curved grid.
    """
    size = np.array(across.shape if across.ndim == 2 else (len(across), len(up)), dtype=float)
    if across.ndim == 2:
        counters = [on_curved_grid(across, up, is_geographic)]
    else:
        east, north = along_axis(in_one_run(across) if is_geographic else across), along_axis(up)
        counters = [
            lambda p, turn=turn: np.column_stack([east(p[:, 0] + turn), north(p[:, 1])])  # type: ignore[misc]
            for turn in ((0, -360, 360) if is_geographic else (0,))
        ]
    for shape in shapes:
        if shape.is_empty:
            yield sparse.coo_array(tuple(size.astype(int))), 1.0
            continue
        # Straight sides bend on a grid that is curved or uneven.
        rings = list(_rings(shape.segmentize(shape.length / 400)))
        parts = [_covered([(count(r), hole) for r, hole in rings], size) for count in counters]
        whole = max(parts, key=lambda part: part[0].sum())[1]
        yield sum(part[0] for part in parts).tocoo(), whole  # type: ignore[union-attr]


def own_points(shapes: Any, is_geographic: bool) -> tuple[Floats, sparse.csr_array]:
    """Points across and up that fill each shape, and the operator that gives the shapes' means."""
    points, weights, owners = [np.empty((0, 2))], [np.empty(0)], [np.empty(0, int)]
    for number, shape in enumerate(shapes):
        parts = [part for part in getattr(shape, "geoms", [shape]) if part.area > 1e-6 * shape.area]
        for part in parts:
            # Islands far from the mainland get cells of their own.
            cells = int(np.ceil(_OWN_CELLS * (part.area / shape.area) ** 0.5))
            low, high = np.reshape(part.bounds, (2, 2))
            side = (high - low) / cells
            rings = [((r - low) / side, hole) for r, hole in _rings(part)]
            shares = _covered(rings, np.full(2, float(cells)))[0]
            points.append(low + side * (np.column_stack(shares.coords) + 0.5))
            ground = np.cos(np.radians(points[-1][:, 1])) if is_geographic else 1
            weights.append(shares.data * side.prod() * ground)
            owners.append(np.full(shares.nnz, number))
    rows = np.concatenate(owners)
    found = np.concatenate(weights), (rows, np.arange(len(rows)))
    return np.vstack(points), as_means(sparse.csr_array(found, (len(shapes), len(rows))))


def as_means(weights: sparse.csr_array) -> sparse.csr_array:
    """With rows that sum to 1. One that has no weight gets a NaN, which marks it as no value."""
    totals = weights.sum(axis=1)
    empty = np.flatnonzero(totals == 0)
    marks = sparse.csr_array((np.full(len(empty), np.nan), (empty, 0 * empty)), weights.shape)
    return sparse.csr_array(
        sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ weights + marks
    )
