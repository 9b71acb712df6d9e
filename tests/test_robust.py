"""Fits that take the weight from outliers."""

import numpy as np
import pytest
from support import assert_close, small_lattice, waves, wavy

import spatialkrig as sk


def test_three_slips_in_colorado_are_flagged_and_do_no_harm():
    stations = sk.datasets.colorado_stations().dropna().set_index("station")
    slipped, order = stations.copy(), stations.tmean.sort_values().index
    slipped.loc[order[0], "tmean"] *= -1
    slipped.loc[order[40], "tmean"] *= 10
    slipped.loc[order[-30], "tmean"] *= 10
    clean = sk.fit_formula("tmean ~ elev", stations.drop(order[[0, 40, -30]]))
    with pytest.warns(sk.KrigingWarning, match="no spatial signal"):
        plain = sk.fit_formula("tmean ~ elev", slipped)
    robust = sk.fit_formula("tmean ~ elev", slipped, robust=True)
    assert set(slipped.index[robust.outliers]) == set(order[[0, 40, -30]])
    assert robust.converged and robust.weights.median() > 0.95 and order[0] in str(robust.summary())
    grid = sk.datasets.colorado_elevation().isel(lon=slice(0, None, 4), lat=slice(0, None, 4))
    maps = [fit.predict_grid(grid).prediction for fit in (clean, plain, robust)]
    bent, kept = (float(np.sqrt(((other - maps[0]) ** 2).mean())) for other in maps[1:])
    assert kept < 0.1 and bent > 0.5


def test_clean_data_lose_little_and_keep_their_noise():
    x, y = wavy(600)
    new = wavy(2000, seed=1)[0]
    plain, robust = (sk.fit(x, y, lattice=small_lattice(), robust=flag) for flag in (False, True))
    errors = [np.std(fit.predict(new).prediction - waves(new)) for fit in (plain, robust)]
    assert errors[1] < 1.03 * errors[0] and not robust.outliers.any()
    assert robust.tau == pytest.approx(plain.tau, rel=0.02)


def test_a_gross_outlier_is_as_good_as_absent():
    x, y = wavy()
    robust = sk.fit(
        np.vstack([x, [0.5, 0.5]]), np.append(y, 1e7), lattice=small_lattice(), robust=True
    )
    without = sk.fit(x, y, lattice=robust.lattice, weights=robust.weights[:-1])
    assert list(np.flatnonzero(robust.outliers)) == [len(x)] and robust.weights.iloc[-1] == 0
    assert_close(robust.predict(x).prediction, without.fittedvalues, 1e-4)
    assert robust.loo().resid[-1] == pytest.approx(1e7, rel=1e-6)


@pytest.mark.filterwarnings("ignore:no measurement noise")
@pytest.mark.parametrize("seed", range(6))
def test_a_shower_is_kept_and_a_slip_beside_it_is_not(seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(150, 2))
    distances = np.linalg.norm(x - [0.35, 0.6], axis=1)
    rain = (30 * np.maximum(0, 1 - distances**2 / 0.03) * rng.lognormal(0, 0.15, 150)).round(1)
    rain[distances.argmax()] = 25
    with pytest.warns(sk.KrigingWarning, match="are zero"):
        fit = sk.fit(x, rain, transform="sqrt", robust=True)
    assert list(np.flatnonzero(fit.outliers)) == [distances.argmax()]
    centre, slip = fit.predict([[0.35, 0.6], x[distances.argmax()]]).prediction
    assert centre > 20 and slip < 1


def test_one_slip_among_replicates_is_found():
    x = wavy()[0]
    y = waves(x)[:, None] + np.random.default_rng(0).normal(0, 0.2, (120, 30))
    y[7, 3] += 3
    fit = sk.fit(x, y, lattice=small_lattice(), robust=True)
    assert list(np.flatnonzero(fit.outliers)) == [7] and fit.weights.median() > 0.9


def test_a_slip_that_a_surface_would_hide_is_named():
    stations = sk.datasets.colorado_stations().dropna().set_index("station")
    stations.loc["DELHI", "tmean"] *= 10
    with pytest.warns(sk.KrigingWarning) as caught:
        sk.fit_formula("tmean ~ elev", stations)
    assert any("1 row ('DELHI')" in str(warning.message) for warning in caught)


def test_slips_that_a_plain_fit_follows_are_warned_of():
    stations = sk.datasets.colorado_stations().dropna()
    stations.loc[[288, 44, 24], "tmean"] *= [-1, 10, -1]
    with pytest.warns(sk.KrigingWarning, match=r"3 rows \(44, 288, 24\) lie over 3 times as far"):
        sk.fit_formula("tmean ~ elev", stations)
