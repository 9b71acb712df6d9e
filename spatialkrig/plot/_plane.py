"""The coordinates that run across and up a plot, and where the observations lie along them."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spatialkrig._base.checks import check_number
from spatialkrig._base.longitudes import near
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.places.grids import even_axes
from spatialkrig._data.reprojection import carried
from spatialkrig._results.kinds import AnyView
from spatialkrig.plot._canvas import label, with_unit
from spatialkrig.plot._projections import is_projecting, placement

# Axes of unknown units that are more unequal than this are unlikely to share one.
_MOST_UNEQUAL = 4.0


def _degrees(value: float, letters: str) -> str:
    value = round(value, 8)
    return f"{abs(value):.9g}°" + ("" if value % 180 == 0 else letters[int(value > 0)])


def _longitude(value: float, _: object) -> str:
    return _degrees((value + 180) % 360 - 180, "WE")


def _latitude(value: float, _: object) -> str:
    return _degrees(value, "SN") if abs(value) <= 90 else ""


@dataclass(frozen=True)
class Plane:
    """Which of the `frame` run across and up; in a curve, only across.

    `observed` is the fit's frame, if a map is drawn in another reference system.
    """

    frame: Frame
    axes: tuple[int, ...]
    observed: Frame | None = None

    @property
    def has_longitude(self) -> bool:
        """Whether longitude runs across."""
        return self.axes[:1] == (self.frame.geographic or ())[:1]

    def project(self, x: Floats, centre: float | None = None) -> Floats:
        """The plotted columns of the caller's `x`, with longitudes within 180° of `centre`."""
        if (observed := self.observed) is not None:
            x, pair = np.array(x), carried(observed, self.frame, *x[:, observed.map_axes].T)
            x[:, self.frame.map_axes] = np.column_stack(pair)
        columns = (x * self.frame.signs)[:, list(self.axes)]
        if self.has_longitude and centre is not None:
            columns[:, 0] = near(columns[:, 0], centre)
        return columns

    def aspect(self, bounds: Floats) -> float | None:
        """How much longer a unit is up than across within `bounds`, if they can be compared."""
        frame, geographic = self.frame, self.frame.geographic
        if self.axes == geographic:
            return float(1 / np.cos(np.radians(np.clip(bounds[1].mean(), -85, 85))))
        if self.axes == frame.map_axes and frame.crs is not None:
            return 1.0
        units, sides = {frame.units[axis] for axis in self.axes}, np.ptp(bounds, axis=1)
        if len(self.axes) < 2 or len(units) > 1 or set(self.axes) & set(geographic or ()):
            return None
        known = units != {None} and self.axes == frame.map_axes
        return 1.0 if known or sides.max() <= _MOST_UNEQUAL * sides.min() else None

    def placement(self, ax: Axes, style: dict[str, Any]) -> dict[str, Any]:
        """What all that is drawn over this plane needs among its keywords."""
        return placement(ax, self.frame, self.axes, style)

    def draw_axes(self, ax: Axes, bounds: Floats) -> None:
        """Name the axes, and give a map of `bounds` its true shape."""
        if is_projecting(ax):
            return
        geographic = self.frame.geographic or ()
        for axis, ruler, side in zip(
            self.axes, (ax.xaxis, ax.yaxis), ("across", "up"), strict=False
        ):
            text = with_unit(self.frame.names[axis], self.frame.units[axis])
            steps = [1, 2, 5, 10]
            if axis in geographic:
                text = self.frame.attributes(axis, on_map=True)["long_name"]
                ruler.set_major_formatter(
                    FuncFormatter((_longitude, _latitude)[geographic.index(axis)])
                )
                steps = [1, 3, 6, 9, 10] if np.ptp(bounds, axis=1).max() > 150 else steps
            ruler.set_major_locator(MaxNLocator(6, steps=steps))
            if axis not in geographic:
                # Eastings and years are read whole, not as offsets from some number.
                ax.ticklabel_format(
                    axis="x" if side == "across" else "y", useOffset=False, scilimits=(-4, 8)
                )
            label(ax, **{side: text})
        if (aspect := self.aspect(bounds)) is not None:
            ax.set_aspect(aspect)


# The plane of the last map on any axes, so that what is drawn over it can follow its system.
PLANES: WeakKeyDictionary[Axes, Plane] = WeakKeyDictionary()


def map_plane(frame: Frame) -> Plane:
    """The view from above."""
    return Plane(frame, frame.map_axes)


def grid_over_data(view: AnyView, at: float | None = None) -> dict[str, xr.Variable]:
    """Even axes for a map or curve; a third coordinate is held `at` a value, or its median."""
    frame, x = view.frame, view.locations
    if at is not None and frame.dimension < 3:
        raise ValueError(f"at={at!r} is a value of a third coordinate, but the fit has none")
    bounds = np.column_stack([x.min(axis=0), x.max(axis=0)])
    shape = [600 if frame.dimension == 1 else 180] * frame.dimension
    for axis in set(range(frame.dimension)) - set(frame.map_axes):
        middle = float(np.quantile(x[:, axis], 0.5, method="nearest"))
        bounds[axis], shape[axis] = middle if at is None else check_number("at", at), 1
    # Data along one line still get a strip of map around them.
    for axis in frame.map_axes:
        if bounds[axis, 0] == bounds[axis, 1]:
            bounds[axis] += np.array([-0.1, 0.1]) * np.ptp(bounds, axis=1).max()
    return even_axes(frame, bounds, shape)
