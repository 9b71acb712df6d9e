"""Which variables a prediction holds, and how each follows from a normal distribution."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from scipy.special import ndtr

from spatialkrig._base.checks import check_flag, check_number
from spatialkrig._base.types import Floats
from spatialkrig._families.transforms import Transform


@dataclass(frozen=True)
class Request:
    """The options `se`, `level` and `threshold` of a prediction."""

    se: bool = True
    level: float | None = None
    threshold: float | None = None

    def __post_init__(self) -> None:
        check_flag("se", self.se)
        if self.level is not None:
            check_number("level (such as 0.95)", self.level, above=0, below=1)
        if self.threshold is not None:
            check_number("threshold", self.threshold)

    @property
    def names(self) -> list[str]:
        """The variables."""
        names = ["prediction", *["se", "se_obs"] * bool(self.se)]
        names += ["lower", "upper"] * (self.level is not None)
        return names + ["p_exceed"] * (self.threshold is not None)

    @property
    def attributes(self) -> dict[str, float]:
        """What the result records of the request."""
        options = {"level": self.level, "threshold": self.threshold}
        return {name: float(value) for name, value in options.items() if value is not None}

    def needs_variance(self, transform: Transform) -> bool:
        """Under a transform, even the mean does."""
        return len(self.names) > 1 or transform.name is not None

    def variables(
        self, mean: Floats, variance: Floats | None, noise: float, transform: Transform
    ) -> dict[str, Floats]:
        """On the data's scale, from the model's (k, replicates) means and (k,) variances."""
        if variance is None:
            return {"prediction": mean}
        variance = np.broadcast_to(variance[:, None], mean.shape)
        result = dict(zip(("prediction", "se"), transform.moments(mean, variance), strict=True))
        result["se_obs"] = transform.moments(mean, variance + noise)[1]
        spread = np.sqrt(variance)
        if self.level is not None:
            reach = NormalDist().inv_cdf((1 + self.level) / 2) * spread
            result["lower"], result["upper"] = map(transform.inverse, (mean - reach, mean + reach))
        if self.threshold is not None:
            excess = mean - transform.forward(np.array([float(self.threshold)]))
            result["p_exceed"] = ndtr(excess / np.maximum(spread, 1e-150))
        return {name: result[name] for name in self.names}
