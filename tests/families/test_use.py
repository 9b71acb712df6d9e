"""Families through every way in and out, and what is refused."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from simulated import KINDS, efforts_of, observe
from support import assert_close, assert_same_map, small_lattice, waves, wavy

import spatialkrig as sk
from spatialkrig._cli.commands import run

X, XY = wavy(150)[0], ["x", "y"]
LATTICE = small_lattice()
each_kind = pytest.mark.parametrize("kind", KINDS)


def case(kind, seed=0):
    """A table, the options that name its columns, and those that hold them."""
    y, options = observe(kind, waves(X), np.random.default_rng(seed))
    columns = {name: value for name, value in options.items() if np.ndim(value)}
    table = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "v": y} | columns, np.arange(150) + 1000)
    return table, options | {name: name for name in columns}, options


@each_kind
def test_arrays_labels_formulas_and_files_give_one_map(kind, tmp_path):
    table, named, options = case(kind)
    fit = sk.fit(X, table.v.values, **options)
    shuffled = {n: table[n][::-1] if np.ndim(v) else v for n, v in options.items()}
    fit.save(tmp_path / "model.nc")
    copies = [sk.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))]
    asked = {"level": 0.9, "of": "observation", **efforts_of(options)}
    for other in (
        sk.fit(table[XY], table.v, **shuffled),
        sk.fit_formula("v ~ 1", table, XY, **named),
        *copies,
    ):
        assert_close(
            other.predict(X, **asked).to_dataarray(), fit.predict(X, **asked).to_dataarray(), 1e-8
        )
        assert (other.llf, other.aic, other.tau) == pytest.approx((fit.llf, fit.aic, fit.tau))
        assert_close(other.loo().se_obs, fit.loo().se_obs, 1e-8)
    assert str(copies[0].summary()) == str(fit.summary())
    xr.testing.assert_allclose(fit.predict_grid(shape=6, chunks=4), fit.predict_grid(shape=6))


@each_kind
def test_a_grid_with_gaps_and_the_steps_of_a_cube(kind):
    axis, rng = np.linspace(0, 1, 12), np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([axis, axis], names=XY)
    x = cells.to_frame().values
    y, options = observe(kind, np.sin(9 * x[:, 0]) + waves(x), rng)
    y = np.where(np.arange(144) % 7, y, np.nan)
    gridded = {
        n: pd.Series(v, cells).to_xarray().T if np.ndim(v) else v for n, v in options.items()
    }
    values = pd.Series(y, cells).to_xarray()
    with pytest.warns(sk.KrigingWarning, match="dropped 21"):
        expected = sk.fit(x, y, lattice=LATTICE, **options).predict_grid(values)
    assert_same_map(sk.fit_grid(values, lattice=LATTICE, **gridded).predict_grid(), expected, 1e-6)
    cube = values.expand_dims(day=["a", "b"]).chunk(day=1)
    assert_same_map(
        sk.map_by(cube, by="day", lattice=LATTICE, **gridded).isel(day=1), expected, 1e-6
    )


@each_kind
@pytest.mark.parametrize("lattice", [None, LATTICE])
def test_steps_with_shared_parameters(kind, lattice):
    table, named, _ = case(kind)
    arguments = {"by": "day", "coords": XY, "shape": 5, "lattice": lattice, **named}
    steps = pd.concat([case(kind, seed)[0].assign(day=seed) for seed in range(3)])
    own, shared = (sk.map_by(steps, "v ~ 1", shared=flag, **arguments) for flag in (False, True))
    assert shared.converged.all() and np.ptp(shared.tau.values) < 1e-12
    assert (abs(shared.prediction - own.prediction) / own.se).mean() < 0.35
    if lattice is not None:
        twice = pd.concat([table.assign(day=day) for day in (0, 1)])
        copies = sk.map_by(dd.from_pandas(twice, 2), "v ~ 1", shared=True, **arguments)
        assert_same_map(copies.isel(day=1), own.isel(day=0), 0.05 if kind == "amount" else 2e-3)
    assert ("amount_power" in own.coords) == (kind == "amount")


@each_kind
def test_draws_scores_and_folds_agree_with_the_prediction(kind):
    table, _, options = case(kind)
    fit, efforts = sk.fit(X, table.v, lattice=LATTICE, **options), efforts_of(options)
    result = fit.predict(X, threshold=0.9, of="observation", **efforts)
    draws = fit.simulate(X, draws=4000, rng=0, of="observation", **efforts)
    assert (abs(draws.mean("draw") - result.prediction) < 5 * result.se_obs / 63 + 1e-3).all()
    assert (abs((draws > 0.9).mean("draw") - result.p_exceed) < 0.04).all()
    y, ordered = table.v.values * 1.0, np.sort(draws.values, axis=0)
    crps = abs(ordered - y).mean(axis=0) - (2 * np.arange(4000) - 3999) @ ordered / 4000**2
    assert sk.scores(y, result).crps == pytest.approx(crps.mean(), rel=0.01)
    total = fit.predict(X, operator=np.ones(150), **efforts)
    assert total.prediction.item() == pytest.approx(float(result.prediction.sum()))
    if kind != "error":
        assert total.se_obs.item() == pytest.approx(float(draws.sum("point").std()), rel=0.06)
    folds = sk.cross_validate(fit, rng=0)
    scores, left_out = sk.scores(folds.observed, folds), sk.scores(table.v, fit.loo())
    assert scores.log_score == pytest.approx(left_out.log_score, abs=0.08)
    assert stats.kstest(folds.z_score, "norm").pvalue > 0.01


def test_exposure_and_trials_scale_a_prediction():
    table, named, _ = case("poisson")
    fit = sk.fit_formula("v ~ 1", table, XY, lattice=LATTICE, **named)
    rate = fit.predict(table)
    for exposure in ("exposure", table.exposure[::-1], table.exposure.values):
        counts = fit.predict(table, exposure=exposure)
        assert_close(counts.prediction, rate.prediction * table.exposure, 1e-12)
        assert_close(counts.se, rate.se * table.exposure, 1e-12)
    assert_close(fit.fittedvalues, counts.prediction, 1e-12)
    rates = fit.predict_grid(shape=(4, 3))
    people = xr.zeros_like(rates.prediction) + np.array([0, 10, 20, np.nan])
    for grid in (
        fit.predict_grid(shape=(4, 3), exposure=people.T, threshold=0.5),
        fit.predict_grid(people.rename("people").chunk(2), exposure="people", chunks=2),
    ):
        np.testing.assert_allclose(grid.prediction, rates.prediction * people)
    for wrong, message in (({"trials": 3}, "takes exposure="), ({"exposure": -1}, "negative")):
        with pytest.raises(ValueError, match=message):
            fit.predict(table, **wrong)
    binomial = sk.fit(X, case("binomial")[0].v, lattice=LATTICE, **case("binomial")[2])
    with pytest.raises(ValueError, match="needs the trials="):
        sk.scores(case("binomial")[0].v, binomial.predict(X))


def test_text_with_limits_is_censored_in_python_and_on_the_command_line(tmp_path, capsys):
    table, _, options = case("censored")
    signs = table.censored.map({-1: "<", 0: "", 1: "> "})
    table = table[XY].assign(As=signs + table.v.map(repr))
    expected = sk.fit(X, case("censored")[0].v, **options).predict_grid(shape=5)
    with pytest.warns(sk.KrigingWarning, match="below a detection limit.*above a limit"):
        fits = (
            sk.fit_formula("As ~ 1", table, XY, transform="log"),
            sk.fit(X, list(table.As), transform="log"),
        )
    for fit in fits:
        assert_same_map(fit.predict_grid(shape=5), expected)
    assert sk.scores(table.As, fit.predict(table)).equals(
        sk.scores(case("censored")[0].v, fit.predict(table), censored=options["censored"])
    )
    table.to_parquet(tmp_path / "as.parquet")
    (tmp_path / "as.csv").write_text(table.to_csv(sep=";", index=False).replace(".", ","))
    for name in ("as.csv", "as.parquet"):
        flags = ["--value", "as", "--transform", "log", "--shape", "5", "5"]
        assert run(["map", str(tmp_path / name), *flags, "--out", str(tmp_path / "map.nc")]) == 0
        assert "below a detection limit" in capsys.readouterr().err
        assert_same_map(xr.load_dataset(tmp_path / "map.nc"), expected, 1e-6)
    (tmp_path / "nd.csv").write_text("x,y,As\n0,0,1.5\n0,1,<0.5\n1,0,<LOD\n1,1,2\n")
    assert run(["map", str(tmp_path / "nd.csv"), "--value", "As"]) == 1
    assert "row 4, column 'As': '<LOD' is a non-detect without its limit" in capsys.readouterr().err
    with pytest.warns(sk.KrigingWarning, match="is a limit"):
        assert sk.read_table(tmp_path / "as.csv").As.str.startswith("<").any()


@pytest.mark.parametrize("kind", ["poisson", "binomial", "amount", "error"])
def test_the_command_line_takes_a_family(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, named, options = case(kind)
    table.assign(day=1).to_csv("s.csv", index=False)
    flags = ["map", "s.csv", "--value", "v", "--shape", "5", "4"]
    flags += [part for name, value in named.items() for part in (f"--{name}", value)]
    fit = sk.fit(X, table.v, **options)
    assert run([*flags, "--out", "map.nc", "--save", "model.nc", "--report", "report.html"]) == 0
    assert run([*flags, "--by", "day", "--out", "days.nc"]) == run([*flags, "--out", "m.tif"]) == 0
    for found in (xr.load_dataset("map.nc"), xr.load_dataset("days.nc").isel(day=0)):
        assert_same_map(found, fit.predict_grid(shape=(5, 4)), 1e-6)
    efforts = [part for name in efforts_of(named) for part in (f"--{name}", name)]
    assert run(["predict", "model.nc", "s.csv", "--out", "p.csv", *efforts]) == 0
    assert_close(pd.read_csv("p.csv").prediction, fit.fittedvalues, 1e-6)
    assert "about the right size" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("kind", "column", "value", "message"),
    [
        ("poisson", "v", -1, "a count is negative"),
        ("poisson", "v", 2.5, "not a whole number"),
        ("poisson", "exposure", 0, "exposure is zero under a count"),
        ("poisson", "exposure", -3, "exposure is negative"),
        ("binomial", "v", 99, "more cases than trials"),
        ("binomial", "trials", 30.5, "trials is not a whole number"),
        ("amount", "v", -999, "needs y 0 or more"),
        ("censored", "censored", 2, "must be True or -1"),
        ("censored", "v", 0, "give that limit with censored="),
        ("error", "error", -0.1, "error is negative"),
    ],
)
def test_a_bad_value_is_named_by_its_row(kind, column, value, message):
    table, named, _ = case(kind)
    table, row = table.astype(float), table.v.idxmax()
    table.loc[row, column] = value
    with pytest.raises(ValueError, match=f"{message}.*See row {row} "):
        sk.fit_formula("v ~ 1", table, XY, **named)


def test_rows_that_say_nothing_are_dropped():
    table, named, _ = case("poisson")
    table.iloc[:3, 2:] = [[0, 0], [1, np.nan], [0, 0]]
    with pytest.warns(sk.KrigingWarning, match=r"dropped 1 of 150 .*1 in exposure"):
        fit = sk.fit_formula("v ~ 1", table, XY, lattice=LATTICE, **named)
    assert fit.llf == sk.fit_formula("v ~ 1", table[3:], XY, lattice=LATTICE, **named).llf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "gamma"}, "'gaussian', 'amount', 'poisson', 'binomial'"),
        ({"exposure": 2}, "belongs to family='poisson'"),
        ({"family": "poisson", "trials": 9}, "belongs to family='binomial'"),
        ({"family": "poisson", "transform": "log"}, "cannot go with transform"),
        ({"family": "poisson", "weights": X[:, 0]}, "exposure= says"),
        ({"family": "poisson", "censored": X[:, 0] > 0.5}, "censored cannot go"),
        ({"family": "amount", "error": 1}, "error cannot go"),
        ({"family": "amount", "robust": True}, "robust=True cannot go"),
        ({"error": 1, "robust": True}, "robust=True cannot go with error"),
        ({"family": "poisson", "operator": np.eye(150)}, "operator cannot be combined"),
        ({"family": "binomial", "lam": 1}, "no lam to give"),
        ({"family": "poisson", "exposure": X[:9, 0]}, "exposure has 9 rows"),
        ({"family": "poisson", "y": np.ones((150, 2))}, "not replicates"),
        (
            {"family": "poisson", "y": dd.from_array(np.ones(150))},
            "needs the observations in memory",
        ),
        ({"error": 1, "y": dd.from_array(np.ones(150))}, "error needs the observations in memory"),
        ({"censored": True, "y": ["<1"] * 150}, "drop either"),
    ],
)
def test_a_refused_combination_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        sk.fit(**{"x": X, "y": 1.0 * (waves(X) > 0)} | options)


@pytest.mark.filterwarnings("ignore:no spatial signal", "ignore:the field parts")
@pytest.mark.parametrize("lattice", [None, LATTICE])
@pytest.mark.parametrize(
    ("y", "options", "message", "ends"),
    [
        (np.zeros(150), {"family": "amount"}, "all values are zero", (0, 0.05)),
        (np.zeros(150), {"family": "poisson"}, "all values are zero", (0, 0.05)),
        (np.full(150, 4), {"family": "binomial", "trials": 4}, "greatest possible", (0.97, 1)),
        (np.full(150, 0.05), {"censored": True, "transform": "log"}, "are censored", (0, 0.05)),
        (np.full(150, 70), {"censored": 1}, "all values are censored", (70, 900)),
        (X[:, 0] > 0.5, {"family": "binomial"}, "trend alone separates 150 rows", (0, 1)),
    ],
)
def test_one_sided_data_give_a_finite_map_and_a_warning(y, options, message, ends, lattice):
    with pytest.warns(sk.KrigingWarning, match=message):
        fit = sk.fit(X, y, lattice=lattice, **options)
    result = fit.predict(X, level=0.9)
    assert np.isfinite(result.to_dataarray()).all() and np.isfinite(fit.aic) and fit.converged
    assert ends[0] <= result.prediction.min() <= result.prediction.max() <= ends[1]
    assert np.ptp(y * 1) == 0 or ((result.prediction > 0.5) == y).mean() > 0.97


def test_a_dry_day_among_wet_ones_is_dry_in_any_unit():
    days = [case("amount", seed)[0].assign(day=seed) for seed in range(3)]
    table = pd.concat(days).pipe(lambda t: t.assign(v=t.v * (t.day != 1) * 1e4))
    asked = {"shape": 5, "threshold": 0, "of": "observation", "shared": True}
    with pytest.warns(sk.KrigingWarning, match="day=1: all values are zero"):
        maps = sk.map_by(table, "v ~ 1", by="day", coords=XY, family="amount", **asked)
    assert maps.p_exceed[1].mean() < 0.03 and maps.prediction[1].mean() < 0.01 * table.v.mean()


def test_a_class_of_only_zeros_and_a_sharp_patch_are_warned_of():
    table, named, _ = case("poisson")
    table = table.assign(cover=np.where(np.arange(150) < 12, "ice", "land"))
    table.loc[table.cover == "ice", "v"] = 0
    with pytest.warns(sk.KrigingWarning, match=r"separates 12 rows \(1000, 1001"):
        fit = sk.fit_formula("v ~ C(cover)", table, XY, **named)
    assert 0 < fit.fittedvalues[:12].sum() < 2.5 and fit.fittedvalues[12:].mean() > 1
    x = wavy(600)[0]
    inside = np.linalg.norm(x - 0.5, axis=1) < 0.3
    with pytest.warns(sk.KrigingWarning, match="almost perfectly"):
        fit = sk.fit(x, inside, family="binomial")
    assert ((fit.fittedvalues > 0.5) == inside).mean() > 0.98


@pytest.mark.parametrize(
    ("kind", "advice"),
    [("amount", "'amount'"), ("poisson", "'poisson'"), ("presence", "'binomial'")],
)
def test_a_normal_fit_names_the_family_to_try(kind, advice):
    with pytest.warns(sk.KrigingWarning, match=f"try family={advice}"):
        sk.fit(X, case(kind)[0].v, lattice=LATTICE)


def test_ones_for_non_detects_are_warned_of():
    table = case("censored")[0]
    with pytest.warns(sk.KrigingWarning, match="give True or -1"):
        sk.fit(X, table.v, censored=1 * (table.censored < 0), lattice=LATTICE)
    flags = (table.censored < 0).astype(object).where(np.arange(150) > 0)
    with pytest.warns(sk.KrigingWarning, match="1 in censored"):
        fit = sk.fit(X, table.v, censored=flags, lattice=LATTICE)
    assert (
        fit.llf
        == sk.fit(
            X[1:], table.v[1:], censored=table.censored[1:].clip(upper=0), lattice=LATTICE
        ).llf
    )
