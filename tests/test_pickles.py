"""Pickles: those of earlier releases open whole, and new ones hold only the description."""

import copyreg
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from support import assert_close, growing, seasons, stiffness, wavy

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


@pytest.mark.parametrize("name", ["functions", "regressor"])
def test_a_pickle_of_version_2_gives_the_same_figures(name):
    kept, expected = pickle.loads((KEPT / f"version-2-{name}.pickle").read_bytes()), FIGURES[name]
    result = getattr(kept, "fit_", kept).predict(pd.DataFrame(expected["places"]))
    assert_close([result.prediction, result.se], [expected["prediction"], expected["se"]], 1e-9)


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


def private_names(value):
    """What a pickle names of the package, besides the function that every one calls."""
    found = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}.{name}")
            return super().find_class(module, name)

    copy = Watching(io.BytesIO(pickle.dumps(value))).load()
    assert type(copy) is type(value)
    return {name for name in found if name.startswith("spatialkrig.")} - {"spatialkrig._unpickled"}


def test_a_new_pickle_holds_the_description_and_no_private_class():
    table = pd.DataFrame({"lat": 60 * X[:, 1], "lon": 90 * X[:, 0], "v": wavy(60)[1]})
    lattice = sk.Lattice(sk.Sphere(), levels=2, variance=growing)
    fit = sk.fit_formula("v ~ np.arctan(lat)", table, ["lat", "lon"], lattice=lattice)
    lazy = sk.fit(
        table[["lat", "lon"]], da.from_array(table.v.values, 25), lattice=lattice, trend=seasons
    )
    posterior = sk.bayes.sample(fit, method="laplace", draws=100, rng=0)
    for value in (fit, lazy, lattice, posterior, released("settings"), released("regions")):
        assert private_names(value) == set()
    assert private_names(released("regressor")) == {"spatialkrig.sklearn.LatticeKrigRegressor"}
    for kept in (fit, lazy):
        copy = pickle.loads(pickle.dumps(kept))
        assert copy.lattice == kept.lattice
        assert_close(copy.predict(table).se, kept.predict(table).se, 1e-10)
        assert_close(copy.resid, kept.resid, 1e-10)


def test_a_pickle_from_a_later_release_says_so():
    function, (kind, _, description) = copyreg.dispatch_table[sk.Lattice](sk.Lattice())
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        function(kind, 99, description)


def test_a_released_pickle_opens_before_the_package_is_imported():
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).nobs)"
    command = [sys.executable, "-c", code, KEPT / "version-1-automatic.pickle"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "60\n"
