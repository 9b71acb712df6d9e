"""Giving each column of text its type."""

from typing import Any

import numpy as np
import pandas as pd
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
    matching,
    parse_numbers,
    spelling_of,
    without_missing,
)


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


def convert_cells(cells: Cells, missing: Missing, decimal: str | None) -> pd.DataFrame:
    """Numbers where a whole column is surely numbers, and otherwise text.

    For each column left as text, ``attrs["not_numeric"]`` says why, while rows are still known.
    """
    texts = {name: without_missing(text, missing.words) for name, text in cells.columns.items()}
    spellings = {name: _typed_in(text, cells.stored.get(name)) for name, text in texts.items()}
    evident = evident_marks(s for name, s in spellings.items() if not is_identifier(name))
    columns, problems = {}, {}
    for name, text in texts.items():
        spelling = spellings[name]
        parsed = parse_numbers(spelling, decimal, evident)
        present = np.asarray(text.is_valid())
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
    frame = pd.DataFrame(columns)
    frame.attrs = {"units": cells.units, "not_numeric": problems}
    return frame
