"""The predictive distribution, from which comes all that is said of a place."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._families.transformed import chance_above, with_rounding

SUBJECTS = ("field", "observation")
# So many quantiles stand for a distribution in the CRPS of a censored value.
_QUANTILES = 400
# That of the interval which is scored.
_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Predictive:
    """A normal latent value, and the `family` that turns it into the field and an observation.

    `mean` and `variance` are the latent value's, `noise` is the variance that an observation
    adds to it, and `effort` is what a count is out of. They broadcast against each other. Where a
    method takes `of`, that is one of the `SUBJECTS`; `sides` are as in `Family`.
    """

    family: Family
    mean: Any
    variance: Any
    noise: Any
    effort: Any = 1.0

    @property
    def _family(self) -> Family:
        return self.family.out_of(self.effort)

    @property
    def _total(self) -> Any:
        return self.variance + self.noise

    def take(self, entries: Any) -> "Predictive":
        """At an index into the shape that all its arrays broadcast to."""
        names = ("mean", "variance", "noise", "effort")
        arrays = np.broadcast_arrays(*(getattr(self, name) for name in names))
        return replace(self, **{n: a[entries] for n, a in zip(names, arrays, strict=True)})

    def expected(self) -> Floats:
        """The mean, which the field and an observation share."""
        return self._family.expected(self.mean, self._total)

    def spread(self, of: str) -> Floats:
        """The standard deviation."""
        if of == "field":
            return self._family.field_spread(self.mean, self.variance, self.noise)
        return self._family.spread(self.mean, self._total)

    def quantile(self, probability: float, of: str) -> Floats:
        """The least value that is not exceeded with this probability."""
        if of == "field":
            latent = self.mean + ndtri(probability) * np.sqrt(self.variance)
            return self._family.expected(latent, self.noise)
        return self._family.quantile(probability, self.mean, self._total)

    def exceedance(self, threshold: Floats | float, of: str) -> Floats:
        """The probability of a value above `threshold`."""
        value = np.asarray(threshold, dtype=float)
        if of == "field":
            limit = self._family.latent_of_field(with_rounding(value, self.variance), self.noise)
            return chance_above(limit, self.mean, self.variance)
        return self._family.exceedance(value, self.mean, self._total)

    def draw(self, of: str, rng: np.random.Generator) -> Floats:
        """A value for each entry of `mean`, each independent of the others."""
        variance, latent = self.variance if of == "field" else self._total, self.mean
        if np.any(variance):
            latent = latent + np.sqrt(variance) * rng.standard_normal(np.shape(latent))
        if of == "field":
            return self._family.expected(latent, self.noise)
        return self._family.draw(latent, rng)

    def z_score(self, y: Floats, sides: Any, lots: Floats) -> Floats:
        """How far off an observation is, on a scale that is standard normal if the model is right.

        `lots` are uniform numbers, which spread out what would otherwise tie, such as zeros.
        """
        return self._family.z_score(y, sides, self.mean, self._total, lots)

    def log_density(self, y: Floats, sides: Any = 0) -> Floats:
        """That of an observation, on the data's scale."""
        return self._family.log_density(y, sides, self.mean, self._total)

    def crps(self, y: Floats, sides: Any = 0) -> Floats:
        """The continuous ranked probability score; all beyond a limit counts as the limit."""
        scores = self._family.crps(y, self.mean, self._total)
        if (censored := np.broadcast_to(sides != 0, scores.shape)).any():
            some, limits, signs = self.take(censored), y[censored], sides[censored]
            scores[censored] = 0
            for share in (np.arange(_QUANTILES) + 0.5) / _QUANTILES:
                short = np.maximum(signs * (limits - some.quantile(share, "observation")), 0)
                scores[censored] += 2 * short * np.where(signs > 0, share, 1 - share) / _QUANTILES
        return scores

    def scores(self, y: Floats, sides: Floats) -> Floats:
        """For each value: its error, CRPS, interval score, whether it is covered, and log score.

        Whatever lies beyond the limit of a censored value counts as that limit.
        """

        def within(values: Floats) -> Floats:
            return np.clip(values, np.where(sides < 0, y, -np.inf), np.where(sides > 0, y, np.inf))

        ends = ((1 - _LEVEL) / 2, (1 + _LEVEL) / 2)
        lower, upper = (within(self.quantile(end, "observation")) for end in ends)
        outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
        interval = upper - lower + 2 / (1 - _LEVEL) * outside
        error, logs = y - within(self.expected()), -self.log_density(y, sides)
        return np.array([error, self.crps(y, sides), interval, outside == 0, logs])
