"""Observations max(Z, 0)² for a normal Z: ``transform="sqrt"``.

A negative root stands for none at all, as on a dry day; squaring it would make it rain.
"""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import log_ndtr, ndtr

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats
from spatialkrig._families.family import (
    TINY,
    Family,
    normal_density,
    normal_log_density,
    standardised,
)

# With the mean this many standard deviations above zero, Z is never negative but for rounding,
_POSITIVE = 9.0
# and below this many, the moments leave the range of floating point.
_LEAST_Z = -36.0
_NEWTON_STEPS = 8


def _quadrature(count: int) -> list[tuple[float, float]]:
    """Nodes and weights on 0…1."""
    nodes, weights = leggauss(count)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def _ratio(mean: Floats, variance: Floats) -> Floats:
    """The mean in standard deviations."""
    return np.clip(-standardised(np.zeros(()), mean, variance), -40, 40)


def _unit_moments(z: Floats) -> tuple[Floats, Floats]:
    """The first two moments of max(Z, 0), for a Z of mean `z` and variance 1."""
    mass, density = ndtr(z), normal_density(z)
    return z * mass + density, (z**2 + 1) * mass + z * density


class SquaredNormal(Family):
    distribution = "squared normal"

    def check(self, y: Floats) -> None:
        if (invalid := y < 0).any():
            raise ValueError(
                f"transform='sqrt' needs y 0 or more, but has "
                f"{counted(int(invalid.sum()), 'negative value')} (the least is {y.min():g}); "
                "set a code for no value to NaN, or fit without a transform"
            )

    def forward(self, y: Floats) -> Floats:
        return np.where(y < 0, -np.inf, np.sqrt(np.abs(y)))

    def inverse(self, latent: Floats) -> Floats:
        return np.maximum(latent, 0) ** 2

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        z = _ratio(mean, variance)
        mass, density = ndtr(z), np.sqrt(variance) * normal_density(z)
        second = (mean**2 + variance) * mass + mean * density
        fourth = (mean**4 + 6 * mean**2 * variance + 3 * variance**2) * mass
        fourth = fourth + (mean**3 + 5 * mean * variance) * density
        # Far above zero the difference loses its digits, and the plain square's formula is exact.
        plain = 4 * mean**2 * variance + 2 * variance**2
        squared = np.where(z > _POSITIVE, plain, fourth - second**2)
        return np.maximum(second, 0), np.sqrt(np.maximum(squared, 0))

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        from scipy.optimize.elementwise import find_root

        def variation(z: Floats) -> Floats:
            first, second = self.moments(z, np.ones(()))
            return np.log(second / first)

        # The ratio of the two moments falls as z rises, and depends on nothing else.
        ends = np.array([_LEAST_Z, _POSITIVE])
        ratio = np.where(expected > 0, spread / np.maximum(expected, 1e-300), 0)
        most, least = variation(ends)
        wanted = np.clip(np.log(np.maximum(ratio, TINY)), least + 1e-9, most - 1e-9)
        z = find_root(lambda z, wanted: variation(z) - wanted, tuple(ends), args=(wanted,)).x
        positive = ratio < np.exp(least + 1e-9)
        square = np.sqrt(np.maximum(expected**2 - spread**2 / 2, 0))
        plain = spread**2 / 2 / np.maximum(expected + square, 1e-300)
        variance = np.where(positive, plain, expected / _unit_moments(z)[1])
        return np.where(positive, np.sqrt(square), z * np.sqrt(variance)), variance

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        # The field's variance is the covariance of two observations of it. By Price's theorem that
        # is a series in their latent correlation, whose remainder here is a smooth integral.
        total = variance + noise
        z, correlation = _ratio(mean, total), variance / np.maximum(total, TINY**2)
        angle, remainder = np.arcsin(correlation), np.zeros(())
        for node, weight in _quadrature(20):
            sine = np.sin(node * angle)
            remainder = remainder + weight * (correlation - sine) ** 2 * np.exp(
                -(z**2) / (1 + sine)
            )
        slope = mean * ndtr(z) + np.sqrt(total) * normal_density(z)
        series = 4 * variance * slope**2 + 2 * (variance * ndtr(z)) ** 2
        return np.asarray(np.sqrt(series + total**2 * angle * remainder / np.pi))

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        wanted = np.clip(value / np.maximum(noise, TINY), 1e-280, _POSITIVE**2 + 1)
        # The logarithm of the moment is concave in z, so Newton's method cannot go astray.
        z = np.sqrt(wanted) - np.sqrt(2 * np.maximum(-np.log(wanted), 0))
        for _ in range(_NEWTON_STEPS):
            first, second = _unit_moments(z)
            z = z - np.log(second / wanted) * second / (2 * first)
        latent = np.where(value > 0, z * np.sqrt(noise), -np.inf)
        return np.where(value >= _POSITIVE**2 * noise, self.forward(value - noise), latent)

    def log_density(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        root = np.sqrt(np.where(y > 0, y, 1))
        density = normal_log_density(root, mean, variance) - np.log(2 * root)
        none = log_ndtr(standardised(np.zeros(()), mean, variance))
        return np.where(y > 0, density, np.where(y == 0, none, -np.inf))

    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        # Twice the quantile score, integrated over the standard normal t that gives each quantile:
        # in closed form where Y is zero, and by quadrature on either side of the observation.
        spread, zero = np.sqrt(variance), np.clip(-_ratio(mean, variance), -_POSITIVE, _POSITIVE)
        at = np.clip(standardised(self.forward(y), mean, variance), zero, _POSITIVE)
        dry = ndtr(zero)
        total = np.where(y < 0, -y * dry * (2 - dry), y * dry**2)
        for low, high, above in ((zero, at, 0), (at, _POSITIVE, 1)):
            for node, weight in _quadrature(48):
                t = low + node * (high - low)
                loss = (above - ndtr(t)) * (self.inverse(mean + spread * t) - y)
                total = total + 2 * weight * (high - low) * loss * normal_density(t)
        return np.asarray(total)
