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
    clean = sk.fit_formula("tmean ~ elev", stations)
    with pytest.warns(sk.KrigingWarning, match="no spatial signal"):
        plain = sk.fit_formula("tmean ~ elev", slipped)
    robust = sk.fit_formula("tmean ~ elev", slipped, robust=True)
    assert set(slipped.index[robust.outliers]) == set(order[[0, 40, -30]])
    assert robust.converged and robust.weights.median() > 0.95 and order[0] in str(robust.summary())
    grid = sk.datasets.colorado_elevation().isel(lon=slice(0, None, 4), lat=slice(0, None, 4))
    maps = [fit.predict_grid(grid).prediction for fit in (clean, plain, robust)]
    bent, kept = (float(np.sqrt(((other - maps[0]) ** 2).mean())) for other in maps[1:])
    assert kept < 0.15 and bent > 0.5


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
