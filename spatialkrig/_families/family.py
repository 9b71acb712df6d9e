"""What a family must provide. A new one builds on `Transformed` or `Counted`, in its own file."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from spatialkrig._base.types import Flags, Floats


@dataclass(frozen=True, eq=False)
class Fault:
    """Values that a family cannot give: where they are, and what to say of them."""

    rows: Flags
    message: str


@dataclass(frozen=True, eq=False)
class Tilted:
    """A normal distribution times the likelihood of a value: its log mass, mean and variance."""

    log_mass: Floats
    mean: Floats
    variance: Floats


class Family(ABC):
    """An observation, given a latent value that is the trend, the field and the noise.

    The field at a place is the expected value of an observation there. Where a method takes a
    `mean` and a `variance`, they are those of the normal latent value. `sides` are −1 where y is
    only an upper limit, +1 where it is a lower one, and otherwise 0.

    Attributes
    ----------
    distribution
        What a result calls the distribution of an observation, so that it can be scored.
    scale
        What the latent value of a quantity is called, with {} for the quantity's name.
    is_linear
        Whether the expected value is the latent mean, whatever the variances.
    is_logarithmic
        Whether the expected value is in proportion to exp(mean + variance / 2).
    is_exact
        Whether every value that is not censored tells its latent value exactly.
    effort_name
        The argument that says what a count is out of.
    has_noise
        Whether the latent value has any noise.
    power
        If y is a power of the latent value, that power. It is estimated unless `is_exact`.
    """

    distribution: ClassVar[str]
    scale: ClassVar[str]
    is_linear: ClassVar[bool] = False
    is_logarithmic: ClassVar[bool] = False
    is_exact: ClassVar[bool] = True
    effort_name: ClassVar[str | None] = None
    has_noise: bool = True
    power: float | None = None

    @property
    def has_fixed_power(self) -> bool:
        """Whether there is no `power` to estimate."""
        return self.power is None or self.is_exact

    def with_power(self, power: float) -> Self:
        """The family under another `power`."""
        return self

    def out_of(self, effort: Any) -> Self:
        """The family of counts with this exposure, or out of so many trials."""
        return self

    def for_efforts(self, effort: Any) -> Self:
        """The family as it can be fitted to rows with these efforts."""
        return self

    def fault(self, y: Floats) -> Fault | None:
        """The first kind of value that the family cannot give."""
        return None

    @abstractmethod
    def forward(self, y: Floats) -> Floats:
        """The latent value that y stands for, exactly or roughly; −inf if y is below all."""

    @abstractmethod
    def bounds(self, y: Floats, sides: Any) -> Floats:
        """−1 or +1 where y only grows likelier as the latent value falls or rises; otherwise 0."""

    @abstractmethod
    def exact_rows(self, y: Floats, sides: Any) -> Flags:
        """Where `forward` is the latent value itself."""

    @abstractmethod
    def tilted(self, y: Floats, sides: Any, mean: Floats, variance: Floats) -> Tilted:
        """The latent value given y, for rows that are not exact."""

    def log_slope(self, y: Floats) -> Floats:
        """The logarithm of the derivative of `forward`, for exact rows."""
        return np.zeros(np.shape(y))

    @abstractmethod
    def expected(self, mean: Floats, variance: Floats) -> Floats:
        """The mean of an observation."""

    @abstractmethod
    def spread(self, mean: Floats, variance: Floats) -> Floats:
        """The standard deviation of an observation."""

    @abstractmethod
    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """The `mean` and `variance` that have this `expected` value and `spread`."""

    @abstractmethod
    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        """The standard deviation of the field, whose latent value has `variance` without noise."""

    @abstractmethod
    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        """The greatest latent value at which the field is at most `value`, or else −inf."""

    @abstractmethod
    def draw(self, latent: Floats, rng: np.random.Generator) -> Floats:
        """An observation for each latent value."""

    @abstractmethod
    def quantile(self, probability: float, mean: Floats, variance: Floats) -> Floats:
        """The least value that an observation does not exceed with this probability."""

    @abstractmethod
    def exceedance(self, value: Floats, mean: Floats, variance: Floats) -> Floats:
        """The probability of an observation above `value`."""

    @abstractmethod
    def z_score(self, y: Floats, sides: Any, mean: Floats, variance: Floats, lots: Any) -> Floats:
        """The standard normal quantile at y's rank in its distribution.

        A value with a probability of its own has a range of ranks, and its uniform `lots` choose.
        """

    @abstractmethod
    def log_density(self, y: Floats, sides: Any, mean: Floats, variance: Floats) -> Floats:
        """On the data's scale; for a value or a limit that has a probability of its own, that."""

    @abstractmethod
    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        """The continuous ranked probability score: E|Y − y| − E|Y − Y′| / 2."""
