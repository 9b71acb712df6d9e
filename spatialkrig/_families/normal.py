"""Observations that are the field plus normal noise."""

import numpy as np
from scipy.special import ndtr

from spatialkrig._base.types import Floats
from spatialkrig._families.gaussian import normal_density, standardised
from spatialkrig._families.transformed import Transformed


class Normal(Transformed):
    distribution = "normal"
    scale = "{}"
    is_linear = True

    def forward(self, y: Floats) -> Floats:
        return y

    def inverse(self, latent: Floats) -> Floats:
        return latent

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        return mean

    def spread(self, mean: Floats, variance: Floats) -> Floats:
        return np.sqrt(variance) + 0 * mean

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        return expected, np.minimum(spread, 1e150) ** 2

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        return self.spread(mean, variance)

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        return value

    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        z = standardised(y, mean, variance)
        around = np.sqrt(variance) * (2 * normal_density(z) - np.pi**-0.5)
        return np.asarray((y - mean) * (2 * ndtr(z) - 1) + around)
