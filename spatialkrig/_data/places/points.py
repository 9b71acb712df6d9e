"""Scattered places: the caller's new locations, and the rows of results."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats
from spatialkrig._data.conforming import conform, conform_covariate, frame_in, names_in
from spatialkrig._data.crs import crs_coordinate, crs_text
from spatialkrig._data.frame import Frame, declared_frame, describe_frame
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.matching import aligned, row_labels
from spatialkrig._data.observed.table import covariate_names
from spatialkrig._data.places.sampling import beside_maps, maps_among, read_at
from spatialkrig._data.places.sites import Sites, check_covariates_used, missing_covariate
from spatialkrig._data.reprojection import differ, system_of
from spatialkrig._data.tables import (
    as_table,
    check_length,
    has_geometry,
    named_array,
    own_labels,
    point_coordinates,
    table_as_floats,
)
from spatialkrig._data.units import unit_of

# Marks the labels of rows that had none, so that nothing is matched to them by label.
POSITIONS = "position of the row"


def _geometry_table(x: Any, frame: Frame) -> tuple[pd.DataFrame, str | None]:
    table, crs = point_coordinates("x", x)
    if frame.dimension != 2:
        raise ValueError(f"x has points on a map, but the fit has {frame.dimension} coordinates")
    if differ(describe_frame(list(table), crs), frame):
        return table, crs
    return table.set_axis([frame.names[axis] for axis in frame.map_axes], axis=1), crs


def _goes_by_position(table: pd.DataFrame, frame: Frame, crs: str | None) -> bool:
    """Whether the columns of a table that has only coordinates are taken in their order."""
    labels = own_labels(table)
    # Which way unnamed columns on a plane run is not known, so other names tell nothing.
    known = frame if frame.geographic else replace(frame, crs=None)
    if frame.named or None not in names_in(known, labels, crs):
        return False
    own = declared_frame(labels, crs)
    if own.geographic and (np.abs(table_as_floats("x", table)[:, own.geographic]) > 360).any():
        return True
    return not differ(own, frame)


def _located(x: Any, frame: Frame) -> tuple[Floats, Sites | None]:
    """In the frame's terms; and as they were given, if that was in another system."""
    table, crs = _geometry_table(x, frame) if has_geometry(x) else (as_table(x, whole=True), None)
    if table is None:
        table = named_array("x", x, lambda _: frame.names, frame.dimension)
    alone = table.shape[1] == frame.dimension
    labels = own_labels(table) if alone else labels_of(table)
    crs = crs or crs_text(table.attrs.get("crs"))
    if alone and _goes_by_position(table, frame, crs):
        labels = dict(zip(frame.names, labels.values(), strict=True))
        table = table.set_axis(frame.names, axis=1)
    names, own = frame_in(frame, "x", labels, crs)
    given = {name: as_floats(f"x (column {name!r})", table[name]) for name in names}
    located = np.column_stack(list(conform(frame, "x", labels, crs, given.get).values()))
    if not differ(own, frame):
        return located, None
    own = replace(own, crs=system_of(own))
    return located, labelled_points(np.column_stack(list(given.values())), own, {})


def locate(x: Any, frame: Frame) -> Floats:
    """New locations as an (n, d) array in the frame's terms; named columns are matched by name."""
    return _located(x, frame)[0]


def point_covariates(
    x: Any, covariates: Any, frame: Frame, needed: Sequence[str], rows: int
) -> dict[str, xr.Variable]:
    """The `needed` covariates of so many points, from `covariates` or else from beside `x`."""
    if not needed:
        return {}
    table = as_table(x if covariates is None else covariates, whole=covariates is None)
    if covariates is not None and (table is None or list(needed) == covariate_names(len(needed))):
        given = covariates if table is None else table
        table = named_array("covariates", given, lambda _: needed, len(needed))
    table = pd.DataFrame() if table is None else table
    labels = own_labels(table) if table.shape[1] == len(needed) else labels_of(table)
    numeric, columns = {known.name for known in frame.covariates}, {}
    for name in needed:
        if (found := find_name(name, table.columns)) is None:
            raise missing_covariate(name, list(table.columns))
        check_length(f"the covariate {name!r}", table[found], "x", rows)
        values = (
            as_floats(f"the covariate {name!r}", table[found])
            if name in numeric
            else table[found].to_numpy()
        )
        columns[name] = xr.Variable(
            "point", conform_covariate(frame, name, values, labels[found].unit)
        )
    return columns


def point_sites(
    x: Any, frame: Frame, covariates: Any, needed: Sequence[str], classes: Collection[str] = ()
) -> Sites:
    """Scattered locations, over the dimension ``point``. Covariates may be grids."""
    check_covariates_used(covariates, needed)
    maps = maps_among(covariates)
    if maps and isinstance(covariates, xr.DataArray) and len(needed) == 1:
        maps = {needed[0]: covariates}
    if maps:
        covariates = beside_maps(covariates)
    x, covariates = aligned(x=x, covariates=covariates).values()
    (array, given), labels = _located(x, frame), point_labels(row_labels(x))
    maps = {name: maps[str(found)] for name in needed if (found := find_name(name, maps))}
    rest = [name for name in needed if name not in maps]
    columns = point_covariates(x, covariates, frame, rest, len(array))
    for name, values in read_at(maps, array, frame, classes).items():
        converted = conform_covariate(frame, name, values.values, unit_of(values))
        columns[name] = xr.Variable("point", converted)
    sites = labelled_points(array, frame, labels)
    coords = sites.coords if given is None else labels | dict(given.coords)
    return replace(sites, coords=coords, covariates=columns)


def labelled_points(x: Floats, frame: Frame, labels: dict[Hashable, xr.Variable]) -> Sites:
    """Checked locations over the dimension ``point``, with their `point_labels`."""
    locations = tuple(xr.Variable("point", x[:, a], frame.attributes(a)) for a in range(x.shape[1]))
    coords = crs_coordinate(frame.crs) | labels | dict(zip(frame.names, locations, strict=True))
    return Sites(("point",), (len(x),), coords, locations, {})


def row_sites(count: int, labels: dict[Hashable, xr.Variable]) -> Sites:
    """Rows that have no location, such as an operator's, over the dimension ``point``."""
    return Sites(("point",), (count,), labels, (), {})


def point_labels(index: pd.Index | None, *, counted: bool = False) -> dict[Hashable, xr.Variable]:
    """The coordinate ``point``; `counted` says that the caller's rows had only their positions."""
    # netCDF could not store the tuples of a MultiIndex.
    if index is None or index.nlevels > 1:
        return {}
    return {
        "point": xr.Variable(
            "point", np.asarray(index), {"long_name": POSITIONS} if counted else {}
        )
    }
