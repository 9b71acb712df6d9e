"""Scattered places: the caller's new locations, and the rows of results."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats
from spatialkrig._data.conforming import conform, conform_covariate, names_in
from spatialkrig._data.crs import check_same_crs, crs_coordinate, crs_text, is_projected
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.matching import aligned, row_labels
from spatialkrig._data.observed.table import covariate_names
from spatialkrig._data.places.sites import Sites, check_covariates_used, missing_covariate
from spatialkrig._data.tables import (
    as_table,
    check_length,
    has_geometry,
    named_array,
    own_labels,
    point_coordinates,
)

# Marks the labels of rows that had none, so that nothing is matched to them by label.
POSITIONS = "position of the row"


def _geometry_table(x: Any, frame: Frame) -> tuple[pd.DataFrame, str | None]:
    table, crs = point_coordinates("x", x)
    check_same_crs("x", crs, frame.crs)
    if frame.geographic is not None and is_projected(crs):
        raise ValueError("x is projected, but the fit is in longitude and latitude; use to_crs")
    if frame.dimension != 2:
        raise ValueError(f"x has points on a map, but the fit has {frame.dimension} coordinates")
    return table.set_axis([frame.names[axis] for axis in frame.map_axes], axis=1), crs


def locate(x: Any, frame: Frame) -> Floats:
    """New locations as an (n, d) array in the frame's terms; named columns are matched by name."""
    table, crs = _geometry_table(x, frame) if has_geometry(x) else (as_table(x, whole=True), None)
    if table is None:
        table = named_array("x", x, lambda _: frame.names, frame.dimension)
    alone = table.shape[1] == frame.dimension
    labels = own_labels(table) if alone else labels_of(table)
    crs = crs or crs_text(table.attrs.get("crs"))
    # Which way unnamed columns on a plane run is not known, so other names tell nothing.
    known = frame if frame.geographic else replace(frame, crs=None)
    if alone and not frame.named and None in names_in(known, labels, crs):
        table, labels = (
            table.set_axis(frame.names, axis=1),
            dict(zip(frame.names, labels.values(), strict=True)),
        )
    columns = conform(frame, "x", labels, crs, lambda n: as_floats(f"x (column {n!r})", table[n]))
    return np.column_stack(list(columns.values()))


def _point_covariates(
    x: Any, covariates: Any, frame: Frame, needed: Sequence[str], rows: int
) -> dict[str, xr.Variable]:
    check_covariates_used(covariates, needed)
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


def point_sites(x: Any, frame: Frame, covariates: Any, needed: Sequence[str]) -> Sites:
    """Scattered locations, over the dimension ``point``."""
    x, covariates = aligned(x=x, covariates=covariates).values()
    array = locate(x, frame)
    columns = _point_covariates(x, covariates, frame, needed, len(array))
    return replace(labelled_points(array, frame, point_labels(row_labels(x))), covariates=columns)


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
