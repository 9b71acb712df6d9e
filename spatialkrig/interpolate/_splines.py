"""Tensor-product B-splines: their knots, design matrix, values and derivatives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, NdBSpline

from spatialkrig._base.checks import check_flag, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig.interpolate._arguments import (
    bounds_of,
    check_inside,
    integers_per_axis,
    per_axis,
    read_domain,
)
from spatialkrig.interpolate._result import Interpolant


@dataclass(frozen=True, eq=False)
class Axis:
    """The B-splines along one coordinate. On a periodic axis the last few repeat the first."""

    knots: Floats
    degree: int
    periodic: bool = False

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1 - self.degree * self.periodic

    @property
    def breaks(self) -> Floats:
        return self.knots[self.degree : len(self.knots) - self.degree]

    @property
    def reach(self) -> tuple[float, float]:
        """The domain and half a knot interval more, which a fresh sample may well touch."""
        if self.periodic:
            return -np.inf, np.inf
        return half_a_step_beyond(self.breaks)

    def wrap(self, values: Floats) -> Floats:
        low, high = self.breaks[[0, -1]]
        return np.asarray(low + (values - low) % (high - low)) if self.periodic else values


def half_a_step_beyond(points: Floats) -> tuple[float, float]:
    """The range of ascending `points`, with half of the first and last step added."""
    return points[0] - (points[1] - points[0]) / 2, points[-1] + (points[-1] - points[-2]) / 2


def _even_axis(low: float, high: float, size: int, degree: int, periodic: bool) -> Axis:
    if periodic:
        return Axis(low + (high - low) * np.arange(-degree, size + degree + 1) / size, degree, True)
    return Axis(np.pad(np.linspace(low, high, size - degree + 1), degree, mode="edge"), degree)


def even_knots(
    x: Floats, frame: Frame, coefficients: Any, degree: Any, domain: Any, periodic: Any
) -> tuple[Axis, ...]:
    """Evenly knotted axes for data at `x`, from the caller's arguments."""
    dimension = frame.dimension
    sizes = integers_per_axis("coefficients", coefficients, dimension, 1)
    degrees = integers_per_axis("degree", degree, dimension, 0)
    wraps = [check_flag("periodic", flag) for flag in per_axis("periodic", periodic, dimension)]
    given = read_domain(domain, dimension)
    box = np.where(np.isnan(given), bounds_of(x), given)
    for axis, name in enumerate(frame.names):
        if sizes[axis] <= degrees[axis]:
            raise ValueError(
                f"coefficients={coefficients!r} is too few for degree {degrees[axis]}; "
                f"give {name!r} at least {degrees[axis] + 1}, or lower degree"
            )
        if not wraps[axis]:
            check_inside(x[:, axis], box[axis, 0], box[axis, 1], name)
        elif np.isnan(given[axis]).any():
            raise ValueError(
                f"{name!r} is periodic, and the data do not tell its period; "
                "give one whole period in domain, such as (0, 360)"
            )
    return tuple(map(_even_axis, box[:, 0], box[:, 1], sizes, degrees, wraps))


def reach_of(axes: tuple[Axis, ...]) -> Floats:
    """The (d, 2) box in which a spline on `axes` is evaluated."""
    return np.array([axis.reach for axis in axes])


def design_matrix(axes: tuple[Axis, ...], x: Floats) -> Any:
    """The sparse (n, m) values of all products of B-splines, the last axis running fastest."""
    rows = len(x)
    values, columns = np.ones((rows, 1, 1)), np.zeros((rows, 1, 1), dtype=np.int64)
    for axis, along in zip(axes, x.T, strict=True):
        part = BSpline.design_matrix(axis.wrap(along), axis.knots, axis.degree, extrapolate=True)
        values = (values * part.data.reshape(rows, 1, -1)).reshape(rows, -1, 1)
        own = part.indices.reshape(rows, 1, -1) % axis.size
        columns = (columns * axis.size + own).reshape(rows, -1, 1)
    starts = np.arange(rows + 1) * values.shape[1]
    shape = (rows, math.prod(axis.size for axis in axes))
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=shape)


@dataclass(frozen=True, eq=False)
class SplineFunction:
    """A spline, differentiated `orders` times along each axis."""

    axes: tuple[Axis, ...]
    spline: Any
    orders: tuple[int, ...]

    def __call__(self, x: Floats) -> Floats:
        wrapped = [axis.wrap(along) for axis, along in zip(self.axes, x.T, strict=True)]
        return np.asarray(self.spline(np.column_stack(wrapped), nu=self.orders))


def spline_function(axes: tuple[Axis, ...], coefficients: Floats) -> SplineFunction:
    """The spline whose `coefficients` have a dimension for each axis and one for components."""
    repeats = [(0, axis.degree * axis.periodic) for axis in axes]
    spline = NdBSpline(
        tuple(axis.knots for axis in axes),
        np.pad(coefficients, [*repeats, (0, 0)], mode="wrap"),
        tuple(axis.degree for axis in axes),
    )
    return SplineFunction(axes, spline, (0,) * len(axes))


@dataclass(frozen=True, eq=False)
class Spline(Interpolant):
    """An interpolant whose function is a `SplineFunction`."""

    def derivative(self, order: Any = 1) -> Interpolant:
        """A partial derivative, to be called or gridded like the spline itself.

        Parameters
        ----------
        order : mapping of coordinate names to int, or sequence of int
            How often to differentiate along each coordinate. In one dimension, an int will do.

        Examples
        --------
        >>> from spatialkrig import interpolate
        >>> plane = interpolate.grid_spline({"x": [0, 1], "y": [0, 1]}, [[0, 1], [2, 3]])
        >>> plane.derivative({"x": 1})([0.5, 0.5])
        array([2.])
        """
        surface = self._surface
        names = surface.frame.names
        by_name = isinstance(order, Mapping)
        if not (set(order) <= set(names) if by_name else np.iterable(order) or len(names) == 1):
            raise ValueError(
                f"order={order!r} must say how often to differentiate along {listed(names)}, "
                f"as in {{{names[0]!r}: 1}}"
            )
        counts = [order.get(name, 0) for name in names] if by_name else order
        orders = tuple(integers_per_axis("order", counts, len(names), 0))
        function = replace(cast(SplineFunction, surface.function), orders=orders)
        name = f"derivative of {surface.response.name}"
        response = replace(surface.response, name=name, units=None)
        return Interpolant(replace(surface, function=function, response=response))
