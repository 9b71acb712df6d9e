"""A made-up landscape in Colorado, whose truth is known in any reference system."""

import numpy as np
import pandas as pd
import pyproj
import rasterio
import xarray as xr

# Degrees, UTM in metres, and a state plane in feet on another datum.
SYSTEMS = (4326, 32613, 26753)
WEST, EAST, SOUTH, NORTH = -106.0, -105.0, 39.0, 40.0


def moved(source, target, across, up):
    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(across, up)


def height(lon, lat):
    return 2500 + 600 * np.sin(7 * lon) * np.cos(9 * lat)


def stations(count=80):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(WEST, EAST, count), rng.uniform(SOUTH, NORTH, count)
    t = 20 - 0.0065 * height(lon, lat) + np.sin(4 * lon + 3 * lat) + rng.normal(0, 0.1, count)
    return pd.DataFrame({"lon": lon, "lat": lat, "elev": height(lon, lat), "t": t})


def terrain(crs, cells=60, values=height, margin=0.03):
    """North up, with square cells, over all the stations."""
    lon, lat = np.meshgrid([WEST - margin, EAST + margin], [SOUTH - margin, NORTH + margin])
    across, up = moved(4326, crs, lon, lat)
    step = np.ptp(across) / cells
    x = across.min() + step * (np.arange(cells) + 0.5)
    y = up.max() - step * (np.arange(np.ceil(np.ptp(up) / step)) + 0.5)
    found = values(*moved(crs, 4326, *np.meshgrid(x, y)))
    mapping = ((), 0, pyproj.CRS(crs).to_cf())
    return xr.DataArray(found, {"y": y, "x": x, "spatial_ref": mapping}, ("y", "x"), "elev")


def write_raster(path, grid, driver="GTiff", placed=True, **options):
    step = float(grid.x[1] - grid.x[0])
    corner = rasterio.Affine(step, 0, grid.x[0] - step / 2, 0, -step, grid.y[0] + step / 2)
    crs = grid.spatial_ref.crs_wkt if placed else None
    size = {"width": grid.sizes["x"], "height": grid.sizes["y"], "count": 1, "dtype": grid.dtype}
    with rasterio.open(path, "w", driver, crs=crs, transform=corner, **size, **options) as file:
        file.write(grid.values, 1)
