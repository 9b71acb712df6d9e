"""A slope through time as a result."""

import numpy as np
import xarray as xr

from spatialkrig._data.response import readable
from spatialkrig._data.time.steps import Timeline
from spatialkrig._model.time.model import TimeModel

# The yearly cycle leaks if it shifts a trend by more than this share of its size in a year.
_LEAK = 0.002


def season_cautions(
    model: TimeModel, line: Timeline, slope: Timeline, has_period: bool
) -> list[str]:
    """A line through part of a yearly cycle has a slope, even through whole years of it."""
    cycles, weights = model.field.terms.cycles, slope.periods.weights
    if not cycles.harmonics:
        return []
    yearly = weights * (cycles.year / (weights @ line.periods.times)[0])
    if np.linalg.norm(yearly @ cycles.waves(line.periods.times)) < _LEAK:
        return []
    advice = (
        "give time= whole years" if has_period else "pass period='year', with whole years as time="
    )
    return [f"the yearly cycle is part of this trend, as the steps do not balance it; {advice}"]


def as_trend_result(result: xr.Dataset, model: TimeModel, line: Timeline, per: str) -> xr.Dataset:
    """From the prediction of the one period that is the slope."""
    response = model.data.response
    result = result.isel({line.labels.dims[0]: 0}, drop=True).drop_vars("se_obs", errors="ignore")
    result["prediction"].attrs.pop("cell_methods", None)
    names = {
        "prediction": "{}",
        "se": "standard error of the {}",
        "lower": "lower interval bound of the {}",
    }
    names |= {
        "upper": "upper interval bound of the {}",
        "p_exceed": "probability that the {} exceeds the threshold",
    }
    for name, variable in result.data_vars.items():
        variable.attrs["long_name"] = names[str(name)].format(
            f"change of {response.name} per {per}"
        )
    first, last = map(readable, line.steps.values[np.argsort(line.periods.times)[[0, -1]]])
    return result.rename(prediction="trend").assign_attrs(per=per, first_time=first, last_time=last)
