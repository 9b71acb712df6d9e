"""Model files and pickles."""

import json
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_close, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy()
KEPT = Path(__file__).parent / "model_files"
TABLE = pd.DataFrame({"lat": X[:, 1], "lon": X[:, 0], "v": np.exp(Y), "höhe (m)": X[:, 0] ** 2})
TABLE["soil"] = pd.Categorical.from_codes(np.arange(120) % 3, ["sand", "loam", "clay"])
TABLE["bin"], TABLE["name"] = pd.cut(np.cos(50 * X[:, 0]), 2), np.where(Y > 0, "a", "é")
TABLE.index = pd.date_range("2020", periods=120, tz="Europe/Oslo", name="when")
TABLE.attrs["units"] = {"v": "mm"}


def array_case(lattice, dimension=2, **options):
    x, y = wavy(dimension=dimension)
    return sk.fit(x, y, lattice=lattice, **options), {"x": x[:9]}


def formula_case(formula, **options):
    return sk.fit_formula(formula, TABLE, ["lat", "lon"], **options), {"x": TABLE[:9]}


def grid_case():
    values = xr.DataArray(Y.reshape(10, 12), {"y": np.arange(10), "x": np.arange(12.0)}, name="v")
    fit = sk.fit_grid(values, covariates={"c": values**2}, lattice=small_lattice(), lam=1)
    return fit, {"x": X[:9], "covariates": Y[:9]}


CASES = {
    "interval": lambda: array_case(small_lattice(1), 1, degree=-1),
    "box": lambda: array_case(small_lattice(3, levels=1), 3, method="reml"),
    "ring": lambda: array_case(sk.Lattice(sk.Ring([(0, 1)] * 2), tensor=True, levels=2)),
    "cylinder": lambda: array_case(sk.Lattice(sk.Cylinder([(0, 1)] * 3, buffer=1), levels=1), 3),
    "sphere": lambda: array_case(sk.Lattice(sk.Sphere(distance="chordal"), levels=2)),
    "anisotropic": lambda: array_case(sk.Lattice(sk.Rectangle(anisotropy=sk.Anisotropy(20, 2)))),
    "stencil": lambda: array_case(small_lattice(a_wght=[5, [[0, -1, 0], [-2, 7, -2], [0, -1, 0]]])),
    "automatic": lambda: array_case(None, robust=True, crs="EPSG:32613", budget=sk.Budget(9)),
    "operator": lambda: array_case(small_lattice(), operator=np.eye(120) + np.eye(120, k=1) / 9),
    "formula": lambda: formula_case("v ~ soil + bin + name + scale(`höhe (m)`)", transform="log"),
    "replicates": lambda: formula_case("v + I(v * lat) ~ np.sin(9 * lon)", lattice=small_lattice()),
    "grid": grid_case,
}


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_or_unpickled_fit_is_the_same_fit(name, tmp_path):
    fit, places = CASES[name]()
    fit.save(tmp_path / "model.nc")
    sk.load(tmp_path / "model.nc").save(tmp_path / "again.nc")
    for copy in (sk.load(tmp_path / "again.nc"), pickle.loads(pickle.dumps(fit))):
        expected, found = fit.predict(**places, level=0.9), copy.predict(**places, level=0.9)
        xr.testing.assert_identical(found, expected)
        assert copy.lattice == fit.lattice and copy.resid.equals(fit.resid)
        assert str(copy.summary()) == str(fit.summary()) and copy.outliers.equals(fit.outliers)
        if name == "grid":
            xr.testing.assert_identical(copy.predict_grid(), fit.predict_grid())


def test_the_file_is_netcdf(example_fit, tmp_path):
    example_fit.save(tmp_path / "model.nc")
    with xr.open_dataset(tmp_path / "model.nc") as dataset:
        assert dataset.attrs["spatialkrig_format_version"] == 3 and dataset.y.shape == (213, 1)


