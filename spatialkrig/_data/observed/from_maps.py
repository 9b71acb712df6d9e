"""Covariates that come as grids, read at the places of the observations."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig._data.labels import find_name, label_of, labels_of, table_attributes
from spatialkrig._data.matching import aligned, row_labels
from spatialkrig._data.observed.formula import coded_classes, parse
from spatialkrig._data.observed.from_formula import locations_in
from spatialkrig._data.observed.table import read_covariates, read_locations
from spatialkrig._data.places.sampling import beside_maps, holds_classes, maps_among, read_at
from spatialkrig._data.tables import check_length, required_table


def with_maps(
    table: pd.DataFrame,
    maps: Mapping[str, xr.DataArray],
    x: Any,
    crs: object,
    classes: Collection[str] = (),
) -> pd.DataFrame:
    """`table` with a column for each of the `maps`, read at `x`, and its unit."""
    places, frame = read_locations(x, crs)
    check_length("covariates", table, "x", len(places))
    columns, table = read_at(maps, places, frame, classes), table.copy(deep=False)
    units = table_attributes(labels_of(table) | {n: label_of(c) for n, c in columns.items()})
    for name, column in columns.items():
        is_class = name in classes or holds_classes(maps[name])
        table[name] = pd.Categorical(column.values) if is_class else column.values
    table.attrs = table.attrs | {"units": units["units"]}
    return table


def covariates_at(x: Any, y: Any, covariates: Any, crs: object) -> Any:
    """The argument `covariates` of `fit`, with each grid as a column."""
    if not (maps := maps_among(covariates)):
        return covariates
    x, rest = aligned(x=x, covariates=beside_maps(covariates)).values()
    table = with_maps(read_covariates(rest, len(read_locations(x, crs)[0])), maps, x, crs)
    # Where x has no labels, it goes by position with the first argument that has.
    labels = row_labels({"x": x, "y": y, "covariates": rest})
    return table if labels is None or len(labels) != len(table) else table.set_axis(labels)


def table_with(formula: str, data: Any, coords: Any, covariates: Any, crs: object) -> Any:
    """The argument `data` of `fit_formula`, with those of the grids that it lacks as columns."""
    if covariates is None:
        return data
    if not (maps := maps_among(covariates)) or beside_maps(covariates):
        raise TypeError("fit_formula takes no covariates but grids: name columns in the formula")
    table = required_table("data", data)
    maps = {n: grid for n, grid in maps.items() if n in formula and not find_name(n, table.columns)}
    codes = coded_classes(parse(formula)[1])
    return with_maps(table, maps, locations_in(table, coords), crs, codes)
