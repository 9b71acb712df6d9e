"""`Data` from a grid with gaps."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._data.crs import check_same_crs, crs_text, declared_crs
from spatialkrig._data.observed.data import Data, table_data
from spatialkrig._data.observed.table import Table, read_arrays, usable
from spatialkrig._data.places.grids import on_grid
from spatialkrig._data.response import Response, unit_of


@dataclass(frozen=True, eq=False)
class GridColumns:
    """The arguments of `fit_grid`, each over some or all of the grid's `dims`.

    `values` has the replicates' dimension too, last. `grid` has the coordinates and covariates.
    """

    dims: tuple[Hashable, ...]
    grid: xr.Dataset
    locations: tuple[str, ...]
    values: xr.Variable
    weights: xr.Variable
    response: Response
    crs: str | None


def coordinate_names(values: xr.DataArray, coords: Any) -> list[Hashable]:
    """The grid's coordinates: those given, or else its numeric dimensions."""
    if coords is None:
        # Dates and names cannot be distances, so such a dimension counts the replicates.
        return [dim for dim in values.dims if values[dim].dtype.kind in "fiu"] or list(values.dims)
    names: list[Hashable] = [coords] if isinstance(coords, str) else list(coords)
    for name in names:
        if name not in (*values.coords, *values.dims):
            raise ValueError(f"coords has {name!r}, but the grid has {listed(values.coords)}")
    return names


def _named_covariates(covariates: Any) -> Mapping[Any, Any]:
    if covariates is None or isinstance(covariates, Mapping):
        return {} if covariates is None else covariates
    return {getattr(covariates, "name", None) or "covariate_1": covariates}


def grid_columns(
    values: Any, coords: Any, covariates: Any, weights: Any, crs: object
) -> GridColumns:
    """Match the arguments of `fit_grid` by name, without loading them."""
    if not isinstance(values, xr.DataArray):
        hint = f"; choose one of {listed(values)}" if isinstance(values, xr.Dataset) else ""
        raise TypeError(f"fit_grid takes an xarray DataArray, not {type(values).__name__}{hint}")
    names = coordinate_names(values, coords)
    dims = tuple(dim for dim in values.dims if any(dim in values[name].dims for name in names))
    others = [dim for dim in values.dims if dim not in dims]
    if len(others) > 1:
        raise ValueError(
            f"the grid has {listed(others)} besides its coordinates {listed(names)}, but "
            "replicates take one dimension; stack them, or select among them"
        )
    grid = xr.Dataset(coords={name: values[name].variable for name in (*dims, *names)})
    grid = grid.assign(
        {
            str(name): on_grid(f"the covariate {name!r}", covariate, grid, dims).transpose(
                *dims, missing_dims="ignore"
            )
            for name, covariate in _named_covariates(covariates).items()
        }
    )
    declared, system = declared_crs(values), crs_text(crs)
    check_same_crs("the grid", declared, system)
    replicates = values.get_index(others[0]).rename(others[0]) if others else None
    name = "y" if values.name is None else str(values.name)
    return GridColumns(
        dims,
        grid,
        tuple(map(str, names)),
        values.variable.transpose(*dims, *others),
        on_grid("weights", 1.0 if weights is None else weights, grid, dims),
        Response(name, unit_of(values, name), replicates),
        # A projected grid may be fitted by its longitudes and latitudes.
        system or (declared if set(names) <= set(dims) else None),
    )


def grid_table(columns: GridColumns) -> Table:
    """The cells that have a value; `rows` are their places in the flattened grid."""
    grid, sizes = columns.grid, {dim: columns.values.sizes[dim] for dim in columns.dims}
    values = columns.values.values.reshape(int(np.prod(list(sizes.values()))), -1)
    cells = np.flatnonzero(pd.notna(values).any(axis=1))
    where = np.unravel_index(cells, tuple(sizes.values()))

    def at_cells(variable: xr.Variable) -> Any:
        return variable.to_base_variable().set_dims(sizes).values[where]

    x = pd.DataFrame({name: at_cells(grid.variables[name]) for name in columns.locations})
    x.attrs["units"] = {name: unit_of(grid[name], name) for name in columns.locations}
    covariates = {name: at_cells(variable.variable) for name, variable in grid.data_vars.items()}
    table = read_arrays(
        x, values[cells], covariates=covariates or None, weights=at_cells(columns.weights),
        crs=columns.crs,
    )  # fmt: skip
    levels = [grid.get_index(dim)[steps] for dim, steps in zip(columns.dims, where, strict=True)]
    index = pd.MultiIndex.from_arrays(levels, names=columns.dims) if levels[1:] else levels[0]
    return replace(table, index=index, rows=cells, response=columns.response)


def check_filled(cells: int) -> None:
    """Require a cell that has a value."""
    if not cells:
        raise ValueError("there is no usable observation: every cell of the grid is empty")


def grid_data(columns: GridColumns) -> Data:
    """Gaps are expected, so only other omissions are noted."""
    table = grid_table(columns)
    check_filled(len(table.y))
    return replace(table_data(*usable(table)), grid=columns.grid)
