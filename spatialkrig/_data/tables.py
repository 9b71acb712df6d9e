"""The caller's columns, in whatever container, as a DataFrame that carries their labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats, as_locations, counted, listed, quantity_in
from spatialkrig._base.types import Floats
from spatialkrig._data.crs import crs_text, declared_crs, is_geographic, is_grid_mapping
from spatialkrig._data.labels import (
    Label,
    coordinate_pairs,
    find_name,
    label_of,
    labels_of,
    table_attributes,
)
from spatialkrig._data.matching import row_labels, rows_like
from spatialkrig._data.nodata import decoded, numbers


def _column(name: Hashable, column: Any) -> Any:
    column = column.variable if isinstance(column, xr.DataArray) else column
    if isinstance(column, xr.Variable):
        column = decoded(column, name).data
    if (quantity := quantity_in(column)) is not None:
        column = quantity.magnitude
    if isinstance(column, pd.Series | pd.Index):
        return column.array
    return (
        column if isinstance(column, pd.api.extensions.ExtensionArray) else np.ma.atleast_1d(column)
    )


def columns_in(dataset: xr.Dataset, *, whole: bool) -> dict[Hashable, xr.DataArray]:
    """A Dataset's variables; with `whole`, or if it has none, its coordinates too."""
    own = [name for name, variable in dataset.data_vars.items() if not is_grid_mapping(variable)]
    dims = {dim for name in own for dim in dataset[name].dims} if own else set(dataset.dims)
    along = [n for n, c in dataset.coords.items() if set(c.dims) == dims and not is_grid_mapping(c)]
    others = along if whole else [] if own else [name for name in along if name not in dataset.dims]
    return {name: dataset[name] for name in [*own, *others]}


def as_table(value: Any, *, whole: bool = False) -> pd.DataFrame | None:
    """`value` as a DataFrame if its columns have names, otherwise None; see `columns_in`."""
    crs = None
    if isinstance(value, xr.DataArray):
        if value.ndim != 1 or value.name is None:
            return None
        value = {value.name: value}
    if isinstance(value, xr.Dataset):
        crs, value = declared_crs(value), columns_in(value, whole=whole)
    if isinstance(value, Mapping):
        value = rows_like("", dict(value), "the first column", None)
        columns = {name: _column(name, column) for name, column in value.items()}
        lengths = {str(name): np.size(column) for name, column in columns.items()}
        if len(set(lengths.values())) > 1 or any(np.ndim(c) > 1 for c in columns.values()):
            raise ValueError(
                f"columns must be flat and equally long, but their sizes are {lengths}"
            )
        table = pd.DataFrame(columns, row_labels(value))
        table.attrs = table_attributes({name: label_of(c) for name, c in value.items()})
        table.attrs |= {} if crs is None else {"crs": crs}
        return table
    if isinstance(value, pd.Series) and isinstance(value.name, str):
        return value.to_frame()
    if isinstance(value, pd.DataFrame) and all(isinstance(c, str) for c in value.columns):
        return value
    return None


def required_table(name: str, value: Any) -> pd.DataFrame:
    """An argument that must have named columns."""
    table = value if isinstance(value, pd.DataFrame) else as_table(value, whole=True)
    if table is None:
        raise TypeError(
            f"{name} must be a table or a mapping of columns, not {type(value).__name__}"
        )
    return table


def own_labels(table: pd.DataFrame) -> dict[Hashable, Label]:
    """`labels_of` a table that holds only like things, so that one text is the unit of them all."""
    if table.columns.has_duplicates:
        raise ValueError(f"the columns have repeated names: {listed(table.columns)}")
    unit = table.attrs.get("units")
    return {name: Label(unit) for name in table} if isinstance(unit, str) else labels_of(table)


