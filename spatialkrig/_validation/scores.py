"""Scores of a prediction against what was observed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import check_choice, listed
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._families.catalogue import DISTRIBUTIONS
from spatialkrig._families.predictive import Predictive
from spatialkrig._validation.observed import observed_like

_LEVEL = 0.95


def _predictive(expected: Floats, spread: Floats, distribution: str) -> Predictive:
    """The distribution of that name with these moments. A result holds nothing else of it."""
    check_choice("the distribution of se_obs", distribution, DISTRIBUTIONS)
    family = DISTRIBUTIONS[distribution]
    if not family.is_linear and not (np.isfinite(expected + spread) & (expected >= 0)).all():
        warn(
            f"a {distribution} prediction cannot be negative or infinite, but this one is in "
            "places, so it is scored as normal; score a prediction before you shift it"
        )
        family = DISTRIBUTIONS["normal"]
    return Predictive(family, *family.with_moments(expected, spread), 0.0)


def scores(observed: Any, prediction: xr.Dataset) -> pd.Series:
    """Score a prediction's distribution for a new observation.

    That distribution has the mean `prediction` and the standard deviation `se_obs`. It is normal,
    unless the prediction comes from a fit with a `transform`; then it has that fit's skew.

    Parameters
    ----------
    observed : array, Series or DataArray
        The true values. Where both sides have labels they are matched by label, along every
        dimension and to rounding, and otherwise by position. Missing ones are left out.
    prediction : xarray.Dataset
        From `Fit.predict`, `Fit.predict_grid`, `Fit.loo` or `cross_validate`.

    Returns
    -------
    pandas.Series
        `mae`, `rmse`, `crps` (continuous ranked probability score), the `interval_score` and
        `coverage` of the central 95% interval, and `log_score`, which is minus the mean log density
        on the data's scale. Less is better, but for coverage, which should be 0.95.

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
    values = observed_like(observed, prediction.prediction)
    errors = values - prediction.prediction.values
    spread = prediction.se_obs.broadcast_like(prediction.prediction).values
    scored = ~np.isnan(errors + spread)
    if not scored.any():
        raise ValueError("no place has both an observed and a predicted value; check their labels")
    y, expected = values[scored], prediction.prediction.values[scored]
    distribution = prediction.se_obs.attrs.get("distribution", "normal")
    predictive = _predictive(expected, spread[scored], distribution)
    lower, upper = (predictive.quantile((1 + side * _LEVEL) / 2, "observation") for side in (-1, 1))
    outside = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    figures = {
        "mae": np.abs(y - expected).mean(),
        "rmse": np.sqrt(((y - expected) ** 2).mean()),
        "crps": predictive.crps(y).mean(),
        "interval_score": (upper - lower + 2 / (1 - _LEVEL) * outside).mean(),
        "coverage": (outside == 0).mean(),
        "log_score": -predictive.log_density(y).mean(),
    }
    return pd.Series(figures, name="scores")
