"""Writing a GeoTIFF."""

import warnings
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.longitudes import in_one_run
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import declared_crs, is_geographic
from spatialkrig._data.response import readable
from spatialkrig._files.placing import map_axes, placed
from spatialkrig._files.rasters.opening import require_rasterio

# How far a point may lie from the centre of its pixel, in pixels. Rounded coordinates need some.
_SLACK = 0.02


def _even_axis(name: Hashable, values: Floats) -> tuple[Integers, float, float]:
    """The order that sorts an axis, its lowest value, and its step (0 for a single value)."""
    order = np.argsort(values)
    even, step = np.linspace(values.min(), values.max(), len(values), retstep=True)
    if len(values) == 1:
        return order, float(values[0]), 0.0
    if not (step > 0 and np.abs(values[order] - even).max() <= _SLACK * step):
        steps = np.diff(values[order])
        raise ValueError(
            f"GeoTIFF needs evenly spaced axes, but the steps of {name!r} run from "
            f"{steps.min():g} to {steps.max():g}; use an even grid, or write .nc or .csv instead"
        )
    return order, float(even[0]), float(step)


def _bands(
    dataset: xr.Dataset, plane: tuple[Hashable, Hashable]
) -> Iterator[tuple[str, xr.Variable]]:
    """Each band's description and values."""
    for name, array in dataset.data_vars.items():
        if "crs_wkt" in array.attrs:
            continue
        if not set(plane) <= set(array.dims) or array.dtype.kind not in "fiub":
            warn(f"left {name!r} out of the GeoTIFF, which holds only numbers over the whole grid")
            continue
        variable = array.variable.transpose(..., *plane)
        labels = {dim: array[dim].values for dim in variable.dims[:-2]}
        for index in np.ndindex(variable.shape[:-2]):
            steps = [f"{d}={readable(labels[d][i])}" for d, i in zip(labels, index, strict=True)]
            yield " ".join([str(name), *steps]), variable[index]


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """Write north up, with a band for each variable and each step of its other dimensions."""
    rasterio = require_rasterio()
    dataset = placed(dataset)
    if (pair := map_axes(dataset)) is None:
        raise ValueError(
            "GeoTIFF needs a grid whose axes are named like lon and lat, or x and y, but the "
            f"result is over {listed(dataset.dims)}; write .nc or .csv instead"
        )
    east, north = (dataset[name] for name in pair)
    if not east.size * north.size > 1:
        raise ValueError("GeoTIFF needs at least two cells to size its pixels; write .nc or .csv")
    crs = declared_crs(dataset)
    across = east.values.astype(np.float64)
    if crs is not None and is_geographic(crs):
        across = in_one_run(across)
        across = across - 360 if across.min() >= 180 else across
    columns, west, width = _even_axis(east.name, across)
    rows, south, height = _even_axis(north.name, north.values.astype(np.float64))
    # A single row or column gets square pixels.
    width, height = width or height, height or width
    top = south + height * (len(rows) - 0.5)
    bands = list(_bands(dataset, (north.dims[0], east.dims[0])))
    if not bands:
        raise ValueError("the result has no numbers over its grid; write .nc or .csv instead")
    if crs is None:
        warn("the GeoTIFF has no reference system, so a GIS cannot place it; fit with crs= (--crs)")
    profile = {
        "driver": "GTiff",
        "width": len(columns),
        "height": len(rows),
        "count": len(bands),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": crs,
        "transform": rasterio.Affine(width, 0, west - width / 2, 0, -height, top),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    # Written through memory, because GDAL only logs a full disk, and may add files on the side.
    with warnings.catch_warnings(), rasterio.MemoryFile() as memory:
        # Unit pixels that start at the origin are a real grid here.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with memory.open(**profile) as raster:
            for band, (description, variable) in enumerate(bands, 1):
                raster.write(variable.values[np.ix_(rows[::-1], columns)].astype(np.float64), band)
                raster.set_band_description(band, description)
                raster.set_band_unit(band, str(variable.attrs.get("units", "")))
        path.write_bytes(memory.read())
