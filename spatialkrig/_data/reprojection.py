"""Places on a map, from the terms of one frame into those of another."""

from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.longitudes import check_latitudes, near
from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats
from spatialkrig._data import crs as systems
from spatialkrig._data.frame import Frame, carries_its_sign, declared_frame
from spatialkrig._data.labels import coordinate_pairs, labels_of
from spatialkrig._data.units import conversion, sign


def _is_true(frame: Frame) -> bool:
    return frame.geographic is not None and not frame.rotated


def system_of(frame: Frame) -> str | None:
    """Its reference system. Longitude and latitude that declare none are those of GPS."""
    return frame.crs or (systems.WGS84 if _is_true(frame) else None)


def differ(one: Frame, other: Frame) -> bool:
    """Whether both are known to be in different systems."""
    first, second = system_of(one), system_of(other)
    if first is None or second is None:
        return False
    # Degrees that declare no datum are taken to have the other's.
    if _is_true(one) and _is_true(other) and None in (one.crs, other.crs):
        return False
    return not systems.is_same(first, second)


def map_frame(grid: xr.Dataset | xr.DataArray) -> Frame | None:
    """That of the two coordinates that span a grid's map, across and up; by choice its axes."""
    labels = {
        name: label
        for name, label in labels_of(grid).items()
        if name in grid.coords and grid[name].dtype.kind in "fiu" and grid[name].ndim
    }
    crs, curved = systems.declared_crs(grid), coordinate_pairs(labels)
    on_axes = coordinate_pairs({name: labels[name] for name in labels if name in grid.dims})
    frames = [
        declared_frame({name: labels[name] for name in pairs[0]}, crs)
        for pairs in (on_axes, curved)
        if pairs and len({dim for name in pairs[0] for dim in grid[name].dims}) == 2
    ]
    return next(iter([*filter(system_of, frames), *frames]), None)


def _to_system(frame: Frame, side: int, values: Floats | None = None) -> float:
    """What turns a coordinate across or up into its system's own unit."""
    unit = frame.units[frame.map_axes[side]]
    if frame.geographic is None:
        return conversion(unit, systems.axis_unit(str(frame.crs))) or 1.0
    return 1 if values is not None and carries_its_sign(unit, values) else sign(unit)


def _carried(up: Floats, across: Floats, source: Frame, target: Frame) -> tuple[Floats, Floats]:
    if differ(source, target):
        count = float(np.prod(np.broadcast_shapes(np.shape(across), np.shape(up)), dtype=float))
        check_memory(50 * count, f"reprojecting {count:,.0f} places", "crop or coarsen the grid")
        across, up = (v * _to_system(source, side, v) for side, v in enumerate((across, up)))
        if source.geographic is not None:
            check_latitudes(np.asarray(up))
            across = near(across, 0.0)
        way = systems.transformer(str(system_of(source)), str(system_of(target)))
        across, up = (
            np.where(np.isfinite(moved), moved, np.nan) / _to_system(target, side)
            for side, moved in enumerate(way.transform(*np.broadcast_arrays(across, up)))
        )
        meridian = target.convention if target.centre is None else target.centre
        return (across if meridian is None else near(across, meridian)), up
    moved = []
    for side, values in enumerate((across, up)):
        given, wanted = (frame.units[frame.map_axes[side]] for frame in (source, target))
        in_degrees = source.geographic is not None or target.geographic is not None
        factor = sign(given) * sign(wanted) if in_degrees else conversion(given, wanted) or 1
        moved.append(values * factor)
    across, up = np.broadcast_arrays(*moved)
    return across, up


def carried(source: Frame, target: Frame, across: Any, up: Any) -> tuple[Any, Any]:
    """Arrays or xarray Variables, broadcast together; NaN where `target` has no such place.

    If either system is not known, they are taken to be the same, and only units are converted.
    """
    frames = {"source": source, "target": target}
    moved = xr.apply_ufunc(_carried, up, across, kwargs=frames, output_core_dims=[[], []])
    return moved[0], moved[1]
