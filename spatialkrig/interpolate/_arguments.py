"""Arguments with one entry for each axis, and the box that a basis covers."""

from dataclasses import replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import as_floats, check_integer, counted, listed
from spatialkrig._base.longitudes import shortest_arc
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame


def entries(value: Any) -> list[Any]:
    """The entries of a sequence, or a single value as one entry."""
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def per_axis(name: str, value: Any, dimension: int) -> list[Any]:
    """One entry for each axis, from a sequence of them or one value for all."""
    if isinstance(value, str) or not np.iterable(value):
        return [value] * dimension
    if len(entries(value)) != dimension:
        raise ValueError(
            f"{name}={value!r} does not suit data with {counted(dimension, 'coordinate')}; "
            "give one value for each, or a single value for all"
        )
    return entries(value)


def integers_per_axis(name: str, value: Any, dimension: int, least: int) -> list[int]:
    """`per_axis` for whole numbers of at least `least`."""
    return [check_integer(name, entry, least) for entry in per_axis(name, value, dimension)]


def read_domain(domain: Any, dimension: int) -> Floats:
    """The caller's `domain` as a (d, 2) array, with NaN for axes that are left to the data."""
    if domain is None:
        return np.full((dimension, 2), np.nan)
    pairs = [(None, None) if pair is None else pair for pair in entries(domain)]
    box = np.atleast_2d(as_floats("domain", pairs))
    if box.shape != (dimension, 2) or (box[:, 0] >= box[:, 1]).any():
        raise ValueError(
            f"domain={domain!r} must be {counted(dimension, '(low, high) pair')}, "
            "one for each coordinate, with low below high"
        )
    return box


def bounds_of(x: Floats) -> Floats:
    """The (d, 2) box around `x`; where that has no width, it gets a sliver."""
    low, high = x.min(axis=0), x.max(axis=0)
    sliver = np.where(high > low, 0.0, 1e-9 * np.where(low == 0, 1.0, np.abs(low)))
    return np.column_stack([low - sliver, high + sliver])


def check_inside(values: Floats, low: float, high: float, name: str) -> None:
    """Require the data along one axis to lie in the domain, but for rounding."""
    slack = 1e-6 * (high - low)
    outside = (values < low - slack) | (values > high + slack)
    if outside.any():
        raise ValueError(
            f"domain gives {name!r} the range {low:.8g} to {high:.8g}, but the data have "
            f"{listed(values[outside], 3)} outside it; widen domain, or leave those rows out"
        )


def centred(frame: Frame, x: Floats, domain: Any = None) -> Frame:
    """`frame` that read longitudes of any convention as those around the domain or data."""
    if frame.geographic is None:
        return frame
    axis = frame.geographic[0]
    west, east = read_domain(domain, frame.dimension)[axis]
    if np.isnan(west + east):
        west, east = shortest_arc(x[:, axis])
    return replace(frame, centre=float(west + east) / 2)
