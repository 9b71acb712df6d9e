"""Grids: the caller's axes or xarray object, or an even grid over the data."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, check_integer, counted, listed, quantity_in
from spatialkrig._base.types import Floats
from spatialkrig._data.conforming import conform, conform_covariate, frame_in
from spatialkrig._data.crs import crs_coordinate, declared_crs, is_grid_mapping
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.matching import axis_positions, with_dims_of
from spatialkrig._data.nodata import decoded, numbers
from spatialkrig._data.places.cells import LISTED, as_cells
from spatialkrig._data.places.sampling import needs_resampling, resampled
from spatialkrig._data.places.sites import Sites, check_covariates_used, missing_covariate
from spatialkrig._data.reprojection import differ, system_of
from spatialkrig._data.units import unit_of

# Points along the longest axis of a default grid, by dimension.
_DEFAULT_POINTS = {1: 400, 2: 200, 3: 40}


def even_axes(frame: Frame, bounds: Floats, shape: Any) -> dict[str, xr.Variable]:
    """Even axes of a map over the caller's `bounds` (d, 2), as xarray plots it: up, then across."""
    dimension = frame.dimension
    if shape is None:
        sides = np.ptp(bounds, axis=1)
        # Axes in different units should not be left with a handful of points.
        share = np.maximum(sides / max(sides.max(), np.finfo(float).tiny), 0.25)
        shape = np.where(sides > 0, np.round(_DEFAULT_POINTS.get(dimension, 10) * share), 1)
        shape = shape.astype(int).tolist()
    counts = [shape] * dimension if np.ndim(shape) == 0 else list(shape)
    if len(counts) != dimension:
        raise ValueError(
            f"shape={shape!r} must give {counted(dimension, 'number')}, "
            f"one for each of {listed(frame.names)}"
        )
    others = [axis for axis in range(dimension) if axis not in frame.map_axes]
    ends = np.sort(bounds * frame.signs[:, None], axis=1)
    return {
        frame.names[axis]: xr.Variable(
            frame.names[axis],
            np.linspace(ends[axis, 0], ends[axis, 1], check_integer("shape", counts[axis], 1)),
            frame.attributes(axis, on_map=True),
        )
        for axis in reversed([*frame.map_axes, *others])
    }


def as_dataset(grid: Any) -> xr.Dataset:
    """The argument `grid`."""
    if isinstance(grid, xr.Dataset):
        return grid
    if isinstance(grid, xr.DataArray):
        # Without copying, and under a spare name if it has none or is its own coordinate.
        unnamed = grid.name is None or grid.name in grid.coords
        return grid.to_dataset(name="values" if unnamed else grid.name)
    if not isinstance(grid, Mapping):
        raise TypeError(
            "grid must be a mapping of coordinate names to axes, an xarray object or a table, not "
            f"{type(grid).__name__}; for scattered locations use predict"
        )
    axes = {}
    for name, axis in grid.items():
        values = np.atleast_1d(numbers(f"the grid axis {name!r}", axis))
        if values.ndim != 1:
            raise ValueError(f"the grid axis {name!r} must be flat, not of shape {values.shape}")
        kept = ("standard_name", "long_name", "axis", "positive")
        attributes = {k: v for k, v in getattr(axis, "attrs", {}).items() if k in kept}
        unit = unit_of(axis, getattr(axis, "name", None))
        axes[name] = xr.Variable(name, values, attributes | ({"units": unit} if unit else {}))
    return xr.Dataset(coords=axes)


def grid_locations(source: str, dataset: xr.Dataset, frame: Frame) -> dict[Hashable, xr.Variable]:
    """The frame's coordinates in a grid, in the frame's terms, under the grid's names."""

    def values(name: Hashable) -> xr.Variable:
        given = dataset.variables[name]
        return xr.Variable(given.dims, numbers(f"the {source} coordinate {name!r}", given))

    return conform(frame, source, labels_of(dataset), declared_crs(dataset), values)


def on_grid(
    name: str,
    value: Any,
    dataset: xr.Dataset,
    dims: Sequence[Hashable],
    resample: Literal["values", "classes"] | None = None,
) -> xr.Variable:
    """`value` over the grid's dimensions: by label if it has labels, otherwise in their order.

    A map on other cells is refused unless it may be resampled, as a count for each cell may not.
    """
    if isinstance(value, xr.DataArray):
        if needs_resampling(value, dataset):
            if resample is None:
                raise ValueError(
                    f"{name} is not on the grid's coordinates, or is in another reference system; "
                    "give it on the same cells"
                )
            value = resampled(name, value, dataset, resample == "classes")
        value = with_dims_of(value, dataset)
        # A raster's one band, or a single time, is no dimension to match.
        value = value.squeeze(
            [d for d, n in value.sizes.items() if n == 1 and d not in dataset.dims]
        )
        if not set(value.dims) <= set(dataset.dims):
            raise ValueError(f"{name} has dimensions {value.dims}, but the grid has {tuple(dims)}")
        for dim in [d for d in value.dims if d in value.indexes and d in dataset.indexes]:
            steps = axis_positions(name, value[dim], dataset[dim])
            if (steps < 0).any():
                raise ValueError(
                    f"{name} is not on the grid's coordinates: it lacks {(steps < 0).sum():,} of "
                    f"the {len(steps):,} along {dim!r}; interpolate it there with .interp"
                )
            if not np.array_equal(steps, np.arange(value.sizes[dim])):
                value = value.isel({dim: steps})
        dims, value = value.dims, decoded(value).variable.to_base_variable()
    elif isinstance(value, np.ma.MaskedArray) or quantity_in(value) is not None:
        values, unit = as_floats(name, value), unit_of(value)
        if values.ndim in (0, len(dims)):
            value = xr.Variable(dims[: values.ndim], values, {"units": unit} if unit else {})
    shape = tuple(dataset.sizes[dim] for dim in dims)
    if np.shape(value) not in (shape, ()):
        raise ValueError(
            f"{name} has shape {np.shape(value)}, but the grid's {tuple(dims)} have {shape}"
        )
    return value if isinstance(value, xr.Variable) else xr.Variable(dims[: np.ndim(value)], value)


