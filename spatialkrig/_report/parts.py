"""What a page is made of, and how it writes numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from spatialkrig.plot._canvas import unit_symbol

_PHONE_LETTERS = 44


@dataclass(frozen=True)
class TextTable:
    """Rows of text. The columns at the positions `words` are aligned left, the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: tuple[int, ...] = (0,)
    title: str = ""

    @property
    def is_wide(self) -> bool:
        """Whether it would not fit a phone as a table."""
        widths = [
            max(*map(len, [*name.split(), ""]), *(len(row[column]) for row in self.rows), 0) + 1
            for column, name in enumerate(self.header)
        ]
        return sum(widths) > _PHONE_LETTERS


@dataclass(frozen=True)
class Panel:
    """An image as a data address, and what it shows. A `wide` one has a row to itself."""

    source: str
    title: str
    wide: bool


@dataclass(frozen=True)
class Picture:
    """Panels that stand side by side where there is room, and how to read them."""

    panels: Sequence[Panel]
    caption: str


def number(value: float, digits: int = 3) -> str:
    """To `digits` significant digits, without an exponent where a reader would not expect one."""
    if not np.isfinite(value):
        return "–"
    if value != 0 and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−")
    size = abs(float(f"{value:.{digits}g}"))
    decimals = max(digits - 1 - int(np.floor(np.log10(size))), 0) if size else 0
    return f"{value + 0.0:,.{decimals}f}".replace("-", "−")


def to_precision(value: float, scale: float) -> str:
    """With the digits that show differences of a hundredth of `scale`, as a column needs."""
    if not (np.isfinite(value) and 1e-5 <= scale < 1e12):
        return number(value, 6)
    decimals = max(2 - int(np.floor(np.log10(scale))), 0)
    return f"{value:z.{decimals}f}".replace("-", "−")


def quantity(value: float, unit: object, digits: int = 3) -> str:
    """A number and its unit, which no line break parts."""
    return "\N{NO-BREAK SPACE}".join(filter(None, [number(value, digits), unit_symbol(unit)]))


def with_its_unit(value: float, unit: object) -> str:
    """As `quantity`, for a number that the user gave, so with all its digits and no more."""
    return "\N{NO-BREAK SPACE}".join(
        filter(None, [f"{value:.12g}".replace("-", "−"), unit_symbol(unit)])
    )


def capitalised(text: str) -> str:
    """With a capital first letter. `str.capitalize` would also lower the user's names in it."""
    return text[:1].upper() + text[1:]


def in_words(items: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last
