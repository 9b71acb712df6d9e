"""Intervals on simulated networks whose covariances are not the model's."""

import numpy as np
import pytest
import xarray as xr
from networks import days, fitted, grid, simulated

import spatialkrig as sk

CELLS = grid()
QUARTERS = (CELLS.x > 0.5) + 2 * (CELLS.y > 0.5)
ZONES = sk.region_operator(QUARTERS.transpose("y", "x"))


def by_zone(cube):
    return cube.groupby(QUARTERS.rename("point")).mean()


def z_scores(seed):
    table, truth = simulated(30, 48, seed)
    fit, yearly = fitted(table), truth.resample(time="YS").mean()
    middles = xr.DataArray(days(truth.time), [truth.time]).resample(time="YS").mean()
    slope = 3652.425 * xr.cov(yearly, middles, "time") / middles.var(ddof=1)
    gaps = table[~table.seen]
    pairs = {
        "cube": (fit.predict_grid(CELLS, time=truth.time), truth),
        "gaps": (fit.predict(gaps).pipe(lambda d: d.assign(se=d.se_obs)), gaps.v.values),
        "areas": (fit.predict_grid(CELLS, operator=ZONES), by_zone(truth)),
        "yearly areas": (fit.predict_grid(CELLS, operator=ZONES, period="year"), by_zone(yearly)),
        "trends": (fit.trend_grid(CELLS, period="year").rename(trend="prediction"), slope),
        "areas' trends": (
            fit.trend_grid(CELLS, period="year", operator=ZONES).rename(trend="prediction"),
            by_zone(slope),
        ),
    }
    return {
        name: ((found.prediction - true) / found.se).values.ravel()
        for name, (found, true) in pairs.items()
    }


def test_cubes_gaps_area_means_and_trends_are_covered():
    runs = [z_scores(seed) for seed in range(20)]
    for name in runs[0]:
        z = np.hstack([run[name] for run in runs])
        chance = 2 * np.sqrt(0.95 * 0.05 / len(z))
        assert np.mean(np.abs(z) < 1.96) == pytest.approx(0.95, abs=0.02 + chance), name
