"""Reading a table from any kind of file."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path
from spatialkrig._base.checks import check_choice, check_integer, listed
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.labels import find_name, labels_of, table_attributes
from spatialkrig._files.formats import file_format, reading
from spatialkrig._files.geotiff import read_geotiff
from spatialkrig._files.missing import Missing, missing_codes, without_codes
from spatialkrig._files.netcdf import read_netcdf
from spatialkrig._files.ragged import unragged
from spatialkrig._files.spreadsheet import flattened
from spatialkrig._files.text.conversion import convert_cells
from spatialkrig._files.text.delimited import read_delimited
from spatialkrig._files.text.numbers import split_limits
from spatialkrig._files.text.workbooks import read_workbook

_OPTIONS = {
    "text": ("decimal", "encoding", "separator", "header_row"),
    "workbook": ("decimal", "sheet", "header_row"),
}


def _read_parquet(path: Path) -> pd.DataFrame:
    with reading(path, "Parquet"):
        frame = pd.read_parquet(path)
    units = frame.attrs.get("units")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    frame = frame.rename(columns=lambda name: str(name).strip())
    if frame.columns.has_duplicates:
        raise ValueError(f"{path.name} repeats a name among {listed(frame.columns)}; rename one")
    frame.attrs = {"units": units if isinstance(units, dict) else {}}
    return frame


def _dataset_as_table(dataset: xr.Dataset, source: str) -> pd.DataFrame:
    """One row for each entry of the largest variable."""
    dataset = unragged(dataset, source)
    variables = dataset.variables
    candidates = [variables[name] for name in dataset.data_vars] or list(variables.values())
    dims = set(max(candidates, key=lambda v: (v.size, v.ndim)).dims) if candidates else set()
    if not dims:
        raise ValueError(f"{source} holds no arrays; choose another file")
    apart = [name for name, variable in variables.items() if not set(variable.dims) <= dims]
    if lost := [name for name in apart if name in dataset.data_vars or name not in dataset.dims]:
        warn(f"{source}: left out {listed(lost)}, not being over {listed(sorted(map(str, dims)))}")
    frame = flattened(dataset.drop_vars(apart))
    labels, crs = labels_of(dataset), declared_crs(dataset)
    frame.attrs = table_attributes({name: labels[name] for name in frame}) | (
        {} if crs is None else {"crs": crs}
    )
    if calendars := {
        n: str(v.attrs["calendar"]) for n, v in variables.items() if "calendar" in v.attrs
    }:
        frame.attrs["calendars"] = calendars
    return frame


def _read_typed(path: Path, kind: str, missing: Missing) -> pd.DataFrame:
    """A file whose columns come with their types."""
    if kind == "Parquet":
        frame = _read_parquet(path)
    else:
        dataset = read_geotiff(path) if kind == "GeoTIFF" else read_netcdf(path, kind)
        frame = _dataset_as_table(dataset, path.name)
    if frame.empty:
        raise ValueError(f"{path.name} has no rows of data; export it again")
    for name, column in frame.items():
        if missing.words and pd.api.types.is_string_dtype(column.dropna()):
            frame[name] = column.mask(column.str.strip().isin(missing.words))
    return frame


def read_table(
    path: PathLike,
    *,
    missing: float | str | Iterable[float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    """Read a table from text (CSV and its dialects), a workbook, Parquet, netCDF or GeoTIFF.

    The kind of file, its encoding, separator, decimal mark and header row are worked out from
    its content. A grid is flattened to one row for each cell.

    Parameters
    ----------
    path
        The file.
    missing
        Codes for no value, such as ``-999`` or ``[-999, "M"]``. Empty cells, NA, NaN, n/a and
        null are always missing.
    decimal
        "." or ",": the decimal mark, for numbers such as 1,234 that can be read two ways.
    encoding
        The encoding of a text file, such as "cp1250".
    separator
        The character between the fields of a text file; " " stands for any run of blanks.
    sheet
        The sheet of a workbook, by name or by number from 1.
    header_row
        The row that holds the column names, counted from 1.

    Returns
    -------
    DataFrame
        Labels with leading zeros stay text. ``attrs["units"]`` maps columns to the units that
        the file gives, and ``attrs["crs"]`` is its reference system, if it has one. Times
        in a model's calendar stay numbers, and ``attrs["calendars"]`` names it.

    Warns
    -----
    KrigingWarning
        If a column of numbers has a cell that is ambiguous or no number: the column is left as
        text, and the warning gives the row. Cells such as <0.05 stay text too, and `fit` takes them
        as censored. Also for likely missing-value codes such as −999,
        and when the encoding or the sheet had to be guessed.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "rain.csv"
    >>> _ = path.write_text("Rain in May\\nid;lon;lat;rain\\n007;8,5;47,4;-999\\n012;7,4;46,9;81,5")
    >>> read_table(path, missing=-999)
        id  lon   lat  rain
    0  007  8.5  47.4   NaN
    1  012  7.4  46.9  81.5
    """
    options = {"decimal": decimal, "encoding": encoding, "separator": separator, "sheet": sheet}
    return read_with_limits(path, None, options | {"missing": missing, "header_row": header_row})[0]


def _checked_options(path: Path, kind: str, reading: Mapping[str, Any]) -> dict[str, Any]:
    options = {
        name: reading.get(name)
        for name in ("decimal", "encoding", "separator", "sheet", "header_row")
    }
    check_choice("decimal", options["decimal"], (None, ".", ","))
    if options["header_row"] is not None:
        options["header_row"] = check_integer("header_row", options["header_row"], 1)
    if (separator := options["separator"]) in ("\\t", "tab"):
        options["separator"] = "\t"
    elif separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n'
    ):
        raise ValueError(f"separator must be one character, such as ';', not {separator!r}")
    for option, value in options.items():
        if value is not None and option not in _OPTIONS.get(kind, ()):
            raise ValueError(f"{option}= does not apply to {path.name} ({kind}); leave it out")
    return options


def read_with_limits(
    path: PathLike, value: str | None, reading: Mapping[str, Any]
) -> tuple[pd.DataFrame, Floats | None]:
    """`read_table`, with cells such as <0.05 in the column `value` as numbers.

    Also gives −1 for each <, +1 for each > and 0 for the other rows; None if there is no such cell.
    """
    path, codes = as_path(path), missing_codes(reading.get("missing"))
    kind, sides = file_format(path), None
    options = _checked_options(path, kind, reading)
    if kind in _OPTIONS:
        cells = (
            read_delimited(path, options["encoding"], options["separator"], options["header_row"])
            if kind == "text"
            else read_workbook(path, options["sheet"], options["header_row"])
        )
        if value is not None and (name := find_name(value, cells.columns)) is not None:
            numbers, sides = split_limits(cells.columns[str(name)])
            cells = replace(cells, columns={**cells.columns, str(name): numbers})
        frame = convert_cells(cells, codes, options["decimal"])
        source, rows = cells.source, cells.rows
    else:
        frame = _read_typed(path, kind, codes)
        source, rows = path.name, np.arange(len(frame)) + 1
        name = None if value is None else find_name(value, frame.columns)
        if name is not None and pd.api.types.is_string_dtype(frame[name].dropna()):
            numbers, sides = split_limits(pa.array(frame[name].astype("string"), pa.large_string()))
            frame[name] = numbers.to_pandas()
    attributes, frame.attrs = frame.attrs, {}
    for name, column in frame.items():
        if column.dtype.kind in "fiu":
            frame[name] = without_codes(column.to_numpy(), name, codes, source, rows)
    frame.attrs = attributes | {"source": source}
    return frame, sides
