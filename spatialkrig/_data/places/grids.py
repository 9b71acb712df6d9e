"""Grids: the caller's axes or xarray object, or an even grid over the data."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, check_integer, counted, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import check_same_crs, declared_crs, is_geographic
from spatialkrig._data.frame import Frame, find_name
from spatialkrig._data.places.sites import (
    Sites,
    check_covariates_used,
    crs_coordinate,
    missing_covariate,
)

# Points along the longest axis of a default grid, by dimension.
_DEFAULT_POINTS = {1: 400, 2: 200, 3: 40}


def even_axes(coordinates: Frame, bounds: Floats, shape: Any) -> dict[str, Floats]:
    """Even axes over `bounds` (d, 2), in the order that xarray plots as a map: up, then across."""
    dimension = coordinates.dimension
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
            f"one for each of {listed(coordinates.names)}"
        )
    others = [axis for axis in range(dimension) if axis not in coordinates.map_axes]
    return {
        coordinates.names[axis]: np.linspace(
            bounds[axis, 0], bounds[axis, 1], check_integer("shape", counts[axis], 1)
        )
        for axis in reversed([*coordinates.map_axes, *others])
    }


def cell_edges(centres: Floats) -> Floats:
    """The corners of cells that meet halfway between the centres."""
    for axis in range(centres.ndim):
        rows = np.moveaxis(centres, axis, 0)
        rows = np.concatenate([2 * rows[:1] - rows[1:2], rows, 2 * rows[-1:] - rows[-2:-1]])
        centres = np.moveaxis((rows[1:] + rows[:-1]) / 2, 0, axis)
    return centres


def _as_dataset(grid: Any) -> xr.Dataset:
    if isinstance(grid, xr.Dataset):
        return grid
    if isinstance(grid, xr.DataArray):
        # Without copying, and under a spare name if it has none or is its own coordinate.
        unnamed = grid.name is None or grid.name in grid.coords
        return grid.to_dataset(name="values" if unnamed else grid.name)
    if not isinstance(grid, Mapping):
        raise TypeError(
            "grid must be a mapping of coordinate names to axes, or an xarray object, not "
            f"{type(grid).__name__}; for scattered locations use predict"
        )
    axes = {}
    for name, axis in grid.items():
        values = np.atleast_1d(as_floats(f"the grid axis {name!r}", axis))
        if values.ndim != 1:
            raise ValueError(f"the grid axis {name!r} must be flat, not of shape {values.shape}")
        axes[name] = xr.Variable(name, values, getattr(axis, "attrs", {}))
    return xr.Dataset(coords=axes)


def coordinate_name(dataset: xr.Dataset, coordinates: Frame, axis: int) -> Hashable:
    """What `dataset` calls one of the coordinates."""
    found = coordinates.find(axis, dataset.variables)
    if found is None and coordinates.geographic is not None and axis in coordinates.geographic:
        # Rasters call their axes x and y, and say elsewhere that these are degrees.
        crs, role = declared_crs(dataset), coordinates.geographic.index(axis)
        standard = ("longitude", "latitude")[role]
        for name, variable in dataset.variables.items():
            in_degrees = crs is not None and is_geographic(crs) and name == "xy"[role]
            if in_degrees or variable.attrs.get("standard_name") == standard:
                return name
    if found is None:
        raise ValueError(
            f"grid lacks the coordinate {coordinates.names[axis]!r}: the fit uses "
            f"{listed(coordinates.names)}, and grid has {listed(dataset.variables)}"
        )
    return found


def on_grid(name: str, value: Any, dataset: xr.Dataset, dims: Sequence[Hashable]) -> xr.Variable:
    """`value` over the grid's dimensions: by label if it has labels, otherwise in their order."""
    if isinstance(value, xr.DataArray):
        if not set(value.dims) <= set(dataset.dims):
            raise ValueError(f"{name} has dimensions {value.dims}, but the grid has {tuple(dims)}")
        labels = {dim: dataset[dim].values for dim in value.indexes if dim in dataset.indexes}
        try:
            moved = {d: v for d, v in labels.items() if not np.array_equal(v, value[d].values)}
            value = value.sel(moved)
        except KeyError as error:
            raise ValueError(
                f"{name} is not on the grid's coordinates; interpolate it there with .interp"
            ) from error
        dims, value = value.dims, value.variable
    elif isinstance(value, np.ma.MaskedArray):
        value = as_floats(name, value)
    shape = tuple(dataset.sizes[dim] for dim in dims)
    if np.shape(value) not in (shape, ()):
        raise ValueError(
            f"{name} has shape {np.shape(value)}, but the grid's {tuple(dims)} have {shape}"
        )
    return value if isinstance(value, xr.Variable) else xr.Variable(dims[: np.ndim(value)], value)


