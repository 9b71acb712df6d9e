"""The predictive distribution: of the field and of an observation, with and without a transform."""

from contextlib import nullcontext

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy.interpolate import CubicSpline
from support import assert_close, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy(noise=0.5)
BACK = {None: lambda z: z, "log": np.exp, "sqrt": lambda z: np.maximum(z, 0) ** 2}
Z = np.linspace(-10, 10, 40_001)[:, None]
each_transform = pytest.mark.parametrize("name", BACK)


def expected(values):
    return np.trapezoid(values * stats.norm.pdf(Z), Z, axis=0)


def deviation(values):
    return np.sqrt(expected((values - expected(values)) ** 2))


def both(name, **options):
    """A fit under the transform, and the plain fit to the transformed values."""
    modelled = np.maximum(Y, 0) if name == "sqrt" else Y
    options["lattice"] = small_lattice()
    with pytest.warns(sk.KrigingWarning, match="are zero") if name == "sqrt" else nullcontext():
        fit = sk.fit(X, BACK[name](modelled), transform=name, **options)
        return fit, sk.fit(X, modelled, **options)


def field_of(name, tau):
    """The expected observation as a function of the latent value, by quadrature."""
    if name != "sqrt":
        return {None: BACK[None], "log": lambda f: np.exp(f) * expected(np.exp(tau * Z))}[name]
    latent = np.linspace(-8, 9, 1200)
    return CubicSpline(latent, expected(BACK[name](latent + tau * Z)))


@each_transform
def test_the_field_is_the_expected_value_of_an_observation(name):
    fit, plain = both(name)
    result = fit.predict(X[:15], level=0.8, threshold=1.3, quantiles=[0.1, 0.7])
    mean, se, se_obs = plain.predict(X[:15]).to_dataarray().values
    field = field_of(name, plain.tau)
    assert_close(result.prediction, expected(BACK[name](mean + Z * se_obs)), 1e-7)
    assert_close(result.prediction, expected(field(mean + Z * se)), 1e-7)
    assert_close(result.se, deviation(field(mean + Z * se)), 1e-7)
    assert_close(result.se_obs, deviation(BACK[name](mean + Z * se_obs)), 1e-7)
    assert_close(result.lower, field(stats.norm.ppf(0.1, mean, se)), 1e-8)
    assert_close(result.upper, field(stats.norm.ppf(0.9, mean, se)), 1e-8)
    assert_close(result.quantiles, field(stats.norm.ppf([[0.1], [0.7]], mean, se)), 1e-8)
    assert_close(result.p_exceed, expected(field(mean + Z * se) > 1.3), 1e-3)
    for place, upper in zip(X, result.upper.values, strict=False):
        assert_close(fit.predict(place, threshold=upper).p_exceed, [0.1], 1e-8)
    assert_close(fit.predict(X[:15], se=False).prediction, result.prediction, 1e-14)
    assert_close(fit.fittedvalues[:15], result.prediction, 1e-14)
    assert_close(fit.simulate(X, draws=2, rng=0), field(plain.simulate(X, draws=2, rng=0)), 1e-8)
    assert name is None or (fit.predict(X, threshold=-1).p_exceed == 1).all()


@each_transform
def test_an_observation_is_the_back_transformed_normal(name):
    (fit, plain), back = both(name), BACK[name]
    result = fit.predict(X[:15], level=0.8, threshold=1.3, quantiles=0.7, of="observation")
    mean, _, se_obs = plain.predict(X[:15]).to_dataarray().values
    assert_close(result.lower, back(stats.norm.ppf(0.1, mean, se_obs)), 1e-8)
    assert_close(result.upper, back(stats.norm.ppf(0.9, mean, se_obs)), 1e-8)
    assert_close(result.quantiles, [back(stats.norm.ppf(0.7, mean, se_obs))], 1e-8)
    assert_close(result.p_exceed, expected(back(mean + Z * se_obs) > 1.3), 1e-3)
    assert_close(result.se, fit.predict(X[:15]).se, 0)
    assert result.attrs["of"] == "observation" and "an observation of y" in result.upper.long_name
    draws = fit.simulate(X[:15], draws=20_000, rng=0, of="observation")
    assert (abs(draws.mean("draw") - result.prediction) < 4.5 * result.se_obs / 141).all()
    assert (abs((draws > 1.3).mean("draw") - result.p_exceed) < 0.015).all()


@each_transform
def test_a_held_out_row_is_predicted_with_its_own_weight(name):
    weights = 0.5 + X[:, 0]
    fit, plain = both(name, weights=weights)
    for held_out in (sk.Fit.loo, lambda fit: sk.cross_validate(fit, rng=0)):
        result, normal = held_out(fit), held_out(plain)
        observations = BACK[name](normal.prediction.values + Z * normal.se_obs.values)
        assert_close(result.prediction, expected(observations), 1e-7)
        assert_close(result.se_obs, deviation(observations), 1e-7)
        assert_close(result.prediction + result.resid, fit.fittedvalues + fit.resid, 1e-12)


