"""Many fields against a loop over them, and against their joint likelihood."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize
from support import assert_close, model_of, run_without, wavy

import spatialkrig as sk
from spatialkrig._base.progress import no_tick
from spatialkrig._inference.likelihood import Restriction
from spatialkrig._inference.pooled import pooled_problem
from spatialkrig._inference.search.shape import Shape
from spatialkrig._series import sharing
from spatialkrig._series.outcome import Mapper

GRID = {"lat": np.linspace(43, 38, 5), "lon": np.linspace(-92, -84, 7)}
TEXTS = ["failure", "warnings"]


@pytest.fixture(scope="module")
def ozone():
    """Four days, in the reverse of their order."""
    table = sk.datasets.midwest_ozone().dropna()
    return table[table.date.between("1987-06-16", "1987-06-19")].iloc[::-1]


@pytest.fixture(scope="module")
def cube():
    """Four steps with their own gaps, and a covariate that changes."""
    rng = np.random.default_rng(0)
    coords = {"y": np.linspace(1, 0, 12), "year": [2004, 2001, 2002, 2003], "x": np.arange(15) / 14}
    cloud = xr.DataArray(rng.normal(size=(12, 4, 15)), coords, list(coords))
    heat = cloud + np.sin(5 * cloud.x + cloud.year) * np.cos(4 * cloud.y)
    heat = (heat + rng.normal(0, 0.1, heat.shape)).where(rng.uniform(size=heat.shape) < 0.7)
    return xr.Dataset({"heat": heat.assign_attrs(units="K"), "cloud": cloud})


def assert_same_step(step, fit, expected):
    assert (step.nobs, step.converged, step.failure) == (fit.nobs, fit.converged, "")
    for name in ("lam", "tau", "sigma2"):
        assert_close(step[name], getattr(fit, name), 1e-8)
    for name, values in expected.items():
        assert step[name].attrs == values.attrs
        assert_close(step[name].transpose(*values.dims), values, 1e-8)


def assert_same_maps(found, expected):
    xr.testing.assert_allclose(found, expected, rtol=1e-8)
    assert found.attrs == expected.attrs


def test_a_table_is_a_loop_over_its_sorted_steps(ozone):
    ozone = ozone[ozone.date > "1987-06-17"]
    maps = sk.map_by(ozone, "ozone ~ 1", by="date", grid=GRID, level=0.9, threshold=80)
    assert maps.p_exceed.dims == ("date", "lat", "lon")
    assert maps.date.to_index().is_monotonic_increasing
    for date, day in ozone.groupby("date"):
        fit = sk.fit_formula("ozone ~ 1", day)
        assert_same_step(maps.sel(date=date), fit, fit.predict_grid(GRID, level=0.9, threshold=80))


@pytest.mark.parametrize("chunks", [None, {"year": 3, "x": 8}])
def test_a_cube_is_a_loop_over_its_slices(cube, lattice, chunks):
    given = cube if chunks is None else cube.chunk(chunks)
    covariates = given[["cloud"]].sortby("year")
    maps = sk.map_by(given.heat, by="year", covariates=covariates, lattice=lattice)
    assert maps.prediction.dims == ("year", "y", "x")
    assert maps.year.values.tolist() == [2004, 2001, 2002, 2003]
    for year in cube.year.values:
        step = cube.sel(year=year, drop=True)
        fit = sk.fit_grid(step.heat, covariates=step.cloud, lattice=lattice)
        assert_same_step(maps.sel(year=year), fit, fit.predict_grid())


def test_a_table_on_a_grid_whose_covariate_changes(cube, lattice):
    table = cube.to_dataframe().dropna().reset_index().query("year > 2001")
    options = {"by": "year", "lattice": lattice, "coords": ["y", "x"]}
    maps = sk.map_by(table, "heat ~ cloud", grid=cube[["cloud"]], **options)
    expected = sk.map_by(cube.heat, covariates=cube.cloud.rename("cloud"), **options)
    xr.testing.assert_allclose(maps, expected.sel(year=[2002, 2003, 2004]), rtol=1e-6)
    with pytest.raises(ValueError, match="grid runs along 'year', but lacks '2004'"):
        sk.map_by(table, "heat ~ cloud", grid=cube.isel(year=[1, 2, 3]), **options)


def test_the_hull_is_that_of_the_values_of_all_steps(cube, lattice):
    cube = cube.where(cube.x < cube.y + (cube.year - 2001) / 10)
    options = {"by": "year", "grid": cube, "mask": "hull", "lattice": lattice, "lam": 0.1}
    everything = cube.heat.max("year")
    expected = sk.fit_grid(everything, lattice=lattice, lam=0.1).predict_grid(mask="hull").se
    assert expected.isnull().any()
    with pytest.warns(sk.KrigingWarning, match="4 of 4 steps dropped rows"):
        table = sk.map_by(
            cube.to_dataframe().reset_index(), "heat ~ 1", coords=["y", "x"], **options
        )
    for maps in (table, sk.map_by(cube.heat, **options)):
        assert (maps.se.isnull() == expected.isnull()).all()


def test_columns_in_a_mapping_with_text_and_plain_dates(ozone, lattice):
    columns = {name: column.array for name, column in ozone.assign(date=ozone.date.dt.date).items()}
    options = {"by": "date", "grid": GRID, "lattice": lattice, "lam": 0.1}
    maps = sk.map_by(columns, "ozone ~ 1", **options)
    assert maps.date.dtype.kind == "M"
    assert_same_maps(maps, sk.map_by(ozone, "ozone ~ 1", **options))


def test_stations_as_a_dimension_with_replicates(ozone, lattice):
    wide = ozone.pivot(index="date", columns="station", values="ozone")
    places = ozone.groupby("station")[["lon", "lat"]].first().to_xarray()
    single = xr.DataArray(wide).assign_coords(places)
    double = xr.concat([single, 2 * single], pd.Index(["a", "b"], name="run"))
    options = {"by": "date", "grid": GRID, "lattice": lattice, "lam": 0.1, "se": False}
    maps = sk.map_by(double, coords=["lon", "lat"], **options)
    assert maps.prediction.dims == ("date", "lat", "lon", "run")
    expected = sk.map_by(ozone, "ozone ~ 1", **options).prediction
    assert_close(maps.prediction, np.stack([expected, 2 * expected], axis=-1), 1e-8)


@pytest.mark.parametrize("shared", [False, True])
def test_failed_steps_are_nan_with_their_reason(ozone, lattice, shared):
    broken = pd.concat(
        [
            ozone.drop_duplicates("station")[:2].assign(date=pd.Timestamp("1987-01-01")),
            ozone[:50].assign(date=pd.Timestamp("1987-01-02"), ozone=np.nan),
            ozone[:50].assign(date=pd.Timestamp("1987-01-03"), ozone=np.inf),
            ozone[:3].assign(date=pd.NaT),
            ozone[:4].assign(date=ozone.date.max(), ozone=np.nan),
            ozone,
        ]
    )
    options = {"by": "date", "grid": GRID, "lattice": lattice, "shared": shared}
    with pytest.warns(sk.KrigingWarning) as caught:
        maps = sk.map_by(broken, "ozone ~ 1", **options)
    unlabelled, failed, dropped = (str(warning.message) for warning in caught)
    assert unlabelled == "dropped 3 rows with no 'date'"
    assert failed.startswith(
        "3 of 7 steps have no map (see `failure`); the first is date=1987-01-01"
    )
    assert "1 of 7 steps dropped rows" in dropped
    assert "dropped 4 of" in maps.warnings[-1].item()
    for step, reason in enumerate(["only 2 usable rows", "no usable observation", "infinite"]):
        assert reason in maps.failure[step].item()
    assert maps[["prediction", "se", "lam"]].isel(date=slice(3)).to_dataarray().isnull().all()
    expected = sk.map_by(ozone, "ozone ~ 1", **options).drop_vars("warnings")
    xr.testing.assert_allclose(maps.drop_vars("warnings").isel(date=slice(3, None)), expected, 1e-5)
    with pytest.raises(ValueError, match=r"no step could be fitted.*only 2 usable rows"):
        sk.map_by(broken[:52], "ozone ~ 1", **options)


def dense_steps(table, lattice, lam):
    """For each day the inverse of its covariance over σ², and its residuals from the trend."""
    for _, day in table.groupby("date"):
        x, y = day[["lon", "lat"]].to_numpy(), day.ozone.to_numpy()
        inverse = np.linalg.inv(lattice.covariance(x) + lam * np.eye(len(y)))
        trend = np.column_stack([np.ones(len(y)), x - x.mean(axis=0)])
        slopes = np.linalg.solve(trend.T @ inverse @ trend, trend.T @ inverse @ y)
        yield inverse, y - trend @ slopes


@pytest.mark.parametrize("nc", [3, 7])
def test_shared_parameters_maximise_the_joint_likelihood(ozone, nc):
    """The coarser lattice is worked in its sparse form, and the finer in its dense one."""
    lattice = sk.Lattice(sk.Rectangle(nc=nc, buffer=nc - 3), levels=2, a_wght=4.5)
    maps = sk.map_by(ozone, "ozone ~ 1", by="date", grid=GRID, lattice=lattice, shared=True)
    lattice = lattice.settle(ozone[["lon", "lat"]])

    def profile(log_lam):
        days = list(dense_steps(ozone, lattice, np.exp(log_lam)))
        sigma2 = sum(r @ inverse @ r for inverse, r in days) / len(ozone)
        return len(ozone) * np.log(sigma2) - sum(np.linalg.slogdet(i)[1] for i, _ in days), sigma2

    best = optimize.minimize_scalar(lambda place: profile(place)[0], (-3, -1), tol=1e-6).x
    assert_close(maps.lam, np.full(4, np.exp(best)), 1e-3)
    assert_close(maps.sigma2, np.full(4, profile(np.log(maps.lam[0].item()))[1]), 1e-8)
    for date, day in ozone.groupby("date"):
        step = maps.sel(date=date)
        fit = sk.fit_formula("ozone ~ 1", day, lattice=lattice, lam=step.lam.item())
        assert_close(step.prediction, fit.predict_grid(GRID).prediction, 1e-8)
        assert_close(step.se, fit.predict_grid(GRID).se * step.tau / fit.tau, 1e-8)


def test_shared_steps_without_gaps_are_replicates(ozone, lattice):
    wide = ozone.pivot(index=["lon", "lat"], columns="date", values="ozone").dropna()
    options = {"lattice": lattice, "estimate": "alpha", "method": "reml"}
    fit = sk.fit(wide.index.to_frame(), wide, **options)
    table = wide.stack().rename("ozone").reset_index()
    maps = sk.map_by(table, "ozone ~ 1", by="date", grid=GRID, shared=True, **options)
    for name, expected in fit.predict_grid(GRID).items():
        assert_close(maps[name], expected.transpose("date", ...), 1e-6)


def test_the_pooled_likelihood_has_the_derivatives_of_replicates(lattice):
    x, y = wavy(60)
    values = np.column_stack([y, 3 * y**2 + 5])
    both, *each = (
        model_of(sk.fit(x, v, lattice=lattice, lam=0.1, method="reml")) for v in (values, *values.T)
    )
    pooled = pooled_problem(
        both.source, [(m.source, m.design) for m in each], Restriction.TREND, no_tick
    )
    shape, results = Shape(both.lattice, ["a_wght", "anisotropy"], None), []
    for problem in (pooled, both.problem()):
        form = problem.form(both.lattice)
        found = problem.evaluate(form, both.estimate.ratios)
        slopes = shape.gradient(problem, form, found, shape.start)
        results.append([found.log_likelihood(), found.gradient(), found.information, slopes])
    for found, expected in zip(*results, strict=True):
        assert_close(found, expected, 1e-8)


def test_pooling_is_spread_over_the_steps_that_it_has_room_for(ozone, monkeypatch):
    domain = [(-94, -82), (36, 45)]
    options = {"by": "date", "grid": GRID, "lattice": sk.Lattice(sk.Rectangle(domain, nc=4))}
    alternate = ozone[ozone.date.dt.day % 2 == 0]
    expected = sk.map_by(alternate, "ozone ~ 1", shared=True, **options)
    monkeypatch.setattr(sharing, "MOST_POOLED", 2)
    maps = sk.map_by(ozone, "ozone ~ 1", shared=True, **options)
    assert maps.pooled_steps == 2
    assert_same_maps(maps.isel(date=[0, 2]), expected)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("shared", [False, True])
def test_a_dask_table_goes_lazily_to_a_file(ozone, lattice, tmp_path, monkeypatch, shared):
    table = pd.concat([ozone, ozone[:1].assign(date=pd.Timestamp("1988-01-01"))], ignore_index=True)
    options = {"by": "date", "shape": (6, 5), "mask": "hull", "lattice": lattice, "shared": shared}
    with pytest.warns(sk.KrigingWarning, match="1 of 5 steps have no map"):
        expected = sk.map_by(table, "ozone ~ 1", **options)
    assert expected.prediction[0].isnull().any()
    fitted, outcome = [], Mapper.outcome
    monkeypatch.setattr(Mapper, "outcome", lambda *given: fitted.append(1) or outcome(*given))
    lazy = sk.map_by(dd.from_pandas(table, 3), "ozone ~ 1", chunks=2, **options)
    assert lazy.se.chunks == ((2, 2, 1), (5,), (6,))
    assert not fitted
    lazy.to_zarr(tmp_path / "lazy.zarr")
    assert len(fitted) == 5
    lazy.to_netcdf(tmp_path / "lazy.nc", engine="h5netcdf")
    assert len(fitted) == 10
    expected.to_netcdf(tmp_path / "eager.nc", engine="h5netcdf")
    for name in ("lazy.zarr", "lazy.nc", "eager.nc"):
        stored = xr.load_dataset(tmp_path / name, engine="zarr" if "zarr" in name else "h5netcdf")
        assert stored.failure.values.tolist() == expected.failure.values.tolist()
        assert_same_maps(stored.drop_vars(TEXTS), expected.drop_vars(TEXTS))


def test_the_active_scheduler_runs_the_steps_and_progress_counts_them(cube, lattice, capsys):
    calls = []

    def scheduler(*arguments, **options):
        calls.append(1)
        return dask.get(*arguments, **options)

    with dask.config.set(scheduler=scheduler):
        sk.map_by(cube.heat, by="year", lattice=lattice, lam=1, progress=True)
    assert len(calls) == 1
    assert "/4" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"by": "day"}, ValueError, "data has no column 'day'"),
        ({"by": ["date"]}, TypeError, "by must be the name"),
        ({"by": "lon"}, ValueError, "cannot be a coordinate"),
        ({"formula": None}, TypeError, "a table with a formula"),
        ({"formula": "ozone ~ elev"}, ValueError, "no such column"),
        ({"formula": "ozone ~ station"}, ValueError, "'station', which is missing"),
        ({"weights": np.ones(3)}, TypeError, "weights must be the name of a column"),
        ({"covariates": np.ones(3)}, TypeError, "name them in the formula"),
        ({"operator": np.eye(3)}, ValueError, "operator must be a matrix with"),
        ({"time": "date"}, TypeError, "takes no time"),
        ({"lamb": 1}, TypeError, "is it 'lam'"),
        ({"shared": "no"}, TypeError, "shared must be True or False"),
        ({"shared": True, "robust": True}, ValueError, "needs shared=False"),
        ({"chunks": 0}, ValueError, "chunks must be at least 1"),
        ({"shape": 10**6}, ValueError, "pass chunks="),
    ],
)
def test_refusals_for_a_table(ozone, changes, error, message):
    with pytest.raises(error, match=message):
        sk.map_by(ozone, **{"formula": "ozone ~ 1", "by": "date"} | changes)


def test_refusals_for_a_cube_and_for_no_rows(cube, ozone):
    with pytest.raises(ValueError, match="by='time' is not a dimension"):
        sk.map_by(cube.heat, by="time")
    with pytest.raises(ValueError, match="do not change along 'year'"):
        sk.map_by(cube.heat, by="year", coords=["x", "year"])
    with pytest.raises(ValueError, match="no usable observation"):
        sk.map_by(ozone[:0], "ozone ~ 1", by="date")


WITHOUT_DASK = """
import sys
import spatialkrig as sk
import xarray as xr
cube = xr.load_dataset(sys.argv[1], engine="h5netcdf")
maps = sk.map_by(cube.heat, by="year", covariates=cube.cloud, lattice=sk.Lattice(), lam=1)
maps.to_netcdf(sys.argv[1])
sk.fit_grid(cube.heat[:, 0], lattice=sk.Lattice(), lam=1).predict_grid(chunks=2)
"""


def test_without_dask_steps_are_mapped_and_chunks_name_the_extra(cube, tmp_path):
    path = tmp_path / "cube.nc"
    cube.to_netcdf(path, engine="h5netcdf")
    run = run_without(["dask", "distributed"], tmp_path, WITHOUT_DASK, path)
    assert run.stderr.strip().endswith('pip install "spatialkrig[dask]"')
    expected = sk.map_by(cube.heat, by="year", covariates=cube.cloud, lattice=sk.Lattice(), lam=1)
    assert_close(xr.load_dataset(path, engine="h5netcdf").se, expected.se, 1e-8)
