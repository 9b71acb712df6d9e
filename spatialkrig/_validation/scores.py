"""Scores of a prediction against what was observed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import check_choice, listed
from spatialkrig._base.types import Flags, Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.observed.qualifying import read_qualifier, without_signs
from spatialkrig._families.catalogue import DISTRIBUTIONS
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive
from spatialkrig._model.request import BY_VARIABLE, DISTRIBUTION, POWER
from spatialkrig._validation.observed import observed_like

_NAMES = ["mae", "rmse", "crps", "interval_score", "coverage", "log_score"]


def _family(prediction: xr.Dataset, expected: Floats, spread: Floats) -> Family:
    distribution = prediction.se_obs.attrs.get("distribution", "normal")
    if distribution == BY_VARIABLE:
        distribution = str(_kept(prediction, DISTRIBUTION).item())
    check_choice("the distribution of se_obs", distribution, DISTRIBUTIONS)
    family = DISTRIBUTIONS[distribution]
    if not family.is_linear and not (np.isfinite(expected + spread) & (expected >= 0)).all():
        warn(
            f"a {distribution} prediction cannot be negative or infinite, but this one is in "
            "places, so it is scored as normal; score a prediction before you shift it"
        )
        family = DISTRIBUTIONS["normal"]
    return family


def _kept(prediction: xr.Dataset, name: str) -> xr.DataArray:
    if name not in prediction.variables:
        raise ValueError(
            f"prediction has lost its coordinate {name!r}, which scores needs; keep it"
        )
    return prediction[name]


def _coordinate(prediction: xr.Dataset, name: str) -> Floats:
    values = _kept(prediction, name).broadcast_like(prediction.prediction).values
    return np.asarray(values, dtype=float)


def distributions(prediction: xr.Dataset, chosen: Flags) -> Iterator[tuple[Flags, Predictive]]:
    """Those of new observations at the `chosen` entries: some of these at a time, and theirs."""
    expected, spread = (_coordinate(prediction, name)[chosen] for name in ("prediction", "se_obs"))
    family, (effort, powers) = _family(prediction, expected, spread), np.ones((2, len(spread)))
    if family.effort_name and family.effort_name in prediction.se_obs.attrs.get("qualifiers", ""):
        effort = _coordinate(prediction, family.effort_name)[chosen]
    if not family.has_fixed_power:
        powers = _coordinate(prediction, POWER)[chosen]
    for power in np.unique(powers):
        rows, own = powers == power, family if family.has_fixed_power else family.with_power(power)
        # A result holds nothing of the distribution but these two moments.
        latent = own.out_of(effort[rows]).with_moments(expected[rows], spread[rows])
        yield rows, Predictive(own, *latent, 0.0, effort[rows])


def _by_variable(observed: Any, prediction: xr.Dataset) -> Any:
    """A column for each variable that was observed; for one that comes alone, its scores."""
    names = prediction["variable"].values.tolist()
    if isinstance(observed, xr.DataArray) and "variable" in observed.dims:
        observed = dict(
            zip(
                observed["variable"].values.tolist(),
                observed.transpose("variable", ...),
                strict=True,
            )
        )
    elif isinstance(observed, np.ndarray) and observed.shape == prediction.prediction.shape:
        observed = dict(zip(names, np.moveaxis(observed, -1, 0), strict=True))
    elif isinstance(observed, pd.Series | xr.DataArray) and observed.name in names:
        return scores(observed, prediction.sel(variable=observed.name))
    known = [n for n in names if isinstance(observed, pd.DataFrame | Mapping) and n in observed]
    if not (known := [name for name in known if pd.notna(np.asarray(observed[name])).any()]):
        raise ValueError(
            f"the prediction has the variables {listed(names)}, so observed must have values under "
            "those names; or pick one with prediction.sel(variable=…)"
        )
    each = {name: scores(observed[name], prediction.sel(variable=name)) for name in known}
    return pd.DataFrame(each).rename_axis(columns="variable")


def _sides(censored: Any, signs: Floats | None, observed: Any, prediction: xr.Dataset) -> Floats:
    """Those given, or written in the observed values, or that the held-out rows had."""
    if censored is not None:
        signs, observed = read_qualifier("censored", censored), censored
    if signs is not None:
        if isinstance(observed, xr.DataArray):
            return observed_like(
                xr.DataArray(signs, observed.coords, observed.dims), prediction.prediction
            )
        labelled = pd.Series(signs, observed.index) if isinstance(observed, pd.Series) else signs
        return observed_like(labelled, prediction.prediction)
    if "censored" in prediction.se_obs.attrs.get("qualifiers", ""):
        return _coordinate(prediction, "censored")
    return np.zeros(prediction.prediction.shape)


def scores(observed: Any, prediction: xr.Dataset, *, censored: Any = None) -> pd.Series:
    """Score a prediction's distribution for a new observation.

    That distribution has the mean `prediction` and the standard deviation `se_obs`. It is normal,
    unless the prediction comes from a fit with a `transform` or a `family`.

    Parameters
    ----------
    observed : array, Series or DataArray
        The true values. Where both sides have labels they are matched by label, along every
        dimension and to rounding, and otherwise by position. Missing ones are left out.
    prediction : xarray.Dataset
        From `Fit.predict`, `Fit.predict_grid`, `Fit.loo` or `cross_validate`. Counts must have been
        predicted with their own `exposure` or `trials`.
    censored : array, Series or DataArray, optional
        As in `fit`, for `observed`; held-out rows bring their own. The log score then takes the
        probability of lying beyond the limit, and the others count all beyond it as the limit.

    Returns
    -------
    pandas.Series
        `mae`, `rmse`, `crps` (continuous ranked probability score), the `interval_score` and
        `coverage` of the central 95% interval, and `log_score`, which is minus the mean log density
        on the data's scale. Less is better, but for coverage, which should be 0.95, or more where
        values tie, as counts and zeros do. For several variables it is a table, with a column for
        each.

    Examples
    --------
    >>> prediction = xr.Dataset({"prediction": ("point", [0, 0]), "se_obs": ("point", [1, 1])})
    >>> sk.scores([1.0, -3.0], prediction).round(2).to_dict()
    {'mae': 2.0, 'rmse': 2.24, 'crps': 1.52, 'interval_score': 24.72, 'coverage': 0.5,
     'log_score': 3.42}
    """
    if not isinstance(prediction, xr.Dataset) or not {"prediction", "se_obs"} <= set(prediction):
        found = (
            listed(prediction) if isinstance(prediction, xr.Dataset) else type(prediction).__name__
        )
        raise TypeError(f"prediction must be a Dataset with 'prediction' and 'se_obs', not {found}")
    if DISTRIBUTION in prediction.coords and "variable" in prediction.dims and censored is None:
        return _by_variable(observed, prediction)
    numbers, signs = without_signs(observed)
    values = observed_like(numbers, prediction.prediction)
    sides, spread = _sides(censored, signs, observed, prediction), _coordinate(prediction, "se_obs")
    scored = ~np.isnan(values + sides + prediction.prediction.values + spread)
    if not scored.any():
        raise ValueError("no place has both an observed and a predicted value; check their labels")
    y, sides, parts = values[scored], sides[scored], []
    for rows, own in distributions(prediction, scored):
        if own.family.effort_name and (fault := own.family.out_of(own.effort).fault(y[rows])):
            raise ValueError(
                f"observed does not suit this prediction, which needs the "
                f"{own.family.effort_name}= of the observed counts: {fault.message}"
            )
        parts.append(own.scores(y[rows], sides[rows]))
    errors, *others = np.hstack(parts)
    figures = [np.abs(errors).mean(), np.sqrt((errors**2).mean()), *np.mean(others, axis=1)]
    return pd.Series(figures, _NAMES, name="scores")
