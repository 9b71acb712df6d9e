"""What the measured quantity is called, and the CF attributes of what is said about it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._data.units import unit_of

_LONG_NAMES = {
    "prediction": "predicted {}",
    "se": "standard error of predicted {}",
    "se_obs": "standard error of a new observation of {}",
    "quantiles": "quantile of {}",
    "lower": "lower interval bound of {}",
    "upper": "upper interval bound of {}",
    "p_exceed": "probability that {} exceeds the threshold",
    "resid": "leave-one-out residual of {}",
    "observed": "observed {}",
    "z_score": "standardised held-out residual of {}",
    "draw": "simulated {}",
    "field_sd": "standard deviation of the field of {}",
    "noise_sd": "standard deviation of the noise in {}",
    "roughness": "local variation of {}, over the typical",
    "polynomial": "part of {} in the trend's functions of location",
    "covariates": "part of {} in the covariates",
    "levels": "part of {} in each level of the field",
    "terms": "part of {} in each added term",
}
_OF_EITHER = ("quantiles", "lower", "upper", "p_exceed", "draw")


def readable(value: Any) -> str:
    """A label or a coordinate's value, without a midnight or spurious digits."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    return f"{value:.7g}" if isinstance(value, float | np.floating) else str(value)


@dataclass(frozen=True, eq=False)
class Response:
    """The measured quantity.

    Attributes
    ----------
    name, units
        As the caller's `y` had them.
    replicates
        The labels of the columns of a two-dimensional `y`, named as their dimension.
    """

    name: str = "y"
    units: str | None = None
    replicates: pd.Index | None = None

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimension that replicates add to every result."""
        return () if self.replicates is None else (str(self.replicates.name),)

    def under(self, scale: str) -> "Response":
        """The quantity on a `Family.scale`."""
        return self if scale == "{}" else replace(self, name=scale.format(self.name), units=None)

    def attributes(self, variable: str, of: str = "field") -> dict[str, Any]:
        """The CF attributes of one result variable, which may be `of` an observation."""
        unit = "1" if variable in ("p_exceed", "z_score", "roughness") else self.units
        observed = of == "observation" and variable in _OF_EITHER
        subject = f"an observation of {self.name}" if observed else self.name
        attributes = {"long_name": _LONG_NAMES[variable].format(subject)}
        return attributes if unit is None else attributes | {"units": unit}


def describe_response(y: Any, shape: tuple[int, ...]) -> Response:
    """Read the name, unit and replicate labels off the caller's `y`, whose shape is `shape`."""
    name = None if isinstance(y, pd.DataFrame) else getattr(y, "name", None)
    replicates = None
    if isinstance(y, pd.DataFrame):
        replicates = y.columns.to_flat_index().rename(y.columns.name or "replicate")
        units = {unit_of(column, label) for label, column in y.items()}
        return Response("y", units.pop() if len(units) == 1 else None, replicates)
    if len(shape) == 2 and isinstance(y, xr.DataArray):
        replicates = y.get_index(y.dims[1]).rename(y.dims[1])
    elif len(shape) == 2:
        replicates = pd.RangeIndex(shape[1], name="replicate")
    return Response("y" if name is None else str(name), unit_of(y, name), replicates)
