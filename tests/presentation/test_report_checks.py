"""The report's figures against independent ones, and the other kinds of fit."""

import hashlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pages import picture_words, words
from scipy.stats import norm
from support import assert_close, small_lattice, waves, wavy

import spatialkrig as sk
from spatialkrig._cli.commands import run
from spatialkrig._report import breakdown, description, limits, maps, panels
from spatialkrig._report.mapped import mapped_of
from spatialkrig._report.subject import Run, Subject
from spatialkrig._report.trials import block_numbers, trials
from spatialkrig._results.kinds import one_view

X, Y = wavy(160)
PLACES = pd.DataFrame({"lon": 7 + X[:, 0], "lat": 46 + X[:, 1]})


def subject_of(fit):
    return Subject(fit, one_view(fit, None), Run())


def tried(fit):
    return trials(subject_of(fit), one_view(fit, None).left_out())[0]


def test_the_mapped_error_bar_is_the_one_that_is_tested(plane_fit, monkeypatch, written):
    field, drawn = plane_fit.predict_grid(shape=(7, 6)), {}

    def spy(draw, title, shape=None):
        drawn[title] = draw.keywords["layer"].values
        return panels.panel(draw, title, shape)

    monkeypatch.setattr(maps, "panel", spy)
    text = words(written(plane_fit, field), "prediction")
    assert_close(drawn["Error bar of a measurement"], field.se_obs, 0)
    assert f"standard error of {field.se.min():.2g} to {field.se.max():.2g} (“se”" in text


@pytest.mark.parametrize(("family", "effort"), [("poisson", "exposure"), ("binomial", "trials")])
def test_the_error_bar_of_a_rate_is_that_of_a_typical_count(family, effort):
    rng, sizes = np.random.default_rng(0), np.arange(20, 181)[:160]
    counts = rng.binomial(sizes, 1 / (1 + np.exp(1 - Y)))
    fit = sk.fit(X, counts, family=family, lattice=small_lattice(), **{effort: sizes})
    mapped = mapped_of(subject_of(fit), fit.predict_grid(shape=4), {})
    exact = fit.predict_grid(shape=4, threshold=0.3 * 100, of="observation", **{effort: 100})
    assert mapped.effort == 100
    assert_close(mapped.measured.spread("observation"), exact.se_obs.values.ravel(), 1e-3)
    assert_close(mapped.measured.exceedance(30, "observation"), exact.p_exceed.values.ravel(), 1e-3)


def test_the_area_above_a_limit_and_its_interval_are_those_of_exact_draws(monkeypatch):
    monkeypatch.setattr(limits, "DRAWS", 3000)
    grid = sk.datasets.colorado_elevation().thin(5)
    fit = sk.fit_formula("tmean ~ elev", sk.datasets.colorado_stations().dropna())
    mapped = mapped_of(subject_of(fit), fit.predict_grid(grid, threshold=6), {})
    area, weights = limits.area_above(subject_of(fit), mapped, 0.9), np.cos(np.radians(grid.lat))
    shares = (fit.simulate_grid(grid, draws=3000, rng=1) > 6).weighted(weights).mean(["lat", "lon"])
    low, high = shares.quantile([0.05, 0.95]).values
    assert abs(area.share - shares.mean()) < 0.001
    assert_close([area.high - area.low], [high - low], 0.1)
    step = np.radians([grid.lon.diff("lon").mean(), grid.lat.diff("lat").mean()]).prod()
    assert_close(area.whole, 6371**2 * step * weights.sum() * grid.lon.size, 0.002)


def test_a_threshold_and_a_level_get_their_sections(written):
    fit = sk.fit(PLACES, Y, lattice=small_lattice())
    page = written(fit, fit.predict_grid(shape=12, threshold=0.125, level=0.8), units="mm")
    held = sk.cross_validate(fit, rng=0)
    chances = norm.sf(0.125, held.prediction, held.se_obs)
    text = words(page, "exceedance")
    assert f"{chances.sum():.0f} were expected above the limit and {(Y > 0.125).sum()} were" in text
    assert re.search(
        r"exceeds 0.125 mm on an estimated .*80% interval: .* km²", words(page, "brief")
    )
    assert f"held {float((abs(held.z_score) < norm.ppf(0.9)).mean()):.0%}" in words(page, "bounds")
    assert {"The true value", "A measurement", "Lower bound"} <= set(picture_words(page))
    assert "observed y (mm)" in picture_words(page)["Observations"]
    with pytest.raises(ValueError, match="not predicted with threshold=1"):
        written(fit, fit.predict_grid(shape=3), threshold=1)


