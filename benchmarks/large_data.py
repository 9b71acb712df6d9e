"""Time and peak memory for many observations, a large map, many fields and large lattices.

Each row runs in a process of its own, after a small fit that loads the compiled loops.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import heading, in_fresh_process, peak_gigabytes, row, timed

import spatialkrig as sk

ROWS = [
    "points:100000",
    "points:1000000",
    "automatic:1000000",
    "parquet:20000000",
    "map:5000",
    "ozone:own",
    "ozone:shared",
    *(f"lattice:{nc}" for nc in (11, 21, 35, 61, 91)),
]
PARTITION_ROWS = 500_000
COORDS = ["x", "y"]


def truth(x, y):
    return np.sin(9 * x) * np.cos(7 * y) + 0.3 * np.sin(60 * x * y)


def points(count, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(size=(2, count))
    return pd.DataFrame({"x": x, "y": y, "z": truth(x, y) + rng.normal(0, 0.3, count)})


def fitted(table, nc=21, **options):
    """Four levels on the unit square; with nc=21 they have 41,084 functions."""
    lattice = sk.Lattice(sk.Rectangle([(0, 1), (0, 1)], nc=nc), levels=4, a_wght=4.5)
    return sk.fit_formula("z ~ 1", table, COORDS, lattice=lattice, **options)


def error(prediction):
    return (
        f"RMSE {float(np.sqrt(((prediction - truth(prediction.x, prediction.y)) ** 2).mean())):.4f}"
    )


def describe(fit):
    check = error(fit.predict(points(2000, seed=10**6), se=False).prediction)
    return f"{sum(fit.lattice.n_basis):,} functions, {check}"


def in_memory(size, _):
    fit, seconds = timed(fitted, points(int(size)))
    return f"fit {fit.nobs:,} points in memory", seconds, describe(fit)


def automatic(size, _):
    """A field with detail at every scale, and a budget that allows about a million functions."""
    table, rng = points(int(size)), np.random.default_rng(1)
    for wavenumber in np.geomspace(10, 3000, 150):
        angle, phase = rng.uniform(0, 2 * np.pi, 2)
        along = table.x * np.cos(angle) + table.y * np.sin(angle)
        table["z"] += 0.3 * wavenumber**-0.3 * np.sin(wavenumber * along + phase)
    budget = sk.Budget(seconds=600, gigabytes=9)
    fit, seconds = timed(sk.fit_formula, "z ~ 1", table, COORDS, budget=budget)
    seconds += timed(fit.predict_grid, shape=500)[1]
    work = f"the automatic model on {fit.nobs:,} points, with standard errors"
    return work, seconds, f"{sum(fit.lattice.n_basis):,} functions"


def from_parquet(size, folder):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    for number in range(int(size) // PARTITION_ROWS):
        points(PARTITION_ROWS, number).to_parquet(folder / f"{number}.parquet")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(dashboard_address=None, scheduler_kwargs=http, **settings) as cluster,
        Client(cluster) as client,
    ):
        fit, seconds = timed(fitted, dd.read_parquet(folder))
        peaks = " and ".join(f"{peak:.2f}" for peak in client.run(peak_gigabytes).values())
    remark = f"{describe(fit)}; workers {peaks} GB"
    return f"fit {fit.nobs:,} points from Parquet, 2 workers", seconds, remark


def large_map(size, folder):
    import xarray as xr

    fit, side = fitted(points(100_000), lam=1.0), int(size)

    def write():
        fit.predict_grid(shape=side, chunks=500).to_zarr(folder / "map.zarr", consolidated=False)

    _, seconds = timed(write)
    stored = xr.open_zarr(folder / "map.zarr", consolidated=False)
    assert (stored.se > 0).all()
    remark = f"{sum(fit.lattice.n_basis):,} functions, {error(stored.prediction)}"
    return f"write a {side:,} × {side:,} map with standard errors to Zarr", seconds, remark


def ozone_days(kind, _):
    ozone = sk.datasets.midwest_ozone().dropna()
    with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
        maps, seconds = timed(
            sk.map_by, ozone, "ozone ~ 1", by="date", shape=(100, 80), shared=kind == "shared"
        )
    failed, warned = (int((maps[name] != "").sum()) for name in ("failure", "warnings"))
    remark = f"{failed} failed, {warned} with warnings"
    return f"map {maps.date.size} ozone days, {kind} covariance", seconds, remark


def one_lattice(nc, _):
    fit, seconds = timed(fitted, points(200_000), int(nc), lam=1.0)
    _, inverting = timed(fit.predict, points(1000))
    remark = f"{describe(fit)}; fit {seconds:.1f} s, standard errors {inverting:.1f} s"
    return f"one λ on 200,000 points, nc={nc}", seconds + inverting, remark


KINDS = {
    "points": in_memory,
    "automatic": automatic,
    "parquet": from_parquet,
    "map": large_map,
    "ozone": ozone_days,
    "lattice": one_lattice,
}


def _measured(name):
    kind, _, size = name.partition(":")
    fitted(points(3000), nc=3, lam=1.0).predict(points(10))
    with tempfile.TemporaryDirectory() as folder:
        return dict(
            zip(("work", "seconds", "remark"), KINDS[kind](size, Path(folder)), strict=True)
        )


def run():
    heading("Large data", "work", "seconds", "peak GB", "notes")
    for name in ROWS:
        found = in_fresh_process(_measured, name)
        row(found["work"], f"{found['seconds']:.1f}", f"{found['gigabytes']:.2f}", found["remark"])
