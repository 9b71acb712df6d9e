"""The part of the world that a map is for, and the cells that cover it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.longitudes import central_meridian, in_one_run, near
from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.places.counting import cell_edges
from spatialkrig._data.places.polygons import frame_of_shapes, read_shapes
from spatialkrig._data.reprojection import carried

# Those of a map's places, covariates and results, and of the copies that a writer makes.
BYTES_PER_CELL = 100
# Polygons may take a map so many times the stations' extent beyond them.
_MOST_REACH = 2.0


def _box(points: Floats, meridian: float | None) -> Floats:
    points = points[np.isfinite(points).all(axis=1)]
    if meridian is not None:
        points[:, 0] = near(points[:, 0], meridian)
    return np.column_stack(
        [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
    )


def grown(box: Floats, share: float) -> Floats:
    """With a margin of this share of its longer side."""
    return np.asarray(box + np.array([-share, share]) * np.ptp(box, axis=1).max())


def area_of_interest(target: Frame, frame: Frame, x: Floats, polygons: Any) -> Floats:
    """In `target`, across and up: the ends of the `polygons` near the stations, or else theirs."""
    points = np.column_stack(carried(frame, target, *x[:, frame.map_axes].T))
    if not len(points := points[np.isfinite(points).all(axis=1)]):
        raise ValueError("the grid's reference system has no place for any station; check both")
    meridian = central_meridian(points[:, 0]) if target.geographic else None
    box = _box(points, meridian)
    if polygons is None:
        return box
    import shapely

    shapes, crs = read_shapes("the polygons", polygons)
    own, close, boxes = frame_of_shapes(frame, "the polygons", crs), grown(box, 0.5), []
    for part in shapely.get_parts(shapes):
        corners = shapely.get_coordinates(part.exterior.segmentize(part.length / 100))
        one = _box(np.column_stack(carried(own, target, *corners.T)), meridian)
        if ((one[:, 0] <= close[:, 1]) & (one[:, 1] >= close[:, 0])).all():
            boxes.append(one)
    whole = _box(np.hstack(boxes).T, None) if boxes else box
    return np.asarray(whole.clip(*grown(box, _MOST_REACH).T[:, :, None]))


def extent_of(grid: xr.Dataset, own: Frame) -> Floats:
    """The outer edges of a grid's cells, across and up."""
    across, up = (grid[name].values.astype(float) for name in own.names)
    across = in_one_run(across) if own.geographic else across
    edges = [
        cell_edges(np.sort(a) if a.ndim == 1 else a) if a.size > 1 else a for a in (across, up)
    ]
    return np.array([[np.nanmin(edge), np.nanmax(edge)] for edge in edges])


def cropped(name: str, grid: xr.Dataset, own: Frame, box: Floats) -> xr.Dataset:
    """The cells in and just around `box`. No other is read."""
    across, up = (grid[axis].variable.to_base_variable() for axis in own.names)
    if own.geographic:
        across = across.copy(data=near(across.values.astype(float), float(box[0].mean())))
    inside = [
        abs(axis - ends.mean()) <= np.ptp(ends) / 2 + 1.5 * np.ptp(whole) / max(axis.shape)
        for axis, ends, whole in zip((across, up), box, extent_of(grid, own), strict=True)
    ]
    for flags in inside if across.ndim == up.ndim == 1 else [inside[0] & inside[1]]:
        for dim in flags.dims:
            steps = np.flatnonzero(flags.any([other for other in flags.dims if other != dim]))
            if not len(steps):
                raise ValueError(
                    f"{name} lies apart from the stations; check both reference systems"
                )
            # On a grid around the globe, they may lie at both ends.
            runs = np.split(steps, np.flatnonzero(np.diff(steps) > grid.sizes[dim] / 4) + 1)
            parts = [grid.isel({dim: slice(run[0], run[-1] + 1)}) for run in reversed(runs)]
            grid = (
                parts[0]
                if len(parts) == 1
                else xr.concat(parts, dim, "minimal", "minimal", "override")
            )
    return grid


def even_cells(target: Frame, box: Floats, sizes: Sequence[float], within: bool) -> dict[str, Any]:
    """Axes of cells whose edges are multiples of `sizes`: over `box`, or with centres `within`."""
    box = box * target.signs[list(target.map_axes), None]
    if min(sizes) <= 0 or (np.ptp(box, axis=1) < sizes).all():
        unit = "degrees" if target.geographic else target.units[target.map_axes[0]] or "their unit"
        raise ValueError(
            f"--resolution must be above 0 and below the map's {np.ptp(box, axis=1).max():.4g}; it "
            f"is in {unit}, as {listed(target.names[a] for a in target.map_axes)} are, unless it "
            "is written like 500m"
        )
    low, high = (np.sort(box, axis=1) / np.array(sizes)[:, None]).T
    first, last = (np.round(low), np.round(high)) if within else (np.floor(low), np.ceil(high))
    last = np.maximum(last, first + 1)
    count = float((last - first).prod())
    check_memory(
        BYTES_PER_CELL * count, f"a map of {count:,.0f} cells", "give a larger --resolution"
    )
    axes = {}
    for side, axis in reversed(list(enumerate(target.map_axes))):
        centres = (np.arange(first[side], last[side]) + 0.5) * sizes[side]
        centres = centres[np.abs(centres) < 90] if side and target.geographic else centres
        name = target.names[axis]
        axes[name] = xr.Variable(name, centres, target.attributes(axis, on_map=True))
    return axes
