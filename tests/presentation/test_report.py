"""What the report says, for every kind of fit."""

import re
import subprocess
import sys

import dask.array
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from pages import picture_words, words
from scipy.special import ndtri
from support import wavy

import spatialkrig as sk
from spatialkrig._data.frame import describe_frame
from spatialkrig._report.accuracy import coverage_sentence
from spatialkrig._report.diagnostics import residual_tests
from spatialkrig._report.parts import number

SMALL = sk.Lattice(levels=1)


def test_colorado(written):
    stations = sk.datasets.colorado_stations().set_index("station")
    stations.loc["ASPEN", "tmean"] += 9
    with pytest.warns(sk.KrigingWarning, match="dropped"):
        fit = sk.fit_formula("tmean ~ elev", stations, lattice=sk.Lattice(levels=2))
    with matplotlib.rc_context({"text.usetex": True}):
        before = dict(matplotlib.rcParams.copy())
        page = written(fit, fit.predict_grid(sk.datasets.colorado_elevation().thin(4)))
        assert dict(matplotlib.rcParams.copy()) == before
    assert pyplot.get_fignums() == []

    for section in ("data", "warnings"):
        assert "Dropped 163 of 376 rows with missing values (163 in tmean)." in words(page, section)
    assert "elev Covariate 811 1763 3448" in words(page, "data")
    assert f"typically {fit.tau:.1f} °C" in words(page, "model")
    assert f"elev {number(fit.params['elev'])} {number(fit.bse['elev'])}" in words(page, "model")
    folds = sk.cross_validate(fit, folds=5, rng=0)
    scores = sk.scores(folds.observed, folds)
    assert "All but the coverage are in °C" in words(page, "accuracy")
    assert f"Root mean square error {scores.rmse:.2f} " in words(page, "accuracy")
    assert f"Coverage {scores.coverage:.1%}" in words(page, "accuracy")
    assert "Jarque–Bera < 0.001 No: very large errors are more common" in words(page, "accuracy")
    assert "Standard errors off ASPEN −106.83 39.18" in words(page, "suspects")
    for fact in ("formula='tmean ~ elev'", repr(fit.lattice), f"numpy {np.__version__}", "rng=0"):
        assert fact in words(page, "repeat")
    pictures = picture_words(page)
    assert "predicted tmean (°C)" in pictures["Prediction"] and "106°W" in pictures["Prediction"]
    assert "distance (km)" in pictures["Variogram"] and "within chance" in pictures["Calibration"]
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.*?)"', page))
    assert all(f'id="{target}"' in page for target in re.findall('href="#(.*?)"', page))


def test_text_from_the_data_stays_text(written):
    x, y = wavy(28, dimension=1, noise=0.05)
    y[3] += 5
    name, site = "<script>$_$ {{ 7*7 }} 雨\x07", '"><img onerror=x>'
    values = pd.Series(y, [site if row == 3 else row for row in range(28)], name=name)
    values.attrs["units"] = "<i>"
    places = pd.DataFrame({"<u>": x[:, 0]}, values.index)
    page = written(sk.fit(places, values, lattice=SMALL, lam=0.1))
    assert not re.search("<script|<img onerror|<i>|<u>", page)
    assert f"{name} (<i>)" in words(page, "brief") and site in words(page, "suspects")
    assert "<script>$_$ {{ 7*7 }} 雨" in picture_words(page)["Prediction"]


def test_robust_fit_lists_its_outliers_and_survives_saving(written, robust_fit, tmp_path):
    robust_fit.save(tmp_path / "fit.nc")
    page = written(sk.load(tmp_path / "fit.nc"))
    assert re.findall(r"site \d+", words(page, "outliers")) == ["site 7", "site 30"]
    assert "site 7" not in words(page, "suspects")
    assert "set aside 2 outliers" in words(page, "brief")
    without, with_them = re.search(r"square error (\S+) (\S+)", words(page, "accuracy")).groups()
    assert float(without) < 0.5 < 5 < float(with_them)


def test_ten_rows_with_a_covariate_and_no_field(written):
    stations = sk.datasets.colorado_stations().dropna().iloc[::22]
    page = written(sk.fit_formula("tmean ~ elev", stations, lattice=SMALL, lam=0.1))
    assert "10 observations" in words(page, "brief")
    assert "A full map needs elev everywhere" in words(page, "prediction")
    assert "too few observations to fit it on a part" in words(page, "accuracy")
    assert "None was made" in words(page, "accuracy")


def test_many_rows_on_a_sphere_are_scored_by_leave_one_out(written):
    lattice = sk.Lattice(sk.Sphere(start_level=2), levels=1)
    fit = sk.fit_formula("co2 ~ 1", sk.datasets.global_co2()[::12], lattice=lattice)
    page = written(fit, fit.predict_grid(shape=(24, 12)))
    assert "exact leave-one-out" in words(page, "accuracy")
    assert f"off by {number(float(abs(fit.loo().resid).mean()))} ppm" in words(page, "brief")
    assert "over the globe" in words(page, "model") and "fit.loo()" in words(page, "repeat")


