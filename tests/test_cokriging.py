"""Several variables, against dense algebra on their joint covariance."""

import json
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracle import Field, polynomial, spline_loadings
from support import assert_close, assert_same_map, model_of, small_lattice, waves

import spatialkrig as sk
from spatialkrig._cli.commands import run
from spatialkrig._inference.joint import likelihood
from spatialkrig._inference.likelihood import Restriction

RNG = np.random.default_rng(0)
X = RNG.uniform(size=(90, 2))
SHARED = RNG.normal(0, 0.3, 90)
TABLE = pd.DataFrame(
    {
        "a": np.where(np.arange(90) < 40, waves(X) + SHARED + RNG.normal(0, 0.1, 90), np.nan),
        "b": 100 * (np.sin(9 * X[:, 1]) / 2 - waves(X) - SHARED + RNG.normal(0, 0.1, 90)),
        "c": np.where(np.arange(90) % 3 > 0, np.cos(7 * X[:, 0]) + RNG.normal(0, 0.2, 90), np.nan),
    }
)
TABLE.loc[:4, "b"] = np.nan
WEIGHTS = RNG.uniform(0.5, 2, 90)
SPLINES = sk.Lattice(
    sk.Rectangle([(0, 1), (0, 1)], nc=3), kernel="spline", overlap=1.5, a_wght=np.inf
)
NEW = np.array([[0.3, 0.4], [0.32, 0.45], [1.3, 0.9]])


def spline_kernels(x):
    loadings = [spline_loadings(2 * x * 2**level, [1], [3]) for level in range(3)]
    return [one @ one.T for one in loadings]


def wendland_kernels(x):
    geometry = {"kind": "Rectangle", "nc": 5, "buffer": 2}
    return [(one := Field(X, geometry, 2, 4.5, alpha).loadings(x)) @ one.T for alpha in np.eye(2)]


class Cokriging:
    """All variables at the rows and at `new` places, with the place running slowest."""

    def __init__(self, covariances, kernels, new, weights=WEIGHTS, reml=False):
        x, y = np.vstack([X, new]), np.append(TABLE.values, np.full(3 * len(new), np.nan))
        self.field = sum(map(np.kron, kernels(x), covariances[:-1]))
        self.noise = np.kron(np.diag(np.append(1 / weights, np.ones(len(new)))), covariances[-1])
        self.trend, self.seen, self.y = (
            np.kron(polynomial(x, 1), np.eye(3)),
            ~np.isnan(y),
            y[~np.isnan(y)],
        )
        self.inverse, own = (
            np.linalg.inv((self.field + self.noise)[self.seen][:, self.seen]),
            self.trend[self.seen],
        )
        self.omega = np.linalg.inv(own.T @ self.inverse @ own)
        self.params = self.omega @ own.T @ self.inverse @ self.y
        self.projector = self.inverse - self.inverse @ own @ self.omega @ own.T @ self.inverse
        determinants = np.linalg.slogdet(self.inverse)[1] + reml * np.linalg.slogdet(self.omega)[1]
        freedom = len(self.y) - 9 * reml
        self.llf = (
            determinants - self.y @ self.projector @ self.y - freedom * np.log(2 * np.pi)
        ) / 2

    def given(self, covariance):
        """The mean and the covariance of whatever has this joint covariance with the data."""
        weights = covariance[:, self.seen] @ self.inverse
        rest = self.trend - weights @ self.trend[self.seen]
        left = covariance - weights @ covariance[self.seen] + rest @ self.omega @ rest.T
        return (weights @ self.y + rest @ self.params).reshape(-1, 3), left


def unwidened(fit):
    model = model_of(fit)
    variables = (replace(variable, widening=1.0, margin=1.0) for variable in model.variables)
    return sk.JointFit(replace(model, variables=tuple(variables)))


@pytest.fixture(scope="module")
def fit():
    return unwidened(sk.cokrige(X, TABLE, lattice=SPLINES))


