"""Columns of text as numbers, under either decimal mark."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.observed.qualifying import SIGNS

MISSING_WORDS = frozenset({"", "na", "nan", "n/a", "null", "#n/a", "<na>"})

_OTHER_MARK = {".": ",", ",": "."}
# The typographic minus, hyphens and dashes; then the spaces that stand between thousands.
_MINUSES = "[\u2212\u2010-\u2013]"
_SPACES = "[\u00a0\u2009\u202f]"
_NON_DETECT = r"(?i)<\s*\pL*|n\.?d\.?|b\.?d\.?l\.?|(below|not) detect.*"
_AMBIGUOUS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _pattern(mark: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}([{_OTHER_MARK[mark]} '’][0-9]{{3}})+)"
    return rf"[+-]?({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?"


_NUMBER = re.compile(f"{_pattern('.')}|{_pattern(',')}")


@lru_cache(maxsize=2**13)
def is_number(cell: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    plain = cell if cell.isascii() else re.sub(_MINUSES, "-", re.sub(_SPACES, " ", cell))
    return _NUMBER.fullmatch(plain) is not None


def matching(cells: Any, pattern: str) -> Flags:
    """Where a whole cell of an Arrow array matches `pattern`."""
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$").fill_null(False)
    return np.asarray(found, dtype=bool)


def split_limits(cells: Any) -> tuple[Any, Floats | None]:
    """Cells such as <0.05 without their signs, and the side that each cell's sign says, if any."""
    sides = np.zeros(len(cells))
    for sign, side in SIGNS.items():
        sides[matching(cells, rf"\s*{sign}=?\s*[^\s\pL<>=].*")] = side
    if not sides.any():
        return cells, None
    bare = pc.replace_substring_regex(cells, rf"^\s*[{''.join(SIGNS)}]=?\s*", "")
    return pc.if_else(sides != 0, bare, cells), sides


def without_missing(cells: Any, words: Iterable[str] = ()) -> Any:
    """The cells of an Arrow array trimmed, and null where they say that a value is missing."""
    cells = pc.utf8_trim_whitespace(cells)
    absent = sorted(MISSING_WORDS | {word.strip().lower() for word in words})
    # Most cells are too long to be one, and a column has few different short ones.
    is_short = pc.less_equal(pc.binary_length(cells), max(len(word.encode()) for word in absent))
    short = pc.unique(cells.filter(is_short))
    found = short.filter(pc.is_in(pc.utf8_lower(short), pa.array(absent)))
    return pc.if_else(pc.is_in(cells, found), None, cells) if len(found) else cells


@dataclass(frozen=True, eq=False)
class Spelling:
    """How the cells of a column are written.

    Attributes
    ----------
    cells
        An Arrow array with plain minus signs and spaces.
    present
        Where a cell is not missing.
    valid
        For each decimal mark, where a cell is a number under it.
    """

    cells: Any
    present: Flags
    valid: dict[str, Flags]

    def votes(self, mark: str) -> int:
        """How many cells are numbers under this decimal mark only."""
        return int((self.valid[mark] & ~self.valid[_OTHER_MARK[mark]]).sum())

    @property
    def mostly_numbers(self) -> bool:
        return bool(2 * (self.valid["."] | self.valid[","]).sum() > self.present.sum())


@dataclass(frozen=True)
class BadCell:
    """The first cell that keeps a column from being numbers, and what to say after quoting it."""

    position: int
    complaint: str


def spelling_of(cells: Any) -> Spelling:
    """Examine an Arrow array of trimmed text."""
    if pc.all(pc.string_is_ascii(cells)).as_py() is False:
        cells = pc.replace_substring_regex(cells, _MINUSES, "-")
        cells = pc.replace_substring_regex(cells, _SPACES, " ")
    valid = {mark: matching(cells, _pattern(mark)) for mark in _OTHER_MARK}
    return Spelling(cells, np.asarray(cells.is_valid(), dtype=bool), valid)


def evident_marks(columns: Iterable[Spelling]) -> set[str]:
    """The decimal marks that some number in these columns is sure to use."""
    return {m for c in columns if c.mostly_numbers for m in _OTHER_MARK if c.votes(m)}


def _likeliest_mark(column: Spelling, evident: set[str]) -> str:
    points, commas = column.votes("."), column.votes(",")
    if points or commas:
        return "." if points >= commas else ","
    return "," if evident == {","} else "."


def _first_ambiguous(column: Spelling, mark: str) -> BadCell | None:
    """A lone 1,234 is taken for thousands only beside a number like 1,234.5 or 1,234,567."""
    grouped = np.asarray(pc.match_substring(column.cells, _OTHER_MARK[mark]).fill_null(False))
    if not grouped.any() or not matching(column.cells, _AMBIGUOUS)[grouped].all():
        return None
    position = int(grouped.argmax())
    cell = column.cells[position].as_py()
    return BadCell(
        position,
        f"could be {re.sub('[.,]', '', cell)} or {cell.replace(',', '.')}; "
        "give the file's decimal mark with decimal='.' or decimal=',' (--decimal)",
    )


def parse_numbers(column: Spelling, decimal: str | None, evident: set[str]) -> Floats | BadCell:
    """The column's values, with NaN where they are missing, or why it has none.

    Without `decimal`, the column's own cells decide the mark, and then the marks `evident` in
    the rest of the table.
    """
    mark = decimal or _likeliest_mark(column, evident)
    bad = column.present & ~column.valid[mark]
    if bad.any():
        position = int(bad.argmax())
        if column.valid[_OTHER_MARK[mark]][position]:
            source = "that was asked for" if decimal else "of the other numbers"
            return BadCell(position, f"does not use the decimal mark {mark!r} {source}; correct it")
        if matching(column.cells[position : position + 1], _NON_DETECT)[0]:
            return BadCell(position, "is a non-detect without its limit; write that, as in <0.05")
        if split_limits(column.cells[position : position + 1])[1] is not None:
            return BadCell(
                position,
                "is a limit, which only the values of a fit may be; it takes them as censored",
            )
        return BadCell(
            position,
            "is not a number; correct it, or if it means no value, list it in missing= (--missing)",
        )
    if decimal is None and (problem := _first_ambiguous(column, mark)):
        return problem
    plain, grouping = column.cells, f"[{_OTHER_MARK[mark]} '’]"
    # Looking is several times faster than replacing.
    if pc.any(pc.match_substring_regex(plain, grouping)).as_py():
        plain = pc.replace_substring_regex(plain, grouping, "")
    values = np.array(pc.replace_substring(plain, mark, ".").cast(pa.float64()), dtype=np.float64)
    if np.isinf(values).any():
        return BadCell(int(np.isinf(values).argmax()), "is too large a number; correct it")
    return values
