"""What a family must provide. A new one implements `Family` in a file of its own."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from spatialkrig._base.types import Floats

# A spread of zero is taken as this where it divides.
TINY = 1e-150


def standardised(value: Floats, mean: Floats, variance: Floats) -> Floats:
    """How many standard deviations `value` lies above `mean`."""
    with np.errstate(over="ignore"):
        return (value - mean) / np.maximum(np.sqrt(variance), TINY)


def normal_density(z: Floats) -> Floats:
    """That of the standard normal distribution."""
    return np.exp(-(np.clip(z, -40, 40) ** 2) / 2) / math.sqrt(2 * math.pi)


def normal_log_density(value: Floats, mean: Floats, variance: Floats) -> Floats:
    """That of the normal distribution."""
    z = np.clip(standardised(value, mean, variance), -1 / TINY, 1 / TINY)
    return np.asarray(-(np.log(2 * np.pi * np.maximum(variance, TINY**2)) + z**2) / 2)


class Family(ABC):
    """An observation as a rising function, `inverse`, of a latent value plus normal noise.

    The field at a place is the expected value of an observation there. Where a method takes a
    `mean` and a `variance`, they are those of the normal value that `inverse` is applied to.

    Attributes
    ----------
    distribution
        What a result calls the distribution of an observation, so that it can be scored.
    is_linear
        Whether the expected value is the latent mean, whatever the variances.
    """

    distribution: ClassVar[str]
    is_linear: ClassVar[bool] = False

    @abstractmethod
    def check(self, y: Floats) -> None:
        """Refuse values that the family cannot give."""

    @abstractmethod
    def forward(self, y: Floats) -> Floats:
        """The greatest latent value that gives at most `y`; −inf if there is none."""

    @abstractmethod
    def inverse(self, latent: Floats) -> Floats:
        """The observation."""

    @abstractmethod
    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and standard deviation of an observation."""

    @abstractmethod
    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """The `mean` and `variance` that have these `moments`."""

    @abstractmethod
    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        """The standard deviation of the field, whose latent value has `variance` without noise."""

    @abstractmethod
    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        """As `forward`, for a value of the field."""

    @abstractmethod
    def log_density(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        """On the data's scale; for a value that has a probability of its own, that."""

    @abstractmethod
    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        """The continuous ranked probability score: E|Y − y| − E|Y − Y′| / 2."""
