"""Counts with the mean exposure · exp(η): ``family="poisson"``."""

from typing import Any

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from spatialkrig._base.types import Floats
from spatialkrig._families.counts import Counted
from spatialkrig._families.lognormal import LogNormal

# The rate is lognormal.
_RATE = LogNormal()
# Past this mean NumPy draws no count, and a count equals its mean to nine digits.
_LARGEST_MEAN = 1e18


class Poisson(Counted):
    distribution = "poisson"
    scale = "log(rate of {})"
    effort_name = "exposure"
    is_logarithmic = True

    @property
    def greatest(self) -> Any:
        return np.inf

    def cumulant(self, latent: Floats) -> tuple[Floats, Floats, Floats]:
        rate = np.exp(np.minimum(latent, 300))
        return rate, rate, rate

    def log_ways(self, y: Floats) -> Floats:
        return np.asarray(xlogy(y, self.effort) - gammaln(y + 1))

    def above(self, count: Floats, latent: Floats) -> Floats:
        return np.asarray(gammainc(count + 1, self.effort * self.cumulant(latent)[1]))

    def crossing(self, count: Floats) -> tuple[Floats, Any]:
        return count + 1, self.effort

    def forward(self, y: Floats) -> Floats:
        return np.asarray(np.log((y + 0.5) / np.maximum(self.effort, 1e-300)))

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        return np.asarray(self.effort * _RATE.expected(mean, variance))

    def spread(self, mean: Floats, variance: Floats) -> Floats:
        of_rate = self.effort * _RATE.spread(mean, variance)
        return np.asarray(np.hypot(np.sqrt(self.expected(mean, variance)), of_rate))

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        effort = np.maximum(self.effort, 1e-300)
        extra = np.maximum(np.minimum(spread, 1e150) ** 2 - expected, 0)
        return _RATE.with_moments(np.maximum(expected / effort, 1e-300), np.sqrt(extra) / effort)

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        return np.asarray(self.effort * _RATE.field_spread(mean, variance, noise))

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        rate = _RATE.latent_of_field(value / np.maximum(self.effort, 1e-150), noise)
        return np.where((self.effort == 0) & (value >= 0), np.inf, rate)

    def draw(self, latent: Floats, rng: np.random.Generator) -> Floats:
        means = self.effort * self.cumulant(latent)[1]
        usual = means < _LARGEST_MEAN
        return np.where(usual, rng.poisson(np.where(usual, means, 0)), means)