@pytest.mark.parametrize(
    ("lattice", "kernels", "method"),
    [(SPLINES, spline_kernels, "ml"), (small_lattice(), wendland_kernels, "reml")],
)
def test_everything_against_the_oracle(lattice, kernels, method):
    fit = unwidened(sk.cokrige(X, TABLE, weights=WEIGHTS, lattice=lattice, method=method))
    oracle = Cokriging(fit.covariances.values, kernels, NEW, reml=method == "reml")
    (mean, left), found = oracle.given(oracle.field), fit.predict(NEW)
    assert fit.llf == pytest.approx(oracle.llf, abs=1e-7)
    assert_close(found.prediction / mean[90:], np.ones((3, 3)), 1e-8)
    assert_close(found.se**2 / left.diagonal()[270:].reshape(3, 3), np.ones((3, 3)), 1e-8)
    assert_close((found.se_obs**2 - found.se**2)[0] / fit.nugget.values, np.ones(3), 1e-8)
    assert_close(fit.params.values.ravel() / oracle.params, np.ones(9), 1e-7)
    assert_close(fit.bse.values.ravel() ** 2 / oracle.omega.diagonal(), np.ones(9), 1e-7)
    left_out, precisions = fit.loo(), oracle.projector.diagonal()
    seen = TABLE.notna().values
    assert_close(left_out.resid.values[seen] * precisions, oracle.projector @ oracle.y, 1e-8)
    assert_close(left_out.se_obs.values[seen] ** 2 * precisions, np.ones(seen.sum()), 1e-8)
    assert left_out.prediction.isnull().values.tolist() == (~seen).tolist()
    assert_close(fit.loo(variable="c").resid, left_out.resid.sel(variable="c").dropna("point"), 0)


def test_a_gap_in_a_sample_is_filled_with_what_its_noise_tells(fit):
    oracle, gaps = (
        Cokriging(fit.covariances.values, spline_kernels, NEW, np.ones(90)),
        TABLE.isna().values,
    )
    (mean, left), found = oracle.given(oracle.field + oracle.noise), fit.predict(X)
    assert_close(found.prediction.values[gaps], mean[:90][gaps], 1e-9)
    assert_close(
        found.se_obs.values[gaps] ** 2 / left.diagonal()[:270][gaps.ravel()],
        np.ones(gaps.sum()),
        1e-8,
    )
    assert_close(found.prediction.values[~gaps], oracle.given(oracle.field)[0][:90][~gaps], 1e-9)
    assert_close(fit.fittedvalues, found.prediction, 1e-12)


@pytest.mark.parametrize("of", ["field", "observation"])
def test_draws_have_the_joint_covariance(fit, of):
    oracle = Cokriging(fit.covariances.values, spline_kernels, NEW, np.ones(90))
    mean, left = oracle.given(oracle.field + (of == "observation") * oracle.noise)
    # Row 42 lacks a and c.
    entries = [126, 128] * (of == "observation") + list(range(270, 279))
    draws = fit.simulate(np.vstack([X[42], NEW]), draws=20_000, rng=0, of=of).values.reshape(-1, 12)
    draws, spreads = (
        draws[:, [0, 2] * (of == "observation") + list(range(3, 12))],
        np.sqrt(left.diagonal()[entries]),
    )
    assert np.abs((draws.mean(axis=0) - mean.ravel()[entries]) / spreads).max() < 0.03
    assert_close(
        np.cov((draws / spreads).T), left[entries][:, entries] / np.outer(spreads, spreads), 0.035
    )


def test_blocks_and_lazy_maps(fit):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    points = np.stack(np.meshgrid(0.4 + nodes / 10, 0.5 + nodes / 20), axis=-1).reshape(-1, 2)
    oracle = Cokriging(fit.covariances.values, spline_kernels, points, np.ones(90))
    (mean, left), means = (
        oracle.given(oracle.field),
        np.kron(np.outer(weights, weights).ravel() / 4, np.eye(3)),
    )
    found = fit.predict([0.4, 0.5], block=(0.2, 0.1)).isel(point=0)
    assert_close((found.prediction - means @ mean[90:].ravel()) / found.se + 1, np.ones(3), 0.01)
    assert_close(found.se**2 / np.diag(means @ left[270:, 270:] @ means.T), np.ones(3), 0.01)
    xr.testing.assert_allclose(
        fit.predict_grid(shape=9, chunks=5).compute(), fit.predict_grid(shape=9)
    )


def test_the_gradient_is_that_of_the_oracles_likelihood(fit, monkeypatch):
    joint, direction = model_of(fit).joint, np.random.default_rng(1).normal(size=(4, 3, 3))
    scales = np.array([design.scale for design in joint.stack.designs])
    change = (
        joint.roots @ (direction + direction.transpose(0, 2, 1)) @ joint.roots.transpose(0, 2, 1)
    )
    ends = [(joint.covariances + way * 1e-5 * change) * np.outer(scales, scales) for way in (1, -1)]
    high, low = (Cokriging(end, spline_kernels, NEW, np.ones(90)).llf for end in ends)
    slopes = []
    for most in (9999, 0):
        monkeypatch.setattr(likelihood, "MOST_DENSE", most)
        monkeypatch.setattr(likelihood, "PROBES", 4000)
        problem = likelihood.JointProblem(joint.factors, Restriction.NONE)
        slopes.append(
            [one.item() for one in problem.derivatives(problem.at(joint.roots), change[..., None])]
        )
    assert slopes[0][0] == pytest.approx((high - low) / 2e-5, abs=1e-5)
    assert slopes[1][1] == pytest.approx(slopes[0][1], rel=1e-8)
    assert abs(slopes[1][0] - slopes[0][0]) < 0.06 * slopes[0][1] ** 0.5


