"""The mean and the variation of max(Z, 0)^p, for a normal Z of variance 1, by its mean z.

They have no closed form that keeps its digits, so each power gets a table on first use.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import binom, logsumexp

from spatialkrig._base.types import Floats

# Below this z the mean leaves the range of floating point. Above the other, Z is never negative,
# and so many terms of the binomial series are exact.
LEAST_Z, FAR_Z, _TERMS = -38.0, 60.0, 10
_KNOTS = 500


def _log_moment(z: Floats, power: float) -> Floats:
    """By even steps in a logarithm of Z that is stretched ever more away from the peak."""
    peak = ((z + np.sqrt(z**2 + 4 * (power + 1))) / 2)[:, None]
    steps, step = np.linspace(-7, 3.5, 211, retstep=True)
    width = (peak**2 + power + 1) ** -0.5
    shifts = width * np.sinh(steps)
    heights = (power + 1) * (np.log(peak) + shifts) - (peak * np.exp(shifts) - z[:, None]) ** 2 / 2
    weights = step * width * np.cosh(steps) / np.sqrt(2 * np.pi)
    return np.asarray(logsumexp(heights, axis=1, b=weights))


def _series(power: float) -> Floats:
    """The moment over z^p, as a polynomial in 1 / z²."""
    orders = 2 * np.arange(_TERMS)
    return np.asarray(binom(power, orders) * np.cumprod(np.maximum(orders - 1.0, 1)))


@dataclass(frozen=True, eq=False)
class PowerMoments:
    """Two splines in asinh(z), and the series that take over for a large z."""

    power: float
    means: Any
    variations: Any

    def _from(self, spline: Any, z: Floats) -> Floats:
        return np.asarray(spline(np.arcsinh(np.clip(z, LEAST_Z, FAR_Z))))

    def excess(self, z: Floats) -> Floats:
        """The mean over z^p, for a z beyond `FAR_Z`."""
        return np.asarray(polyval(np.maximum(z, FAR_Z) ** -2, _series(self.power)))

    def log_mean(self, z: Floats) -> Floats:
        near = self._from(self.means, z)
        if not np.any(z > FAR_Z):
            return near
        far = self.power * np.log(np.maximum(z, FAR_Z)) + np.log(self.excess(z))
        return np.where(z > FAR_Z, far, near)

    def log_variation(self, z: Floats) -> Floats:
        """The logarithm of the standard deviation over the mean, which falls as z rises."""
        first, large = _series(self.power), np.maximum(z, FAR_Z)
        variance = polyval(
            large**-2, (_series(2 * self.power) - np.convolve(first, first)[:_TERMS])[1:]
        )
        far = np.log(np.sqrt(variance) / self.excess(z) / large)
        return np.where(z > FAR_Z, far, self._from(self.variations, z))


@lru_cache(maxsize=64)
def power_moments(power: float) -> PowerMoments:
    """Those for this power, right to about 1e-10."""
    from scipy.interpolate import PPoly, make_interp_spline

    knots = np.linspace(np.arcsinh(LEAST_Z), np.arcsinh(FAR_Z), _KNOTS)
    first, second = (_log_moment(np.sinh(knots), order * power) for order in (1, 2))
    ratio = second - 2 * first
    tables = first, (ratio + np.log(-np.expm1(-ratio))) / 2
    return PowerMoments(
        power, *(PPoly.from_spline(make_interp_spline(knots, t, 5)) for t in tables)
    )
