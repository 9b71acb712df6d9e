"""Gradients, maxima and intervals of the likelihood."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from scipy.optimize import minimize, minimize_scalar
from support import assert_close, lattice_from, model_of, small_lattice, wavy

import spatialkrig as sk
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search import newton, scoring
from spatialkrig._inference.search.estimation import ratios_of
from spatialkrig._inference.search.line_search import approach, maximise
from spatialkrig._inference.search.shape import Shape
from spatialkrig._lattice.anisotropy import angle_and_ratio

PLANE = {"kind": "Rectangle", "nc": 4, "buffer": 2}


def simulated(lattice, count, seed, noise=0.2):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(count, 2))
    return x, lattice.simulate(x, rng=rng)[0] + rng.normal(0, noise, count)


def dense_llf(x, y, lam, reml=False, **parameters):
    loadings = oracle.Field(x, PLANE, **{"levels": 3, "a_wght": 5.0} | parameters).loadings(x)
    return oracle.Kriging(loadings, oracle.polynomial(x, 1), y, lam, reml=reml).llf


@pytest.fixture(scope="module")
def data():
    return simulated(lattice_from(PLANE, a_wght=5, nu=0.4), 200, seed=3)


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("method", "shared", "geometry"),
    [
        ("ml", False, sk.Rectangle(nc=5, buffer=2, anisotropy=[[1.3, 0.2], [0, 1]])),
        ("reml", False, sk.Ring([(0, 1), (0, 0.9)], nc=6, buffer=2)),
        ("reml", True, sk.Sphere(start_level=9, buffer=2)),
    ],
)
def test_gradients_match_finite_differences(form, method, shared, geometry):
    x, first = wavy(70)
    y = np.column_stack([first, wavy(70, seed=1)[1]])
    lattice = sk.Lattice(geometry, levels=2, a_wght=[geometry.floor + 0.4, geometry.floor + 1])
    options = {"method": method, "shared_trend": shared, "weights": 1 + x[:, 0]}
    model = model_of(sk.fit(x, y, lattice=lattice, lam=0.3, **options))
    problem, ratios = model.problem(), model.estimate.ratios
    build = getattr(problem, form)
    evaluation = problem.evaluate(build(model.lattice), ratios)

    def by_ratio(step):
        return problem.evaluate(build(model.lattice), ratios * np.exp(step)).log_likelihood()

    steps = 1e-4 * np.eye(2)
    assert_close(evaluation.gradient(), [(by_ratio(s) - by_ratio(-s)) / 2e-4 for s in steps], 1e-6)
    names = ("nu", "a_wght") if isinstance(geometry, sk.Sphere) else ("nu", "a_wght", "anisotropy")
    shape = Shape(model.lattice, names, x)

    def by_shape(step):
        moved = shape.at(shape.start + step)
        return problem.evaluate(build(moved), ratios_of(moved, 0.3)).log_likelihood()

    steps = 1e-5 * np.eye(len(shape.start))
    gradient = shape.gradient(problem, build(model.lattice), evaluation, shape.start)
    assert_close(gradient, [(by_shape(s) - by_shape(-s)) / 2e-5 for s in steps], 1e-6)


def test_both_forms_give_the_same_information(data):
    model = model_of(sk.fit(*data, lattice=lattice_from(PLANE), lam=0.1, method="reml"))
    problem = model.problem()
    dense, sparse = (
        problem.evaluate(form(model.lattice), model.estimate.ratios).information
        for form in (problem.dense, problem.sparse)
    )
    assert_close(dense, sparse, 1e-8)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_lam_and_its_interval(data, method):
    fit = sk.fit(*data, lattice=lattice_from(PLANE, a_wght=5), method=method)

    def llf(lam):
        return dense_llf(*data, lam, method == "reml", alpha=fit.lattice.alpha)

    best = minimize_scalar(lambda s: -llf(np.exp(s)), bounds=(-9, 3), options={"xatol": 1e-8})
    assert fit.lam == pytest.approx(np.exp(best.x), rel=1e-3)
    low, high = fit.lam_interval(0.95)
    assert low < fit.lam < high
    assert [2 * (fit.llf - llf(end)) for end in (low, high)] == pytest.approx(
        [3.8415] * 2, abs=1e-3
    )


@pytest.mark.parametrize("lam", [None, 0.1])
def test_alpha_reaches_the_dense_maximum(data, lam):
    fit = sk.fit(*data, lattice=lattice_from(PLANE, a_wght=5), estimate=["alpha"], lam=lam)
    loadings = [
        oracle.Field(data[0], PLANE, 3, 5.0, weights).loadings(data[0]) for weights in np.eye(3)
    ]

    def negative(logs):
        shares = np.exp(logs) / (np.exp(logs).sum() if lam else 1)
        total, trend = np.tensordot(np.sqrt(shares), loadings, 1), oracle.polynomial(data[0], 1)
        return -oracle.Kriging(total, trend, data[1], lam or 1.0).llf

    assert fit.llf == pytest.approx(-minimize(negative, np.ones(3)).fun, abs=1e-3)
    assert fit.llf == pytest.approx(dense_llf(*data, fit.lam, alpha=fit.lattice.alpha), abs=1e-7)
    assert fit.converged and sum(fit.lattice.alpha) == pytest.approx(1)
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * (3 + 1 + 2 + (lam is None)))


def test_rough_traces_lead_to_the_same_maximum(data, monkeypatch):
    x, y = (
        np.tile(data[0], (8, 1)),
        np.tile(data[1], 8) + np.random.default_rng(0).normal(size=1600),
    )
    options = {"lattice": lattice_from(PLANE, a_wght=5), "estimate": "alpha"}
    exact = sk.fit(x, y, **options)
    monkeypatch.setattr(scoring, "_ROUGH_WORK", 0)
    assert sk.fit(x, y, **options).llf == pytest.approx(exact.llf, abs=1e-4)


@pytest.mark.parametrize("names", [["nu"], ["a_wght"], ["nu", "a_wght"]])
def test_nu_and_a_wght_reach_the_dense_maximum(names):
    data = simulated(lattice_from(PLANE, a_wght=8, nu=0.8), 200, seed=7, noise=0.05)
    fit = sk.fit(*data, lattice=lattice_from(PLANE, a_wght=5), estimate=names)

    def negative(vector):
        free = {"nu": 1.0, "a_wght": 0.0} | dict(zip(names, vector[1:], strict=True))
        alpha, a_wght = 4.0 ** (-free["nu"] * np.arange(3)), 4 + np.exp(free["a_wght"])
        return -dense_llf(*data, np.exp(vector[0]), alpha=alpha, a_wght=a_wght)

    best = minimize(negative, [-5] + [0.5] * len(names), options={"gtol": 1e-3})
    assert fit.converged and fit.llf == pytest.approx(-best.fun, abs=1e-3)


def test_anisotropy_is_recovered_and_the_settled_lattice_repeats_the_fit():
    truth = sk.Rectangle(nc=8, anisotropy=sk.Anisotropy(30, 3))
    x, y = simulated(sk.Lattice(truth, levels=2, a_wght=6, nu=0.3), 500, seed=0, noise=0.1)
    lattice = sk.Lattice(sk.Rectangle(nc=8), levels=2, a_wght=6, nu=0.3)
    fit = sk.fit(x, y, lattice=lattice, estimate=["anisotropy"])
    found = angle_and_ratio(np.array(fit.lattice.geometry.anisotropy))
    assert found.angle == pytest.approx(30, abs=6) and found.ratio == pytest.approx(3, rel=0.2)
    assert sk.fit(x, y, lattice=fit.lattice, lam=fit.lam).llf == pytest.approx(fit.llf, abs=1e-7)
    assert "Anisotropy: angle" in str(fit.summary())


def test_an_estimate_at_its_limit_is_shown_everywhere():
    x = np.linspace(0, 1, 300)
    lattice = sk.Lattice(sk.Interval(nc=40), levels=1, a_wght=3)
    y = np.sin(39 * np.pi * x + np.pi / 2) + np.random.default_rng(0).normal(0, 0.1, 300)
    with pytest.warns(sk.KrigingWarning, match="a_wght is at the limit"):
        fit = sk.fit(x, y, lattice=lattice, estimate=["a_wght"])
    assert not fit.converged
    assert "a_wght is at the limit" in " ".join(str(fit.summary()).split())


def test_running_out_of_steps_is_shown(data, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    with pytest.warns(sk.KrigingWarning, match="did not converge"):
        assert not sk.fit(*data, lattice=lattice_from(PLANE), estimate=["alpha"]).converged


def test_the_interval_is_open_where_the_data_allow_no_field():
    x = wavy()[0]
    with pytest.warns(sk.KrigingWarning, match="no spatial signal"):
        fit = sk.fit(x, np.random.default_rng(1).normal(size=len(x)), lattice=small_lattice())
    low, high = fit.lam_interval()
    assert 0 < low < high == np.inf


def test_the_interval_profiles_the_level_variances(data):
    options = {"lattice": lattice_from(PLANE, a_wght=5), "estimate": ["alpha"]}
    fit = sk.fit(*data, **options)
    for end in fit.lam_interval(0.9):
        assert 2 * (fit.llf - sk.fit(*data, lam=end, **options).llf) == pytest.approx(
            2.706, abs=5e-3
        )


@pytest.mark.parametrize("peak", [-30, -7.3, 0.4, 9.9, 30])
def test_the_line_search_finds_a_peak_anywhere(peak):
    def skewed(place):
        return -np.inf if place > 15 else 50 * (place - peak - np.exp(min(place - peak, 50)))

    def with_biased_derivatives(place):
        growth = 50 * np.exp(min(place - peak, 50))
        return skewed(place), 50 - growth + 2 + 0.3 * place, 0.3 - growth

    plain = maximise(skewed, {0.0: skewed(0.0), 1.0: skewed(1.0)}, (-20, 12), 1e-8)
    known, guide = approach(with_biased_derivatives, 0.0, (-20, 12))
    for place, converged in (plain, maximise(skewed, known, (-20, 12), 1e-8, guide)):
        assert converged and place == pytest.approx(np.clip(peak, -20, 12), abs=1e-3)


@pytest.mark.parametrize(("method", "noise"), [("ml", 0.2), ("reml", 0.01), ("ml", 8.0)])
def test_a_costly_search_for_lam_takes_few_factorisations(method, noise, monkeypatch):
    lattice = sk.Lattice(sk.Rectangle([(0, 1)] * 2, nc=14), a_wght=6)
    x, y = simulated(lattice, 6000, 1, noise)
    evaluate, places = Problem.evaluate, []
    monkeypatch.setattr(
        Problem, "evaluate", lambda *given: places.append(given[2]) or evaluate(*given)
    )
    fit = sk.fit(x, y, lattice=lattice, method=method)
    assert len(places) <= (4 if noise == 0.2 else 9)
    below, above = (
        sk.fit(x, y, lattice=lattice, method=method, lam=fit.lam * np.exp(shift)).llf - fit.llf
        for shift in (-0.02, 0.02)
    )
    # The peak of the parabola through the three.
    assert abs(0.01 * (below - above) / (below + above)) < 1e-3


def test_intervals_cover_95_percent_of_fields_drawn_from_the_model():
    rng = np.random.default_rng(0)
    lattice = replace(small_lattice(), geometry=sk.Rectangle([(0, 1)] * 2, nc=6))
    x = rng.uniform(size=(250, 2))
    fields = 3 * lattice.simulate(x, 400, rng).T + x[:, :1]
    fit = sk.fit(
        x[:200], fields[:200] + rng.normal(0, 0.5, (200, 400)), lattice=lattice, method="reml"
    )
    result = fit.predict(x[200:], level=0.95, threshold=1.0)
    truth = fields[200:]
    assert float(((result.lower < truth) & (truth < result.upper)).mean()) == pytest.approx(
        0.95, abs=0.01
    )
    assert float(result.p_exceed.mean()) == pytest.approx((truth > 1).mean(), abs=0.005)
    assert (fit.tau, fit.sigma2) == pytest.approx((0.5, 9), rel=0.05)