def two_fields(count, seed, coarse, fine):
    """With these correlations between their wide parts, and between their narrow ones."""
    rng = np.random.default_rng(seed)
    x, values = rng.uniform(size=(count, 2)), rng.normal(0, 0.2, (count, 2))
    for frequency, correlation in ((8, coarse), (45, fine)):
        ripples = np.cos(x @ rng.normal(0, frequency, (2, 600)) + rng.uniform(0, 7, 600)) / 300**0.5
        values += ripples @ rng.multivariate_normal(
            [0, 0], [[1, correlation], [correlation, 1]], 600
        )
    return x, pd.DataFrame(values, columns=["dear", "cheap"])


def test_correlations_are_found_scale_by_scale():
    x, table = two_fields(1500, 0, 0.8, -0.7)
    fit = sk.cokrige(x, table, stationary=True)
    found, spacings = fit.correlations["dear", "cheap"].values, fit.scales.spacing.values
    assert found[np.abs(np.log(spacings / 0.14)).argmin()] > 0.4
    assert found[np.abs(np.log(spacings / 0.025)).argmin()] < -0.5
    assert fit.converged and abs(found[-1]) < 0.4
    assert "Correlation by scale" in str(fit.summary())


@pytest.mark.parametrize(("correlation", "ratio"), [(0.9, 0.65), (0.0, 1.02)])
def test_a_second_variable_helps_or_does_no_harm(correlation, ratio):
    errors, inside = [], []
    for seed in range(4):
        x, table = two_fields(400, seed, correlation, correlation)
        fit = sk.cokrige(x, table.assign(dear=table.dear[:100]))
        found = [
            fit.predict(x[100:], variable="dear"),
            sk.fit(x[:100], table.dear[:100]).predict(x[100:]),
        ]
        scores = [sk.scores(table.dear.values[100:], one) for one in found]
        errors.append(scores[0].rmse / scores[1].rmse)
        inside.append(scores[0].coverage)
    assert np.mean(errors) < ratio and 0.92 < np.mean(inside) < 0.98


def test_a_slip_in_the_second_variable_is_not_copied():
    x, table = two_fields(400, 0, 0.9, 0.9)
    given = table.assign(dear=table.dear[:100])
    slipped = sk.cokrige(
        x, given.assign(cheap=given.cheap + 9 * (given.index == 200)), stationary=True
    )
    assert abs(slipped.fittedvalues.dear[200] - table.dear[200]) < 3.5
    assert re.search(
        r"count for less, in cheap .*\b200\.", " ".join(str(slipped.summary()).split())
    )


def test_a_close_relation_survives_the_variance_surfaces():
    stations = sk.datasets.colorado_stations()
    joint = sk.cokrige(stations[["lon", "lat"]], stations[["tmax", "elev"]])
    on_elevation = sk.fit_formula("tmax ~ elev", stations.dropna())
    assert "Variance surface" in str(joint.summary())
    assert joint.loo(variable="tmax").resid.std() < 1.03 * on_elevation.loo().resid.std()


def test_rows_may_come_in_any_order_and_apart(fit):
    places = pd.DataFrame(X, columns=["x", "y"])
    apart = pd.concat(
        [places.join(TABLE[name]).dropna() for name in TABLE], ignore_index=True
    ).sample(frac=1, random_state=0)
    again = unwidened(
        sk.cokrige(apart[["x", "y"]], apart[["a", "b", "c"]].sort_index(), lattice=SPLINES)
    )
    assert_close(again.predict(X).prediction, fit.predict(X).prediction, 1e-7)
    disjoint = TABLE[["a", "b"]].assign(b=TABLE.b.where(TABLE.a.isna()))
    assert np.isnan(sk.cokrige(X, disjoint, lattice=SPLINES).correlations["a", "b"]["noise"])


