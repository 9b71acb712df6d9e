"""The rows of a text file or a sheet, cut down to named columns of text."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._files.text.header import (
    COMMENT,
    SAMPLE_ROWS,
    filled_width,
    find_header,
    header_names,
)
from spatialkrig._files.text.numbers import MISSING_WORDS, is_number, matching

# Few enough rows that Python's strings never take much memory or slow its garbage collector.
_BATCH_ROWS = 2000
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%µμ].*|[Dd]eg.*|[kcm]?m|[mun]?g/.+|m/s|ft|feet|met(er|re)s|pp[mbt]v?|[hk]?Pa"
    r"|K|[Cc]elsius|UTC|[Uu]nits?|-"
)


@dataclass(frozen=True, eq=False)
class Cells:
    """A table that is still text.

    Attributes
    ----------
    source
        What messages call the file.
    columns
        An Arrow array for each name.
    rows
        The number of each row, as a spreadsheet shows it.
    units
        From a row of units under the header.
    stored
        For a workbook, each column's cells that are stored as numbers, and NaN for the others.
    problems
        For a column that is known to stay text, why.
    """

    source: str
    columns: dict[str, Any]
    rows: Integers
    units: dict[str, str] = field(default_factory=dict)
    stored: dict[str, Floats] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)

    def row(self, position: int) -> dict[str, str]:
        """One row's cells, trimmed."""
        return {name: cells[position].as_py().strip() for name, cells in self.columns.items()}

    def take(self, keep: Flags) -> "Cells":
        """The table with some of its rows."""
        if keep.all():
            return self
        return replace(
            self,
            columns={name: cells.filter(keep) for name, cells in self.columns.items()},
            rows=self.rows[keep],
            stored={name: values[keep] for name, values in self.stored.items()},
        )


def _is_remark(row: Sequence[str]) -> bool:
    """Whether a row of the wrong length is a comment, and not a station like #12."""
    return bool(row and COMMENT.match(row[0])) and not re.match(r"\s*#\d", row[0])


def _even_rows(
    rows: Iterable[list[str]], width: int, first: int, source: str, strict: bool
) -> Iterator[list[str]]:
    """Every row with `width` cells. Comments become empty rows, which keeps the count."""
    short = []
    for number, row in enumerate(rows, first):
        if len(row) == width and not (strict and _is_remark(row)):
            yield row
            continue
        used = 0 if _is_remark(row) else filled_width(row)
        if used > width or (strict and 0 < used < width):
            remedy = (
                "put quotes around text with spaces, and NA where a value is missing"
                if strict
                else "put quotes around cells that hold the separator"
            )
            raise ValueError(
                f"{source}, row {number}: {counted(used, 'cell')} under a header of {width}; "
                f"{remedy}, or give separator= (--separator) or header_row= (--header-row)"
            )
        if used and len(row) < width:
            short.append((number, len(row)))
        yield row[:used] + [""] * (width - used)
    if short:
        warn(
            f"{source}, row {short[0][0]}: {counted(short[0][1], 'cell')} under a header of "
            f"{width} ({counted(len(short), 'short row')} in all); the last columns were taken "
            "as missing there, so check that no cell was left out before them"
        )


def _transposed(rows: Iterator[list[str]], width: int) -> list[Any]:
    arrays = [pa.array([], pa.large_string())]
    while batch := list(chain.from_iterable(islice(rows, _BATCH_ROWS))):
        arrays.append(pa.array(batch, pa.large_string()))
    flat = pa.concat_arrays(arrays)
    return [flat.take(np.arange(column, len(flat), width)) for column in range(width)]


def _are_filled(cells: Any) -> Flags:
    return np.asarray(
        (np.asarray(pc.binary_length(cells)) > 0) & ~np.asarray(pc.utf8_is_space(cells))
    )


def _have_data(columns: list[Any]) -> Flags:
    """Which rows are neither empty nor a comment."""
    keep = np.zeros(len(columns[0]), bool)
    for column in columns[1:]:
        if (keep := keep | _are_filled(column)).all():
            return keep
    first = columns[0].filter(~keep)
    keep[~keep] = _are_filled(first) & ~matching(first, r"\s*(#\s|//|```).*")
    return keep


