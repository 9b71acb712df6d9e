"""A dataset as a flat table, and as a CSV file that is safe to open in a spreadsheet."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import xarray as xr

from spatialkrig._data.places.ranges import EXTRAPOLATED
from spatialkrig._files.text.numbers import is_number

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")


def flattened(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each entry, in the order of the largest variable, with coordinates first."""
    variables = {n: v for n, v in dataset.variables.items() if "crs_wkt" not in v.attrs}
    arrays = [variables[name] for name in dataset.data_vars if name in variables]
    widest = max(arrays, key=lambda variable: variable.ndim).dims if arrays else ()
    sizes = {dim: dataset.sizes[dim] for dim in (*widest, *dataset.dims)}
    names = sorted(variables, key=lambda name: (name not in dataset.coords, name not in sizes))
    # Only some fits have this flag, so it must not move the columns that all have.
    names.sort(key=lambda name: name == EXTRAPOLATED)
    return pd.DataFrame({str(n): variables[n].set_dims(sizes).values.ravel() for n in names})


def _as_text(value: object) -> str:
    """A spreadsheet takes a cell that starts with an apostrophe for text."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return f"'{text}" if _FORMULA.match(text) and not is_number(text) else text


def _column(values: pd.Series) -> Any:
    if values.dtype.kind in "fiub":
        return pa.array(values, from_pandas=True)
    shown = values.astype(str) if values.dtype.kind in "mM" else values.astype(object)
    codes, distinct = pd.factorize(shown.where(values.notna()))
    return pa.array(map(_as_text, distinct), pa.large_string()).take(
        pa.array(codes, mask=codes < 0)
    )


def result_table(dataset: xr.Dataset) -> pd.DataFrame:
    """`flattened`, with a count along each dimension that has no label to tell its rows apart."""
    located = {dim for coordinate in dataset.coords.values() for dim in coordinate.dims}
    numbered = {dim: range(size) for dim, size in dataset.sizes.items() if dim not in located}
    return flattened(dataset.assign_coords(numbered))


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """Write one row for each entry; missing values are empty cells."""
    import pyarrow.compute as pc
    from pyarrow import csv as arrow_csv

    frame = result_table(dataset)
    columns = [_column(values) for _, values in frame.items()]
    header = io.StringIO()
    csv.writer(header).writerow(map(_as_text, frame.columns))
    texts = [column for column in columns if column.type == pa.large_string()]
    plain = header.getvalue().isascii() and all(
        pc.all(pc.string_is_ascii(text), min_count=0).as_py() for text in texts
    )
    with path.open("wb") as file:
        # Excel needs the mark to show accents; other readers are happier without it.
        file.write(b"" if plain else codecs.BOM_UTF8)
        file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
        table = pa.table(columns, names=list(frame.columns))
        arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False))