def _grid_covariates(
    dataset: xr.Dataset,
    covariates: Any,
    frame: Frame,
    needed: Sequence[str],
    classes: Collection[str],
    dims: Sequence[Hashable],
) -> dict[str, xr.Variable]:
    check_covariates_used(covariates, needed)
    if covariates is not None and not isinstance(covariates, Mapping):
        if len(needed) > 1:
            raise ValueError(f"covariates must map each of {listed(needed)} to its values")
        covariates = {needed[0]: covariates}
    given = covariates or {}
    variables = {}
    for name in needed:
        if (found := find_name(name, given)) is not None:
            way: Any = "classes" if name in classes else "values"
            variable = on_grid(f"the covariate {name!r}", given[found], dataset, dims, way)
        elif (found := find_name(name, dataset.variables)) is not None:
            variable = decoded(dataset.variables[found], found)
        else:
            raise missing_covariate(name, [*given, *dataset.variables])
        variables[name] = conform_covariate(frame, name, variable, unit_of(variable))
    return variables


def _result_axes(
    dataset: xr.Dataset, frame: Frame
) -> tuple[dict[Hashable, xr.Variable], str | None]:
    """The grid's own coordinates, so that the result aligns with it, and its reference system."""
    crs, axes = declared_crs(dataset), {}
    names, own = frame_in(frame, "grid", labels_of(dataset), crs)
    if differ(own, frame):
        meaning, crs = own, crs or system_of(own)
    else:
        units = tuple(mine or theirs for mine, theirs in zip(own.units, frame.units, strict=True))
        if own.crs is not None and own.geographic is not None:
            units = tuple(own.units[a] if a in own.geographic else u for a, u in enumerate(units))
        meaning = replace(own if own.crs else frame, names=frame.names, units=units)
    for axis, name in enumerate(names):
        variable = decoded(dataset.variables[name], name).to_base_variable()
        attributes = {k: v for k, v in variable.attrs.items() if k != "bounds"}
        described = meaning.attributes(axis)
        attributes = (
            described | attributes | {k: described[k] for k in described if k != "long_name"}
        )
        if variable.dims == (name,) and frame.dimension > 1 and axis in frame.map_axes:
            attributes["axis"] = "XY"[frame.map_axes.index(axis)]
        axes[name] = xr.Variable(variable.dims, variable.values, attributes)
    return axes, crs or frame.crs


def _in_callers_order(dataset: xr.Dataset, dims: set[Hashable]) -> tuple[Hashable, ...]:
    layouts = [v.dims for v in dataset.data_vars.values() if dims <= set(v.dims)]
    return tuple(dim for dim in (layouts[0] if layouts else dataset.dims) if dim in dims)


def grid_sites(
    grid: Any,
    frame: Frame,
    bounds: Floats,
    *,
    shape: Any = None,
    covariates: Any = None,
    needed: Sequence[str] = (),
    classes: Collection[str] = (),
    keep: Any = None,
) -> Sites:
    """The cells of `grid`, or of an even grid over `bounds`, in the caller's layout.

    `keep` is a boolean array over the grid; cells where it is False are left empty.
    """
    if grid is not None and shape is not None:
        raise ValueError("give grid or shape, not both")
    dataset = as_dataset(even_axes(frame, bounds, shape) if grid is None else as_cells(grid, frame))
    locations = grid_locations("grid", dataset, frame)
    if isinstance(grid, Mapping) and not isinstance(grid, xr.Dataset):
        unused = [name for name in grid if name not in locations and name not in needed]
        if unused:
            raise ValueError(f"grid has {listed(unused)}, but the fit uses {listed(frame.names)}")
    axes, crs = _result_axes(dataset, frame)
    # What is matched to the grid must agree with all that is known of it.
    order, dataset = dataset, dataset.assign_coords(axes | crs_coordinate(crs))
    dims = _in_callers_order(order, {dim for v in locations.values() for dim in v.dims})
    columns = _grid_covariates(dataset, covariates, frame, needed, classes, dims)
    dims = _in_callers_order(order, {*dims, *(d for v in columns.values() for d in v.dims)})
    if not dims:
        raise ValueError("grid has no dimensions; for a single location use predict")
    coords = {
        name: variable.variable.to_base_variable()
        for name, variable in dataset.coords.items()
        if set(variable.dims) <= set(dims) and not is_grid_mapping(variable)
    }
    if keep is not None:
        keep = on_grid("mask", keep, dataset, dims, "classes") == 1
    if LISTED in dataset:
        keep = dataset.variables[LISTED] & (True if keep is None else keep)
    return Sites(
        dims,
        tuple(dataset.sizes[dim] for dim in dims),
        coords | crs_coordinate(crs),
        tuple(locations.values()),
        columns,
        keep,
    )
