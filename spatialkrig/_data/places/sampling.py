"""A grid's values at other places: at points, or at the cells of another grid."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.longitudes import in_one_run, near
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import crs_name
from spatialkrig._data.frame import Frame
from spatialkrig._data.matching import axis_positions, with_dims_of
from spatialkrig._data.nodata import decoded, numbers
from spatialkrig._data.places.counting import along_axis, on_curved_grid
from spatialkrig._data.reprojection import carried, differ, map_frame, system_of

# A grid is read in squares of so many cells a side, and only where there are places.
_TILE = 1024
_PLACES_AT_ONCE = 2**20


def holds_classes(grid: xr.DataArray | xr.Variable) -> bool:
    """Whether a grid says so itself: by text, by True and False, or by CF's ``flag_values``."""
    return grid.dtype.kind not in "fiu" or "flag_values" in grid.attrs


def _coordinates(grid: xr.DataArray | xr.Dataset, frame: Frame) -> list[xr.Variable]:
    return [xr.Variable(grid[n].dims, numbers(f"the axis {n!r}", grid[n])) for n in frame.names]


def _in_order(name: str, grid: xr.DataArray, frame: Frame) -> xr.DataArray:
    """With each of its two axes rising or falling."""
    for side, axis in enumerate(_coordinates(grid, frame)):
        if min(axis.shape) < 2:
            raise ValueError(
                f"{name} is one cell wide, so its values at other places are not known"
            )
        if axis.ndim > 1:
            continue
        centres = in_one_run(axis.values) if frame.geographic and not side else axis.values
        if not (np.diff(np.sort(centres)) > 0).all():
            raise ValueError(f"{name} has repeated or missing values of {frame.names[side]!r}")
        grid = grid.assign_coords({frame.names[side]: (axis.dims, centres)})
        if abs(np.sign(np.diff(centres)).sum()) < len(centres) - 1:
            grid = grid.isel({axis.dims[0]: np.argsort(centres)})
    return grid


def _counter(grid: xr.DataArray, frame: Frame, in_degrees: bool) -> tuple[list[Hashable], Any]:
    """The grid's two dimensions, and a function from places across and up to counts along them."""
    across, up = _coordinates(grid, frame)
    if across.ndim > 1 or up.ndim > 1:
        sizes = {**across.sizes, **up.sizes}
        curved = on_curved_grid(
            across.set_dims(sizes).values, up.set_dims(sizes).values, in_degrees
        )
        return list(sizes), lambda x, y: curved(np.column_stack([x, y]))
    east, north = along_axis(across.values), along_axis(up.values)
    middle = float(across.values[[0, -1]].mean())
    return [up.dims[0], across.dims[0]], lambda x, y: np.column_stack(
        [north(y), east(near(x, middle) if in_degrees else x)]
    )


def _in_window(cells: Any, counts: Floats, is_class: bool) -> Any:
    """The nearest cell's value, or that between the four nearest which have one."""
    last = np.array(cells.shape[-2:]) - 1
    nearest = cells[(..., *counts.astype(int).clip(0, last).T)]
    if is_class:
        return nearest
    steps = (counts - 0.5).clip(0, last)
    low, total, mass = steps.astype(int), 0.0, 0.0
    for corner in np.ndindex(2, 2):
        values = cells[(..., *np.minimum(low + corner, last).T)].astype(float)
        weights = np.where(corner, steps - low, 1 - steps + low).prod(axis=1) * ~np.isnan(values)
        total, mass = total + weights * np.nan_to_num(values), mass + weights
    return np.where(np.isnan(nearest), np.nan, total / np.maximum(mass, 1e-300))


