"""How well a fit predicts data that it has not seen."""

from dataclasses import astuple
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from spatialkrig._base.checks import as_floats, check_integer, counted, listed
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._fitting.path import fit_quietly
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.residuals import HeldOut
from spatialkrig._results.view import FitView

_LEVEL = 0.95


def _groups(x: Floats, block: Any) -> Integers:
    """For each row, the number of the group that is held out together."""
    if block is None:
        return np.arange(len(x))
    sides = as_floats("block", block)
    if sides.shape not in ((), x.shape[1:]) or not (sides > 0).all():
        raise ValueError(
            "block must be the side of a block in the coordinates' units: one number above 0, "
            f"or one for each coordinate, not {block!r}"
        )
    return np.unique(np.floor((x - x.min(axis=0)) / sides), axis=0, return_inverse=True)[1].ravel()


def _folds(view: FitView, folds: int, block: Any, rng: Seed) -> Integers:
    view.data.in_memory("cross_validate")
    groups = _groups(view.row_locations, block)
    count = int(groups.max()) + 1
    if check_integer("folds", folds, 2) > count:
        noun, way_out = ("row", "") if block is None else ("block", " or a smaller block")
        raise ValueError(
            f"folds={folds} is more than the {counted(count, noun)}; use fewer{way_out}"
        )
    return np.asarray(np.random.default_rng(rng).permutation(count)[groups] % folds)


def cross_validate(fit: Fit, *, folds: int = 5, block: Any = None, rng: Seed = None) -> xr.Dataset:
    """Predict each observation from a fit to the other folds.

    Each fold is fitted from the start with the options of `fit`, so whatever was estimated or
    chosen from the data is estimated or chosen again.

    Parameters
    ----------
    fit : Fit
    folds : int
    block : float or sequence of float, optional
        Hold out whole blocks with this side, in the coordinates' units. That tests predictions
        into gaps, and is the fairer test for clustered data.
    rng : int or numpy.random.Generator, optional
        Deals the rows or blocks into folds.

    Returns
    -------
    xarray.Dataset
        Over ``point``: `prediction`, `se_obs` and `resid` as in `Fit.loo`, `observed`, `fold`,
        and `z_score`, the residual in standard deviations on the model's scale.

    Examples
    --------
    >>> held_out = sk.cross_validate(example_fit, rng=0)
    >>> round(float(sk.scores(held_out.observed, held_out).rmse), 1)
    1.3
    """
    view = view_of(fit)
    fold_of, rows = _folds(view, folds, block, rng), view.rows
    (y, mean), (variance, noise) = np.empty((2, *rows.y.shape)), np.empty((2, rows.count))
    with progress_line("cross-validating", None, folds) as tick:
        for fold in range(folds):
            training, held = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
            try:
                refitted = fit_quietly(view.data.take(training), view.options, False)
            except ValueError as error:
                raise ValueError(f"fold {fold} cannot be fitted: {error}") from error
            found = view_of(refitted).predicted(rows.take(held))
            y[held], mean[held], variance[held], noise[held] = astuple(found)
            # Only one factor is held at a time.
            del refitted
            tick()
    return view.label_held_out(HeldOut(y, mean, variance, noise)).assign(fold=("point", fold_of))


def _aligned(observed: Any, prediction: xr.DataArray) -> Floats:
    if isinstance(observed, xr.DataArray) and set(observed.dims) == set(prediction.dims):
        observed = observed.transpose(*prediction.dims)
        if any(
            not observed.get_index(d).equals(prediction.get_index(d))
            for d in observed.indexes
            if d in prediction.indexes
        ):
            observed = observed.reindex_like(prediction)
    elif isinstance(observed, pd.Series | pd.DataFrame) and "point" in prediction.indexes:
        labels = prediction.get_index("point")
        if observed.index.is_unique and labels.isin(observed.index).all():
            observed = observed.loc[labels]
    values = as_floats("observed", observed)
    if values.shape != prediction.shape:
        raise ValueError(
            f"observed has shape {values.shape}, but the prediction has {prediction.shape}"
        )
    return values


def scores(observed: Any, prediction: xr.Dataset) -> pd.Series:
    """Score a prediction as a normal distribution with the standard deviation `se_obs`.

    Parameters
    ----------
    observed : array, Series or DataArray
        The true values. Labelled ones are matched by label, and missing ones are left out.
    prediction : xarray.Dataset
        From `Fit.predict`, `Fit.predict_grid`, `Fit.loo` or `cross_validate`.

    Returns
    -------
    pandas.Series
        `mae`, `rmse`, `crps` (continuous ranked probability score), and the `interval_score` and
        `coverage` of the 95% interval. Less is better, but for coverage, which should be 0.95.

    Examples
    --------
    >>> prediction = xr.Dataset({"prediction": ("point", [0, 0]), "se_obs": ("point", [1, 1])})
    >>> sk.scores([1.0, -3.0], prediction).round(2).to_dict()
    {'mae': 2.0, 'rmse': 2.24, 'crps': 1.52, 'interval_score': 24.72, 'coverage': 0.5}
    """
    if not isinstance(prediction, xr.Dataset) or not {"prediction", "se_obs"} <= set(prediction):
        found = (
            listed(prediction) if isinstance(prediction, xr.Dataset) else type(prediction).__name__
        )
        raise TypeError(f"prediction must be a Dataset with 'prediction' and 'se_obs', not {found}")
    values = _aligned(observed, prediction.prediction)
    errors = values - prediction.prediction.values
    spread = prediction.se_obs.broadcast_like(prediction.prediction).values
    scored = ~np.isnan(errors + spread)
    if not scored.any():
        raise ValueError("no place has both an observed and a predicted value")
    if unpredicted := int((~scored & ~np.isnan(values)).sum()):
        warn(f"left out {counted(unpredicted, 'observed value')} without a prediction")
    distance, spread = np.abs(errors[scored]), spread[scored]
    z = np.minimum(distance / np.maximum(spread, 1e-150), 40)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    reach = NormalDist().inv_cdf((1 + _LEVEL) / 2) * spread
    figures = {
        "mae": distance.mean(),
        "rmse": np.sqrt((distance**2).mean()),
        "crps": (distance * (2 * ndtr(z) - 1) + spread * (2 * density - np.pi**-0.5)).mean(),
        "interval_score": (2 * reach + 2 / (1 - _LEVEL) * np.maximum(distance - reach, 0)).mean(),
        "coverage": (distance <= reach).mean(),
    }
    return pd.Series(figures, name="scores")
