"""Terms beside the main field, with each other kind of input, engine and result."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from added_terms import LATTICE, bend, local_slope, survey
from support import assert_close, assert_same_map, model_of

import spatialkrig as sk
import spatialkrig.bayes

EVERY = "every ~ s(a) + varying(b) + (s(t) | line)"
AXES = {"x": np.linspace(0, 1, 30), "y": np.linspace(0, 1, 20)}
GRID = xr.Dataset(coords=AXES).assign(a=lambda g: np.sin(7 * g.x + g.y), b=lambda g: g.y - g.x)
NEW = survey(30, seed=9).eval("a = 0.9 * a").eval("b = 0.7 * b")


@pytest.mark.parametrize("formula", [EVERY, "twisted ~ s(a, b) + (1 | line)"])
def test_a_lazy_map_is_the_same_map(formula):
    fit = sk.fit_formula(formula, survey(300))
    lazy = fit.predict_grid(GRID.chunk(9), chunks=9)
    assert lazy.extrapolated.chunks is not None
    assert_same_map(lazy, fit.predict_grid(GRID))


@pytest.mark.parametrize("geometry", ["plane", "globe", "ring"])
@pytest.mark.parametrize("formula", [EVERY, "twisted ~ s(a, b) + (1 | site)"])
def test_a_fit_to_chunks_is_the_fit_in_memory(formula, geometry, tmp_path):
    def placed(table):
        table = table.assign(site=(table.x * 5).astype(int) * 5 + (table.y * 5).astype(int))
        return table if geometry == "plane" else table.eval("x = 360 * x").eval("y = 150 * y - 75")

    shapes = {"plane": sk.Rectangle(nc=8), "globe": sk.Sphere()}
    shapes["ring"] = sk.Ring([(0, 360), (-75, 75)], nc=12)
    options = {"coords": ["x", "y"], "lattice": sk.Lattice(shapes[geometry], levels=2)}
    table, places = placed(survey(400)), placed(NEW)
    expected = sk.fit_formula(formula, table, **options)
    fit = sk.fit_formula(formula, dd.from_pandas(table, npartitions=3), **options)
    assert_close(fit.loo().resid, expected.loo().resid, 1e-3)
    fit.save(tmp_path / "fit.nc")
    for copy in (fit, sk.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert_same_map(copy.predict(places), expected.predict(places), 1e-3)
        assert_close(copy.params, expected.params, 1e-3)


def test_chunks_that_outnumber_their_sample_have_every_coefficient(monkeypatch):
    monkeypatch.setattr("spatialkrig._chunks.survey.SAMPLE_ROWS", 200)
    table = survey(1500).assign(
        line=lambda rows: (20 * rows.y).astype(int), t=lambda rows: 10 * rows.x
    )
    table["v"] = table.bent + 0.7 * np.sin(0.8 * table.t + 2 * table.line)
    chunks = dd.from_pandas(table, npartitions=3)
    fit = sk.fit_formula("v ~ a + (s(t) | line)", chunks, effects="auto")
    assert "s(a)" in fit.terms.index
    assert_close(fit.loo().resid.std(), 0.23, 0.15)


@pytest.mark.parametrize("family", ["poisson", "binomial", "amount", "censored"])
def test_every_family_finds_the_curve_and_the_slope(family):
    table, rng = survey(700), np.random.default_rng(1)
    latent = (table.every - table.drift).values / 2
    table["seen"], options = {
        "poisson": (rng.poisson(np.exp(latent + 2)), {"family": family}),
        "binomial": (rng.binomial(40, 1 / (1 + np.exp(-latent))), {"family": family, "trials": 40}),
        "amount": (np.maximum(latent + 0.7, 0) ** 2, {"family": family}),
        "censored": (np.maximum(latent, -0.5), {"censored": latent < -0.5}),
    }[family]
    fit = sk.fit_formula("seen ~ a + b", table, effects="auto", **options)
    truths = {"s(a)": bend(table.a) - bend(table.a).mean(), "varying(b)": local_slope(table)}
    for term, truth in truths.items():
        assert np.std(fit.effect(term, table).effect - truth.values / 2) < 0.07


def test_a_robust_fit_flags_slips_and_not_the_bend():
    table = survey(300)
    table.loc[[17, 80], "bent"] += 4
    fit = sk.fit_formula("bent ~ a", table, effects="auto", robust=True)
    assert "s(a)" in fit.terms.index and np.flatnonzero(fit.outliers).tolist() == [17, 80]


def test_each_replicate_has_its_own_curve():
    table = survey(200).eval("other = plain - sin(2 * a)")
    fit = sk.fit_formula("bent + other ~ a", table, effects="auto")
    result = fit.effect("s(a)", table)
    for name, truth in (("bent", bend(table.a)), ("other", -np.sin(2 * table.a))):
        assert np.std(result.effect.sel(replicate=name) - truth.values) < 0.08


def test_observed_averages_may_have_a_curve():
    table = survey(600, noise=0)
    pairs = np.kron(np.eye(300), [0.5, 0.5])
    values = pairs @ table.bent + np.random.default_rng(0).normal(0, 0.05, 300)
    options = {"covariates": table[["a"]], "operator": pairs, "lattice": LATTICE}
    fit = sk.fit(table[["x", "y"]], values, effects="auto", **options)
    assert np.std(fit.effect("s(a)", table).effect - bend(table.a).values) < 0.06


def test_a_grid_with_gaps_finds_its_curve():
    values = bend(2 * GRID.a) + np.random.default_rng(0).normal(0, 0.1, (30, 20))
    layer = xr.DataArray(np.random.default_rng(1).uniform(-1, 1, (30, 20)), GRID.a.coords)
    values = (values + layer**2).where(GRID.x != GRID.x[7])
    fit = sk.fit_grid(values, covariates={"layer": layer}, effects="auto")
    assert "s(layer)" in fit.terms.index and fit.predict_grid().prediction.notnull().all()


@pytest.mark.filterwarnings("ignore:under transform")
@pytest.mark.parametrize("transform", [None, "log"])
def test_the_mean_of_a_region_is_that_of_its_cells(transform):
    table = survey(200).assign(every=lambda rows: np.exp(rows.every / 4))
    fit = sk.fit_formula(EVERY, table, transform=transform)
    region = fit.predict_grid(GRID, operator=np.full((1, 600), 1 / 600))
    assert_close(region.prediction, [fit.predict_grid(GRID).prediction.mean()], 1e-9)
    draws = fit.simulate_grid(GRID, draws=2000, rng=0).mean(["x", "y"])
    assert_close(region.se, [draws.std()], 0.08)


def test_the_groups_of_a_term_can_be_held_out_by_name():
    fit = sk.fit_formula(EVERY, table := survey(180), lattice=LATTICE)
    named, given = (sk.cross_validate(fit, groups=g, rng=0) for g in ("line", table.line))
    xr.testing.assert_equal(named, given)
    assert_close(named.se_obs.median() ** 2, table.drift.var() + 0.06, 0.4)


def series():
    return pd.concat([survey(120, seed=step).assign(step=step) for step in range(3)])


@pytest.mark.filterwarnings("ignore:.*steps gave warnings")
@pytest.mark.parametrize("chunks", [None, 1])
def test_each_step_of_a_series_finds_its_own_effects(chunks):
    maps = sk.map_by(series(), "bent ~ a", by="step", grid=GRID, effects="auto", chunks=chunks)
    last = sk.fit_formula("bent ~ a", survey(120, seed=2), effects="auto")
    assert_same_map(maps.sel(step=2), last.predict_grid(GRID), 1e-6)
    assert_close(maps.params_a[2], last.params["a"], 1e-6)


def test_steps_that_share_their_variances_are_like_replicates():
    table = survey(120).assign(other=lambda rows: rows.plain - bend(rows.a) - rows.drift)
    steps = table.melt(["x", "y", "a", "b", "line", "t"], ["every", "other"], "step", "v")
    terms, options = "s(a) + varying(b) + (s(t) | line) + (1 | line)", {"lattice": LATTICE}
    maps = sk.map_by(steps, f"v ~ {terms}", by="step", grid=GRID, shared=True, **options)
    both = sk.fit_formula(f"every + other ~ {terms}", table, **options).predict_grid(GRID)
    assert_same_map(maps.transpose("x", "y", "step"), both, 2e-3)


def test_shared_steps_take_the_effects_of_one():
    options = {"by": "step", "grid": GRID, "shared": True}
    linear, bent = (
        sk.map_by(series(), "bent ~ a", effects=each, **options) for each in ("linear", "auto")
    )
    assert (bent.loo_rmse < 0.5 * linear.loo_rmse).all()


def test_the_posterior_has_each_terms_variance_and_the_whole_slopes():
    fit = sk.fit_formula(f"{EVERY} + (1 | line)", survey(250), lattice=LATTICE)
    posterior = spatialkrig.bayes.sample(fit, method="laplace", draws=300, rng=0, progress=False)
    table = posterior.summary(0.99)
    for term, variance in fit.terms.variance[1:4].items():
        row = table.loc[f"term_sigma[{term}]"]
        assert row.lower < variance**0.5 < row.upper < 10 * row.lower
    slopes = table.loc[["trend[a]", "trend[b]"]]
    assert (abs(slopes["mean"] - fit.params[3:].values) < 0.3 * slopes.sd).all()
    np.testing.assert_allclose(slopes.sd, fit.bse[3:], rtol=0.2)
    assert_same_map(posterior.predict(NEW), fit.predict(NEW), 0.2)
    assert spatialkrig.bayes.prior_predictive(fit, draws=3).prior.term_sigma.shape == (1, 3, 4)


def two_variables(count=150):
    table, rng = survey(count), np.random.default_rng(3)
    table["one"] = table.bent + rng.normal(0, 0.5, 6)[table.line]
    table["two"] = table.plain - table.a**2 + rng.normal(0, 0.1, count)
    return table.assign(one=table.one.where(table.index % 5 > 0))


def cokriged(table, **options):
    covariates = table[["a", "line"] if "formula" in options else ["a"]]
    return sk.cokrige(table[["x", "y"]], table[["one", "two"]], covariates=covariates, **options)


def test_cokriging_with_curves_and_groups_is_dense_algebra():
    table = two_variables()
    fit = cokriged(table, formula="~ s(a) + (1 | line)", stationary=True)
    model, both = model_of(fit), pd.concat([table, NEW])
    x, a, line = both[["x", "y"]].values, both[["a"]].values, both.line.values
    covariance = np.kron(model.covariances[-1], np.diag(1.0 * (np.arange(len(x)) < len(table))))
    for level, among in zip(np.eye(model.lattice.levels), model.covariances, strict=False):
        settings = vars(fit.lattice) | {"alpha": tuple(level + 1e-300), "nu": None}
        lattice = sk.Lattice(**{k: v for k, v in settings.items() if k[0] != "_"})
        covariance += np.kron(among, lattice.covariance(x))
    for number, variable in enumerate(model.variables):
        assert variable.factors is None
        curve, (*of_curve, of_line) = variable.added[0], variable.term_variances
        spreads = np.sqrt(np.repeat(of_curve, [q.size for q in curve.precisions]))
        rows = curve.rows(x, a).matrix.toarray() * spreads
        own = rows @ rows.T + of_line * (line[:, None] == line)
        covariance += np.kron(np.diag(np.eye(2)[number]), own)
    trend = np.kron(np.eye(2), np.column_stack([np.ones(len(x)), x, a]))
    values = np.concatenate([both.one, both.two])
    seen, new = ~np.isnan(values), np.arange(len(table), len(x))
    system = np.block(
        [[covariance[np.ix_(seen, seen)], trend[seen]], [trend[seen].T, 0 * np.eye(8)]]
    )
    targets = np.vstack([covariance[np.ix_(seen, new)], trend[new].T])
    weights, result = np.linalg.solve(system, targets), fit.predict(NEW, variable="one")
    assert_close(result.prediction, values[seen] @ weights[:-8], 1e-6)
    variances = covariance[new, new] - (weights * targets).sum(axis=0)
    assert_close(result.se**2, model.variables[0].widening * variances, 1e-6)


def test_each_cokriged_variable_shows_its_own_curve():
    fit = cokriged(table := two_variables(300), effects="auto")
    assert np.std(fit.effect("s(a)", table, variable="two").effect + table.a.values**2) < 0.06
    assert ("one", "s(a)") in fit.terms.index and "s(a) in two" in str(fit.summary())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda t: cokriged(t, formula="~ varying(a)"), r"varying\(a\) cannot go with cokrige"),
        (lambda t: cokriged(t, formula="one ~ s(a)"), "only a right side"),
        (lambda t: sk.fit_formula("bent ~ s(a)", t, time="line"), r"s\(a\) cannot go with time"),
        (lambda t: sk.fit_formula("bent ~ a", t, time="line", effects="auto"), "with time="),
        (lambda t: sk.fit_formula("bent ~ a", t, effects="smooth"), "effects=.smooth. is not"),
    ],
)
def test_what_terms_cannot_go_with_is_refused(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(two_variables())