def _fill(result: Any, rows: Any, counts: Floats, grid: xr.Variable, is_class: bool) -> None:
    tiles = (counts // _TILE).astype(int) @ [grid.shape[-1], 1]
    order = np.argsort(tiles, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1) if len(rows) else []:
        low = np.maximum(counts[some].min(axis=0) - 1, 0).astype(int)
        window = map(slice, low, counts[some].max(axis=0).astype(int) + 2)
        cells = decoded(grid[(..., *window)].compute()).values
        result[..., rows[some]] = _in_window(cells, counts[some] - low, is_class)


def _extent(frame: Frame, across: Any, up: Any) -> str:
    names = [frame.names[axis] for axis in frame.map_axes]
    ends = [
        f"{name} {np.fmin.reduce(v, axis=None):.7g} to {np.fmax.reduce(v, axis=None):.7g}"
        for name, v in zip(names, (across, up), strict=True)
    ]
    system = system_of(frame)
    return f"{' and '.join(ends)} in {crs_name(system) if system else 'no declared system'}"


def sampled(
    name: str, grid: xr.DataArray, frame: Frame, across: Any, up: Any, is_class: bool
) -> tuple[xr.Variable, int]:
    """The values at the Variables `across` and `up` of `frame`, and how many lie off the grid.

    Those are NaN. Any other dimensions of the grid come first.
    """
    own = map_frame(grid)
    assert own is not None
    grid, is_class = _in_order(name, grid, own), is_class or holds_classes(grid)
    in_degrees = (own if system_of(own) else frame).geographic is not None
    plane, count = _counter(grid, own, in_degrees)
    grid = grid.squeeze([dim for dim, size in grid.sizes.items() if size == 1], drop=True)
    cells, (x, y) = grid.variable.transpose(..., *plane), carried(frame, own, across, up)
    kind = float if cells.dtype.kind in "fiub" else object
    result, inside = np.full((*cells.shape[:-2], x.size), np.nan, kind), 0
    places = x.values.ravel(), y.values.ravel()
    for start in range(0, x.size, _PLACES_AT_ONCE):
        some = [axis[start : start + _PLACES_AT_ONCE] for axis in places]
        rows = np.flatnonzero(np.isfinite(some[0] + some[1]))
        counts = count(some[0][rows], some[1][rows])
        within = ((counts > -1e-6) & (counts < np.add(cells.shape[-2:], 1e-6))).all(axis=1)
        _fill(result, start + rows[within], counts[within].clip(0), cells, is_class)
        inside += int(within.sum())
    if not inside and np.isfinite(across.values).any():
        raise ValueError(
            f"{name} covers none of the places where it is needed: it has "
            f"{_extent(own, *(v.values for v in _coordinates(grid, own)))}, and they have "
            f"{_extent(frame, across.values, up.values)}. Check both reference systems"
        )
    attributes = decoded(cells[(..., slice(1), slice(1))].compute()).attrs
    values = result.reshape(*cells.shape[:-2], *x.shape)
    return xr.Variable((*cells.dims[:-2], *x.dims), values, attributes), x.size - inside


def needs_resampling(value: xr.DataArray, grid: xr.Dataset) -> bool:
    """Whether both are maps, and the first lacks cells of the second."""
    own, frame = map_frame(value), map_frame(grid)
    if own is None or frame is None:
        return False
    if differ(own, frame):
        return True
    if any(value[name].ndim > 1 for name in own.names):
        pairs = zip(_coordinates(value, own), _coordinates(grid, frame), strict=True)
        return not all(
            a.sizes == b.sizes and np.allclose(a.transpose(*b.dims), b, 1e-6, equal_nan=True)
            for a, b in pairs
        )
    plane = {dim for name in own.names for dim in value[name].dims}
    others = set(value.dims) - plane
    value = with_dims_of(value.isel(dict.fromkeys(others, 0)), grid)
    return not set(value.dims) <= set(grid.dims) or any(
        (axis_positions("a grid", value[dim], grid[dim]) < 0).any()
        for dim in value.dims
        if dim in value.indexes and dim in grid.indexes
    )


def resampled(name: str, value: xr.DataArray, grid: xr.Dataset, is_class: bool) -> xr.DataArray:
    """`value` at the centres of the cells of `grid`, with a note."""
    frame = map_frame(grid)
    assert frame is not None
    across, up = _coordinates(grid, frame)
    values, outside = sampled(name, value, frame, across, up, is_class)
    way = "by the nearest cell" if is_class or holds_classes(value) else "bilinearly"
    lost = f"; {outside:,} cells lie beyond it, and are left empty" if outside else ""
    warn(f"{name} is on other cells, and was resampled onto the grid {way}{lost}")
    steps = {dim: value[dim].variable for dim in values.dims if dim in value.indexes}
    plane = {*across.dims, *up.dims}
    return xr.DataArray(values, {dim: steps[dim] for dim in steps if dim not in plane})


def _is_map(value: Any) -> bool:
    return isinstance(value, xr.DataArray) and map_frame(value) is not None


def maps_among(covariates: Any) -> dict[str, xr.DataArray]:
    """Those of the argument `covariates` that are grids, by name."""
    if isinstance(covariates, xr.DataArray):
        covariates = {covariates.name or "covariate_1": covariates}
    if not isinstance(covariates, Mapping):
        return {}
    return {str(name): value for name, value in covariates.items() if _is_map(value)}


def beside_maps(covariates: Any) -> dict[Any, Any] | None:
    """The rest of that argument, if it has grids and anything else."""
    if isinstance(covariates, xr.DataArray | xr.Dataset):
        return None
    return {name: value for name, value in covariates.items() if not _is_map(value)} or None


def read_at(
    maps: Mapping[str, xr.DataArray], x: Floats, frame: Frame, classes: Collection[str]
) -> dict[str, xr.DataArray]:
    """Each of the `maps` at the caller's locations `x`."""
    if maps and frame.dimension < 2:
        raise ValueError("a grid as a covariate needs two coordinates, but x has one")
    columns, places = {}, [xr.Variable("row", x[:, axis]) for axis in frame.map_axes]
    for name, grid in maps.items():
        what = f"the covariate {name!r}"
        values = sampled(what, grid, frame, places[0], places[1], name in classes)[0]
        if values.ndim > 1:
            raise ValueError(
                f"{what} also runs along {values.dims[0]!r}; choose one step of it, or give its "
                "value in each row"
            )
        columns[name] = xr.DataArray(values)
    return columns
