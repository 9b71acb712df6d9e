"""Time as an axis of the lattice, against the dense oracle and on simulated floats."""

import math

import numpy as np
import oracle
import pytest
from networks import fitted, grid, simulated
from support import assert_close, waves, wavy

import spatialkrig as sk
from spatialkrig._model.time import axis

ALPHA, TIMES = (1.0, 0.4, 0.2), np.array([0.7, 0.1, 0.2, 0.45])
AXES = {"y": [0.2, 0.6], "x": [0.1, 0.5, 0.8]}


@pytest.mark.parametrize("is_exact", [True, False])
def test_cubes_periods_regions_and_trends(is_exact, monkeypatch):
    monkeypatch.setattr(axis, "_MOST_SOLVES", 2000 * is_exact)
    (x, y), box = wavy(150, 3), sk.Box([(0, 1)] * 3, nc=2)
    lattice = sk.Lattice(box, levels=3, alpha=ALPHA, kernel="spline", overlap=1.5, a_wght=math.inf)
    fit = sk.fit(x[:, :2], y, time=x[:, 2], lattice=lattice, lam=0.1)
    new = np.stack(np.meshgrid(TIMES, *AXES.values(), indexing="ij"), -1).reshape(-1, 3)[:, ::-1]
    loadings = oracle.spline_loadings(np.vstack([x, new]), ALPHA, [3] * 3)
    dense = oracle.Kriging(loadings[:150], oracle.polynomial(x, 1), y, 0.1)
    mean, covariance = dense.predict(loadings[150:], oracle.polynomial(new, 1))
    assert fit.time_form == "axis"
    assert_close([fit.llf, fit.tau, *fit.params], [dense.llf, dense.tau, *dense.params], 1e-8)
    assert_close(fit.loo().se_obs, dense.loo_se, 1e-8)
    assert_close(fit.predict(new[:, :2], time=new[:, 2]).se, covariance.diagonal() ** 0.5, 1e-8)
    halves, slope = np.array([[0, 1, 1, 0], [1, 0, 0, 1]]) / 2, np.polyfit(TIMES, np.eye(4), 1)[:1]
    for operator in (None, np.arange(12.0).reshape(2, 6)):
        asked, in_space = (
            {"time": TIMES, "operator": operator},
            np.eye(6) if operator is None else operator,
        )
        results = [
            (np.eye(4), fit.predict_grid(AXES, **asked)),
            (halves, fit.predict_grid(AXES, period=["late", "early", "early", "late"], **asked)),
            (2 * slope, fit.trend_grid(AXES, per=2, **asked).rename(trend="prediction")),
        ]
        for in_time, found in results:
            matrix = np.kron(in_time, in_space)
            assert_close(found.prediction.values.ravel(), matrix @ mean, 1e-8)
            spread = np.sqrt((matrix @ covariance * matrix).sum(axis=1))
            assert_close(found.se.values.ravel(), spread, 1e-8 if is_exact else 0.1)


@pytest.mark.parametrize("dimension", [1, 2])
def test_places_that_do_not_repeat_get_an_axis_whatever_the_unit_of_time(dimension):
    x, y = wavy(1200, dimension + 1)
    fit = sk.fit(x[:900, :-1], y[:900], time=5000 * x[:900, -1])
    found = fit.predict(x[900:, :-1], time=5000 * x[900:, -1])
    assert "because places hardly repeat" in " ".join(str(fit.summary()).split())
    assert (found.prediction - waves(x[900:])).std() < 0.09
    assert 0.92 < sk.scores(y[900:], found).coverage < 0.98


def test_stations_keep_their_offsets_and_draws_agree():
    table, truth = simulated(60, 24)
    fit, gaps = fitted(table, time_form="axis"), table[~table.seen]
    theirs = sk.scores(gaps.v, fitted(table).predict(gaps))
    ours, cube = sk.scores(gaps.v, fit.predict(gaps)), fit.predict_grid(grid())
    assert ours.rmse < 1.35 * theirs.rmse and ours.coverage > 0.88
    assert (abs(cube.prediction - truth) < 1.96 * cube.se).mean() > 0.88
    draws, yearly = (
        fit.simulate_grid(grid(), draws=1500, rng=0),
        fit.predict_grid(grid(), period="all"),
    )
    assert_close(draws.std("draw"), cube.se, 0.08)
    assert_close(draws.mean("time").std("draw"), yearly.se[0], 0.08)
    assert_close(
        fit.simulate(gaps, draws=1500, rng=0, of="observation").std("draw"),
        fit.predict(gaps).se_obs,
        0.08,
    )