def _grid_covariates(
    dataset: xr.Dataset, covariates: Any, needed: Sequence[str], dims: Sequence[Hashable]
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
            variables[name] = on_grid(f"the covariate {name!r}", given[found], dataset, dims)
        elif (found := find_name(name, dataset.variables)) is not None:
            variables[name] = dataset.variables[found]
        else:
            raise missing_covariate(name, [*given, *dataset.variables])
    return variables


def _in_callers_order(dataset: xr.Dataset, dims: set[Hashable]) -> tuple[Hashable, ...]:
    layouts = [v.dims for v in dataset.data_vars.values() if dims <= set(v.dims)]
    return tuple(dim for dim in (layouts[0] if layouts else dataset.dims) if dim in dims)


def grid_sites(
    grid: Any,
    coordinates: Frame,
    bounds: Floats,
    *,
    shape: Any = None,
    covariates: Any = None,
    needed: Sequence[str] = (),
    keep: Any = None,
) -> Sites:
    """The cells of `grid`, or of an even grid over `bounds`, in the caller's layout.

    `keep` is a boolean array over the grid; cells where it is False are left empty.
    """
    if grid is not None and shape is not None:
        raise ValueError("give grid or shape, not both")
    dataset = _as_dataset(even_axes(coordinates, bounds, shape) if grid is None else grid)
    names = [coordinate_name(dataset, coordinates, a) for a in range(coordinates.dimension)]
    if isinstance(grid, Mapping) and not isinstance(grid, xr.Dataset):
        unused = [name for name in grid if name not in names and name not in needed]
        if unused:
            raise ValueError(
                f"grid has {listed(unused)}, but the fit uses {listed(coordinates.names)}"
            )
    crs = declared_crs(dataset)
    # A projected grid may carry longitudes and latitudes as well; then those are what counts.
    if all(dataset.variables[name].ndim <= 1 for name in names):
        check_same_crs("grid", crs, coordinates.crs)
    locations = []
    for axis, name in enumerate(names):
        variable = dataset.variables[name]
        attributes = coordinates.attributes(axis) | variable.attrs
        values = as_floats(f"the grid coordinate {name!r}", variable.values)
        locations.append(xr.Variable(variable.dims, values, attributes))
    dims = _in_callers_order(dataset, {dim for variable in locations for dim in variable.dims})
    columns = _grid_covariates(dataset, covariates, needed, dims)
    dims = _in_callers_order(dataset, {*dims, *(d for v in columns.values() for d in v.dims)})
    if not dims:
        raise ValueError("grid has no dimensions; for a single location use predict")
    coords = {
        name: variable.variable.to_base_variable()
        for name, variable in dataset.coords.items()
        if set(variable.dims) <= set(dims) and "crs_wkt" not in variable.attrs
    }
    for name, variable in zip(names, locations, strict=True):
        # The caller's own values and type, so that the result aligns with the caller's arrays.
        coords[name] = variable.copy(data=dataset.variables[name].values)
    return Sites(
        dims,
        tuple(dataset.sizes[dim] for dim in dims),
        coords | crs_coordinate(crs or coordinates.crs),
        tuple(locations),
        columns,
        None if keep is None else on_grid("mask", keep, dataset, dims),
    )
