"""Observations whose logarithm is normal: ``transform="log"``."""

import numpy as np
from scipy.special import ndtr

from spatialkrig._base.checks import counted
from spatialkrig._base.types import Floats
from spatialkrig._families.family import Fault
from spatialkrig._families.gaussian import standardised
from spatialkrig._families.transformed import Transformed


class LogNormal(Transformed):
    distribution = "lognormal"
    scale = "log({})"
    is_logarithmic = True

    def fault(self, y: Floats) -> Fault | None:
        if not (invalid := y <= 0).any():
            return None
        way_out = (
            "for true zeros use family='amount', and for values below a detection limit give that "
            "limit with censored="
            if y.min() == 0
            else "set a code for no value to NaN, or fit without a transform"
        )
        return Fault(
            invalid,
            f"transform='log' needs y above 0, but has {counted(int(invalid.sum()), 'value')} "
            f"at or below it (the least is {y.min():g}); {way_out}",
        )

    def forward(self, y: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(y, 0))

    def inverse(self, latent: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(latent)

    def log_slope(self, y: Floats) -> Floats:
        return -np.log(y)

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        return self.inverse(mean + variance / 2)

    def spread(self, mean: Floats, variance: Floats) -> Floats:
        return self.inverse(mean + variance) * np.sqrt(-np.expm1(-variance))

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        variance = np.logaddexp(0, 2 * self.forward(spread / expected))
        return self.forward(expected) - variance / 2, variance

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        return self.spread(mean + noise / 2, variance)

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        return self.forward(value) - noise / 2

    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        z, spread = standardised(self.forward(y), mean, variance), np.sqrt(variance)
        shares = ndtr(z - spread) - ndtr(-spread / np.sqrt(2))
        return np.asarray(y * (2 * ndtr(z) - 1) - 2 * self.expected(mean, variance) * shares)
