"""The coordinates that run across and up a plot, and where the observations lie along them."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spatialkrig._base.checks import check_number
from spatialkrig._base.longitudes import near
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.places.grids import even_axes
from spatialkrig._results.view import FitView
from spatialkrig.plot._canvas import label, with_unit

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
    """Which of the `coordinates` run across and up; in a curve, only across."""

    coordinates: Frame
    axes: tuple[int, ...]

    @property
    def has_longitude(self) -> bool:
        """Whether longitude runs across."""
        return self.axes[:1] == (self.coordinates.geographic or ())[:1]

    def project(self, x: Floats, centre: float | None = None) -> Floats:
        """The plotted columns of `x`, with longitudes within 180° of `centre`."""
        columns = x[:, list(self.axes)]
        if self.has_longitude and centre is not None:
            columns[:, 0] = near(columns[:, 0], centre)
        return columns

    def aspect(self, bounds: Floats) -> float | None:
        """How much longer a unit is up than across within `bounds`, if they can be compared."""
        coordinates, geographic = self.coordinates, self.coordinates.geographic
        if self.axes == geographic:
            return float(1 / np.cos(np.radians(np.clip(bounds[1].mean(), -85, 85))))
        if self.axes == coordinates.map_axes and coordinates.crs is not None:
            return 1.0
        units, sides = {coordinates.units[axis] for axis in self.axes}, np.ptp(bounds, axis=1)
        if len(self.axes) < 2 or len(units) > 1 or set(self.axes) & set(geographic or ()):
            return None
        known = units != {None} and self.axes == coordinates.map_axes
        return 1.0 if known or sides.max() <= _MOST_UNEQUAL * sides.min() else None

    def frame(self, ax: Axes, bounds: Floats) -> None:
        """Name the axes, and give a map of `bounds` its true shape."""
        geographic = self.coordinates.geographic or ()
        for axis, ruler, side in zip(
            self.axes, (ax.xaxis, ax.yaxis), ("across", "up"), strict=False
        ):
            text = with_unit(self.coordinates.names[axis], self.coordinates.units[axis])
            steps = [1, 2, 5, 10]
            if axis in geographic:
                text = self.coordinates.attributes(axis)["long_name"]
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


def map_plane(coordinates: Frame) -> Plane:
    """The view from above."""
    return Plane(coordinates, coordinates.map_axes)


def grid_over_data(view: FitView, at: float | None = None) -> dict[str, Floats]:
    """Even axes for a map or curve; a third coordinate is held `at` a value, or its median."""
    coordinates, x = view.frame, view.locations
    if at is not None and coordinates.dimension < 3:
        raise ValueError(f"at={at!r} is a value of a third coordinate, but the fit has none")
    bounds = np.column_stack([x.min(axis=0), x.max(axis=0)])
    shape = [600 if coordinates.dimension == 1 else 180] * coordinates.dimension
    for axis in set(range(coordinates.dimension)) - set(coordinates.map_axes):
        middle = float(np.quantile(x[:, axis], 0.5, method="nearest"))
        bounds[axis], shape[axis] = middle if at is None else check_number("at", at), 1
    # Data along one line still get a strip of map around them.
    for axis in coordinates.map_axes:
        if bounds[axis, 0] == bounds[axis, 1]:
            bounds[axis] += np.array([-0.1, 0.1]) * np.ptp(bounds, axis=1).max()
    return even_axes(coordinates, bounds, shape)
