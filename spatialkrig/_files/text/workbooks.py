"""Sheets of xlsx, xls and ods workbooks."""

import datetime
from pathlib import Path

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._data.labels import find_name
from spatialkrig._files.formats import reading
from spatialkrig._files.text.cells import Cells, gather_cells


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def _sheet_name(path: Path, sheet: str | int, names: list[str]) -> str:
    found = find_name(sheet, names) if isinstance(sheet, str) else None
    if found is not None:
        return str(found)
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise ValueError(
        f"{path.name} has no sheet {sheet!r}; choose from {listed(names)}, "
        "by name or by number from 1"
    )


def read_workbook(path: Path, sheet: str | int | None, header_row: int | None) -> Cells:
    """The cells of one sheet: by default the first visible one that holds a table."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with reading(path, "a workbook"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        names = [tab.name for tab in tabs if tab.visible == SheetVisibleEnum.Visible]
    else:
        names = [_sheet_name(path, sheet, [tab.name for tab in tabs])]
    with reading(path, "a workbook"):
        sheets = [book.get_sheet_by_name(name) for name in names]
    # A cover note fills one column only.
    tables = [s for s in sheets if s.height > 1 and s.width > 1] or [s for s in sheets if s.height]
    if not tables:
        raise ValueError(
            f"{path.name} has nothing in {listed(names)}; choose another sheet or file"
        )
    chosen, *others = tables
    if others:
        warn(
            f"{path.name}: read the sheet {chosen.name!r} and not "
            f"{listed(other.name for other in others)}; choose with sheet= (--sheet)"
        )
    rows = chosen.to_python(skip_empty_area=False)
    stored = np.array([[c if type(c) in (int, float) else np.nan for c in r] for r in rows], float)
    source = path.name if len(tabs) == 1 else f"{path.name}, sheet {chosen.name!r}"
    return gather_cells((list(map(_text, row)) for row in rows), source, header_row, stored=stored)
