"""Finding the row of column names among titles, comments and export details."""

import re
from collections import Counter
from collections.abc import Sequence
from statistics import median_low

from spatialkrig._data.labels import coordinate_pairs
from spatialkrig._files.text.numbers import MISSING_WORDS, is_number

SAMPLE_ROWS = 500
COMMENT = re.compile(r"\s*(#(?!N/A)|//|```)")


def filled_width(row: Sequence[str]) -> int:
    """The length of `row` without its trailing empty cells."""
    return max((position + 1 for position, cell in enumerate(row) if cell.strip()), default=0)


def header_names(row: Sequence[str]) -> list[str]:
    """The names in a header row, which NumPy and others write as a comment."""
    names = [" ".join(cell.split()) for cell in row]
    if names[:1] == ["#"]:
        return names
    return [names[0].removeprefix("#").lstrip(), *names[1:]] if names else []


def _is_text(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS and not is_number(cell)


def _numeric_columns(rows: list[list[str]]) -> set[int]:
    # The lower half, so that the lines above the data have no say.
    cells = [entry for row in rows[len(rows) // 2 :] for entry in enumerate(row)]
    numbers = Counter(column for column, cell in cells if is_number(cell))
    texts = Counter(column for column, cell in cells if _is_text(cell))
    return {column for column, count in numbers.items() if count >= texts[column]}


def find_header(sample: Sequence[Sequence[str]]) -> int | None:
    """The position of the header among the first rows of a table, if it has one.

    It is the row above the data that has the most different words over the columns of numbers.
    Of equals the first wins: a wrong choice then shows as a bad cell, and loses no data unseen.
    """
    rows = {p: [cell.strip() for cell in row] for p, row in enumerate(sample) if filled_width(row)}
    plain = {p: row for p, row in rows.items() if not COMMENT.match(row[0])} or rows
    if not plain:
        return None
    numeric = _numeric_columns(list(plain.values()))
    if not numeric:
        return max(plain, key=lambda position: sum(map(bool, plain[position])))
    lower = list(plain.values())[len(plain) // 2 :]
    length, width = median_low(map(len, lower)), median_low(map(filled_width, lower))

    def words(row: list[str]) -> set[str]:
        return {cell for column, cell in enumerate(row) if column in numeric and _is_text(cell)}

    def is_data(row: list[str]) -> bool:
        return filled_width(row) >= width and not words(row) and any(map(is_number, row))

    def merit(position: int) -> tuple[int, bool, bool, bool]:
        row = rows[position]
        fits = len(row) == length or filled_width(row) == width
        return len(words(row)), fits, bool(coordinate_pairs(header_names(row))), position in plain

    start = next((position for position, row in plain.items() if is_data(row)), len(sample))
    # In a narrow table an export detail such as "Rows,29" passes for data, so a row that names
    # the coordinates counts wherever it is, provided that it is the first to do so.
    named = [p for p, row in plain.items() if words(row) and coordinate_pairs(row)][:1]
    above = [p for p, row in rows.items() if words(row) and (p < start or p in named)]
    # A single word is a title, unless the table is hardly wider.
    return max(
        (p for p in above if width <= 2 or filled_width(rows[p]) > 1), key=merit, default=None
    )
