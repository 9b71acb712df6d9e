"""What any kind of fit says of the latent values at some places, on the way to a `Predictive`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive


@dataclass(frozen=True, eq=False)
class Latents:
    """Latent values given the data, or draws of them. All arrays broadcast against each other.

    Attributes
    ----------
    mean, variance
        The moments of the latent value on the map. Draws are in `mean`, and have no variance.
    offset_variance, offsets
        The variance of what a new station or group adds to its observations, and for draws a draw
        of that.
    noise
        The variance of the noise at a weight of 1.
    excess, noise_margin
        How much of the first two variances, and which factor in the third, are only there to widen
        the error bars.
    """

    mean: Floats
    variance: Any
    offset_variance: Any
    noise: Any
    offsets: Any = 0.0
    excess: Any = 0.0
    noise_margin: Any = 1.0

    def _centred(self, family: Family, noise: Any) -> Floats:
        """The mean, lowered under a logarithm so that no widening raises the expectation."""
        if not family.is_logarithmic:
            return self.mean
        return np.asarray(self.mean - (self.excess + noise * (1 - 1 / self.noise_margin)) / 2)

    def predictive(
        self, family: Family, effort: Any = 1.0, weights: Any = 1.0, known: Any = 0.0
    ) -> Predictive:
        """The distribution of observations with these `weights`, and a `known` variance on top."""
        noise = self.noise / weights * family.has_noise
        added = self.offset_variance + noise + known
        return Predictive(family, self._centred(family, noise), self.variance, added, effort)

    def drawn(self, family: Family, effort: Any, of: str, rng: np.random.Generator) -> Floats:
        """Turn draws of the latent value into draws of the field, or of an observation."""
        if of == "field":
            return self.predictive(family, effort).expected()
        noise = self.noise * family.has_noise
        latent = self._centred(family, noise) + self.offsets
        return Predictive(family, latent, 0.0, noise, effort).draw(of, rng)