def test_observations_in_chunks(written):
    x, y = (dask.array.from_array(array, chunks=150) for array in wavy(300, dimension=1))
    page = written(sk.fit(x, y, lattice=SMALL))
    assert "300 observations" in words(page, "brief")
    assert "the data are not held in memory" in words(page, "accuracy")


def test_three_dimensions_show_one_slice(written, box_fit):
    page = written(box_fit, box_fit.predict_grid({"z": [0, 0.4, 1], "x": [0, 1], "y": [0, 1]}))
    assert "one slice along z" in words(page, "prediction")
    assert "Prediction, z = 0.4" in picture_words(page)["Prediction"]


def test_replicates_show_the_first(written, replicate_fit):
    page = written(replicate_fit)
    assert "2 replicates" in words(page, "brief") and "Lowest of the" in words(page, "model")
    assert "day = 2020-03-01" in picture_words(page)["Prediction"]


def test_averages_have_a_map_but_no_variogram(written, operator_fit):
    page = written(operator_fit)
    assert "24 observations of y. Each is an average" in words(page, "data")
    assert "variogram" not in page and "Error bar of a measurement" in picture_words(page)


def test_coverage_under_a_transform_is_that_of_the_skewed_intervals(written):
    x, y = wavy(60, dimension=1, noise=1.2)
    fit = sk.fit(x, np.exp(y), transform="log", lattice=SMALL, lam=0.1)
    page, inside = written(fit), abs(sk.cross_validate(fit, rng=0).z_score) < 1.959964
    assert f"Coverage {float(inside.mean()):.1%}" in words(page, "accuracy")
    assert (
        "logarithm" in words(page, "model") and "95% interval" in picture_words(page)["Prediction"]
    )


def test_fold_that_cannot_be_fitted_gives_way_to_leave_one_out(written):
    x, y = wavy(40, dimension=1)
    table = pd.DataFrame({"x": x[:, 0], "y": y, "soil": ["peat"] + ["clay"] * 39})
    page = written(sk.fit_formula("y ~ soil", table, coords="x", lattice=SMALL, lam=0.1))
    assert re.search("leave-one-out.*failed on a part of the data", words(page, "accuracy"))
    assert "nan" not in words(page, "brief") + words(page, "accuracy")


def test_constant_grid_has_no_accuracy_to_judge(written):
    grid = xr.DataArray(np.full((4, 5), 3.0), {"y": np.arange(4.0), "x": np.arange(5.0)})
    with pytest.warns(sk.KrigingWarning):
        fit = sk.fit_grid(grid, lattice=SMALL)
    page = written(fit)
    assert "cannot be judged" in words(page, "accuracy")
    assert fit.warnings[0][1:] in words(page, "warnings")


def test_refusal_leaves_the_old_file(plane_fit, pacific_fit, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(ValueError, match="lacks the coordinate 'x'"):
        sk.report(plane_fit, path, pacific_fit.predict_grid(shape=3))
    with pytest.raises(ValueError, match="use predict_grid"):
        sk.report(plane_fit, path, plane_fit.predict(wavy(5)[0]))
    with pytest.raises(TypeError, match="field must be the Dataset"):
        sk.report(plane_fit, path, np.zeros((3, 3)))
    with pytest.raises(TypeError, match="fit must be"):
        sk.report(path, plane_fit)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        sk.report(plane_fit, tmp_path / "absent" / "report.html")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def errors(z):
    """Held-out predictions with these standardised errors."""
    columns = {"prediction": np.linspace(0, 1, len(z)), "se_obs": 1 + 0 * z, "z_score": z}
    columns["observed"] = columns["prediction"] + z
    return xr.Dataset({name: ("point", values) for name, values in columns.items()})


@pytest.mark.parametrize(
    ("count", "factor", "verdict"),
    [(400, 1, "right size"), (400, 1.5, "too narrow"), (400, 0.6, "wider"), (9, 1, "too few")],
)
def test_verdict_on_the_error_bars(count, factor, verdict):
    held_out = errors(factor * ndtri((np.arange(count) + 0.5) / count))
    assert verdict in coverage_sentence([held_out.z_score])


@pytest.mark.parametrize(
    ("count", "growth", "answer"),
    [
        (3000, 0, "Yes"),
        (
            3000,
            1.05,
            "No: relative to their bars, errors are 2.0 times as large in the north as in",
        ),
        (100_000, 0.1, "Nearly"),
    ],
)
def test_uneven_errors_are_found_and_placed(count, growth, answer):
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(count, 2))
    z = rng.normal(size=count) * np.exp(growth * x[:, 0])
    _, by_value, by_place = residual_tests(errors(z), x, describe_frame(["lat", "lon"]))
    assert by_place.row[-1].startswith(answer) and by_place.failed == answer.startswith("No")
    assert not by_value.failed


def test_importing_the_package_loads_nothing_for_plots_or_reports():
    code = "import sys, spatialkrig; spatialkrig.report; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "spatialkrig" in loaded.split()
    assert not {"matplotlib", "jinja2", "statsmodels"} & set(loaded.split())