def _distinct_names(names: dict[int, str], source: str) -> dict[int, str]:
    repeated = [name for name, count in Counter(names.values()).items() if name and count > 1]
    distinct = {
        column: f"{name}_{column + 1}" if name in repeated else name or f"column_{column + 1}"
        for column, name in names.items()
    }
    if len(set(distinct.values())) < len(distinct):
        raise ValueError(f"{source} has repeated or empty column names; name each column")
    if repeated:
        renamed = [distinct[column] for column, name in names.items() if name in repeated]
        warn(f"{source} repeats the column name {listed(repeated)}; use {listed(renamed)}")
    return distinct


def _without_units(cells: Cells) -> Cells:
    if len(cells.rows) < 2:
        return cells
    first, second = cells.row(0), cells.row(1)
    over_numbers = [first[name] for name, cell in second.items() if is_number(cell)]
    if any(map(is_number, first.values())) or not any(map(_UNIT.fullmatch, over_numbers)):
        return cells
    units = {name: re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for name, unit in first.items()}
    known = {
        name: unit for name, unit in units.items() if unit.lower() not in MISSING_WORDS | {"-"}
    }
    return replace(cells.take(cells.rows != cells.rows[0]), units=known)


def _without_total(cells: Cells) -> Cells:
    label = next(filter(None, cells.row(-1).values()))
    if len(cells.rows) < 2 or not _TOTAL.fullmatch(label):
        return cells
    warn(f"{cells.source}, row {cells.rows[-1]}: left out the last row, which is a {label!r}")
    return cells.take(cells.rows != cells.rows[-1])


def gather_cells(
    rows: Iterable[list[str]],
    source: str,
    header_row: int | None,
    *,
    strict: bool = False,
    stored: Floats | None = None,
    bulk: Callable[[int, int], list[Any] | None] | None = None,
) -> Cells:
    """The table among `rows`, without empty rows and columns, a row of units or a row of totals.

    `strict` refuses short rows, for files in which an empty cell leaves no trace. `stored` has a
    workbook's numbers, in the shape of `rows`. `bulk` may be able to give the columns at once, from
    the number of lines above them and their own number.
    """
    rows = iter(rows)
    sample = list(islice(rows, max(SAMPLE_ROWS, header_row or 0)))
    if not any(map(filled_width, sample)):
        raise ValueError(f"{source} is empty; export or download it again")
    position = find_header(sample) if header_row is None else header_row - 1
    if position is None:
        raise ValueError(
            f"{source} has no row of column names above its numbers; add one such as "
            "'lon,lat,value', or give its number with header_row= (--header-row)"
        )
    if position >= len(sample) or not filled_width(sample[position]):
        raise ValueError(f"header_row={header_row}, but that row of {source} is empty")
    names = header_names(sample[position])
    body = sample[position + 1 :]
    # A separator that trails the header alone promises no further column.
    names = names[: max([filled_width(names), *map(len, body)])]
    rows_are_lines = not any("\n" in cell for row in sample for cell in row)
    is_long = len(sample) >= SAMPLE_ROWS
    columns = bulk(position + 1, len(names)) if bulk and is_long and rows_are_lines else None
    if columns is None:
        even = _even_rows(chain(body, rows), len(names), position + 2, source, strict)
        columns = _transposed(even, len(names))
    keep = _have_data(columns)
    if not keep.any():
        raise ValueError(f"{source} has a header (row {position + 1}) but no rows of data")
    used = _distinct_names(
        {c: n for c, n in enumerate(names) if n or _are_filled(columns[c]).any()}, source
    )
    cells = Cells(
        source,
        {name: columns[column] for column, name in used.items()},
        np.arange(len(keep)) + position + 2,
        stored={} if stored is None else {n: stored[position + 1 :, c] for c, n in used.items()},
    )
    return _without_total(_without_units(cells.take(keep)))
