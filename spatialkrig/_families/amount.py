"""Observations max(η, 0)^p: ``family="amount"``, and with p = 2 ``transform="sqrt"``.

A negative latent value stands for none at all, as on a dry day.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Flags, Floats
from spatialkrig._families.family import Fault
from spatialkrig._families.gaussian import TINY, normal_density, standardised, unit_nodes
from spatialkrig._families.power_moments import FAR_Z, LEAST_Z, PowerMoments, power_moments
from spatialkrig._families.transformed import Transformed

# A normal value is never so many standard deviations from its mean, but for rounding.
_REACH = 9.0


def _ratio(mean: Floats, variance: Floats) -> Floats:
    """The mean in standard deviations."""
    return np.minimum(-standardised(np.zeros(()), mean, variance), 1 / TINY)


def _root(function: Any, wanted: Floats) -> Floats:
    """The z at which a monotone `function` has the value `wanted`, or the nearer end."""
    from scipy.optimize.elementwise import find_root

    ends = np.arcsinh([LEAST_Z, 1 / TINY])
    least, most = np.sort(function(np.sinh(ends)))
    inside = np.clip(wanted, least + 1e-9, most - 1e-9)
    found = find_root(lambda s, wanted: function(np.sinh(s)) - wanted, tuple(ends), args=(inside,))
    return np.asarray(np.sinh(found.x))


@dataclass(frozen=True)
class Amount(Transformed):
    power: float = 2.0

    distribution = "amount"
    scale = "{}^(1/power)"
    is_exact: ClassVar[bool] = False
    _argument: ClassVar[str] = "family='amount'"

    @property
    def _moments(self) -> PowerMoments:
        return power_moments(self.power)

    def with_power(self, power: float) -> Self:
        return replace(self, power=power)

    def fault(self, y: Floats) -> Fault | None:
        if not (invalid := y < 0).any():
            return None
        return Fault(
            invalid,
            f"{self._argument} needs y 0 or more, but has "
            f"{counted(int(invalid.sum()), 'negative value')} (the least is {y.min():g}); "
            "set a code for no value to NaN, or fit the values as they are",
        )

    def forward(self, y: Floats) -> Floats:
        return np.where(y < 0, -np.inf, np.abs(y) ** (1 / self.power))

    def inverse(self, latent: Floats) -> Floats:
        return np.asarray(np.maximum(latent, 0) ** self.power)

    def bounds(self, y: Floats, sides: Any) -> Floats:
        return np.where((y == 0) & (sides == 0), -1.0, sides)

    def log_slope(self, y: Floats) -> Floats:
        # A zero that is taken as exact stands for all below the least other value.
        least = y.min(where=y > 0, initial=np.inf) if (y > 0).any() else 1.0
        slopes = (1 / self.power - 1) * np.log(np.maximum(y, least))
        return np.asarray(slopes - np.log(self.power) * (y > 0))

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        z = _ratio(mean, variance)
        with np.errstate(divide="ignore", over="ignore"):
            near = np.exp(self.power / 2 * np.log(variance) + self._moments.log_mean(z))
        if not np.any(z > FAR_Z):
            return np.asarray(near)
        return np.where(z > FAR_Z, self.inverse(mean) * self._moments.excess(z), near)

    def spread(self, mean: Floats, variance: Floats) -> Floats:
        variation = np.exp(self._moments.log_variation(_ratio(mean, variance)))
        return np.asarray(self.expected(mean, variance) * variation * (variance > 0))

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        ratio = np.where(expected > 0, spread / np.maximum(expected, 1e-300), 0)
        z = _root(self._moments.log_variation, np.log(np.maximum(ratio, TINY)))
        deviation = self.forward(expected) * np.exp(-self._moments.log_mean(z) / self.power)
        return z * deviation, deviation**2

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        # In standard deviations of the latent value. The field bends most near zero; where that is
        # above the mean, its square has most of its mass between the two.
        zero, share = -_ratio(mean, variance), variance / np.maximum(variance + noise / 2, TINY**2)
        bend = np.clip(np.where(zero > 0, zero * share, zero), -3.5, -LEAST_Z)
        middle, tail = np.maximum(bend, 0) + 1.5, 6 + np.sqrt(self.power)
        centre, first, second = self.expected(mean, variance + noise), 0.0, 0.0
        for low, high in pairwise([np.maximum(bend, 0) - 7.5, bend, middle, middle + tail]):
            for node, weight in unit_nodes(20):
                z = low + node * (high - low)
                change = self.expected(mean + np.sqrt(variance) * z, noise) - centre
                mass = weight * (high - low) * normal_density(z)
                first, second = first + mass * change, second + mass * change**2
        return np.asarray(np.sqrt(np.maximum(second - first**2, 0)) * (variance > 0))

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        floor = np.maximum(noise, TINY)
        wanted = np.log(np.maximum(value, 1e-300)) - self.power / 2 * np.log(floor)
        latent = np.where(value > 0, _root(self._moments.log_mean, wanted) * floor**0.5, -np.inf)
        return np.where(noise == 0, self.forward(value), latent)

    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        # Twice the quantile score, integrated over the standard normal t that gives each quantile:
        # in closed form where Y is zero, and by quadrature on either side of the observation.
        spread, zero = np.sqrt(variance), np.clip(-_ratio(mean, variance), -_REACH, _REACH)
        at = np.clip(standardised(self.forward(y), mean, variance), zero, _REACH)
        dry = ndtr(zero)
        total = np.where(y < 0, -y * dry * (2 - dry), y * dry**2)
        for low, high, above in ((zero, at, 0), (at, _REACH, 1)):
            for node, weight in unit_nodes(48):
                t = low + node * (high - low)
                loss = (above - ndtr(t)) * (self.inverse(mean + spread * t) - y)
                total = total + 2 * weight * (high - low) * loss * normal_density(t)
        return np.asarray(total)


class SquaredNormal(Amount):
    """Fitted as if a zero were a root of exactly zero, and with the power as given."""

    distribution = "squared normal"
    scale = "sqrt({})"
    is_exact = True
    _argument = "transform='sqrt'"

    def exact_rows(self, y: Floats, sides: Any) -> Flags:
        return np.asarray(sides + np.zeros(np.shape(y)) == 0)
