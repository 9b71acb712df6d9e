"""Reading a table from any kind of file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path
from spatialkrig._base.checks import check_choice, check_integer, listed
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import recorded, warn
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.labels import find_name, labels_of, table_attributes
from spatialkrig._files.features.geojson import read_geojson
from spatialkrig._files.features.geopackage import geopackage_layers, read_geopackage
from spatialkrig._files.features.shapefiles import read_shapefile, shapefile_layers
from spatialkrig._files.formats import NETCDF, TEXTS, file_format
from spatialkrig._files.missing import Missing, missing_codes, without_codes
from spatialkrig._files.netcdf import read_netcdf
from spatialkrig._files.parquet import read_parquet
from spatialkrig._files.ragged import unragged
from spatialkrig._files.rasters.bands import read_raster
from spatialkrig._files.spreadsheet import flattened
from spatialkrig._files.text.angles import with_angles
from spatialkrig._files.text.conversion import convert_cells
from spatialkrig._files.text.delimited import read_delimited
from spatialkrig._files.text.numbers import split_limits
from spatialkrig._files.text.workbooks import read_workbook

_OPTIONS = {
    "text": ("decimal", "encoding", "separator", "header_row"),
    "workbook": ("decimal", "sheet", "header_row"),
    "GeoJSON": ("encoding",),
    "GeoPackage": ("layer",),
    "shapefile": ("encoding", "layer"),
}


@dataclass(frozen=True, eq=False)
class ReadTable:
    """A table, and the number of each of its `rows` in the file.

    `sides` has −1 for each < that was taken off a cell, +1 for each > and 0 for the other rows; it
    is None if there was no such cell.
    """

    frame: pd.DataFrame
    rows: Integers
    sides: Floats | None


def kind_of_file(path: Path) -> str:
    """`file_format`, but "raster" for a GeoPackage that holds only that."""
    kind = file_format(path)
    return "raster" if kind == "GeoPackage" and not geopackage_layers(path) else kind


def layers_in(path: Path) -> dict[str, str]:
    """The kind of geometry in each of a file's layers, if it can have several."""
    readers = {"GeoPackage": geopackage_layers, "shapefile": shapefile_layers}
    return readers[kind](path) if (kind := file_format(path)) in readers else {}


def applies(option: str, kind: str) -> bool:
    """Whether an option of `read_table` means anything for a kind of file."""
    return option == "missing" or option in _OPTIONS.get(kind, ())


def read_dataset(path: Path, kind: str) -> xr.Dataset:
    """netCDF or a raster."""
    return read_netcdf(path, kind) if kind in NETCDF else read_raster(path, kind)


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


def _read_typed(
    path: Path, kind: str, missing: Missing, options: Mapping[str, Any], prefer: str
) -> pd.DataFrame:
    """A file whose columns come with their types."""
    if kind == "Parquet":
        frame = read_parquet(path)
    elif kind == "GeoJSON":
        frame = read_geojson(path, options["encoding"])
    elif kind == "GeoPackage":
        frame = read_geopackage(path, options["layer"], prefer)
    elif kind == "shapefile":
        frame = read_shapefile(path, options["layer"], prefer, options["encoding"])
    else:
        frame = _dataset_as_table(read_dataset(path, kind), path.name)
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
    layer: str | None = None,
) -> pd.DataFrame:
    """Read a table from text, a workbook, Parquet, netCDF, or a GIS's points, polygons or raster.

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
    layer
        The layer of a GeoPackage, or one of several shapefiles in a zip archive. By default it is
        the first that has points.

    Returns
    -------
    DataFrame
        Points get the columns lon and lat, or x and y. Polygons come as a GeoDataFrame, for a mask
        or for `region_operator`. Labels with leading zeros stay text. ``attrs["units"]`` maps
        columns to the units that the file gives, and ``attrs["crs"]`` is its reference system, if
        it has one. Times in a model's calendar stay numbers, and ``attrs["calendars"]`` names it.

    Warns
    -----
    KrigingWarning
        If a column of numbers has a cell that is ambiguous or no number: the column is left as
        text, and the warning gives the row. Cells such as <0.05 stay text too, and `fit` takes them
        as censored. Also for likely missing-value codes such as −999,
        and when the encoding or the sheet had to be guessed. ``attrs["warnings"]`` keeps them,
        for the report.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "rain.csv"
    >>> _ = path.write_text("Rain in May\\nid;lon;lat;rain\\n007;8,5;47,4;-999\\n012;7,4;46,9;81,5")
    >>> read_table(path, missing=-999)
        id  lon   lat  rain
    0  007  8.5  47.4   NaN
    1  012  7.4  46.9  81.5
    """
    options: dict[str, Any] = {
        "decimal": decimal,
        "encoding": encoding,
        "separator": separator,
        "sheet": sheet,
    }
    options |= {"header_row": header_row, "layer": layer}
    with recorded() as messages:
        frame = read_rows(path, options | {"missing": missing}).frame
    frame.attrs |= {"warnings": messages} if messages else {}
    return frame


def checked_options(path: Path, kind: str, reading: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `read_table` but for `missing`, with None for each that is not given."""
    options = {
        name: reading.get(name)
        for name in ("decimal", "encoding", "separator", "sheet", "header_row", "layer")
    }
    if options["layer"] is not None and not isinstance(options["layer"], str):
        raise TypeError(f"layer must be the name of one, not {options['layer']!r}")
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
        if value is not None and not applies(option, kind):
            raise ValueError(f"{option}= does not apply to {path.name} ({kind}); leave it out")
    return options


def read_rows(
    path: PathLike, reading: Mapping[str, Any], *, value: str | None = None, prefer: str = "Point"
) -> ReadTable:
    """`read_table`, with cells such as <0.05 in the column `value` as numbers.

    Among layers, it will `prefer` those of "Point" or of "Polygon".
    """
    path, codes = as_path(path), missing_codes(reading.get("missing"))
    kind, sides = kind_of_file(path), None
    options = checked_options(path, kind, reading)
    if kind in TEXTS:
        cells = (
            read_delimited(path, options["encoding"], options["separator"], options["header_row"])
            if kind == "text"
            else read_workbook(path, options["sheet"], options["header_row"])
        )
        if value is not None and (name := find_name(value, cells.columns)) is not None:
            numbers, sides = split_limits(cells.columns[str(name)])
            cells = replace(cells, columns={**cells.columns, str(name): numbers})
        frame = convert_cells(with_angles(cells, codes.words), codes, options["decimal"])
        source, rows = cells.source, cells.rows
    else:
        frame = _read_typed(path, kind, codes, options, prefer)
        source, rows = path.name, np.arange(len(frame)) + 1
        name = None if value is None else find_name(value, frame.columns)
        if name is not None and pd.api.types.is_string_dtype(frame[name].dropna()):
            numbers, sides = split_limits(pa.array(frame[name].astype("string"), pa.large_string()))
            frame[name] = numbers.to_pandas()
    attributes, frame.attrs = frame.attrs, {}
    for name, column in frame.items():
        if column.dtype.kind in "fiu":
            given = column.to_numpy()
            if (values := without_codes(given, name, codes, source, rows)) is not given:
                frame[name] = values
    frame.attrs = attributes | {"source": source}
    return ReadTable(frame, rows, sides)
