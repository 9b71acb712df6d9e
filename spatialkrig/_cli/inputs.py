"""The command line's files, as the tables and grids that a fit takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._data.conforming import names_in
from spatialkrig._data.crs import crs_coordinate, declared_crs
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.observed.qualifying import limit_notes
from spatialkrig._data.places.grids import on_grid
from spatialkrig._data.tables import column_of, find_coordinates, is_category
from spatialkrig._data.time.spelling import spelled_dates
from spatialkrig._files.columns import is_identifier, require_numeric
from spatialkrig._files.formats import file_format
from spatialkrig._files.grids import read_grid
from spatialkrig._files.tables import read_table, read_with_limits

_NUMBER = re.compile(r"-?\d*\.?\d+([eE][+-]?\d+)?")


@dataclass(frozen=True, eq=False)
class Stations:
    """The columns of a table that a map needs, under the table's own names.

    `others` are further arguments of a fit, each a column's name or one number. `by` is the
    column of the steps.
    """

    table: pd.DataFrame
    coords: list[str]
    value: str
    covariates: list[str]
    others: dict[str, str | float]
    by: str | None
    secondaries: list[str]


def given_columns(flags: Mapping[str, str | None]) -> dict[str, str | float]:
    """Those that were given: a column's name, or one number for all rows."""
    given = {name: text for name, text in flags.items() if text is not None}
    return {n: float(t) if n != "weights" and _NUMBER.fullmatch(t) else t for n, t in given.items()}


def _row_labels(table: pd.DataFrame, used: Sequence[str | None]) -> pd.Index:
    """What messages and the report call each row: its station, or else its number from 1."""
    for name, column in table.items():
        if is_identifier(name) and name not in used and column.notna().all():
            return pd.Index(column)
    return pd.RangeIndex(1, len(table) + 1, name="row")


def with_dates(column: pd.Series, form: str | None) -> pd.Series:
    """Text that spells dates becomes dates; with their `form`, so do numbers."""
    if column.dtype.kind == "M" or (column.dtype.kind in "fiub" and form is None):
        return column
    dates = spelled_dates(str(column.name), column, form)
    return column if dates is None else pd.Series(dates, column.index, name=column.name)


def with_steps(stations: Stations, form: str | None, is_timed: bool) -> Stations:
    """With dates in the column `by`. Separate fits can do with text, and `map_by` warns of it."""
    try:
        steps = with_dates(stations.table[stations.by], form)
    except ValueError:
        if is_timed or form:
            raise
        return stations
    return replace(stations, table=stations.table.assign(**{str(stations.by): steps}))


def read_stations(
    path: Path,
    reading: dict[str, Any],
    value: str,
    coords: Sequence[str] | None,
    covariates: Sequence[str],
    flags: Mapping[str, str | None],
    by: str | None,
    secondaries: Sequence[str],
) -> Stations:
    """Read the table, and require numbers in the columns that are named, but for `by`."""
    (table, sides), others = read_with_limits(path, value, reading), given_columns(flags)
    named = {name: text for name, text in others.items() if isinstance(text, str)}
    wanted = [*(coords or find_coordinates(table)), value, *covariates, *named.values()]
    wanted += secondaries
    classes = {
        c.name: c for c in (column_of(path.name, table, n) for n in covariates) if is_category(c)
    }
    numbers = require_numeric(table.assign(**dict.fromkeys(classes, 0)), wanted).assign(**classes)
    names = list(numbers.columns)
    if by is not None:
        steps = column_of(path.name, table, by)
        by, numbers[steps.name] = str(steps.name), steps
        numbers.attrs["calendars"] = table.attrs.get("calendars", {})
    if len(numbers.columns) < len(wanted) + (by is not None):
        raise ValueError(f"a column is named twice among {listed([*wanted, *filter(None, [by])])}")
    numbers.index = _row_labels(table, [*names, by])
    others |= dict(zip(named, names[3 + len(covariates) :], strict=False))
    if sides is not None:
        warn(*limit_notes(names[2], sides))
        # Longer than any name that is taken.
        others["censored"] = "censored " + max(map(str, numbers.columns), key=len)
        numbers[others["censored"]] = sides
    return Stations(
        numbers,
        names[:2],
        names[2],
        names[3 : 3 + len(covariates)],
        others,
        by,
        names[len(names) - len(secondaries) :],
    )


def is_table(path: Path) -> bool:
    """Whether a file can only hold rows, not a grid with axes of its own."""
    return file_format(path) in ("text", "workbook", "Parquet")


def read_places(
    path: Path,
    reading: dict[str, Any],
    frame: Frame,
    needed: Sequence[str],
    numeric: Sequence[str],
) -> pd.DataFrame:
    """A table of locations, with numbers in its coordinates and its `numeric` covariates."""
    table = read_table(path, **reading)
    for name in needed:
        column_of(path.name, table, name)
    found = names_in(frame, labels_of(table), table.attrs.get("crs"))
    located = [str(name or own) for name, own in zip(found, frame.names, strict=True)]
    numbers = require_numeric(table, [*located, *numeric])
    return table.assign(**dict(numbers.items()))


def _one_grid(path: Path, reading: dict[str, Any], frame: Frame) -> xr.Dataset:
    names = [frame.names[axis] for axis in frame.map_axes]
    if is_table(path):
        by_usual_names = frame.geographic is not None and frame.named
        return read_grid(path, coords=None if by_usual_names else names, **reading)
    grid = read_grid(path, missing=reading.get("missing"))
    # A raster calls its axes x and y, whatever the stations call them.
    absent = set(names_in(frame, labels_of(grid), declared_crs(grid))) == {None}
    if absent and frame.geographic is None and len(names) == 2 and {"x", "y"} <= set(grid.dims):
        return grid.rename(x=names[0], y=names[1])
    return grid


def read_grids(
    paths: Sequence[Path], reading: dict[str, Any], frame: Frame, needed: Sequence[str]
) -> xr.Dataset:
    """One grid with the `needed` covariates. Further files must have the cells of the first."""
    grid, *others = (_one_grid(path, reading, frame) for path in paths)
    for path, other in zip(paths[1:], others, strict=True):
        if declared_crs(grid) is None:
            grid = grid.assign_coords(crs_coordinate(declared_crs(other)))
        for name, values in other.data_vars.items():
            added = on_grid(f"{name!r} in {path.name}", values, grid, list(grid.dims))
            if name in grid.variables and not added.broadcast_equals(grid.variables[name]):
                raise ValueError(
                    f"{path.name} has {name!r}, and so has an earlier --grid; drop one"
                )
            grid[name] = added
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
