"""Models of log y or √y, reported on the scale of y."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from spatialkrig._base.types import Floats


@dataclass(frozen=True)
class Transform:
    """An increasing map from the data's scale to the model's.

    Attributes
    ----------
    forward, inverse
        `forward` gives −inf for what lies below every possible value.
    moments
        The mean and standard deviation on the data's scale, from the model's mean and variance.
    """

    name: str | None
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    moments: Callable[[Floats, Floats], tuple[Floats, Floats]]

    def check(self, y: Floats) -> None:
        """Refuse values that have no transform."""
        invalid = np.isinf(self.forward(y))
        if invalid.any():
            valid = "above 0" if self.name == "log" else "0 or more"
            way_out = "use transform='sqrt', or " if y[invalid].min() == 0 else ""
            raise ValueError(
                f"transform={self.name!r} needs y {valid}, but {int(invalid.sum())} values are "
                f"not (the least is {y[invalid].min():g}); {way_out}add a constant"
            )


def _same(values: Floats) -> Floats:
    return values


def _normal_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    return mean, np.sqrt(variance)


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


def _exp(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _lognormal_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    return _exp(mean + variance / 2), _exp(mean + variance) * np.sqrt(-np.expm1(-variance))


def _sqrt(values: Floats) -> Floats:
    return np.where(values < 0, -np.inf, np.sqrt(np.abs(values)))


def _square(values: Floats) -> Floats:
    # A negative root stands for none at all, as on a dry day; squaring it would make it rain.
    return np.maximum(values, 0) ** 2


def _square_moments(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Of max(Z, 0)² for a normal Z."""
    spread = np.sqrt(variance)
    z = np.clip(mean / np.maximum(spread, 1e-150), -40, 40)
    mass, density = ndtr(z), spread * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    second = (mean**2 + variance) * mass + mean * density
    fourth = (mean**4 + 6 * mean**2 * variance + 3 * variance**2) * mass
    fourth += (mean**3 + 5 * mean * variance) * density
    # Far above zero the difference loses its digits, and the plain square's formula is exact.
    squared = np.where(z > 8, 4 * mean**2 * variance + 2 * variance**2, fourth - second**2)
    return np.maximum(second, 0), np.sqrt(np.maximum(squared, 0))


TRANSFORMS = {
    None: Transform(None, _same, _same, _normal_moments),
    "log": Transform("log", _log, _exp, _lognormal_moments),
    "sqrt": Transform("sqrt", _sqrt, _square, _square_moments),
}