def test_a_noisy_region_is_named_and_blocks_lie_farther_from_the_data():
    is_noisy = (X[:, 0] > np.median(X[:, 0])) & (X[:, 1] > 0.5)
    y = waves(X) + (Y - waves(X)) * np.where(is_noisy, 8, 1)
    fit = sk.fit(PLACES, y, lattice=small_lattice())
    single, blocks = tried(fit)
    found = breakdown.regions(subject_of(fit), [single, blocks])
    assert re.fullmatch(r"They held too seldom in the north-east \(\d+%\).", found.sentence)
    assert [part.count for part in found.parts[0]] == [40] * 4
    lon, lat = np.radians(PLACES.values).T
    cosines = np.sin(lat) * np.sin(lat[:, None])
    cosines += np.cos(lat) * np.cos(lat[:, None]) * np.cos(lon - lon[:, None])
    for trial in (single, blocks):
        apart = trial.every.fold.values != trial.every.fold.values[:, None]
        expected = 6371 * np.arccos(np.where(apart, cosines, -1).max(axis=1))
        assert_close(trial.distances, expected, 1e-5)
    assert np.median(blocks.distances) > 1.5 * np.median(single.distances)
    assert set(np.bincount(block_numbers(X, 16))) == {10}


def test_the_names_of_columns_keep_their_case():
    table = pd.DataFrame({"Xloc": X[:, 0], "Yloc": X[:, 1], "pH": X[:, 0] ** 2, "Cd": Y})
    fit = sk.fit_formula("Cd ~ pH", table, ["Xloc", "Yloc"], lattice=small_lattice())
    subject = subject_of(fit)
    assert breakdown.regions(subject, tried(fit)).table.rows[0][0] == "Low Xloc, low Yloc"
    assert description.plain_message(subject.view, "pH is resampled") == "pH is resampled."
    assert description.plain_message(subject.view, "the pH is odd") == "The pH is odd."


def test_a_large_fit_holds_out_blocks_at_its_own_variances(monkeypatch):
    monkeypatch.setattr("spatialkrig._report.trials._MOST_ROWS", 10)
    fit = sk.fit(X, Y)
    blocks = tried(fit)[1]
    held = blocks.every.fold.values == 0
    rest = sk.fit(X[~held], Y[~held], lattice=fit.lattice, lam=fit.lam)
    assert_close(blocks.every.prediction[held], rest.predict(X[held]).prediction, 1e-6)
    assert "kept as fitted" in blocks.method


def test_several_variables(written, monkeypatch):
    table = pd.DataFrame({"lead": np.exp(Y), "zinc": 2 * Y + 0.3 * wavy(160, seed=1)[1]})[:70]
    table.loc[::2, "zinc"] = np.nan
    fit = sk.cokrige(PLACES[:70], table, transform={"lead": "log"}, lattice=small_lattice())
    monkeypatch.setattr("spatialkrig._report.trials._MOST_JOINT_ROWS", 10)
    page = written(fit, fit.predict_grid(shape=6, threshold={"zinc": 1}), variable="zinc")
    assert "35 observations of zinc, helped by 70 of lead" in words(page, "brief")
    assert f"lead {fit.correlations['lead', 'zinc']['field']:.2f}" in words(page, "model")
    gaps = fit.loo(variable="zinc").resid
    assert re.search(
        rf"square error \S+ \S+ {np.sqrt((gaps**2).mean()):.3f}", words(page, "accuracy")
    )
    assert "Above 1" in words(page, "exceedance")
    lead = written(fit, fit.predict_grid(shape=6, threshold={"zinc": 1}))
    assert "observations of lead" in words(lead, "brief") and 'id="exceedance"' not in lead
    with pytest.raises(ValueError, match="field is a map of 'lead'"):
        written(fit, fit.predict_grid(shape=3, variable="lead"), variable="zinc")


