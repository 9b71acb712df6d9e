"""The normal distribution's functions, and nodes for averaging over it."""

import math
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from spatialkrig._base.types import Floats

# A spread of zero is taken as this where it divides.
TINY = 1e-150
_MOST_NODES = 401


def standardised(value: Floats, mean: Floats, variance: Floats) -> Floats:
    """How many standard deviations `value` lies above `mean`."""
    with np.errstate(over="ignore"):
        return (value - mean) / np.maximum(np.sqrt(variance), TINY)


def normal_density(z: Floats) -> Floats:
    """That of the standard normal distribution."""
    return np.exp(-(np.clip(z, -40, 40) ** 2) / 2) / math.sqrt(2 * math.pi)


def normal_log_density(value: Floats, mean: Floats, variance: Floats) -> Floats:
    """That of the normal distribution."""
    z = np.clip(standardised(value, mean, variance), -1 / TINY, 1 / TINY)
    return np.asarray(-(np.log(2 * np.pi * np.maximum(variance, TINY**2)) + z**2) / 2)


def normal_nodes(variance: Floats | float) -> list[tuple[float, float]]:
    """Standard normal values and their weights, for the mean of a function of a normal value.

    The function may bend over a unit of that value, as the logistic does, whose `variance` is at
    most the given one. Even steps then do far better than Gauss's nodes, to about 1e-8.
    """
    spread = math.sqrt(np.fmax.reduce(variance, None, initial=0))
    if spread == 0:
        return [(0.0, 1.0)]
    # An exponential's mass lies one spread out, and that of its square two.
    reach = 6.5 + min(2 * spread, 4)
    half = min(math.ceil(reach / min(0.8, 0.9 / spread)), _MOST_NODES // 2)
    nodes = np.linspace(-reach, reach, 2 * half + 1)
    weights = normal_density(nodes)
    return list(zip(nodes.tolist(), (weights / weights.sum()).tolist(), strict=True))


@cache
def unit_nodes(count: int) -> list[tuple[float, float]]:
    """Gauss's nodes and weights on 0…1."""
    nodes, weights = leggauss(count)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))