def test_each_variable_has_its_own_transform_unit_and_threshold(fit):
    table = TABLE.assign(a=np.exp(TABLE.a))
    table.attrs["units"] = {"a": "ppm", "b": "m"}
    logged = unwidened(sk.cokrige(X, table, lattice=SPLINES, transform={"a": "log"}))
    found, latent = (
        logged.predict(NEW, threshold={"a": 1}),
        fit.predict(NEW, threshold=0).sel(variable="a"),
    )
    assert_close(
        found.prediction.sel(variable="a"), np.exp(latent.prediction + latent.se_obs**2 / 2), 1e-7
    )
    assert (
        found.units.values.tolist() == ["ppm", "m", ""]
        and found.p_exceed.sel(variable="b").isnull().all()
    )
    assert logged.predict(NEW, variable="a").prediction.units == "ppm"
    scores, plain = sk.scores(table, logged.loo()), sk.scores(TABLE, fit.loo())
    assert scores.a.log_score == pytest.approx(plain.a.log_score + TABLE.a.mean(), abs=1e-6)
    assert_close(scores.b, plain.b, 1e-6)


def test_cross_validation_holds_out_rows_or_one_variable():
    fit = sk.cokrige(X, TABLE, lattice=SPLINES)
    for variable in (None, "a"):
        held = sk.cross_validate(fit, folds=2, rng=0, variable=variable)
        rows, table = held.point.values[held.fold == 0], TABLE.copy()
        table.loc[rows, variable or list(TABLE)] = np.nan
        kept = table.notna().any(axis=1).values
        expected = sk.cokrige(X[kept], table[kept], lattice=SPLINES).predict(X[rows], variable="a")
        found = (held if variable else held.sel(variable="a")).sel(point=rows)
        seen = TABLE.a.notna().values[rows]
        assert_close(found.prediction[seen], expected.prediction[seen], 1e-7)
        assert_close(found.se_obs[seen], expected.se_obs[seen], 1e-7)


def test_variograms_of_all_variables_lie_in_their_envelopes(fit):
    found = sk.variogram(fit, bins=5)
    assert found["variable"].values.tolist() == ["a", "b", "c", "a × b", "a × c", "b × c"]
    assert ((found.lower < found.semivariance) & (found.semivariance < found.upper)).mean() > 0.9
    assert (found.model.sel(variable="a × b") < 0).all()


def test_it_is_saved_and_pickled(tmp_path):
    stations = sk.datasets.colorado_stations()
    fit = sk.cokrige(
        stations[["lon", "lat"]], stations[["tmax", "elev"]], transform={"elev": "sqrt"}
    )
    fit.save(tmp_path / "fit.nc")
    for again in (sk.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        xr.testing.assert_identical(again.predict(stations[:9]), fit.predict(stations[:9]))
        assert str(again.summary()) == str(fit.summary())


def test_stored_fits_still_predict_the_same():
    folder = Path(__file__).parent
    expected = json.loads((folder / "model_files/joint/version-2.json").read_text())
    stored = pickle.loads((folder / "pickles/version-2-joint.pickle").read_bytes())
    for fit in (sk.load(folder / "model_files/joint/version-2.nc"), stored):
        found = fit.predict(expected["places"])
        for name in ("prediction", "se"):
            assert_close(found[name], expected[name], 1e-8)


def test_the_command_line_takes_a_secondary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = TABLE.assign(x=X[:, 0], y=X[:, 1])
    table.to_csv("table.csv", index=False)
    mapping = "map table.csv --value a --secondary b --secondary c --shape 6 5 --out a.nc"
    for command in (
        f"{mapping} --save fit.nc",
        "predict fit.nc table.csv --variable c --out c.csv",
    ):
        assert run(command.split()) == 0
    expected = sk.cokrige(table[["x", "y"]], TABLE)
    assert_same_map(
        xr.load_dataset("a.nc"), expected.predict_grid(shape=(6, 5), variable="a"), 1e-6
    )
    assert_same_map(pd.read_csv("c.csv"), expected.predict(table, variable="c"), 1e-6)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE[["a"]], {}, "for one variable, use fit"),
        (TABLE.assign(c=np.nan), {}, "'c' cannot be fitted: it has no value"),
        (TABLE.assign(c=1.0), {}, "'c' cannot be fitted: it is constant"),
        (TABLE.assign(c=TABLE.c[:3]), {}, "'c' cannot be fitted: the trend has 3 terms"),
        (TABLE.assign(c="clay"), {}, "column 'c'.*text 'clay'"),
        (TABLE, {"transform": "log"}, "'a' cannot be fitted: transform='log' needs y above 0"),
        (TABLE, {"transform": {"d": "log"}}, "transform has 'd'"),
        (TABLE, {"family": "poisson"}, "takes no family"),
        (TABLE, {"covariates": TABLE[["b"]]}, "'b' is a covariate, and among the variables too"),
    ],
)
def test_what_cannot_be_cokriged_is_named(table, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sk.cokrige(X, table, lattice=SPLINES, **options)
