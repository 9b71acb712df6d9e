"""Longitudes and latitudes in degrees, minutes and seconds, or with N, S, E or W."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spatialkrig._base.longitudes import is_latitude, is_longitude
from spatialkrig._base.warnings import warn
from spatialkrig._data.frame import MAP_UNITS
from spatialkrig._files.columns import place
from spatialkrig._files.text.cells import Cells
from spatialkrig._files.text.numbers import matching, without_missing

_PART = r"(\d+(?:[.,]\d*)?)"
_ANGLE = re.compile(
    rf"([NSEW])?\s*([-+−–])?\s*{_PART}(?:(?:\s*(?:[°º˚:_*-]|deg|d)\s*|\s+){_PART}"
    rf"""(?:(?:\s*(?:['′’´`:_-]|min|m)\s*|\s+){_PART}\s*(?:["″”]|['′’´]{{2}}|sec|s)?"""
    r"|\s*(?:['′’´`]|min|m)?)|\s*(?:[°º˚]|deg|d)?)\s*([NSEW])?"
)
_LETTERS = ("EW", "NS")
# What no decimal number has. Most columns are spared the slow reading by having none of it.
_SIGN_OF_ANGLE = r"[NSEWnsew°º˚'′:d]\s*$|^\s*[NSEWnsew]\s*\d|\d\s*[°º˚:d_*-]\s*\d|\d\s+\d\d?(\D|$)"
_SAMPLE = 1000


def _unpacked(digits: str, limit: int) -> list[str]:
    """Such as 461230 or 00745.5, which are degrees, minutes and seconds run together."""
    whole = len(re.split("[.,]", digits)[0])
    ends = {4: [2], 6: [2, 4]} | ({5: [3], 7: [3, 5]} if limit > 90 else {})
    cuts = [0, *ends.get(whole, []), None]
    return [digits[start:end] for start, end in pairwise(cuts)]


def _degrees(cell: str, side: int) -> float | None:
    """East or north; None if the cell is not surely such an angle."""
    # A last s is seconds only where the minutes have a letter too.
    bare = re.sub(r"(m\s*[\d.,]+\s*)s$", r"\1", cell)
    capital = re.sub(r"^[nsew]|(?<!mi)[nsew]$", lambda letter: letter[0].upper(), bare)
    if (found := _ANGLE.fullmatch(capital)) is None:
        return None
    before, sign, *given, after = found.groups()
    letter, is_negative, limit = before or after, sign not in (None, "+"), (360, 90)[side]
    parts = [part for part in given if part is not None]
    if letter and len(parts) == 1:
        parts = _unpacked(parts[0], limit)
    numbers = [float(part.replace(",", ".")) for part in parts]
    value = sum(number / 60**step for step, number in enumerate(numbers))
    is_sound = all(n <= 60 for n in numbers[1:]) and not any(n % 1 for n in numbers[:-1])
    if not is_sound or value > limit or (before and after):
        return None
    if letter and (letter not in _LETTERS[side] or (is_negative and letter in "EN")):
        return None
    return -value if is_negative or letter in ("W", "S") else value


def _named_side(name: str) -> int | None:
    return 0 if is_longitude(name) else 1 if is_latitude(name) else None


def _lettered_side(sample: Any) -> int | None:
    """For a column of another name: the one axis whose letters all its cells have."""
    cells = sample.drop_null().to_pylist()
    for side, letters in enumerate(_LETTERS):
        if cells and all(
            re.search(f"[{letters}]", cell) and re.search(r"\d\D+\d", cell) for cell in cells
        ):
            return side if all(_degrees(cell, side) is not None for cell in cells) else None
    return None


def _further_parts(cells: Cells, name: str, side: int, words: Iterable[str]) -> list[str]:
    """The columns after this one that hold its minutes, its seconds and its hemisphere."""
    later, parts = list(cells.columns)[list(cells.columns).index(name) + 1 :], []
    stem = re.sub(r"(?i)[ _.(]*deg(rees?)?\)?$", "", name)
    is_whole = stem != name and matching(cells.columns[name][:_SAMPLE], r"[^.,]*").all()
    for unit in ("min(utes?)?", "sec(onds?)?") if is_whole else ():
        if later and re.fullmatch(rf"(?i)({re.escape(stem)}[ _.(]*)?{unit}\)?", later[0]):
            parts.append(later.pop(0))
    if later and len(
        sample := without_missing(cells.columns[later[0]][:_SAMPLE], words).drop_null()
    ):
        parts += later[:1] * bool(matching(sample, f"(?i)[{_LETTERS[side]}]").all())
    return parts


def _converted(cells: Cells, name: str, side: int, text: Any) -> Cells:
    given, values = text.to_pylist(), np.full(len(text), np.nan)
    for position, cell in enumerate(given):
        if cell is not None and (value := _degrees(cell, side)) is None:
            # Left as text, so that the caller is told of it if the column is needed.
            problem = (
                f"{place(cells.source, cells.rows[position], name)}: {cell[:60]!r} is not a "
                f"{('longitude', 'latitude')[side]}; correct it, or list it in missing= (--missing)"
            )
            warn(f"{problem}. The column stays text")
            return replace(cells, problems=cells.problems | {name: problem})
        values[position] = np.nan if cell is None else value
    # A name such as "lon (°W)" still counts, unless the cells say their own way.
    is_lettered = matching(text, "(?i).*[NSEW]|[NSEW].*").any()
    return replace(
        cells,
        columns=cells.columns | {name: pa.array(values, from_pandas=True).cast(pa.large_string())},
        stored=cells.stored | {name: values},
        units=cells.units | ({name: MAP_UNITS[side]} if is_lettered else {}),
    )


def with_angles(cells: Cells, words: Iterable[str]) -> Cells:
    """The table with such coordinates in decimal degrees. `words` stand for no value."""
    sides = {name: _named_side(name) for name in cells.columns}
    samples = {name: without_missing(c[:_SAMPLE], words) for name, c in cells.columns.items()}
    lettered = {n: _lettered_side(samples[n]) for n, side in sides.items() if side is None}
    # 3.2 W alone may be watts, but hardly beside 46.1 N.
    if {0, 1} <= {*lettered.values(), *sides.values()}:
        sides |= {name: side for name, side in lettered.items() if side not in sides.values()}
    for name, side in sides.items():
        if side is None:
            continue
        parts = _further_parts(cells, name, side, words)
        if not parts and not matching(samples[name], f".*(?:{_SIGN_OF_ANGLE}).*").any():
            continue
        text = without_missing(cells.columns[name], words)
        for part in parts:
            more = pc.utf8_upper(without_missing(cells.columns[part], words))
            text = pc.binary_join_element_wise(text, more, pa.scalar(" ", pa.large_string()))
        cells = _converted(cells, name, side, text)
        if name not in cells.problems:
            cells = replace(
                cells, columns={n: c for n, c in cells.columns.items() if n not in parts}
            )
    return cells