@pytest.mark.parametrize("stem", sorted(path.stem for path in KEPT.glob("*.nc")))
def test_files_of_every_version_still_give_their_figures(stem):
    name = stem.split("-")[-1]
    figures = [json.loads(path.read_text()) for path in sorted(KEPT.glob("*.json"))]
    expected = next(each[name] for each in figures if name in each)
    fit = sk.load(KEPT / f"{stem}.nc")
    result = fit.predict(pd.DataFrame(expected["places"]))
    assert_close(fit.llf, expected["llf"], 1e-9)
    # Under the logarithm, the release gave the field without the noise's share of the mean.
    factor = np.exp(fit.tau**2 / 2) if name == "formula" else 1
    assert_close(result.prediction / factor, expected["prediction"], 1e-9)
    assert_close(result.se / factor, expected["se"], 1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: array_case(small_lattice(variance=lambda x: 1 + x[:, 0])), "variance is a Python"),
        (lambda: array_case(small_lattice(alpha=[1, lambda x: x[:, 0]])), "alpha is a Python"),
        (lambda: array_case(small_lattice(), trend=np.exp), "trend is a Python function"),
        (lambda: formula_case("v ~ np.arctan(9 * lat)", lattice=small_lattice()), "np.arctan"),
        (lambda: formula_case("v ~ I(lat.rank())", lattice=small_lattice()), "runs no code"),
    ],
)
def test_code_is_refused_and_an_existing_file_survives(build, message, tmp_path):
    (tmp_path / "model.nc").write_text("precious")
    with pytest.raises(ValueError, match=message):
        build()[0].save(tmp_path / "model.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.fixture
def saved(example_fit, tmp_path):
    example_fit.save(tmp_path / "model.nc")
    return tmp_path / "model.nc"


@pytest.mark.parametrize(
    "term",
    [
        "open('{}', 'w')",
        "I(np.save('{}', elev))",
        "I(elev.to_csv('{}'))",
        "C(elev, open('{}', 'w'))",
    ],
)
def test_a_formula_edited_into_the_file_is_not_run(saved, term):
    marker = saved.with_name("ran.npy")
    with h5py.File(saved, "r+") as file:
        description = json.loads(file.attrs["spatialkrig_model"])
        description["data"]["covariates"]["formula"] = "tmean ~ " + term.format(marker.as_posix())
        file.attrs["spatialkrig_model"] = json.dumps(description)
    with pytest.raises(ValueError, match="cannot be stored"):
        sk.load(saved).summary()
    assert not marker.exists()


def test_damaged_foreign_and_newer_files_are_told_apart(saved, tmp_path):
    content, other = saved.read_bytes(), tmp_path / "other.nc"
    value = np.float64(sk.datasets.colorado_stations().tmean[0]).tobytes()
    for damaged in (content[: len(content) // 2], content[:-9], content.replace(value, bytes(8))):
        other.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated or damaged"):
            sk.load(other)
    for write in (sk.datasets.colorado_elevation().to_netcdf, TABLE.to_csv, TABLE.to_pickle):
        other.unlink()
        write(other)
        with pytest.raises(ValueError, match="not a spatialkrig model"):
            sk.load(other)
    with h5py.File(shutil.copy(saved, other), "r+") as file:
        file.attrs["spatialkrig_format_version"] = 99
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        sk.load(other)
    with pytest.raises(FileNotFoundError):
        sk.load(tmp_path / "none.nc")


@pytest.mark.parametrize("edit", ["digit", "array", "checksum", "version"])
def test_an_edited_file_is_damaged(saved, edit):
    with h5py.File(saved, "r+") as file:
        if edit == "digit":
            file.attrs["spatialkrig_model"] = file.attrs["spatialkrig_model"].replace(
                "-109", "-108"
            )
        elif edit == "array":
            file["y"][0] = 99
        elif edit == "checksum":
            del file.attrs["spatialkrig_checksum"]
        else:
            file.attrs["spatialkrig_format_version"] = 1
    with pytest.raises(ValueError, match="truncated or damaged"):
        sk.load(saved)


def test_a_version_1_file_gains_what_later_versions_know(tmp_path):
    sk.load(KEPT / "version-1-formula.nc").save(tmp_path / "again.nc")
    places = pd.DataFrame(json.loads((KEPT / "version-1.json").read_text())["formula"]["places"])
    with pytest.warns(sk.KrigingWarning) as caught:
        sk.load(tmp_path / "again.nc").predict(places.assign(height=-99), se=False)
    assert any("'height' runs from -99" in str(warning.message) for warning in caught)
