"""`Data` from a grid with gaps."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._data.crs import (
    check_stated_crs,
    crs_coordinate,
    crs_text,
    declared_crs,
    is_grid_mapping,
)
from spatialkrig._data.frame import declared_frame
from spatialkrig._data.labels import ROTATED, Label, label_of, labels_of, table_attributes
from spatialkrig._data.nodata import decoded
from spatialkrig._data.observed.data import Data, table_data
from spatialkrig._data.observed.table import Table, read_arrays, sifted
from spatialkrig._data.places.grids import on_grid
from spatialkrig._data.response import Response
from spatialkrig._data.units import unit_of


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
    qualifiers: tuple[tuple[str, xr.Variable], ...] = ()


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
    if isinstance(covariates, xr.Dataset):
        return {name: v for name, v in covariates.items() if not is_grid_mapping(v)}
    if covariates is None or isinstance(covariates, Mapping):
        return {} if covariates is None else covariates
    return {getattr(covariates, "name", None) or "covariate_1": covariates}


def _qualifier(
    name: str, value: Any, values: xr.DataArray, grid: xr.Dataset, dims: tuple[Hashable, ...]
) -> xr.Variable:
    if isinstance(value, str) and value not in values.coords:
        raise ValueError(
            f"{name}={value!r} is not among the grid's coordinates, {listed(values.coords)}; pass "
            "the DataArray itself"
        )
    return on_grid(name, values[value] if isinstance(value, str) else value, grid, dims)


def check_grid(values: Any) -> None:
    """Require the one array that `fit_grid` takes."""
    if not isinstance(values, xr.DataArray):
        hint = f"; choose one of {listed(values)}" if isinstance(values, xr.Dataset) else ""
        raise TypeError(f"fit_grid takes an xarray DataArray, not {type(values).__name__}{hint}")


def grid_columns(
    values: Any, coords: Any, covariates: Any, weights: Any, crs: object, **qualifiers: Any
) -> GridColumns:
    """Match the arguments of `fit_grid` by name, without loading them."""
    check_grid(values)
    names = coordinate_names(values, coords)
    dims = tuple(dim for dim in values.dims if any(dim in values[name].dims for name in names))
    others = [dim for dim in values.dims if dim not in dims]
    if len(others) > 1:
        raise ValueError(
            f"the grid has {listed(others)} besides its coordinates {listed(names)}, but "
            "replicates take one dimension; stack them, or select among them"
        )
    values, labels = decoded(values), labels_of(values)
    declared, system = declared_crs(values), crs_text(crs)
    own = declared_frame({name: labels.get(name, Label()) for name in names}, declared).crs
    check_stated_crs("the grid", own, system)
    grid = xr.Dataset(
        coords={n: decoded(values[n].variable, n) for n in dict.fromkeys([*dims, *names])}
    ).copy()
    for name, label in labels.items():
        if name in grid.coords and label.standard_name in ROTATED:
            grid[name].attrs = {"standard_name": label.standard_name, "units": "degrees"}
    placed = grid.assign_coords(crs_coordinate(declared or system))
    columns = {
        str(name): on_grid(f"the covariate {name!r}", covariate, placed, dims, "values")
        for name, covariate in _named_covariates(covariates).items()
    }
    replicates = values.get_index(others[0]).rename(others[0]) if others else None
    return GridColumns(
        dims,
        grid.assign({n: c.transpose(*dims, missing_dims="ignore") for n, c in columns.items()}),
        tuple(map(str, names)),
        values.variable.transpose(*dims, *others),
        on_grid("weights", 1.0 if weights is None else weights, placed, dims),
        Response("y" if values.name is None else str(values.name), unit_of(values), replicates),
        system or own,
        tuple(
            (name, _qualifier(name, one, values, placed, dims)) for name, one in qualifiers.items()
        ),
    )


def cell_table(columns: GridColumns, names: Iterable[Hashable], where: Any) -> pd.DataFrame:
    """Some of the grid's variables at the cells `where`, with their labels."""
    grid, sizes = columns.grid, {dim: columns.values.sizes[dim] for dim in columns.dims}
    spread = {name: grid.variables[name].to_base_variable().set_dims(sizes) for name in names}
    table = pd.DataFrame({name: variable.values[where] for name, variable in spread.items()})
    table.attrs = table_attributes({name: label_of(grid[name]) for name in spread})
    return table


def grid_table(columns: GridColumns) -> Table:
    """The cells that have a value; `rows` are their places in the flattened grid."""
    grid, sizes = columns.grid, {dim: columns.values.sizes[dim] for dim in columns.dims}
    values = columns.values.values.reshape(int(np.prod(list(sizes.values()))), -1)
    cells = np.flatnonzero(pd.notna(values).any(axis=1))
    where = np.unravel_index(cells, tuple(sizes.values()))
    table = read_arrays(
        cell_table(columns, columns.locations, where),
        values[cells],
        covariates=cell_table(columns, grid.data_vars, where) if grid.data_vars else None,
        weights=columns.weights.set_dims(sizes).values[where],
        crs=columns.crs,
        **{name: one.set_dims(sizes).values[where] for name, one in columns.qualifiers},
    )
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
    return replace(table_data(*sifted(table)), grid=columns.grid)