def test_time(written):
    rng, days = np.random.default_rng(0), pd.date_range("2020-03-01", periods=4)
    steps = [
        PLACES[:32].assign(day=day, v=Y[:32] + rng.normal(k, 0.2, 32)) for k, day in enumerate(days)
    ]
    table = pd.concat(steps, ignore_index=True).assign(elev=np.tile(rng.random(32), 4))
    table.loc[40, "v"] += 5
    fit = sk.fit_formula("v ~ elev", table, time="day")
    grid = xr.Dataset({"elev": (("lat", "lon"), rng.random((3, 4)))})
    grid = grid.assign_coords(lat=[46.2, 46.5, 46.8], lon=[7.2, 7.4, 7.6, 7.8])
    page, held = written(fit, fit.predict_grid(grid, threshold=3)), sk.cross_validate(fit, rng=0)
    assert "at 32 places and 4 times from 2020-03-01 to 2020-03-04" in words(page, "brief")
    assert "At time = 2020-03-04, the true value exceeds 3" in words(page, "brief")
    assert f"square error {np.sqrt((held.resid**2).mean()):.3g}" in words(page, "accuracy")
    assert "40 2020-03-02" in words(page, "suspects") and "Through time" in picture_words(page)
    for field, at_observations in ((None, True), (fit.predict_grid(grid, period="all"), False)):
        mapped = mapped_of(subject_of(fit), field, {"level": None, "threshold": 3})
        caption = maps.prediction_picture(subject_of(fit), mapped).caption
        assert ("observed places only" if at_observations else "mean over a period") in caption


def test_a_variance_surface_is_shown(written, monkeypatch):
    monkeypatch.setattr("spatialkrig._report.trials._MOST_ROWS", 10)
    fit = sk.fit_formula("tmean ~ 1", sk.datasets.colorado_stations().dropna())
    assert {"Roughness", "Noise"} <= set(picture_words(written(fit, fit.predict_grid(shape=9))))


def test_censored_values_count_only_where_they_tell():
    fit = sk.fit(X, np.maximum(Y, -0.5), censored=Y < -0.5, lattice=small_lattice())
    single = tried(fit)[:1]
    assert "Of 160 held-out observations" in limits.reliability(single, 0).sentence
    assert f"Of {(Y >= -0.5).sum()} held-out" in limits.reliability(single, -1).sentence


def test_the_command_line_gives_its_command_inputs_rows_and_every_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = PLACES[:25].assign(
        site=[f"s{k}" for k in range(25)], rain=PLACES.lon[:25] + 0.1 * Y[:25], depth=1.0
    )
    table.loc[10, "rain"] += 3
    table.loc[2, ["rain", "depth"]] = np.nan, -9999
    Path("my rain.csv").write_text("Rain in May\n" + table.to_csv(index=False))
    flags = ["--title", "May <rain>", "--author", "Water board", "--units", "mm", "--robust"]
    assert run(["map", "my rain.csv", "--value", "rain", "--report", "r.html", *flags]) == 0
    page, digest = (
        Path("r.html").read_text("utf-8"),
        hashlib.sha256(Path("my rain.csv").read_bytes()),
    )
    assert "<h1>May &lt;rain&gt;</h1>" in page and "Water board ·" in page
    assert "spatialkrig map 'my rain.csv' --value rain --report r.html" in words(page, "repeat")
    assert f"my rain.csv: SHA-256 {digest.hexdigest()}" in words(page, "repeat")
    assert "row 5, column 'depth': -9999 looks like a code" in words(page, "warnings")
    assert "Weight kept 13 s10" in words(page, "outliers")
    for flags in (["--report", "r.pdf"], ["--title", "a"]):
        assert run(["map", "my rain.csv", "--value", "rain", *flags]) == 1
    with pytest.warns(sk.KrigingWarning):
        fit = sk.fit_formula("rain ~ 1", sk.read_table("my rain.csv"), lattice=small_lattice())
    sk.report(fit, "p.html", inputs="my rain.csv")
    page = Path("p.html").read_text("utf-8")
    assert "-9999 looks like" in words(page, "warnings") and digest.hexdigest() in page
    with pytest.raises(ValueError, match=r"must end in \.html"):
        sk.report(fit, "p.pdf")
