"""The command line's files, as the tables and grids that a fit takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._data.frame import Frame, find_name
from spatialkrig._data.observed.table import column_of
from spatialkrig._files.columns import find_coordinates, is_identifier, require_numeric
from spatialkrig._files.formats import file_format
from spatialkrig._files.grids import read_grid
from spatialkrig._files.tables import read_table


@dataclass(frozen=True, eq=False)
class Stations:
    """The columns of a table that a map needs, under the table's own names."""

    table: pd.DataFrame
    coords: list[str]
    value: str
    covariates: list[str]
    weights: str | None
    by: str | None


def _row_labels(table: pd.DataFrame, used: Sequence[str | None]) -> pd.Index:
    """What messages and the report call each row: its station, or else its number from 1."""
    for name, column in table.items():
        if is_identifier(name) and name not in used and column.notna().all():
            return pd.Index(column)
    return pd.RangeIndex(1, len(table) + 1, name="row")


def _steps(column: pd.Series) -> pd.Series:
    """Dates in ISO form become dates; any other order of day and month would be a guess."""
    if (
        column.dtype.kind in "fiubM"
        or not column.dropna().astype(str).str.match(r"\d{4}-\d\d").all()
    ):
        return column
    try:
        return pd.to_datetime(column, format="ISO8601")
    except ValueError:
        return column


def read_stations(
    path: Path,
    reading: dict[str, Any],
    value: str,
    coords: Sequence[str] | None,
    covariates: Sequence[str],
    weights: str | None,
    by: str | None,
) -> Stations:
    """Read the table, and require numbers in the columns that are named."""
    table = read_table(path, **reading)
    wanted = [*(coords or find_coordinates(table)), value, *covariates, *filter(None, [weights])]
    numbers = require_numeric(table, wanted)
    names = list(numbers.columns)
    if by is not None:
        steps = column_of(path.name, table, by)
        by, numbers[steps.name] = str(steps.name), _steps(steps)
    if len(numbers.columns) < len(wanted) + (by is not None):
        raise ValueError(f"a column is named twice among {listed([*wanted, *filter(None, [by])])}")
    numbers.index = _row_labels(table, [*names, by])
    extra = names[3 : 3 + len(covariates)]
    return Stations(numbers, names[:2], names[2], extra, weights and names[-1], by)


def is_table(path: Path) -> bool:
    """Whether a file can only hold rows, not a grid with axes of its own."""
    return file_format(path) in ("text", "workbook", "Parquet")


def _in_table(coordinates: Frame, table: pd.DataFrame) -> list[str]:
    found = [coordinates.find(axis, table.columns) for axis in range(coordinates.dimension)]
    return [str(name or own) for name, own in zip(found, coordinates.names, strict=True)]


def read_places(
    path: Path,
    reading: dict[str, Any],
    coordinates: Frame,
    needed: Sequence[str],
    numeric: Sequence[str],
) -> pd.DataFrame:
    """A table of locations, with numbers in its coordinates and its `numeric` covariates."""
    table = read_table(path, **reading)
    for name in needed:
        column_of(path.name, table, name)
    numbers = require_numeric(table, [*_in_table(coordinates, table), *numeric])
    return table.assign(**dict(numbers.items()))


def _one_grid(path: Path, reading: dict[str, Any], coordinates: Frame) -> xr.Dataset:
    names = [coordinates.names[axis] for axis in coordinates.map_axes]
    if is_table(path):
        by_usual_names = coordinates.geographic is not None and coordinates.named
        return read_grid(path, coords=None if by_usual_names else names, **reading)
    grid = read_grid(path, missing=reading.get("missing"))
    # A raster calls its axes x and y, whatever the stations call them.
    absent = all(find_name(name, grid.variables) is None for name in names)
    if (
        absent
        and coordinates.geographic is None
        and len(names) == 2
        and {"x", "y"} <= set(grid.dims)
    ):
        return grid.rename(x=names[0], y=names[1])
    return grid


def read_grids(
    paths: Sequence[Path], reading: dict[str, Any], coordinates: Frame, needed: Sequence[str]
) -> xr.Dataset:
    """One grid with the `needed` covariates, from one file or several on the same axes."""
    grids = [_one_grid(path, reading, coordinates) for path in paths]
    try:
        grid = xr.merge(grids, join="exact", compat="no_conflicts", combine_attrs="override")
    except ValueError:
        files = listed(path.name for path in paths)
        raise ValueError(f"the grids {files} differ in their axes, or repeat a name") from None
    bands = list(grid.data_vars)
    unnamed = len(paths) == len(bands) == len(needed) == 1 and file_format(paths[0]) == "GeoTIFF"
    if unnamed and find_name(needed[0], bands) is None:
        warn(f"the one band of {paths[0].name} is taken as the covariate {needed[0]!r}")
        grid = grid.rename({bands[0]: needed[0]})
    for name in needed:
        if find_name(name, grid.variables) is None:
            raise ValueError(
                f"the covariate {name!r} is not in {listed(path.name for path in paths)}, "
                f"which has {listed(bands) or 'only coordinates'}"
            )
    return grid
