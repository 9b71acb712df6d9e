"""Reading a long table beside pandas, and a raster that is far larger than memory."""

import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from measure import heading, in_fresh_process, row, timed

import spatialkrig as sk
from spatialkrig._cli.commands import run as command

ROWS = 500_000


def _tables(folder):
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.uniform([-100, 30, -5], [-90, 40, 5], (ROWS, 3)).round(5))
    numbers = numbers.set_axis(["lon", "lat", "value"], axis=1).assign(
        elev=rng.integers(0, 900, ROWS)
    )
    labelled = numbers.assign(station=[f"S{n:06}" for n in range(ROWS)], date="2020-01-02")
    heading(f"A CSV of {ROWS:,} rows", "columns", "pandas, s", "`read_table`, s", "ratio")
    for name, table in (("4 of numbers", numbers), ("and 2 of text", labelled)):
        table.to_csv(path := folder / "table.csv", index=False)
        turns = [[timed(read, path)[1] for read in (pd.read_csv, sk.read_table)] for _ in range(9)]
        theirs, ours = np.median(turns, axis=0)
        row(name, f"{theirs:.3f}", f"{ours:.3f}", f"{ours / theirs:.1f}")


def _map(line):
    with redirect_stdout(None), redirect_stderr(None):
        status, seconds = timed(command, line)
    assert status == 0
    return {"seconds": seconds}


def _continent(folder, unit):
    """Colorado at 400 m, in a corner of a file whose other tiles are empty."""
    heights = sk.datasets.colorado_elevation().elev
    step, west, north = 0.004, float(heights.lon.min()), float(heights.lat.max())
    lon, lat = np.arange(west, heights.lon.max(), step), np.arange(north, heights.lat.min(), -step)
    where = rasterio.Affine(step, 0, west, 0, -step, north)
    layout = {"tiled": True, "sparse_ok": True, "bigtiff": "yes", "nodata": -1, "dtype": "float32"}
    size = {"width": 60_000, "height": 25_000}
    with rasterio.open(
        folder / "elev.tif", "w", "GTiff", count=1, crs=4326, transform=where, **size, **layout
    ) as file:
        file.write(
            heights.interp(lon=lon, lat=lat).values, 1, window=((0, len(lat)), (0, len(lon)))
        )
    sk.datasets.colorado_stations().dropna().to_csv(folder / "s.csv", index=False)
    line = ["map", folder / "s.csv", "--value", "tmean", "--covariate", "elev"]
    line += ["--grid", folder / "elev.tif", "--out", folder / "map.tif"]
    found = in_fresh_process(_map, list(map(str, line)))
    with rasterio.open(folder / "map.tif") as file:
        cells = file.width * file.height
    heading("Stations in a corner of a large raster", "its cells", "the map's", "units", "GB")
    row(
        f"{np.prod(list(size.values())):,}",
        f"{cells:,}",
        f"{found['seconds'] / unit:.0f}",
        f"{found['gigabytes']:.2f}",
    )


def run(unit):
    """Print both tables."""
    with tempfile.TemporaryDirectory() as folder:
        _tables(Path(folder))
        _continent(Path(folder), unit)
