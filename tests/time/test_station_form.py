"""The station form against one dense matrix in space and time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import LATTICE, Dense, days, fitted, grid, simulated
from support import assert_close, model_of

import spatialkrig as sk
from spatialkrig._inference.network import kalman

# Between the steps, on them, twice over, and just outside them.
TIMES = pd.to_datetime(
    ["2002-03-01", "2001-05-11", "2000-12-10", "2002-03-01", "2003-12-20", "2002-11-01"]
)


def wet(table):
    return np.sin(days(table.date) / 50 + 3 * table.x)


@pytest.fixture(scope="module")
def case():
    table, rng = simulated(14, 36)[0], np.random.default_rng(1)
    table = table.assign(wet=wet(table), w=rng.uniform(0.5, 2, len(table)))
    table["seen"] &= ~table.date.isin(["2001-04-01", "2002-07-01", "2002-08-01"])
    # In no order, and with a station that reports twice in a step.
    table = pd.concat([table, table[table.seen][:1].assign(v=3.0)]).sample(frac=1, random_state=0)
    fit = fitted(table.reset_index(drop=True), "v ~ elev + wet", weights="w", lattice=LATTICE)
    return fit, Dense(table[table.seen], model_of(fit).field.parameters), table


def cells(times):
    cube = grid(3).expand_dims(time=times)
    rows = cube.to_dataframe(["time", "y", "x"]).reset_index().rename(columns={"time": "date"})
    rows = rows.assign(station=-1, wet=wet(rows))
    return cube.assign(
        elev=grid(3).elev, wet=(cube.elev.dims, rows.wet.values.reshape(cube.elev.shape))
    ), rows


def assert_sums(found, name, matrix, moments):
    assert_close(found[name].values.ravel(), matrix @ moments[0], 1e-8)
    assert_close(found.se.values.ravel(), np.sqrt((matrix @ moments[1] * matrix).sum(axis=1)), 1e-8)


def test_the_likelihood_the_coefficients_and_each_row_left_out(case):
    fit, dense, _ = case
    assert fit.time_form == "stations" and fit.converged
    assert_close(fit.llf, dense.llf, 1e-10)
    units = {
        "elev": (3, dense.plain.elev.std(ddof=0)),
        "cos(year):y": (6, dense.plain.y.std(ddof=0)),
    }
    for name, (column, unit) in (units | {"time": (-2, dense.steps.std()), "wet": (-1, 1)}).items():
        expected = dense.params[column], dense.omega[column, column] ** 0.5
        assert_close([fit.params[name] * unit, fit.bse[name] * unit], expected, 1e-8)
    assert_close(fit.loo().resid, dense.loo_resid, 1e-8)
    assert_close(fit.loo().se_obs, dense.loo_se, 1e-8)
    assert_close(fit.resid, dense.noise * dense.solved, 1e-8)


def test_the_parameters_are_at_the_top_of_the_likelihood(case):
    _, dense, _ = case
    for name in ("passing", "noise", "trend", "reaches", "drift", "field seasons"):
        for factor in (0.7, 1.4):
            assert Dense(dense.rows, dense.p | {name: factor * dense.p[name]}).llf < dense.llf + 0.3


def test_gaps_have_their_stations_offsets_and_other_places_do_not(case):
    fit, dense, table = case
    gaps = table[~table.seen & table.station.isin(dense.rows.station)][:40]
    rows = pd.concat([gaps, gaps.assign(x=gaps.x * 0.99, station=-1)], ignore_index=True)
    found, (mean, covariance) = fit.predict(rows), dense.predict(rows)
    assert_sums(found, "prediction", np.eye(len(rows)), (mean, covariance))
    drift = dense.p["drift"] * (1 + dense.p["own slope"] * dense.line(rows) ** 2)
    own = (rows.station < 0) * (dense.p["offset"] * (1 + dense.p["cycle"]) + drift)
    assert_close(found.se_obs**2, covariance.diagonal() + own + dense.noise_of(rows), 1e-8)


@pytest.mark.parametrize("keeps_gains", [True, False])
def test_cubes_periods_regions_and_trends(case, keeps_gains, monkeypatch, tmp_path):
    fit, dense, _ = case
    monkeypatch.setattr(kalman, "_GAIN_BYTES", 1e9 * keeps_gains)
    fit.save(tmp_path / "fit.nc")
    fit, (cube, rows) = sk.load(tmp_path / "fit.nc"), cells(TIMES)
    cube, moments, each = cube.drop_duplicates("time"), dense.predict(rows), np.eye(9)
    zones = sk.region_operator(xr.where(cube.elev > 1000, "high", "low"))
    assert_sums(fit.predict_grid(cube, time=TIMES), "prediction", np.eye(len(rows)), moments)
    years = (
        pd.get_dummies(TIMES.year, dtype=float)
        .T.pipe(lambda d: d.div(d.sum(axis=1), axis=0))
        .values
    )
    slope = (
        3652.425
        * np.linalg.pinv(np.column_stack([days(TIMES) - days(TIMES).mean(), np.ones(6)]))[:1]
    )
    for operator, matrix in ((None, each), (zones, zones.matrix.toarray())):
        asked = {"time": TIMES, "operator": operator}
        assert_sums(
            fit.predict_grid(cube, **asked), "prediction", np.kron(np.eye(6), matrix), moments
        )
        assert_sums(
            fit.predict_grid(cube, period="year", **asked),
            "prediction",
            np.kron(years, matrix),
            moments,
        )
        with pytest.warns(sk.KrigingWarning, match="yearly cycle is part of this trend"):
            assert_sums(fit.trend_grid(cube, **asked), "trend", np.kron(slope, matrix), moments)


@pytest.mark.parametrize("of", ["field", "observation"])
def test_draws_have_the_covariance_in_space_and_time(case, of):
    fit, dense, table = case
    station = table[table.station == dense.rows.station.iloc[0]][:6]
    rows = pd.concat([cells(TIMES[:3])[1][::2], station], ignore_index=True)
    mean, covariance = dense.predict(rows)
    if of == "observation":
        covariance += np.diag(dense.noise_of(rows))
        named = rows.assign(station=rows.groupby(["x", "y"]).ngroup())
        new = np.outer(rows.station < 0, rows.station < 0)
        covariance += new * (dense.covariance(named, named) - dense.covariance(rows, rows))
    draws, spreads = (
        fit.simulate(rows, draws=8000, rng=0, of=of).values,
        covariance.diagonal() ** 0.5,
    )
    assert np.abs((draws.mean(axis=0) - mean) / spreads).max() < 0.04
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(spreads, spreads)).max() < 0.05
