"""Worker processes on the loopback interface, one of which dies in the middle of the work."""

import itertools
import os
from contextlib import suppress

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import assert_close

import spatialkrig as sk

COORDS = ["east", "north"]


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # Without a dashboard the scheduler still serves HTTP, by default on a port that may be taken.
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=http, **settings) as pool,
        Client(pool) as client,
    ):
        yield client


def dying(folder, at_call):
    """The identity, except that the worker which makes call number `at_call` is killed."""
    folder.mkdir()
    parent = os.getpid()

    def passing(block):
        assert os.getpid() != parent
        for call in itertools.count(1):
            with suppress(FileExistsError):
                (folder / str(call)).touch(exist_ok=False)
                break
        if call == at_call:
            os._exit(1)
        return block

    return passing


def assert_same(found, expected):
    for name, values in expected.items():
        assert_close(found[name], values, 1e-8)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_fit_and_map_survive_the_loss_of_workers(client, table, lattice, tmp_path):
    # A category with a single row would leave that row no leave-one-out prediction.
    table.loc[700, "cover"] = "bog"
    dd.from_pandas(table, 6).to_parquet(tmp_path / "table")
    frame = dd.read_parquet(tmp_path / "table")
    # The third pass over six partitions is the one that sums the basis.
    frame = frame.map_partitions(dying(tmp_path / "reads", 16), meta=frame.head(0))
    options = {"weights": "weight", "lattice": lattice}
    lazy = sk.fit_formula("value ~ height + cover", frame, COORDS, **options)
    plain = sk.fit_formula("value ~ height + cover", table, COORDS, **options)
    assert (tmp_path / "reads" / "19").exists()
    for name in ("nobs", "lam", "tau", "llf", "params"):
        assert_close(getattr(lazy, name), getattr(plain, name), 1e-8)
    assert_same(lazy.loo().compute(), plain.loo())

    axis = np.linspace(0, 1, 40)
    heights = np.add.outer(axis, axis)
    grid = xr.Dataset({"height": (COORDS, heights), "cover": "wood"}, dict.fromkeys(COORDS, axis))
    risky = da.from_array(heights, 10).map_blocks(dying(tmp_path / "tiles", 9), meta=heights[:0])
    lazy.predict_grid(grid.assign(height=(COORDS, risky)), chunks=10).to_zarr(tmp_path / "map")
    assert (tmp_path / "tiles" / "17").exists()
    assert_same(xr.open_zarr(tmp_path / "map").compute(), plain.predict_grid(grid))


def test_many_fields_survive_the_loss_of_a_worker(client, lattice, tmp_path):
    rng = np.random.default_rng(0)
    values = np.sin(np.indices((6, 10, 12)).sum(axis=0) / 3) + rng.normal(0, 0.2, (6, 10, 12))
    cube = xr.DataArray(np.where(rng.uniform(size=values.shape) < 0.3, np.nan, values))
    options = {"by": "dim_0", "lattice": lattice, "shared": True}
    risky = cube.chunk(dim_0=1).data.map_blocks(dying(tmp_path / "steps", 10), meta=values[:0])
    found = sk.map_by(cube.copy(data=risky), **options)
    assert (tmp_path / "steps" / "13").exists()
    expected = sk.map_by(cube, chunks=1, **options).compute(scheduler="synchronous")
    assert_same(found, expected.drop_vars(["failure", "warnings"]))
