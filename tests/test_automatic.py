"""The model that is chosen when none is given."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support import assert_close, waves, wavy

import spatialkrig as sk


def error(fit, new, truth):
    return float(np.sqrt(np.mean((fit.predict(new).prediction - truth) ** 2)))


@pytest.mark.parametrize("smooth", [False, True])
def test_it_nearly_matches_kriging_with_the_true_covariance(smooth):
    rng = np.random.default_rng(4)
    x = rng.uniform(size=(1200, 2))
    distance = cdist(x, x) / 0.1
    covariance = np.exp(-distance) * (1 + smooth * distance) + 0.04 * np.eye(len(x))
    y = np.linalg.cholesky(covariance) @ rng.normal(size=len(x))
    best = covariance[400:, :400] @ np.linalg.solve(covariance[:400, :400], y[:400])
    scores = sk.scores(y[400:], sk.fit(x[:400], y[:400]).predict(x[400:]))
    assert scores.rmse < 1.04 * np.sqrt(np.mean((best - y[400:]) ** 2))
    assert scores.coverage == pytest.approx(0.95, abs=0.025)


def test_it_is_deterministic_and_its_lattice_repeats_it():
    x, y = wavy()
    first, second = sk.fit(x, y), sk.fit(x, y)
    assert first.lattice == second.lattice and first.lam == second.lam
    again = sk.fit(x, y, lattice=first.lattice, lam=first.lam)
    assert_close(again.fittedvalues, first.fittedvalues, 1e-10)
    assert all(
        part in str(first.summary()) for part in ("Chosen from", "Variance by scale", "Range")
    )


def test_clusters_get_a_finer_lattice_and_a_budget_a_coarser_one():
    x = wavy(200)[0]
    clustered = np.vstack([x[:40], 0.4 + 0.1 * x[40:]])
    noise = np.random.default_rng(0).normal(0, 0.2, 200)
    even, tight = (sk.fit(points, waves(points) + noise) for points in (x, clustered))
    assert tight.scales.spacing.iloc[-1] < even.scales.spacing.iloc[-1] / 2
    assert 6 * 200 < even.scales.spacing.iloc[-1] ** -2 * 1.2 < 12 * 200
    for budget in (sk.Budget(seconds=0.02), sk.Budget(gigabytes=0.01)):
        cheap = sk.fit(x, waves(x) + noise, budget=budget)
        assert sum(cheap.lattice.n_basis) < sum(even.lattice.n_basis)
        assert "budget" in str(cheap.summary()) and "budget" not in str(even.summary())


@pytest.mark.parametrize("units", [(1e5, 1), (1, 1e3, 1e-3)])
def test_axes_in_very_different_units(units):
    (x, y), new = wavy(200, len(units), noise=0.1), wavy(300, len(units), seed=1)[0]
    assert error(sk.fit(x * units, y), new * units, waves(new)) < 0.17


def test_a_true_strip_stays_isotropic():
    x = wavy(250)[0] * [8, 1]
    fit = sk.fit(x, waves(x) + np.random.default_rng(0).normal(0, 0.1, 250))
    assert fit.lattice.geometry.anisotropy is None


@pytest.mark.parametrize("geometry", [sk.Ring([(0, 1)] * 2), sk.Cylinder([(0, 1)] * 3, buffer=2)])
def test_it_works_on_a_geometry_that_wraps(geometry):
    def truth(x):
        return np.sin(2 * np.pi * x[:, 0]) + np.cos(4 * x[:, -1])

    x, new = wavy(150, geometry.dimension)[0], wavy(100, geometry.dimension, seed=1)[0]
    fit = sk.fit(x, truth(x) + np.random.default_rng(0).normal(0, 0.1, 150), lattice=geometry)
    assert error(fit, new + np.eye(geometry.dimension)[0], truth(new)) < 0.12


def test_further_parameters_and_a_given_lam_are_honoured():
    x, y = wavy()
    plain = sk.fit(x, y)
    assert sk.fit(x, y, estimate=["anisotropy"]).llf > plain.llf
    assert sk.fit(x, y, lam=0.5).lam == 0.5
    assert sk.fit(x, y, lam=plain.lam).llf == pytest.approx(plain.llf, abs=0.01)
