"""Radial kernels, as functions of distance and a length `shape`, in the caller's units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import xlogy

from spatialkrig._base.types import Floats


@dataclass(frozen=True)
class Kernel:
    """A radial function of (distance, shape, dimension).

    Times (−1)^order it is positive definite on coefficients that annihilate the polynomials of
    degree below `order`.
    """

    function: Callable[[Floats, float, int], Floats]
    order: int
    has_shape: bool


def _multiquadric(distance: Floats, shape: float, dimension: int) -> Floats:
    return np.sqrt(distance**2 + shape**2)


def _inverse_multiquadric(distance: Floats, shape: float, dimension: int) -> Floats:
    return 1 / _multiquadric(distance, shape, dimension)


def _gaussian(distance: Floats, shape: float, dimension: int) -> Floats:
    return np.exp(-((distance / shape) ** 2))


def wendland(distance: Floats, shape: float, dimension: int) -> Floats:
    """Wendland's twice differentiable function, which is zero from the distance `shape` on."""
    # Beyond three dimensions it takes a higher power to stay positive definite.
    power = max(4, dimension // 2 + 3)
    ratio = np.minimum(distance / shape, 1.0)
    return np.asarray((1 - ratio) ** power * (power * ratio + 1))


def _thin_plate(distance: Floats, shape: float, dimension: int) -> Floats:
    return np.asarray(xlogy(distance**2, distance))


def _power(exponent: int, distance: Floats, shape: float, dimension: int) -> Floats:
    return distance**exponent


KERNELS = {
    "multiquadric": Kernel(_multiquadric, 1, True),
    "inverse_multiquadric": Kernel(_inverse_multiquadric, 0, True),
    "gaussian": Kernel(_gaussian, 0, True),
    "wendland": Kernel(wendland, 0, True),
    "thin_plate": Kernel(_thin_plate, 2, False),
    "linear": Kernel(partial(_power, 1), 1, False),
    "cubic": Kernel(partial(_power, 3), 2, False),
    "quintic": Kernel(partial(_power, 5), 3, False),
    "septic": Kernel(partial(_power, 7), 4, False),
}
