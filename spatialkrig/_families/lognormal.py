"""Observations whose logarithm is normal: ``transform="log"``."""

import numpy as np
from scipy.special import ndtr

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family, normal_log_density, standardised


class LogNormal(Family):
    distribution = "lognormal"

    def check(self, y: Floats) -> None:
        if (invalid := y <= 0).any():
            way_out = (
                "use transform='sqrt', which allows zeros"
                if y.min() == 0
                else "set a code for no value to NaN, or fit without a transform"
            )
            raise ValueError(
                f"transform='log' needs y above 0, but has {counted(int(invalid.sum()), 'value')} "
                f"at or below it (the least is {y.min():g}); {way_out}"
            )

    def forward(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def inverse(self, latent: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(latent)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        spread = self.inverse(mean + variance) * np.sqrt(-np.expm1(-variance))
        return self.inverse(mean + variance / 2), spread

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        variance = np.logaddexp(0, 2 * self.forward(spread / expected))
        return self.forward(expected) - variance / 2, variance

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        return self.moments(mean + noise / 2, variance)[1]

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        return self.forward(value) - noise / 2

    def log_density(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        logarithm = np.log(np.where(y > 0, y, 1))
        return np.where(y > 0, normal_log_density(logarithm, mean, variance) - logarithm, -np.inf)

    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        z, spread = standardised(self.forward(y), mean, variance), np.sqrt(variance)
        shares = ndtr(z - spread) - ndtr(-spread / np.sqrt(2))
        return np.asarray(y * (2 * ndtr(z) - 1) - 2 * self.moments(mean, variance)[0] * shares)