def named_array(name: str, value: Any, names: Any, dimension: int | None = None) -> pd.DataFrame:
    """Columns without names as a table; `names` gives theirs for a number of them."""
    if isinstance(value, pd.Series | pd.DataFrame | pd.Categorical) and dimension in (
        None,
        (*value.shape, 1)[1],
    ):
        table = pd.DataFrame(value)
    else:
        table = pd.DataFrame(as_locations(name, numbers(name, value), dimension), copy=False)
    table = table.set_axis(names(table.shape[1]), axis=1)
    table.attrs = table_attributes(dict.fromkeys(table, Label(label_of(value).unit)))
    return table


def picked(source: str, table: pd.DataFrame, wanted: Sequence[object]) -> pd.DataFrame:
    """Some columns, found in any case, with their own labels."""
    columns = [column_of(source, table, name) for name in wanted]
    part, labels = pd.DataFrame({c.name: c.array for c in columns}, table.index), labels_of(table)
    part.attrs = table_attributes({name: labels[name] for name in part})
    part.attrs |= {"crs": table.attrs["crs"]} if "crs" in table.attrs else {}
    return part


def table_as_floats(name: str, table: pd.DataFrame) -> Floats:
    """The columns as an array; an error names the column."""
    array = np.empty(table.shape)
    for position, (label, column) in enumerate(table.items()):
        array[:, position] = as_floats(f"{name} (column {label!r})", column)
    return array


def column_of(name: str, table: pd.DataFrame, wanted: object) -> pd.Series:
    """The column called `wanted`, in any case; an error lists those that exist."""
    found = find_name(str(wanted), table.columns)
    if found is None:
        problem = "more than one column" if wanted in table.columns else "no column"
        raise ValueError(f"{name} has {problem} {wanted!r}; it has {listed(table.columns)}")
    return table[found]


def is_category(column: Any) -> bool:
    """Whether a column holds classes, even if their labels are numbers."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def has_geometry(value: Any) -> bool:
    """Whether `value` is a GeoDataFrame or GeoSeries."""
    return isinstance(value, pd.DataFrame | pd.Series) and hasattr(type(value), "geom_type")


def point_coordinates(name: str, value: Any) -> tuple[pd.DataFrame, str | None]:
    """The coordinates and reference system of a GeoDataFrame or GeoSeries of points."""
    kinds = set(value.geom_type.dropna()) - {"Point"}
    if kinds:
        raise ValueError(
            f"{name} must hold points, not {listed(sorted(kinds))}; use their centroids, "
            "or operator= for averages over areas"
        )
    crs = crs_text(value.crs)
    across, up = ("lon", "lat") if is_geographic(crs) else ("x", "y")
    return pd.DataFrame({across: value.geometry.x, up: value.geometry.y}), crs


def check_length(name: str, array: Any, other: str, rows: int) -> None:
    """Require as many rows in `array` as `other` has."""
    if len(array) != rows:
        transposed = array.ndim == 2 and array.shape[1] == rows
        hint = f"; its shape {array.shape} looks transposed" if transposed else ""
        raise ValueError(
            f"{name} has {counted(len(array), 'row')} but {other} has {rows:,}: "
            f"their lengths must be the same{hint}"
        )


def find_coordinates(table: pd.DataFrame) -> tuple[str, str]:
    """The names of the columns that run east and north.

    Longitude and latitude are preferred, by their usual names or their CF units; then easting
    and northing; then x and y.

    Raises
    ------
    ValueError
        If there is no such pair, or more than one of the preferred kind.

    Examples
    --------
    >>> find_coordinates(pd.DataFrame(columns=["Station", "Latitude", "Long", "rain"]))
    ('Long', 'Latitude')
    """
    pairs = [(str(across), str(up)) for across, up in coordinate_pairs(labels_of(table))]
    # A GIS file's own points count before any attribute.
    if (own := table.attrs.get("coordinates")) and set(own) <= set(table):
        pairs = [(own[0], own[1])]
    if len(pairs) == 1:
        return pairs[0]
    source = table.attrs.get("source", "the table")
    problem = (
        f"several columns that could be coordinates ({listed(sorted(set(sum(pairs, ()))))})"
        if pairs
        else f"no columns named like lon and lat, or x and y, among {listed(table.columns)}"
    )
    raise ValueError(f"{source} has {problem}; name the two with coords= (--coords), east first")
