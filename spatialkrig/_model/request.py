"""Which variables a prediction holds, and how each follows from the predictive distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, check_choice, check_flag, check_number, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.places.blocks import are_blocks, block_of
from spatialkrig._data.places.efforts import EFFORT
from spatialkrig._data.places.sites import Sites
from spatialkrig._data.response import Response
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import SUBJECTS, Predictive

POWER = "amount_power"
# A result of several variables names the distribution of each in a coordinate, and says so.
DISTRIBUTION, BY_VARIABLE = "distribution", "by variable"


def _probabilities(quantiles: Any) -> tuple[float, ...]:
    values = np.atleast_1d(as_floats("quantiles", quantiles))
    if values.ndim != 1 or not len(values) or not ((values > 0) & (values < 1)).all():
        raise ValueError(
            "quantiles must be probabilities between 0 and 1, such as [0.05, 0.5, 0.95], "
            f"not [{listed(values.ravel())}]"
        )
    return tuple(dict.fromkeys(values.tolist()))


def with_distribution(result: xr.Dataset, family: Family, *qualifiers: str) -> xr.Dataset:
    """`result`, saying which distribution has the moments `prediction` and `se_obs`.

    The `qualifiers` are those of its coordinates that belong to that distribution.
    """
    if "se_obs" not in result:
        return result
    if qualifiers:
        result["se_obs"].attrs["qualifiers"] = " ".join(qualifiers)
    if not family.is_linear:
        result["se_obs"].attrs["distribution"] = family.distribution
    return result if family.has_fixed_power else with_powers(result, (), family.power)


def with_powers(result: xr.Dataset, dims: Any, powers: Any) -> xr.Dataset:
    """`result` with the estimated power of its family, which may differ along `dims`."""
    return result.assign_coords({POWER: (dims, powers, {"long_name": "power of the amount"})})


@dataclass(frozen=True)
class Request:
    """The options of a prediction; see `Fit.predict`.

    A prediction is computed as `layers`: one for each of `names`, and one for each quantile.
    """

    se: bool = True
    level: float | None = None
    threshold: float | None = None
    of: str = "field"
    quantiles: Any = None

    def __post_init__(self) -> None:
        check_flag("se", self.se)
        check_choice("of", self.of, SUBJECTS)
        if self.level is not None:
            check_number("level (such as 0.95)", self.level, above=0, below=1)
        if self.threshold is not None:
            check_number("threshold", self.threshold)
        if self.quantiles is not None:
            object.__setattr__(self, "quantiles", _probabilities(self.quantiles))

    @property
    def names(self) -> list[str]:
        """The variables, but for `quantiles`."""
        names = ["prediction"]
        if self.se:
            names += ["se", "se_obs"]
        if self.level is not None:
            names += ["lower", "upper"]
        return names if self.threshold is None else [*names, "p_exceed"]

    @property
    def layers(self) -> list[Any]:
        """A variable's name or a quantile's probability for each."""
        return [*self.names, *(self.quantiles or ())]

    @property
    def probabilities(self) -> dict[Any, float]:
        """The layers that are quantiles, with the probability of each."""
        found = {probability: probability for probability in self.quantiles or ()}
        if self.level is not None:
            found |= {"lower": (1 - self.level) / 2, "upper": (1 + self.level) / 2}
        return found

    def needs_variance(self, family: Family) -> bool:
        """Under a transform, even the mean does."""
        return len(self.layers) > 1 or not family.is_linear

    def layer(self, predictive: Predictive, name: Any) -> Floats:
        """One of the `layers`."""
        if name == "prediction":
            return predictive.expected()
        if name in ("se", "se_obs"):
            return predictive.spread("field" if name == "se" else "observation")
        if name == "p_exceed" and self.threshold is not None:
            return predictive.exceedance(self.threshold, self.of)
        return predictive.quantile(self.probabilities[name], self.of)

    def labelled(
        self, layers: Any, layout: Sites, response: Response, family: Family
    ) -> xr.Dataset:
        """The Dataset of an array that has the `layers` along its first axis."""
        count = len(self.names)
        result = layout.label(dict(zip(self.names, layers[:count], strict=True)), response, self.of)
        if self.quantiles is not None:
            steps = {"quantile": np.array(self.quantiles)}
            result["quantiles"] = layout.label_stack(
                "quantiles", layers[count:], steps, response, self.of
            )
        options = {"level": self.level, "threshold": self.threshold}
        result.attrs |= {name: float(value) for name, value in options.items() if value is not None}
        if self.of != "field":
            result.attrs["of"] = self.of
        if are_blocks(layout):
            result.attrs["block"] = block_of(layout)
        if not (family.is_linear or layout.locations):
            # A mean over a region has no distribution of the family's kind.
            return result
        efforts = [str(family.effort_name)] if EFFORT in layout.covariates else []
        return with_distribution(result, family, *efforts)
