"""Maps in chunks against maps in memory."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from support import assert_close, model_of, wavy
from threadpoolctl import threadpool_limits

import spatialkrig as sk
from spatialkrig._chunks import maps as lazy_predictions
from spatialkrig._solver.threads import worker_count


def assert_same_map(lazy, plain):
    assert all(variable.chunks is not None for variable in lazy.values())
    found = lazy.compute()
    xr.testing.assert_identical(xr.zeros_like(found), xr.zeros_like(plain))
    for name, expected in plain.items():
        np.testing.assert_array_equal(found[name].isnull(), expected.isnull())
        assert_close(found[name].fillna(0), expected.fillna(0), 1e-8)


@pytest.fixture(scope="module")
def fine_fit():
    lattice = sk.Lattice(sk.Rectangle(nc=40, buffer=2), levels=2, a_wght=4.5)
    return sk.fit(*wavy(500), lattice=lattice, lam=0.1)


@pytest.fixture
def tiles(monkeypatch):
    """The part of the model and the number of threads that each tile's task had."""
    seen, predict = [], lazy_predictions._predict_tile

    def watched(shared, part, tile):
        seen.append((part, worker_count()))
        return predict(shared, part, tile)

    monkeypatch.setattr(lazy_predictions, "_predict_tile", watched)
    return seen


@pytest.mark.parametrize("chunks", [25, -1, "auto", {"lon": 30}, {"lat": (7, 33)}])
def test_every_variable_with_lazy_covariates_and_a_mask(example_fit, chunks):
    grid = sk.datasets.colorado_elevation().isel(lat=slice(None, None, -3), lon=slice(0, None, 3))
    options = {"level": 0.9, "threshold": 2.0}
    lazy = example_fit.predict_grid(
        grid.chunk(17), chunks=chunks, mask=grid.elev.chunk(9) < 3000, **options
    )
    assert_same_map(lazy, example_fit.predict_grid(grid, mask=grid.elev < 3000, **options))


@pytest.mark.parametrize(
    ("geometry", "low", "high"),
    [
        (sk.Interval(nc=200), [0], [1]),
        (sk.Rectangle(nc=60, anisotropy=[[1, 0.5], [-0.3, 1]]), [0, 0], [1, 1]),
        (sk.Ring([(0, 1), (0, 1)], nc=60), [-0.7, 0], [1.6, 1]),
        (sk.Box(nc=6, buffer=1), [0, 0, 0], [1, 1, 1]),
        (sk.Sphere([(-180, 180), (-90, 90)], start_level=5), [0, -90], [360, 90]),
    ],
)
def test_each_geometry(geometry, low, high, monkeypatch):
    # With next to no slack around a tile, any function that its bounds missed would show.
    monkeypatch.setattr(lazy_predictions, "_SHARED_SPACINGS", 0.01)
    x, y = wavy(300, len(low))
    lattice = sk.Lattice(geometry, levels=1)
    fit = sk.fit(low + x * np.subtract(high, low), y, lattice=lattice, lam=0.1)
    axes = np.linspace(low, high, 36 if len(low) < 3 else 14).T
    grid = dict(zip(fit.coords, axes, strict=True))
    assert_same_map(fit.predict_grid(grid, chunks=11), fit.predict_grid(grid))


def test_curved_grid_with_replicates_a_transform_and_cells_without_location(lattice):
    x, y = wavy(200)
    fit = sk.fit(x, np.exp(np.column_stack([y, -y])), lattice=lattice, transform="log")
    i, j = np.indices((20, 30)) / 40
    across = np.where((i < 0.2) & (j < 0.2), np.nan, j + i**2 / 2)
    grid = xr.Dataset(coords={"x": (("i", "j"), across), "y": (("i", "j"), i + j / 3)})
    assert_same_map(fit.predict_grid(grid, chunks=8, se=False), fit.predict_grid(grid, se=False))


@pytest.mark.parametrize("shape", [(1, 9), (0, 9)])
def test_one_row_or_none(fine_fit, shape):
    grid = {"x": np.linspace(0, 1, shape[0]), "y": np.linspace(0, 1, shape[1])}
    assert_same_map(fine_fit.predict_grid(grid, chunks=4), fine_fit.predict_grid(grid))


def test_a_task_gets_only_its_part_and_one_thread(fine_fit, tiles):
    with threadpool_limits(2):
        before = worker_count()
        lazy = fine_fit.predict_grid(shape=60, chunks=10, mask="hull")
        assert not tiles
        assert_same_map(lazy, fine_fit.predict_grid(shape=60, mask="hull"))
        assert worker_count() == before
    assert [threads for _, threads in tiles] == [1] * 36
    whole = model_of(fine_fit).conditional.factored.inverse.nbytes
    assert max(part.inverse[1].nbytes for part, _ in tiles) < whole / 4


def test_the_graph_holds_no_factor(fine_fit):
    graph = pickle.dumps(dict(fine_fit.predict_grid(shape=9, chunks=5).__dask_graph__()))
    assert b"Pattern" in graph
    assert b"Cholesky" not in graph


def test_a_corner_of_a_huge_map_computes_one_tile(fine_fit, tiles):
    lazy = fine_fit.predict_grid(shape=100_000, chunks={"x": (5, 99_995), "y": (4, 99_996)})
    corner = lazy.isel(x=slice(5), y=slice(4))
    assert_same_map(corner, fine_fit.predict_grid({"y": corner.y, "x": corner.x}))
    assert len(tiles) == 1


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("write", "engine"), [("to_zarr", "zarr"), ("to_netcdf", "h5netcdf")])
def test_straight_to_a_file_with_each_tile_computed_once(fine_fit, tiles, tmp_path, write, engine):
    getattr(fine_fit.predict_grid(shape=(50, 30), chunks=20), write)(tmp_path / "map")
    assert len(tiles) == 6
    with xr.open_dataset(tmp_path / "map", engine=engine, chunks={}) as stored:
        assert_same_map(stored, fine_fit.predict_grid(shape=(50, 30)))


def test_beyond_the_lattice_warns_before_anything_is_computed(fine_fit):
    grid = {"x": np.linspace(0, 9, 30), "y": np.linspace(0, 1, 5)}
    with (
        dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")),
        pytest.warns(sk.KrigingWarning, match="at least 130 locations beyond the lattice"),
    ):
        lazy = fine_fit.predict_grid(grid, chunks=5)
    with pytest.warns(sk.KrigingWarning, match="130 locations beyond the lattice"):
        assert_same_map(lazy, fine_fit.predict_grid(grid))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"chunks": 0}, ValueError, "chunks must be at least 1"),
        ({"chunks": 2.5}, TypeError, "chunks must be a whole number"),
        ({"chunks": True}, TypeError, "chunks must be a whole number"),
        ({"chunks": (2, 2)}, TypeError, "mapping from 'y', 'x'"),
        ({"chunks": {"lon": 2}}, ValueError, "choose from 'y', 'x'"),
        ({"chunks": {"x": (1, 1)}}, ValueError, "do not add up"),
        ({"chunks": 2, "operator": np.ones((1, 16))}, ValueError, "chunks and operator"),
    ],
)
def test_refusals(fine_fit, options, error, message):
    with pytest.raises(error, match=message):
        fine_fit.predict_grid(shape=4, **options)
