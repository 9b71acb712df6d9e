"""Giving each column of text its type."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._files.columns import is_identifier, place
from spatialkrig._files.missing import Missing
from spatialkrig._files.text.cells import Cells
from spatialkrig._files.text.numbers import (
    BadCell,
    Spelling,
    evident_marks,
    is_number,
    matching,
    parse_numbers,
    spelling_of,
    without_missing,
)

_TRIAL = 200


def _is_label(name: str, text: Any, present: Any) -> bool:
    """Whether the cells would lose something as numbers: leading zeros, or digits beyond 15."""
    if is_identifier(name) and matching(text, r"0[0-9].*|[0-9]+[eE][0-9]+").any():
        return True
    digits = matching(text, "[0-9]+")
    return bool(digits[present].all() and matching(text, "0[0-9]+|[0-9]{16,}").any())


def _narrowed(values: Floats, text: Any) -> Any:
    """Integers where every cell is written as one, so that a station 12 is not shown as 12.0."""
    whole = matching(text, "[^.,eE]{1,15}").all()
    return values.astype(np.int64) if whole else values


def _typed_in(text: Any, stored: Floats | None) -> Spelling:
    """A number that a workbook stores as one has no spelling to doubt."""
    return spelling_of(text if stored is None else pc.if_else(np.isnan(stored), text, None))


def _is_all_text(text: Any) -> bool:
    """Whether a long column has no number in an even sample, and so is not mostly numbers."""
    if len(text) < 10 * _TRIAL or text[:_TRIAL].null_count == _TRIAL:
        return False
    rows = [*range(_TRIAL), *range(0, len(text), len(text) // _TRIAL)]
    return not any(is_number(text[row].as_py() or "") for row in rows)


def _plain_numbers(name: str, text: Any) -> Any:
    """The values of a column that needs no closer look, since Arrow reads each of its cells."""
    try:
        # A cast goes through a whole column before it fails, so a little is tried first.
        text[:_TRIAL].cast(pa.float64())
        values = np.array(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        return None
    known = values[np.asarray(text.is_valid())] if text.null_count else values
    if not len(known) or not np.isfinite(known).all():
        return None
    if (known[:_TRIAL] % 1).any() or (known != np.trunc(known)).any():
        return None if is_identifier(name) else values
    if not pc.all(pc.ascii_is_decimal(text)).as_py():
        return None
    lengths = np.asarray(pc.binary_length(text).fill_null(0))
    if (
        lengths.max() > 15
        or lengths[np.asarray(pc.starts_with(text, "0").fill_null(False))].max(initial=0) > 1
    ):
        return None
    return values if text.null_count else values.astype(np.int64)


def convert_cells(cells: Cells, missing: Missing, decimal: str | None) -> pd.DataFrame:
    """Numbers where a whole column is surely numbers, and otherwise text.

    For each column left as text, ``attrs["not_numeric"]`` says why, while rows are still known.
    """

    def first_look(name: str) -> tuple[Any, Any]:
        text, may_be_plain = cells.columns[name], decimal != "," and name not in cells.problems
        is_bare = may_be_plain and not any(map(is_number, missing.words))
        if is_bare and (values := _plain_numbers(name, text)) is not None:
            return text, values
        text = without_missing(text, missing.words)
        if name in cells.problems:
            return text, text.to_pandas()
        return text, _plain_numbers(name, text) if may_be_plain else None

    # Arrow lets other threads run while it works.
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        looks = dict(zip(cells.columns, pool.map(first_look, cells.columns), strict=True))
    texts = {name: text for name, (text, _) in looks.items()}
    columns = {name: values for name, (_, values) in looks.items() if values is not None}
    spellings = {
        name: spelling_of(text[:_TRIAL])
        if name not in cells.stored and _is_all_text(text)
        else _typed_in(text, cells.stored.get(name))
        for name, text in texts.items()
        if name not in columns
    }
    if "," in evident_marks(spellings.values()):
        # Beside decimal commas, a point may stand between thousands.
        closer = set(columns) - set(cells.problems)
        spellings |= {name: _typed_in(texts[name], cells.stored.get(name)) for name in closer}
    evident = evident_marks(s for name, s in spellings.items() if not is_identifier(name))
    problems = dict(cells.problems)
    for name, spelling in spellings.items():
        text = texts[name]
        parsed = parse_numbers(spelling, decimal, evident)
        present = np.asarray(text[: len(spelling.present)].is_valid())
        if isinstance(parsed, BadCell):
            cell = text[parsed.position].as_py()
            where = place(cells.source, cells.rows[parsed.position], name)
            problems[name] = f"{where}: {cell[:60]!r} {parsed.complaint}"
            in_doubt = spelling.mostly_numbers or 2 * spelling.present.sum() < present.sum()
            if in_doubt and not is_identifier(name):
                warn(f"{problems[name]}. The column stays text")
        elif not _is_label(name, text, present):
            if name in cells.stored:
                parsed = np.where(present & ~spelling.present, cells.stored[name], parsed)
            columns[name] = _narrowed(parsed, text)
            continue
        columns[name] = text.to_pandas()
    frame = pd.DataFrame({name: columns[name] for name in texts}, copy=False)
    frame.attrs = {"units": cells.units, "not_numeric": problems}
    return frame
