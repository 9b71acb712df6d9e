"""Text tables with commas, semicolons, tabs, bars or spaces between their fields."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from spatialkrig._files.text.cells import Cells, gather_cells
from spatialkrig._files.text.decoding import read_text
from spatialkrig._files.text.header import SAMPLE_ROWS, filled_width, find_header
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
    merits = {separator: _merit(lines, separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    if merits[best][0]:
        return best
    # No header was found. Split the data all the same, so that the error is about the header,
    # unless it is one column of numbers with decimal commas.
    last = next((line.strip() for line in reversed(lines) if line.strip()), "")
    return next((s for s in _SEPARATORS if s in last and not is_number(last)), "\t")


def read_delimited(
    path: Path, encoding: str | None, separator: str | None, header_row: int | None
) -> Cells:
    """The cells of a text table."""
    text = read_text(path, encoding).replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = _without_open_quotes(text.replace("\r", "\n"))
    # StringIO would hold four bytes for every character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")
    if separator is None:
        first = (header_row or 1) - 1
        separator = _find_separator(list(islice(lines, first, first + SAMPLE_ROWS)))
        lines.seek(0)
    rows = _split(lines, separator, path.name)
    return gather_cells(rows, path.name, header_row, strict=separator == " ")
