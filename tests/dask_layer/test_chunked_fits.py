"""Fits to Dask input against the same fits in memory."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_close, model_of, wavy

import spatialkrig as sk
from spatialkrig._inference.search.resolution import choose_resolution

pytestmark = pytest.mark.usefixtures("small_sample")
COORDS = ["east", "north"]


def assert_same_fit(lazy, plain, places):
    assert lazy.nobs == plain.nobs
    assert lazy.lattice.geometry == plain.lattice.geometry
    assert list(lazy.params.index) == list(plain.params.index)
    for name in ("lam", "tau", "llf", "edf", "params", "bse"):
        assert_close(getattr(lazy, name), getattr(plain, name), 1e-8)
    found, expected = lazy.predict(places), plain.predict(places)
    assert found.prediction.dims == expected.prediction.dims
    for name in expected:
        assert_close(found[name], expected[name], 1e-8)


def test_arrays_in_unlike_chunks_mixed_with_arrays_in_memory(table, lattice):
    x, y, weights = table[COORDS].to_numpy(), table.value.to_numpy(), table.weight.to_numpy()
    lazy = sk.fit(
        da.from_array(x, (400, 1)), da.from_array(y, 333), weights=weights, lattice=lattice
    )
    assert_same_fit(lazy, sk.fit(x, y, weights=weights, lattice=lattice), x[:20])


def test_arrays_of_unknown_length(table, lattice):
    x, y = table[COORDS].to_numpy(), table.value.to_numpy()
    lazy_x, lazy_y = da.from_array(x, (400, 2)), da.from_array(y, 400)
    lazy = sk.fit(lazy_x[lazy_y > 5], lazy_y[lazy_y > 5], lattice=lattice)
    assert_same_fit(lazy, sk.fit(x[y > 5], y[y > 5], lattice=lattice), x[:20])


def test_columns_of_a_parquet_file(table, lattice, tmp_path):
    dd.from_pandas(table, 6).to_parquet(tmp_path)

    def fit(frame):
        further = {"covariates": frame[["height"]], "weights": frame.weight}
        return sk.fit(frame[COORDS], frame.value, lattice=lattice, method="reml", **further)

    assert_same_fit(fit(dd.read_parquet(tmp_path)), fit(table), table[:20])


def test_chunked_xarray_keeps_names_units_and_replicates(table, lattice):
    points = xr.Dataset({name: ("site", table[name].values, {"units": "km"}) for name in COORDS})
    values = np.column_stack([table.value, table.height + table.value])
    y = xr.DataArray(values, {"year": [2001, 2002]}, ("site", "year"), "rain", {"units": "mm"})
    lazy = sk.fit(points.chunk(site=500), y.chunk(site=700, year=1), lattice=lattice)
    plain = sk.fit(points, y, lattice=lattice)
    assert_same_fit(lazy, plain, table[:20])
    xr.testing.assert_identical(lazy.predict(table[:2]).round(6), plain.predict(table[:2]).round(6))
    assert lazy.resid.dims == ("point", "year")
    assert_close(lazy.resid, plain.resid, 1e-8)


@pytest.mark.parametrize("kind", ["text", "known", "unknown", "codes"])
def test_formula_with_a_category_that_one_row_has(table, lattice, kind):
    if kind == "known":
        table["cover"] = pd.Categorical(table.cover, ["wood", "unused", "grass", "bog"])
    if kind == "codes":
        table["cover"] = table.cover.map({"wood": 7, "grass": 3, "bog": 5})
    frame = dd.from_pandas(table, 5)
    if kind == "unknown":
        frame["cover"] = frame.cover.astype("category")
    formula, options = "value ~ I(height**2) + C(cover)", {"weights": "weight", "lattice": lattice}
    lazy = sk.fit_formula(formula, frame, COORDS, **options)
    assert_same_fit(lazy, sk.fit_formula(formula, frame.compute(), COORDS, **options), table[-20:])


def test_formula_on_a_chunked_dataset_with_centres_and_splines(table, lattice):
    points = table.drop(columns="cover").to_xarray()
    formula = "log(value) ~ center(weight) + bs(height, knots=[0.0])"
    lazy = sk.fit_formula(formula, points.chunk(index=400), COORDS, lattice=lattice)
    expected = sk.fit_formula(formula, points, COORDS, lattice=lattice).predict(table[:20])
    assert_close(lazy.predict(table[:20]).to_dataarray(), expected.to_dataarray(), 1e-8)


def test_dropped_rows_get_one_warning_and_results_keep_their_positions(table, lattice):
    table.loc[300:599, "value"] = np.nan
    table.loc[[3, 1400], "cover"] = None
    table.loc[[3, 900], "east"] = np.nan
    table.loc[1000, "weight"] = 0
    fits = []
    for frame in (dd.from_pandas(table, 5), table):
        with pytest.warns(sk.KrigingWarning, match="dropped 303 of 1,500 rows") as caught:
            fits.append(
                sk.fit_formula("value ~ cover", frame, COORDS, weights="weight", lattice=lattice)
            )
        assert len(caught) == 1
    lazy, plain = fits
    assert lazy.warnings == plain.warnings
    np.testing.assert_array_equal(lazy.resid.row, plain.resid.index)
    np.testing.assert_array_equal(lazy.loo().east, table.east[plain.resid.index])
    assert_close(lazy.resid, plain.resid, 1e-8)


def test_empty_partitions(table, lattice):
    frame = dd.from_pandas(table.sort_values("east", ignore_index=True), 6)
    frame = frame[frame.east > 0.4]
    plain = sk.fit_formula("value ~ height", frame.compute(), COORDS, lattice=lattice)
    places = table[table.east > 0.4][:20]
    assert_same_fit(sk.fit_formula("value ~ height", frame, COORDS, lattice=lattice), plain, places)
    lazy = sk.fit(frame[COORDS], frame.value, covariates=frame.height, lattice=lattice)
    assert_same_fit(lazy, plain, places)


def test_grid_with_gaps(lattice):
    rng = np.random.default_rng(0)
    grid = xr.Dataset(coords={"lat": np.linspace(41, 40, 30), "lon": np.linspace(7, 8, 40)})
    height = xr.DataArray(rng.normal(size=(30, 40)), grid.coords, ("lat", "lon"), "height")
    values = (np.sin(6 * grid.lat) + np.cos(5 * grid.lon) + height).rename("heat")
    values = (values + rng.normal(0, 0.2, (30, 40))).where(rng.uniform(size=(30, 40)) < 0.8)
    values[:10, :15] = np.nan
    options = {"weights": 1 + 0.1 * grid.lon, "lattice": lattice}
    lazy = sk.fit_grid(values.chunk(lat=10, lon=15), covariates=height.T.chunk(7), **options)
    plain = sk.fit_grid(values, covariates=height, **options)
    assert_close(lazy.predict_grid().to_dataarray(), plain.predict_grid().to_dataarray(), 1e-8)
    resid = lazy.resid.compute().sortby("row")
    np.testing.assert_array_equal(resid.row, np.flatnonzero(values.notnull()))
    assert_close(resid, plain.resid, 1e-8)


@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_results_for_each_row_are_lazy_and_carry_no_factor(table, lattice, transform):
    options = {"weights": "weight", "lattice": lattice, "transform": transform}
    lazy = sk.fit_formula("value ~ height", dd.from_pandas(table, 4), COORDS, **options)
    plain = sk.fit_formula("value ~ height", table, COORDS, **options)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        results = lazy.loo().assign(fitted=lazy.fittedvalues, weights=lazy.weights)
        assert "1,500" in str(lazy.summary())
    assert b"Cholesky" not in pickle.dumps(dict(results.__dask_graph__()))
    np.testing.assert_array_equal(results.weights, table.weight)
    assert_close(results.fitted, plain.fittedvalues, 1e-8)
    for name, expected in plain.loo().items():
        assert_close(results[name], expected, 1e-8)


def test_the_search_makes_no_further_pass(lattice):
    x, y = wavy(1500)
    reads = []

    def count_reads(**options):
        reads.clear()
        watched = da.from_array(y, -1).map_blocks(lambda b: reads.append(1) or b, meta=y[:0])
        return sk.fit(x, watched, lattice=lattice, **options), len(reads)

    assert count_reads(lam=0.1)[1] == 3
    fit, passes = count_reads(estimate="alpha")
    assert passes == 3
    low, high = fit.lam_interval()
    assert low < fit.lam < high
    assert len(reads) == 3


def test_a_pickled_or_saved_fit_needs_no_pass(table, lattice, tmp_path):
    fit = sk.fit_formula(
        "value ~ height + cover", dd.from_pandas(table, 4), COORDS, lattice=lattice
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        assert_same_fit(pickle.loads(pickle.dumps(fit)), fit, table[:20])
        fit.save(tmp_path / "fit.nc")
        assert_same_fit(sk.load(tmp_path / "fit.nc"), fit, table[:20])


def test_the_sample_is_small_and_does_not_depend_on_the_chunks(table, lattice):
    samples = [
        model_of(
            sk.fit_formula("value ~ 1", dd.from_pandas(table, n), COORDS, lattice=lattice, lam=1)
        ).data.source.sample.x
        for n in (1, 9)
    ]
    np.testing.assert_array_equal(*samples)
    assert 100 <= len(samples[0]) < 140


def test_the_automatic_model_is_that_of_memory_while_the_sample_is_everything():
    x, y = wavy(90)
    assert_same_fit(sk.fit(x, da.from_array(y, 40)), sk.fit(x, y), x[:20])


def test_the_sample_stands_for_the_density_of_all_rows(table, lattice):
    sizes = []
    for frame in (dd.from_pandas(table, 4), table):
        model = model_of(sk.fit_formula("value ~ 1", frame, COORDS, lattice=lattice, lam=1))
        sizes.append(
            sum(choose_resolution(model.problem(), sk.Rectangle(), sk.Budget())[0].n_basis)
        )
    assert 2 / 3 < sizes[0] / sizes[1] < 3 / 2


@pytest.mark.parametrize("geometry", [sk.Rectangle(nc=5), sk.Sphere(start_level=4)])
def test_domain_and_hull_across_the_date_line(geometry):
    x, y = wavy(1500)
    frame = pd.DataFrame(
        {"lon": (340 + 40 * x[:, 0]) % 360 - 180, "lat": 30 + 30 * x[:, 1], "z": y}
    )
    lattice = sk.Lattice(geometry, levels=1)
    lazy = sk.fit_formula("z ~ 1", dd.from_pandas(frame, 5), lattice=lattice, lam=0.1)
    plain = sk.fit_formula("z ~ 1", frame, lattice=lattice, lam=0.1)
    found, expected = (fit.predict_grid(shape=90, mask="hull", se=False) for fit in (lazy, plain))
    assert expected.prediction.isnull().any()
    xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: sk.fit(f[COORDS], f.value, robust=True), ValueError, "robust=True needs"),
        (lambda f: sk.fit(f[COORDS], f.value, operator=np.eye(2)), ValueError, "operator needs"),
        (lambda f: sk.fit(f[COORDS], np.ones(7)), ValueError, "x has 1,500 rows but y has 7"),
        (lambda f: sk.fit(f[COORDS], f.sort_values("east").value), ValueError, "row labels"),
        (lambda f: sk.fit(f[COORDS], f.cover), TypeError, "y must hold real numbers"),
        (lambda f: sk.fit(f[COORDS], f.value * np.inf), ValueError, "infinite"),
        (lambda f: sk.fit(f[COORDS], f.value * np.nan), ValueError, "1,500 in y"),
        (lambda f: sk.fit(f[COORDS], f.value, weights=2.0), ValueError, "weights must have a row"),
        (lambda f: sk.fit(f[COORDS], dask.delayed(3)), TypeError, "y must be a Dask array"),
        (lambda f: sk.fit(f[COORDS], f.height, transform="log"), ValueError, "needs y above 0"),
        (lambda f: sk.fit_formula("value ~ slope", f, COORDS), ValueError, "no such column"),
        (lambda f: sk.fit_formula("value ~ 1", f[f.east > 2], COORDS), ValueError, "y is empty"),
        (lambda f: sk.fit_formula("center(value) ~ 1", f, COORDS), ValueError, "other rows"),
        (
            lambda f: sk.fit_formula("value ~ I(height.rank())", f, COORDS),
            ValueError,
            "other rows",
        ),
        (lambda f: sk.fit_grid(xr.DataArray(da.full((4, 4), np.nan))), ValueError, "is empty"),
    ],
)
def test_refusals(table, call, error, message):
    with pytest.raises(error, match=message):
        call(dd.from_pandas(table, 3))


def test_input_that_changes_between_passes_is_refused(lattice):
    x, y = wavy(300)
    gaps = iter(range(99))

    def unsteady(block):
        return np.where(np.arange(len(block)) < next(gaps), np.nan, block)

    with pytest.raises(ValueError, match="must not change"):
        sk.fit(x, da.from_array(y, -1).map_blocks(unsteady, meta=y[:0]), lattice=lattice)
