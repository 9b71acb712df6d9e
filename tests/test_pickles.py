"""Pickles: those of earlier releases open whole, and new ones hold only the description."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_close, stiffness, wavy

import spatialkrig as sk

KEPT = Path(__file__).parent / "pickles"
FIGURES = json.loads((KEPT / "version-1.json").read_text())
FITS = sorted(set(FIGURES) - {"interpolants", "posterior"})
X = wavy(60)[0]


def released(name):
    return pickle.loads((KEPT / f"version-1-{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", FITS)
def test_a_released_fit_gives_its_figures(name):
    expected, kept = FIGURES[name], released(name)
    fit, places = getattr(kept, "fit_", kept), pd.DataFrame(expected["places"])
    # Under the logarithm, the release gave the field without the noise's share of the mean.
    factor = np.exp(expected["tau"] ** 2 / 2) if name == "formula" else 1
    factors = {"prediction": factor, "se": factor, "se_obs": 1}
    for copy in (fit, pickle.loads(pickle.dumps(fit))):
        assert type(copy) is sk.Fit and "Lattice kriging" in str(copy.summary())
        assert_close(copy.llf, expected["llf"], 1e-9)
        for variable, values in copy.predict(places).items():
            assert_close(values, np.multiply(expected[variable], factors[variable]), 1e-9)
    if "resid" in expected and name != "formula":
        assert_close(np.asarray(fit.resid)[:4], expected["resid"], 1e-8)
        assert fit.loo().compute().sizes["point"] == 60


def test_a_released_regressor_predicts_and_refits():
    regressor, expected = released("regressor"), FIGURES["regressor"]
    mean, spread = regressor.predict(pd.DataFrame(expected["places"]), return_std=True)
    assert_close([mean, spread], [expected["prediction"], expected["se_obs"]], 1e-9)
    features = pd.DataFrame(X, columns=["x", "y"])
    assert regressor.fit(features, wavy(60)[1]).fit_.lattice.levels == 2


def test_released_lattices_and_settings_equal_new_ones():
    geometry = sk.Rectangle([(0, 1), (0, 2)], nc=4, anisotropy=sk.Anisotropy(20, 2))
    lattice = sk.Lattice(geometry, levels=2, a_wght=stiffness, nu=0.5)
    assert released("lattice") == lattice
    assert_close(released("lattice").covariance(X), lattice.covariance(X), 1e-14)
    geometries = [sk.Sphere(start_level=3), sk.Ring([(0, 24), (0, 1)]), sk.Interval(), sk.Box()]
    assert released("settings") == [sk.Budget(9), sk.Anisotropy(20, 2), *geometries, sk.Cylinder()]
    assert_close(released("regions").matrix.toarray(), [[0.5, 0.5, 0], [0, 0, 1]], 1e-15)


def test_released_interpolants_and_posteriors_give_their_figures():
    for interpolant, values in zip(released("interpolants"), FIGURES["interpolants"], strict=True):
        assert_close(interpolant(X[:4]), values, 1e-12)
        assert interpolant.predict_grid(shape=3).prediction.notnull().all()
    assert_close(released("posterior").predict(X[:4], components=4).se, FIGURES["posterior"], 1e-8)