@each_transform
def test_scores_are_those_of_the_true_distribution(name, tmp_path):
    (fit, plain), back = both(name), BACK[name]
    y, (mean, _, spread) = back(Y[:25] + 0.3), plain.predict(X[:25]).to_dataarray().values
    forward = {None: back, "log": np.log, "sqrt": np.sqrt}[name]

    def crps(value, normal):
        least = -20 if name is None else 0
        below = integrate.quad(lambda t: normal.cdf(forward(t)) ** 2, least, value, epsabs=1e-11)
        above = integrate.quad(lambda t: normal.sf(forward(t)) ** 2, value, np.inf, epsabs=1e-11)
        return below[0] + above[0]

    normals = list(map(stats.norm, mean, spread))
    step = 1e-6 * (y != 0)
    chance = stats.norm.cdf(forward(y + step), mean, spread)
    chance -= stats.norm.cdf(forward(y - step), mean, spread) * (y != 0)
    low, high = map(back, stats.norm.interval(0.95, mean, spread))
    outside = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    fit.predict(X[:30]).to_netcdf(tmp_path / "kept.nc")
    found = sk.scores(y, xr.load_dataset(tmp_path / "kept.nc").isel(point=slice(25)))
    assert found.crps == pytest.approx(np.mean(list(map(crps, y, normals))), rel=1e-6)
    assert found.interval_score == pytest.approx((high - low + 40 * outside).mean(), rel=1e-8)
    assert found.coverage == (outside == 0).mean() and (name != "sqrt" or (y == 0).any())
    densities = chance / np.where(y == 0, 1, 2e-6)
    assert found.log_score == pytest.approx(-np.log(densities).mean(), rel=1e-6)


def test_a_shifted_lognormal_prediction_is_not_scored_as_one():
    result = both("log")[0].predict(X)
    result["prediction"] -= 2
    with pytest.warns(sk.KrigingWarning, match="scored as normal"):
        assert np.isfinite(sk.scores(np.exp(Y) - 2, result)).all()


def test_lognormal_data_are_calibrated_and_unbiased():
    lattice = sk.Lattice(sk.Rectangle([(0, 1)] * 2, nc=6), levels=2, a_wght=5)
    shares, brier, ratios, probabilities = [], [], [], [0.05, 0.25, 0.5, 0.75, 0.95]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.uniform(size=(4000, 2))
        y = np.exp(0.7 * lattice.simulate(x, rng=rng)[0] + rng.normal(size=4000))
        fit = sk.fit(x[:1500], y[:1500], transform="log", lattice=lattice)
        result = fit.predict(x[1500:], of="observation", quantiles=probabilities, threshold=2)
        shares.append((y[1500:] <= result.quantiles.values).mean(axis=1))
        brier.append(pd.DataFrame({"stated": result.p_exceed, "seen": y[1500:] > 2}))
        means = [fit.loo().prediction.mean(), sk.cross_validate(fit, rng=0).prediction.mean()]
        ratios.append(
            [*np.divide(means, y[:1500].mean()), result.prediction.mean() / y[1500:].mean()]
        )
    assert np.abs(np.mean(shares, axis=0) - probabilities).max() < 0.015
    classes = pd.concat(brier).pipe(lambda t: t.groupby(pd.qcut(t.stated, 5)).mean())
    assert (classes.stated - classes.seen).abs().max() < 0.025
    assert np.abs(np.mean(ratios, axis=0) - 1).max() < 0.04


def test_quantiles_are_the_same_on_grids_in_chunks_and_by_steps():
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "v": np.exp(Y), "w": np.exp(-Y), "day": 1})
    options = {"transform": "log", "lattice": small_lattice()}
    asked = {"shape": (5, 4), "of": "observation", "quantiles": [0.9, 0.2], "threshold": 1}
    fit = sk.fit_formula("v + w ~ 1", table, ["x", "y"], **options)
    field = fit.predict_grid(**asked)
    assert field.quantiles.dims == ("quantile", "y", "x", "replicate")
    assert list(field["quantile"].values) == [0.9, 0.2]
    xr.testing.assert_allclose(fit.predict_grid(chunks=3, **asked), field, rtol=1e-9)
    for data, chunks in ((table, None), (dd.from_pandas(table, 2), 1)):
        arguments = {"by": "day", "coords": ["x", "y"], "chunks": chunks}
        maps = sk.map_by(data, "v + w ~ 1", **arguments, **options, **asked).sel(day=1, drop=True)
        xr.testing.assert_allclose(maps[list(field)], field, rtol=1e-7)


