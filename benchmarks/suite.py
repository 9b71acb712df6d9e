"""The automatic model beside GPBoost on eleven real data sets, in processor time on one thread."""

import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import heading, row
from threadpoolctl import threadpool_limits

import spatialkrig as sk

SETS = (
    *("biomass", "soil", "aral", "forecast_errors", "canopy", "bathymetry", "magnetic", "argo"),
    *("wind", "soil_profiles", "boreholes"),
)


def ours(train, values, test):
    result = sk.fit(train, values).predict(test)
    return result.prediction.values, result.se_obs.values


def true_lengths(table, train):
    """Coordinates in which GPBoost's straight distances are those on the ground."""
    if "lon" not in table:
        return table.values - train.values.mean(axis=0)
    lon, lat = np.radians(table.lon), np.radians(table.lat)
    if np.ptp(train.lon) > 60:
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    scales = [np.cos(np.radians(train.lat.mean())), 1, 1][: table.shape[1]]
    return (table.values - train.values.mean(axis=0)) * scales


def gpboost(train, values, test):
    """A linear trend and the likelier of two Matérn fields, with a range for each axis in 3-D."""
    import gpboost

    x, new = true_lengths(train, train), true_lengths(test, train)
    models = [
        gpboost.GPModel(
            gp_coords=x,
            cov_function="matern_ard" if train.shape[1] == 3 else "matern",
            cov_fct_shape=smoothness,
            gp_approx="vecchia" if len(x) > 1000 else "none",
            num_parallel_threads=1,
        )
        for smoothness in (0.5, 1.5)
    ]
    for model in models:
        model.fit(y=values, X=np.column_stack([np.ones(len(x)), x]))
    best = min(models, key=lambda model: model.get_current_neg_log_likelihood())
    trend = np.column_stack([np.ones(len(new)), new])
    found = best.predict(gp_coords_pred=new, X_pred=trend, predict_var=True)
    return found["mu"], np.sqrt(found["var"])


def scored(method, table):
    """The scores over all folds, and the processor's seconds."""
    x = table[[name for name in table if name in ("x", "y", "lon", "lat", "z")]]
    found, start = np.full((2, len(table)), np.nan), time.process_time()
    for fold in sorted(set(table.fold) - {-1}):
        held = (table.fold == fold).values
        found[:, held] = method(x[~held], table.value.values[~held], x[held])
    seconds = time.process_time() - start
    result = xr.Dataset({"prediction": ("point", found[0]), "se_obs": ("point", found[1])})
    return sk.scores(table.value.values, result), seconds


def run(folder, peers):
    columns = ("CRPS", "CVG", "s", "GPBoost: CRPS", "CVG", "s", "CRPS ratio", "time ratio")
    heading("Real data", "set", *columns)
    methods, ratios = [ours, gpboost] if peers and find_spec("gpboost") else [ours], []
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        scored(ours, pd.read_csv(Path(folder, "soil.csv")))
        for name in SETS:
            found = [scored(method, pd.read_csv(Path(folder, f"{name}.csv"))) for method in methods]
            cells = [(f"{s.crps:.4g}", f"{s.coverage:.3f}", f"{time:.1f}") for s, time in found]
            if len(found) > 1:
                ratios.append(found[0][0].crps / found[1][0].crps)
                cells.append((f"{ratios[-1]:.3f}", f"{found[0][1] / found[1][1]:.2f}"))
            row(name, *(cell for group in cells for cell in group))
    if ratios:
        row("geometric mean", *[""] * 6, f"{np.exp(np.mean(np.log(ratios))):.3f}", "")
