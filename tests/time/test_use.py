"""Families, files, cross-validation, plots and the command line, for fits with time."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import LATTICE, fitted, grid, simulated
from support import assert_close, assert_same_map

import spatialkrig as sk
from spatialkrig._cli.commands import run

TABLE, CELLS = simulated(30, 24)[0], grid(3)
ANOMALY = (TABLE.v - TABLE.groupby("date").v.transform("mean")) / 2.5
ZONES = sk.region_operator(xr.where(CELLS.elev > 1000, "high", "low"))
RNG = np.random.default_rng(0)
KINDS = {
    "normal": (TABLE.v, {}),
    "log": (np.exp(ANOMALY / 2), {"transform": "auto"}),
    "amount": (np.maximum(ANOMALY, 0) ** 2, {"family": "amount"}),
    "poisson": (RNG.poisson(np.exp(ANOMALY / 2 + 1)), {"family": "poisson"}),
    "presence": (1 * (RNG.logistic(size=len(TABLE)) < ANOMALY), {"family": "binomial"}),
    "censored": (np.maximum(ANOMALY, -0.5), {"censored": (ANOMALY < -0.5)[TABLE.seen]}),
}


@pytest.mark.filterwarnings("ignore:no spatial signal")
@pytest.mark.parametrize("form", ["stations", "axis"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_fills_gaps_sums_as_its_draws_do_and_is_saved(kind, form, tmp_path):
    table = TABLE.assign(v=KINDS[kind][0])
    fit, gaps = fitted(table, time_form=form, **KINDS[kind][1]), table[~table.seen]
    limited = ANOMALY[~table.seen] < -0.5 if kind == "censored" else None
    scores = sk.scores(gaps.v, fit.predict(gaps), censored=limited)
    assert scores.coverage > 0.87 and scores.rmse < 0.95 * gaps.v.std()
    assert fit.transform == ("log" if kind == "log" else None) and (
        kind != "amount" or 1.5 < fit.power < 2.6
    )
    assert sk.scores(table.v[table.seen], fit.loo()).coverage > 0.9
    asked = {"time": slice("2002-01", None), "operator": ZONES}
    sums, each = (
        fit.predict_grid(CELLS, period="all", level=0.8, **asked),
        fit.predict_grid(CELLS, **asked),
    )
    assert_close(sums.prediction[0], each.prediction.mean("time"), 1e-9)
    for of, name in (("field", "se"), ("observation", "se_obs")):
        draws = fit.simulate_grid(CELLS, time=asked["time"], draws=2000, rng=1, of=of)
        means = draws.mean("time").values.reshape(2000, -1) @ ZONES.matrix.T
        assert_close(means.mean(axis=0), sums.prediction[0], 0.05)
        if of == "field" or kind not in ("normal", "censored"):
            assert_close(means.std(axis=0), sums[name][0], 0.15)
    fit.save(tmp_path / "fit.nc")
    for again in (sk.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert_same_map(again.predict(gaps), fit.predict(gaps), 1e-7)
        assert str(again.summary()) == str(fit.summary())


@pytest.fixture(scope="module")
def fit():
    return fitted(TABLE, lattice=LATTICE)


def test_a_lazy_cube_is_the_same_and_is_computed_on_demand(fit):
    asked = {"period": "season", "quantiles": [0.1, 0.9], "mask": CELLS.x < 0.9}
    lazy = fit.predict_grid(CELLS.chunk(1), chunks={"time": 4, "y": 2}, **asked)
    assert lazy.se.chunks == ((4, 4, 1), (2, 1), (3,))
    xr.testing.assert_allclose(lazy.compute(), fit.predict_grid(CELLS, **asked))
    trends = [
        fit.trend_grid(CELLS, period="year", level=0.9, chunks=chunks) for chunks in (None, 2)
    ]
    xr.testing.assert_allclose(*trends)


@pytest.mark.parametrize("form", ["stations", "axis"])
def test_the_summary_says_when_the_budget_held_the_lattice_back(form):
    with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
        small = fitted(TABLE[:240], time_form=form, budget=sk.Budget(1e-4))
    assert "The budget kept the lattice coarser" in str(small.summary())


def test_a_seed_gives_the_same_fields_at_any_places(fit):
    draws = fit.simulate_grid(CELLS, draws=3, rng=5)
    assert_close(fit.simulate_grid(CELLS.isel(x=[1]), draws=3, rng=5), draws.isel(x=[1]), 1e-9)


@pytest.mark.parametrize(
    ("groups", "column"), [(None, "station"), ("steps", "date"), ("labels", "half")]
)
def test_cross_validation_leaves_out_stations_or_periods(fit, groups, column):
    seen = TABLE[TABLE.seen].assign(half=TABLE.date.dt.month % 2)
    held_out = sk.cross_validate(
        fit, folds=2, groups=seen.half[::-1] if groups == "labels" else groups, rng=0
    )
    assert (held_out.fold.to_series().groupby(seen[column]).nunique() == 1).all()
    rest = fitted(seen[held_out.fold.values == 1], lattice=LATTICE)
    assert_close(
        held_out.se_obs[held_out.fold == 0],
        rest.predict(seen[held_out.fold.values == 0]).se_obs,
        1e-6,
    )
    assert (held_out.time.values == seen.date.values).all()


def test_plots_take_it_or_say_that_they_do_not(fit):
    ax = sk.plot.surface(fit.trend_grid(CELLS, period="year"), fit, variable="trend")
    assert len(ax.collections[-1].get_offsets()) == 30 and sk.plot.calibration(fit).lines
    with pytest.raises(TypeError, match="takes a fit without time"):
        sk.plot.variogram(fit)


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_map_by_gives_area_means_coefficients_and_scores(chunks, transform):
    table = TABLE[:90].assign(date=lambda t: t.date.dt.strftime("%B %Y"), v=lambda t: t.v + 20)
    options = {"coords": ["x", "y"], "lattice": LATTICE, "lam": 0.2, "transform": transform}
    series = sk.map_by(
        table, "v ~ elev", by="date", grid=CELLS, operator=ZONES, chunks=chunks, **options
    )
    assert series.date.values.tolist() == ["January 2001", "February 2001", "March 2001"]
    alone, last = sk.fit_formula("v ~ elev", table[60:], **options), series.isel(date=2).compute()
    assert_same_map(last, alone.predict_grid(CELLS, operator=ZONES))
    scores = sk.scores(table.v[60:], alone.loo())
    found = [
        last[name] for name in ("params_elev", "bse_elev", "loo_rmse", "loo_crps", "loo_coverage")
    ]
    expected = [alone.params["elev"], alone.bse["elev"], scores.rmse, scores.crps, scores.coverage]
    assert found == pytest.approx(expected, 1e-6)


def test_the_command_line_maps_saves_and_fills_gaps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    written = TABLE.drop(columns="seen").assign(date=TABLE.date.dt.strftime("%d/%m/%Y"))
    written[TABLE.seen].to_csv("seen.csv", index=False)
    written[~TABLE.seen].drop(columns="v").to_csv("gaps.csv", index=False)
    CELLS.to_netcdf("grid.nc")
    mapping, form = (
        "map seen.csv --value v --covariate elev --grid grid.nc",
        " --date-format %d/%m/%Y",
    )
    for steps, status in ((" --time date", 1), (" --by date", 0)):
        assert run((mapping + steps).split()) == status
        assert "--date-format" in capsys.readouterr().err
    assert run(f"{mapping} --time date --period year --out map.nc --save fit.nc{form}".split()) == 0
    assert run(f"predict fit.nc gaps.csv --out filled.csv{form}".split()) == 0
    assert run(["predict", "fit.nc", "grid.nc", "--out", "cube.csv"]) == 0
    expected = fitted(TABLE)
    assert_same_map(xr.load_dataset("map.nc"), expected.predict_grid(CELLS, period="year"), 1e-5)
    assert_same_map(pd.read_csv("filled.csv"), expected.predict(TABLE[~TABLE.seen]), 1e-5)
    assert pd.read_csv("cube.csv").time.nunique() == 24


@pytest.mark.parametrize("is_indexed", [False, True])
def test_ragged_series_keep_their_stations_and_calendar(is_indexed, tmp_path):
    time = {"units": "days since 2000-01-01", "calendar": "noleap"}
    link = ("obs", [0, 0, 0, 2], {"instance_dimension": "station"})
    link = link if is_indexed else ("station", [3, 0, 1], {"sample_dimension": "obs"})
    coords = {"lon": ("station", [7.0, 8, 9]), "time": ("obs", [0, 1, 2, 0], time)}
    dataset = xr.Dataset({"t": ("obs", np.arange(4.0)), "link": link}, coords)
    dataset.to_netcdf(tmp_path / "s.nc")
    table = sk.read_table(tmp_path / "s.nc")
    assert table.lon.tolist() == [7, 7, 7, 9] and table.attrs["calendars"] == {"time": "noleap"}
    dataset.assign(link=dataset.link.copy(data=dataset.link + 1)).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(ValueError, match="'link' does not match the dimension"):
        sk.read_table(tmp_path / "bad.nc")


KEPT = Path(__file__).parent.parent
FIGURES = json.loads((KEPT / "model_files" / "time" / "version-2.json").read_text())


@pytest.mark.parametrize("name", FIGURES)
def test_kept_files_and_pickles_give_the_same_figures(name):
    path, expected = KEPT / name, FIGURES[name]
    fit = sk.load(path) if path.suffix == ".nc" else pickle.loads(path.read_bytes())
    found = fit.predict(pd.DataFrame(expected["places"]))
    assert_close([found.prediction, found.se], [expected["prediction"], expected["se"]], 1e-7)
    assert_close(fit.llf, expected["llf"], 1e-8)