@pytest.mark.parametrize("of", ["field", "observation"])
@pytest.mark.parametrize(("name", "value"), [("sqrt", 0), ("sqrt", 3), ("log", 0.1), (None, 0.7)])
def test_a_constant_does_not_exceed_itself(name, value, of):
    with pytest.warns(sk.KrigingWarning, match="constant"):
        fit = sk.fit(X, np.full(len(X), value), transform=name)
    assert (fit.predict(X, threshold=value, of=of).p_exceed == 0).all()
    assert (fit.predict(X, threshold=value - 1e-9, of=of).p_exceed == 1).all()


def test_the_chance_of_rain_is_about_an_observation():
    fit, plain = both("sqrt")
    mean, _, spread = plain.predict(X).to_dataarray().values
    result = fit.predict(X, threshold=0, of="observation")
    assert_close(result.p_exceed, stats.norm.sf(0, mean, spread), 1e-9)
    with pytest.warns(sk.KrigingWarning, match="pass of='observation'"):
        fit.predict(X, threshold=0)


@pytest.mark.parametrize("chunks", [None, 9])
def test_a_map_that_runs_far_past_the_data_is_warned_of(chunks):
    fit = sk.fit(X, np.exp(Y + 9 * X[:, 0]), transform="log", lattice=small_lattice())
    with pytest.warns(sk.KrigingWarning, match="far past the greatest observation"):
        fit.predict_grid({"x": np.linspace(0, 1.4, 20), "y": [0.5]}, chunks=chunks)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "data"}, "'field', 'observation'"),
        ({"quantiles": [5, 95]}, "between 0 and 1"),
        ({"quantiles": []}, "between 0 and 1"),
        ({"exposure": 2}, "exposure does not belong"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        both("log")[0].predict(X, **options)


@each_transform
def test_auto_finds_the_transform_that_made_the_data_and_says_so(name, tmp_path):
    x, y = wavy(300, noise=0.5)
    y = BACK[name](y + 3.6)
    fit = sk.fit(x, y, transform="auto", lattice=small_lattice())
    assert (
        fit.transform == name
        and fit.aic == sk.fit(x, y, transform=name, lattice=small_lattice()).aic
    )
    fit.save(tmp_path / "model.nc")
    assert f"chosen from the data: {name or 'none'}" in str(
        sk.load(tmp_path / "model.nc").summary()
    )
    table = pd.DataFrame({"x": x[:, 0], "y": x[:, 1], "v": y, "day": np.arange(300) % 2})
    options = {"coords": ["x", "y"], "transform": "auto", "lattice": small_lattice()}
    assert sk.map_by(table, "v ~ 1", by="day", shape=3, **options).attrs.get("transform") == name
    lazy = sk.fit_formula("v ~ 1", dd.from_pandas(table, 2), **options)
    lazy.save(tmp_path / "lazy.nc")
    assert sk.load(tmp_path / "lazy.nc").aic == pytest.approx(fit.aic) and lazy.transform == name


def test_the_criterion_is_that_of_the_data_not_of_their_transform():
    fit, plain = both("log")
    assert fit.llf == pytest.approx(plain.llf) and fit.aic == pytest.approx(plain.aic + 2 * Y.sum())
    assert sk.fit(X, Y, transform="auto", lattice=small_lattice()).transform is None


def test_means_over_regions_under_the_logarithm_are_those_of_a_lognormal_field():
    fit, plain = both("log")
    operator = np.kron(np.eye(2), np.full(10, 0.1))
    places = np.vstack([X[:19], [np.nan, 0]])
    result = fit.predict(places, operator=operator, level=0.9, threshold=1)
    mean, se, se_obs = plain.predict(X[:10]).to_dataarray().values
    pairs = (np.eye(10)[:, None] + np.eye(10)).reshape(100, 10)
    sums = plain.predict(X[:10], operator=pairs).se.values.reshape(10, 10) ** 2
    covariance = (sums - se**2 - se[:, None] ** 2) / 2
    each = np.exp(mean + se_obs**2 / 2) / 10
    assert result.prediction[0] == pytest.approx(each.sum(), rel=1e-10)
    assert result.se[0] == pytest.approx(np.sqrt(each @ np.expm1(covariance) @ each), rel=0.04)
    total = np.expm1(covariance + plain.tau**2 * np.eye(10))
    assert result.se_obs[0] == pytest.approx(np.sqrt(each @ total @ each), rel=0.06)
    assert result.lower[0] < result.prediction[0] < result.upper[0]
    assert result.isel(point=1).to_dataarray().isnull().all()
