"""The station file, as the columns that a fit takes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Integers
from spatialkrig._base.warnings import warn
from spatialkrig._cli.reading import Reading
from spatialkrig._cli.sources import GridFlags, Sources, open_sources
from spatialkrig._data.crs import check_stated_crs, crs_text
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name
from spatialkrig._data.observed.from_maps import with_maps
from spatialkrig._data.observed.qualifying import limit_notes
from spatialkrig._data.observed.table import read_locations
from spatialkrig._data.tables import column_of, find_coordinates, has_geometry, is_category
from spatialkrig._data.time.spelling import spelled_dates
from spatialkrig._files.columns import is_identifier, require_numeric
from spatialkrig._files.tables import ReadTable, read_rows
from spatialkrig._files.text.numbers import is_number

_NUMBER = re.compile(r"-?\d*\.?\d+([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Columns:
    """What each column is for. `classes` are among the `covariates`, and `by` has the steps.

    `others` are further arguments of a fit, each a column's name or one number. Rows with the same
    label in any of the `groups` share an error.
    """

    value: str
    coords: Sequence[str]
    covariates: Sequence[str]
    classes: Sequence[str]
    secondaries: Sequence[str]
    others: Mapping[str, str | float]
    by: str | None
    groups: Sequence[str]


@dataclass(frozen=True, eq=False)
class Stations:
    """The `columns` of a table that a map needs, under the table's own names, and the grids.

    `rows` has the number of each row in the file.
    """

    table: pd.DataFrame
    columns: Columns
    frame: Frame
    sources: Sources
    rows: Integers

    @property
    def located(self) -> pd.DataFrame:
        return self.table[list(self.columns.coords)]

    @property
    def classes(self) -> dict[str, pd.Index]:
        """Those that each class covariate has among the stations with a value."""
        used = self.table.dropna(subset=[*self.columns.coords, *self.columns.covariates])
        used = used.dropna(subset=[self.columns.value, *self.columns.secondaries], how="all")
        return {name: pd.Index(used[name].unique()) for name in self.columns.classes}


def given_columns(flags: Mapping[str, str | None]) -> dict[str, str | float]:
    """Those that were given: a column's name, or one number for all rows."""
    given = {name: text for name, text in flags.items() if text is not None}
    return {n: float(t) if n != "weights" and _NUMBER.fullmatch(t) else t for n, t in given.items()}


def _row_labels(table: pd.DataFrame, used: Sequence[str | None], rows: pd.Index) -> pd.Index:
    """What messages call each row: its station, or else its number in the file."""
    for name, column in table.items():
        if is_identifier(name) and name not in used and column.notna().all():
            return pd.Index(column)
    return rows


def with_dates(column: pd.Series, form: str | None) -> pd.Series:
    """Text that spells dates becomes dates; with their `form`, so do numbers."""
    if column.dtype.kind == "M" or (column.dtype.kind in "fiub" and form is None):
        return column
    dates = spelled_dates(str(column.name), column, form)
    return column if dates is None else pd.Series(dates, column.index, name=column.name)


def with_steps(stations: Stations, form: str | None, is_timed: bool) -> Stations:
    """With dates in the column `by`. Separate fits can do with text, and `map_by` warns of it."""
    by = str(stations.columns.by)
    try:
        steps = with_dates(stations.table[by], form)
    except ValueError:
        if is_timed or form:
            raise
        return stations
    return replace(stations, table=stations.table.assign(**{by: steps}))


def _is_classes(column: pd.Series) -> bool:
    """A column of numbers with a slip in it must stay an error, and so must one of names."""
    if is_category(column) or column.dtype.kind in "fiubmM":
        return is_category(column)
    counts = column.dropna().astype(str).value_counts()
    numbers = sum(count for cell, count in counts.items() if is_number(cell.lstrip("<> ")))
    return bool(2 * numbers < counts.sum() and 2 * len(counts) <= counts.sum())


def with_lacking(
    table: pd.DataFrame,
    names: Sequence[str],
    classes: Sequence[str],
    located: pd.DataFrame,
    crs: str | None,
    sources: Sources,
) -> pd.DataFrame:
    """`table`, with those of the `names` that it lacks read from the grids at its rows."""
    lacking = [name for name in names if find_name(name, table.columns) is None]
    if not lacking or not sources.grids:
        return table
    maps = sources.maps(lacking)
    for name in maps:
        warn(
            f"{table.attrs['source']} has no column {name!r}, so it was read from "
            f"{sources.holder(name)}"
        )
    return with_maps(table, maps, located, crs, classes)


def read_points(path: Path, reading: Reading, value: str | None = None) -> ReadTable:
    """A table whose rows are points."""
    read = read_rows(path, reading.of(path), value=value)
    if has_geometry(read.frame):
        raise ValueError(f"{path.name} holds polygons, not points; give it as --regions or --mask")
    return read


def read_stations(
    path: Path, reading: Reading, asked: Columns, crs: str | None, grids: GridFlags
) -> Stations:
    """Read the table and open the grids. Numbers are required, but for classes and labels."""
    read = read_points(path, reading, asked.value)
    table, coords = read.frame, list(asked.coords or find_coordinates(read.frame))
    if not asked.coords and "coordinates" in table.attrs:
        check_stated_crs(path.name, table.attrs.get("crs"), crs_text(crs))
    located = require_numeric(table, coords[:2])
    wanted = [*asked.covariates, *(coords[2:] if not grids.levels else [])]
    sources = open_sources(grids, reading, read_locations(located, crs)[1], wanted, coords[2:])
    table = with_lacking(table, wanted, asked.classes, located, crs, sources)

    def own(names: Sequence[str]) -> list[str]:
        return [str(column_of(path.name, table, name).name) for name in names]

    named = {flag: own([text])[0] for flag, text in asked.others.items() if isinstance(text, str)}
    covariates, coded = own(asked.covariates), own(asked.classes)
    columns = Columns(
        own([asked.value])[0],
        own(coords),
        covariates,
        [name for name in covariates if name in coded or _is_classes(table[name])],
        own(asked.secondaries),
        {**asked.others, **named},
        asked.by and own([asked.by])[0],
        own(asked.groups),
    )
    kept = [*columns.coords, columns.value, *covariates, *named.values(), *columns.secondaries]
    labelling = [*filter(None, [columns.by]), *columns.groups]
    if len(set(used := [*kept, *labelling])) < len(used):
        raise ValueError(f"a column is named twice among {listed(used)}")
    numbers = require_numeric(table, [name for name in kept if name not in columns.classes])
    numbers = numbers.assign(**{name: table[name].astype("category") for name in columns.classes})
    for name in labelling:
        numbers[name] = table[name]
    numbers.index = _row_labels(table, used, pd.Index(read.rows))
    if read.sides is not None:
        warn(*limit_notes(columns.value, read.sides))
        # Longer than any name that is taken.
        censored = "censored " + max(used, key=len)
        numbers[censored] = read.sides
        columns = replace(columns, others={**columns.others, "censored": censored})
    frame = read_locations(numbers[list(columns.coords)], crs)[1]
    return Stations(numbers, columns, frame, sources, read.rows)
