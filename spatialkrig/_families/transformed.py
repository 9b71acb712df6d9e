"""Observations that are a rising function of the latent value, and may be censored."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp

from spatialkrig._base.types import Flags, Floats
from spatialkrig._families.family import Family, Tilted
from spatialkrig._families.gaussian import normal_log_density, standardised

# A value that is known exactly does not exceed a threshold that it equals but for rounding.
_ROUNDING = 1e-14


def with_rounding(threshold: Floats, variance: Floats) -> Floats:
    """The threshold, a little higher where a value has no variance."""
    return np.where(variance == 0, threshold + _ROUNDING * np.abs(threshold), threshold)


def chance_above(limit: Floats, mean: Floats, variance: Floats) -> Floats:
    """That of a normal value, whose variance may be zero."""
    z = standardised(limit, mean, variance)
    return np.where(variance == 0, np.heaviside(-z, 0), ndtr(-z))


class Transformed(Family):
    """`forward` is the greatest latent value whose `inverse` is at most y."""

    @abstractmethod
    def inverse(self, latent: Floats) -> Floats:
        """The observation."""

    def bounds(self, y: Floats, sides: Any) -> Floats:
        return np.asarray(sides + np.zeros(np.shape(y)))

    def exact_rows(self, y: Floats, sides: Any) -> Flags:
        return np.asarray(self.bounds(y, sides) == 0)

    def tilted(self, y: Floats, sides: Any, mean: Floats, variance: Floats) -> Tilted:
        sides = self.bounds(y, sides)
        inside = -sides * standardised(self.forward(y), mean, variance)
        hazard = np.sqrt(2 / np.pi) / erfcx(-np.minimum(inside, 37) / np.sqrt(2))
        # Far on the wrong side the difference loses its digits, and its limit is known.
        share = np.where(
            inside < -300, np.minimum(inside, -1) ** -2, 1 - hazard * (hazard + inside)
        )
        return Tilted(log_ndtr(inside), mean + sides * hazard * np.sqrt(variance), variance * share)

    def draw(self, latent: Floats, rng: np.random.Generator) -> Floats:
        return self.inverse(latent)

    def quantile(self, probability: float, mean: Floats, variance: Floats) -> Floats:
        return self.inverse(mean + ndtri(probability) * np.sqrt(variance))

    def exceedance(self, value: Floats, mean: Floats, variance: Floats) -> Floats:
        return chance_above(self.forward(with_rounding(value, variance)), mean, variance)

    def z_score(self, y: Floats, sides: Any, mean: Floats, variance: Floats, lots: Any) -> Floats:
        z, sides = standardised(self.forward(y), mean, variance), self.bounds(y, sides)
        if not sides.any():
            return z
        return np.where(sides == 0, z, -sides * ndtri_exp(np.log(lots) + log_ndtr(-sides * z)))

    def log_density(self, y: Floats, sides: Any, mean: Floats, variance: Floats) -> Floats:
        latent, sides = self.forward(y), self.bounds(y, sides)
        is_exact = (sides == 0) & np.isfinite(latent)
        density = normal_log_density(latent, mean, variance)
        density = density + self.log_slope(np.where(is_exact, y, 1))
        beyond = np.where(sides > 0, -1, 1) * standardised(latent, mean, variance)
        return np.where(is_exact, density, log_ndtr(beyond))
