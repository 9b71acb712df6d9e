"""Agreement with R's LatticeKrig 9.3.0."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import assert_close

import spatialkrig as sk

CASES = {p.stem: json.loads(p.read_text()) for p in Path(__file__).parent.glob("reference/*.json")}


def fit_case(case, **options):
    geometry = dict(case.get("geometry", {}))
    shape = getattr(sk, geometry.pop("kind"))(**geometry) if geometry else None
    given = {name: case.get(name) for name in ("covariates", "weights", "degree")}
    lattice = sk.Lattice(shape, **case["lattice"])
    return sk.fit(case["x"], case["y"], lattice=lattice, **given, **options)


@pytest.mark.parametrize("name", sorted(CASES))
def test_figures_at_the_reference_lam(name):
    case, expected = CASES[name], CASES[name]["expected"]
    fit = fit_case(case, lam=case["lam"])
    assert list(fit.lattice.n_basis) == expected["n_basis"]
    for figure in ("llf", "sigma2", "tau", "edf", "params", "bse"):
        assert_close(getattr(fit, figure), expected[figure], 1e-6)
    result = fit.predict(case["xnew"], covariates=case.get("covariates_new"))
    assert_close(result.prediction, expected["prediction"], 1e-6)
    if "se" in expected:
        assert_close(result.se, expected["se"], 1e-5)
        assert_close(fit.loo().resid, expected["loo_resid"], 1e-6)


@pytest.mark.parametrize("name", sorted(name for name in CASES if "mle" in CASES[name]))
def test_maximum_likelihood(name):
    fit, peak = fit_case(CASES[name]), CASES[name]["mle"]
    assert fit.converged
    assert fit.llf == pytest.approx(peak["llf"], abs=1e-6)
    assert fit.lam == pytest.approx(peak["lam"], rel=1e-3)


def test_the_search_goes_below_latticekrigs_range():
    case = CASES["interval_sine"]
    fit = fit_case(case)
    assert fit.lam < np.exp(-9)
    assert fit.llf > case["expected"]["llf"] + 1
