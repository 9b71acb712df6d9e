"""Axes, colours and text, as all plots have them."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from spatialkrig._base.types import Floats

INK, BLUE, RED = "#1f2933", "#2166ac", "#c0392b"
VALUE_COLOURS, ERROR_COLOURS, SIGNED_COLOURS = "viridis", "magma_r", "RdBu_r"

# Names come from the user's file, where a dollar sign is a dollar sign.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Beyond this many marks, a PDF or SVG is smaller and quicker with them as an image.
_MOST_VECTOR_MARKS = 5000
_SYMBOLS = {"degC": "°C", "degF": "°F", "degrees_east": "°E", "degrees_north": "°N", "1": ""}


def axes_or_new(ax: Axes | None) -> Axes:
    """`ax`, or the axes of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, not a {type(ax).__name__}; "
            "pick one from pyplot.subplots(), or leave it out"
        )
    return ax


def unit_symbol(unit: object) -> str:
    """A unit as people write it; empty if there is none."""
    parts = [] if unit is None else str(unit).split(" / ")
    return "/".join(_SYMBOLS.get(part, part) for part in parts)


def with_unit(name: object, unit: object) -> str:
    """Such as "tmean (°C)"."""
    return f"{name} ({symbol})" if (symbol := unit_symbol(unit)) else str(name)


def fitted_text(text: str, width: int = 44) -> str:
    """`text` on at most three lines, and without the control characters that no font has."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, width, max_lines=3, placeholder="…")


def label(ax: Axes, *, across: str | None = None, up: str | None = None, title: str = "") -> None:
    """Write the labels that are given."""
    if across is not None:
        ax.set_xlabel(fitted_text(across), **LITERAL)
    if up is not None:
        ax.set_ylabel(fitted_text(up), **LITERAL)
    if title:
        ax.set_title(fitted_text(title), fontsize="medium", **LITERAL)


def makes_room(ax: Axes) -> bool:
    """Whether the figure's layout makes room for what is attached outside `ax`."""
    return ax.figure.figure.get_layout_engine() is not None


def _plain_number(value: float, _: object = None) -> str:
    return (
        f"{value:,.8f}".rstrip("0").rstrip(".") if 1e-6 <= abs(value) < 1e9 else f"{value:g}"
    ).replace("-", "−")


def _plain_ticks(bar: Colorbar) -> None:
    """On a logarithmic bar: 20, 50 and 100, not 2×10¹."""
    decades = np.log10(float(bar.vmax) / float(bar.vmin))  # type: ignore[attr-defined]
    steps = (1,) if decades > 4 else (1, 3) if decades > 2.5 else (1, 2, 5)
    bar.locator = LogLocator(subs=steps) if decades > 0.9 else MaxNLocator(5, steps=[1, 2, 5, 10])
    bar.formatter = FuncFormatter(_plain_number)
    bar.minorticks_off()


def colour_bar(ax: Axes, drawn: Any, text: str) -> Colorbar:
    """The key to the colours of what was `drawn`, pointed at an end that some values pass."""
    values, (low, high) = drawn.get_array(), drawn.get_clim()
    passed = int(values.min() < low) + 2 * int(values.max() > high)
    # Only an inset is exactly as tall as a map of fixed shape.
    place: dict[str, Any] = (
        {"cax": ax.inset_axes((1.03, 0, 0.04, 1))} if makes_room(ax) else {"ax": ax, "pad": 0.03}
    )
    bar = ax.figure.colorbar(drawn, extend=("neither", "min", "max", "both")[passed], **place)
    if isinstance(drawn.norm, LogNorm):
        _plain_ticks(bar)
    bar.set_label(fitted_text(text, 32), **LITERAL)
    return bar


def legend(ax: Axes, **placement: Any) -> None:
    """A key to whatever has a label."""
    key = ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **placement)
    for text in key.get_texts():
        text.update(LITERAL)


def dots(ax: Axes, points: Floats, largest: float, **look: Any) -> PathCollection:
    """Scatter the (n, 2) `points`, smaller than `largest` where they need room for one another."""
    size = float(np.clip(largest * (300 / max(len(points), 1)) ** 0.6, 0.5, largest))
    look = {"s": size, "linewidths": 0, "rasterized": len(points) > _MOST_VECTOR_MARKS} | look
    return ax.scatter(points[:, 0], points[:, 1], **look)
