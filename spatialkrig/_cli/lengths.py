"""Sizes on the command line: in the coordinates' own unit, or as lengths such as 500m."""

import re
from collections.abc import Sequence

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._data.frame import Frame
from spatialkrig._data.units import metres

_METRES_PER_DEGREE = 111_195.0


def _size(flag: str, text: str, frame: Frame, axis: int, latitude: float) -> float:
    found = re.fullmatch(r"(\d*\.?\d+(?:[eE][+-]?\d+)?)\s*([a-z]*)", text)
    if found is None or (found[2] and metres(found[2]) is None):
        raise ValueError(f"{flag} takes sizes such as 0.1, 500m or 2km, not {text!r}")
    if not found[2]:
        return float(found[1])
    unit = metres(frame.units[axis])
    if frame.geographic is not None and axis in frame.geographic:
        unit = _METRES_PER_DEGREE * (
            np.cos(np.radians(latitude)) if axis == frame.geographic[0] else 1
        )
    if unit is None:
        raise ValueError(
            f"{flag} {text} cannot be converted, because the unit of {frame.names[axis]!r} is not "
            "known; give a bare number, or --crs"
        )
    return float(found[1]) * float(metres(found[2]) or 1) / unit


def sizes_of(flag: str, texts: Sequence[str], frame: Frame, latitude: float) -> list[float]:
    """Across, up, and perhaps along a third coordinate. One text gives the first two."""
    order = [*frame.map_axes, *(a for a in range(frame.dimension) if a not in frame.map_axes)]
    if len(texts) > len(order):
        raise ValueError(f"{flag} has more sizes than the coordinates {listed(frame.names)}")
    texts = list(texts) * len(frame.map_axes) if len(texts) == 1 else texts
    return [_size(flag, t, frame, axis, latitude) for t, axis in zip(texts, order, strict=False)]


def block_of(texts: Sequence[str], frame: Frame, latitude: float) -> str | dict[str, float]:
    """The argument `block`. It is flat along a third coordinate that gets no size."""
    if list(texts) == ["cell"]:
        return "cell"
    names = [frame.names[axis] for axis in frame.map_axes]
    names += [name for name in frame.names if name not in names]
    return dict(zip(names, sizes_of("--block", texts, frame, latitude), strict=False))
