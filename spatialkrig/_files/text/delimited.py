"""Text tables with commas, semicolons, tabs, bars or spaces between their fields."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from spatialkrig._files.text.cells import Cells, gather_cells
from spatialkrig._files.text.decoding import read_text
from spatialkrig._files.text.header import SAMPLE_ROWS, filled_width, find_header
from spatialkrig._files.text.layouts import (
    fixed_width_rows,
    gslib_header,
    rule_under_header,
    with_row_names,
    without_rules,
)
from spatialkrig._files.text.numbers import is_number

# In order of precedence: commas and spaces also occur inside cells.
_SEPARATORS = "\t;|, "


def _spaced(line: str) -> str:
    """A line of a table with spaces. A lone # is no cell, so a header in a comment lines up."""
    line = line.replace("\t", " ").strip() + "\n"
    return re.sub(r"^# +(?![\d ])", "#", line) if line.startswith("#") else line


def _split(lines: Iterable[str], separator: str, source: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = map(_spaced, lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = line = 0
    problem = "a quotation mark opens a cell and swallows the rows below; close or remove it"
    try:
        for number, row in enumerate(reader, 1):
            # A cell may hold line breaks, but not a row's worth of separators as well.
            if reader.line_num > line + 1 and any(
                "\n" in cell and cell.count(separator) >= len(row) - 1 and _has_row(cell, separator)
                for cell in row
            ):
                raise ValueError(f"{source}, row {number}: {problem}")
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise ValueError(f"{source}, row {number + 1}: {problem}") from error


def _has_row(cell: str, separator: str) -> bool:
    pieces = cell.replace("\n", separator).split(separator)
    return separator in cell and any(is_number(piece.strip()) for piece in pieces)


def _without_open_quotes(text: str) -> str:
    """A quotation mark in the opening comments must not open a cell."""
    comments = re.match(r"(#.*\n)*", text)
    end = comments.end() if comments else 0
    lines = text[:end].splitlines(keepends=True)
    return "".join(s.replace('"', "") if s.count('"') % 2 else s for s in lines) + text[end:]


def _merit(lines: list[str], separator: str) -> tuple[bool, int, int]:
    """Whether `separator` gives a header, and how many numbers and rows fit under it."""
    rows: list[list[str]] = []
    with suppress(ValueError):
        rows.extend(_split(lines, separator, ""))
    header = find_header(rows)
    if header is None or filled_width(rows[header]) < 2:
        return False, 0, 0
    body = [
        row for row in rows[header + 1 :] if len(row) > 1 and filled_width(row) <= len(rows[header])
    ]
    numbers = sum(is_number(cell.strip()) for row in body for cell in row)
    return separator != " " or numbers > 0, numbers, len(body)


def _find_separator(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0] if lines else ""):
        return declared[1]
    text = "".join(lines)
    if "\t" in text:
        text += " "
    present = [separator for separator in _SEPARATORS if separator in text]
    if len(present) == 1 and present != [" "] and all(present[0] in line for line in lines):
        return present[0]
    merits = {separator: _merit(lines, separator) for separator in present}
    best = max(merits, key=merits.__getitem__, default=None)
    if best is not None and merits[best][0]:
        return best
    # No header was found. Split the data all the same, so that the error is about the header,
    # unless it is one column of numbers with decimal commas.
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    return next((s for s in _SEPARATORS if s in last and not is_number(last)), "\t")


def _in_bulk(data: bytes, separator: str, skipped: int, width: int) -> list[Any] | None:
    """The columns below some lines, by Arrow's quick reader, if each line is a full row."""
    from pyarrow import csv as arrow

    # Arrow would keep the quotation marks of a cell that starts with a blank.
    if not separator.isascii() or (b'"' in data and b' "' in data):
        return None
    names = [str(column) for column in range(width)]
    try:
        table = arrow.read_csv(
            pa.py_buffer(data),
            arrow.ReadOptions(block_size=2**21, skip_rows=skipped, column_names=names),
            arrow.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.large_string())
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Only a quoted cell can hold a line break.
    is_whole = b'"' not in data or len(table) + skipped == data.count(b"\n") + (data[-1:] != b"\n")
    return list(table.columns) if is_whole else None


def _lines(data: bytes) -> Iterator[str]:
    # StringIO would hold four bytes for every character.
    return io.TextIOWrapper(io.BytesIO(data), "utf-8")


def _read_gslib(data: bytes, source: str, names: list[str], units: dict[str, str]) -> Cells:
    above: list[list[str]] = [*[[]] * (len(names) + 1), names]
    body = (line.replace(",", " ").split() for line in islice(_lines(data), len(above), None))
    return replace(gather_cells(chain(above, body), source, len(above), strict=True), units=units)


def read_delimited(
    path: Path, encoding: str | None, separator: str | None, header_row: int | None
) -> Cells:
    """The cells of a text table."""
    text = read_text(path, encoding)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    data, first = _without_open_quotes(text).encode(), (header_row or 1) - 1
    sample = list(islice(_lines(data), first + SAMPLE_ROWS))
    if separator in (None, " ") and header_row is None and (header := gslib_header(sample)):
        return _read_gslib(data, path.name, *header)
    rule = rule_under_header(sample) if separator in (None, " ") else None
    if rule is not None and header_row in (None, rule):
        cut = fixed_width_rows(list(_lines(data)), rule, path.name)
        if cut is not None:
            return gather_cells(cut, path.name, rule)
    plain = sample[:first] + with_row_names(without_rules(sample[first:]), separator or _SEPARATORS)
    if plain != sample:
        data = "".join(chain(plain, without_rules(islice(_lines(data), len(plain), None)))).encode()
    separator = separator or _find_separator(plain[first:])
    rows = _split(_lines(data), separator, path.name)
    bulk = None if separator == " " else partial(_in_bulk, data, separator)
    return gather_cells(rows, path.name, header_row, strict=separator == " ", bulk=bulk)
