"""The predictive distribution, from which comes all that is said of a place."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family, standardised

SUBJECTS = ("field", "observation")
# A value that is known exactly does not exceed a threshold that it equals but for rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Predictive:
    """A normal latent value, and the `family` that turns it into the field and an observation.

    `mean` and `variance` are the latent value's, and `noise` is the variance that an observation
    adds to it. They broadcast against each other. Where a method takes `of`, that is one of the
    `SUBJECTS`.
    """

    family: Family
    mean: Any
    variance: Any
    noise: Any

    def _variance(self, of: str) -> Any:
        return self.variance if of == "field" else self.variance + self.noise

    def _value(self, latent: Floats, of: str) -> Floats:
        if of == "field":
            return self.family.moments(latent, self.noise)[0]
        return self.family.inverse(latent)

    def expected(self) -> Floats:
        """The mean, which the field and an observation share."""
        return self.family.moments(self.mean, self.variance + self.noise)[0]

    def spread(self, of: str) -> Floats:
        """The standard deviation."""
        if of == "field":
            return self.family.field_spread(self.mean, self.variance, self.noise)
        return self.family.moments(self.mean, self.variance + self.noise)[1]

    def quantile(self, probability: float, of: str) -> Floats:
        """The value that is not exceeded with this probability."""
        return self._value(self.mean + ndtri(probability) * np.sqrt(self._variance(of)), of)

    def exceedance(self, threshold: Floats | float, of: str) -> Floats:
        """The probability of a value above `threshold`."""
        value, variance = np.asarray(threshold, dtype=float), self._variance(of)
        value = np.where(variance == 0, value + _ROUNDING * np.abs(value), value)
        family = self.family
        limit = (
            family.latent_of_field(value, self.noise) if of == "field" else family.forward(value)
        )
        z = standardised(limit, self.mean, variance)
        return np.where(variance == 0, np.heaviside(-z, 0), ndtr(-z))

    def draw(self, of: str, rng: np.random.Generator) -> Floats:
        """A value for each entry of `mean`, each independent of the others."""
        variance, latent = self._variance(of), self.mean
        if np.any(variance):
            latent = latent + np.sqrt(variance) * rng.standard_normal(np.shape(latent))
        return self._value(latent, of)

    def z_score(self, y: Floats) -> Floats:
        """How many standard deviations an observation is off, on the latent scale."""
        return standardised(self.family.forward(y), self.mean, self.variance + self.noise)

    def log_density(self, y: Floats) -> Floats:
        """That of an observation, on the data's scale."""
        return self.family.log_density(y, self.mean, self.variance + self.noise)

    def crps(self, y: Floats) -> Floats:
        """The continuous ranked probability score of an observation."""
        return self.family.crps(y, self.mean, self.variance + self.noise)
