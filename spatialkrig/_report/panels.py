"""One plot as an image inside the page."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spatialkrig._report.parts import Panel
from spatialkrig.plot import _canvas as canvas

# Text stays text, so that the reader's browser finds a font for any script.
STYLE: list[Any] = [
    "default",
    {"svg.fonttype": "none", "svg.hashsalt": "spatialkrig", "font.size": 10.5},
]
# In inches. A panel of this width can still be read on a phone.
_WIDTH, _WIDE = 5.0, 6.6


def panel(draw: Callable[[Axes], object], title: str, shape: float | None = None) -> Panel:
    """`shape` is the height of a map over its width."""
    is_wide = shape is not None and shape < 0.56
    width = _WIDE if is_wide else _WIDTH
    height = 3.7 if shape is None else float(np.clip(shape * (width - 1.75), 1.5, 4.4)) + 0.9
    figure = Figure((width, height), layout="constrained")
    draw(ax := figure.subplots())
    canvas.label(ax, title=", ".join(filter(None, [title, ax.get_title()])))
    # The contours of a rough map would take megabytes as lines.
    for drawn in ax.collections:
        drawn.set_rasterized(True)
    file, metadata = io.BytesIO(), dict.fromkeys(["Date", "Creator", "Format", "Type"])
    # No label is cut off, and no panel is narrower than the others, which would enlarge its text.
    whole = [*figure.get_default_bbox_extra_artists(), figure.patch]
    bounds: dict[str, Any] = {
        "bbox_inches": "tight",
        "bbox_extra_artists": whole,
        "pad_inches": 0.02,
    }
    figure.savefig(file, format="svg", dpi=170, metadata=metadata, **bounds)
    return Panel(
        f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", title, is_wide
    )
