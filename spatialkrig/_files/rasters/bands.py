"""A raster's bands as the variables of a Dataset."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._data.crs import crs_coordinate, crs_text
from spatialkrig._data.frame import describe_frame
from spatialkrig._files.formats import is_wrapped, reading
from spatialkrig._files.rasters.mosaics import local_mosaic
from spatialkrig._files.rasters.opening import driver_of, opened
from spatialkrig._files.text.decoding import read_text
from spatialkrig._files.windows import on_disk

# The rows between those of a thinned window are read and dropped, so many cells at a time.
_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class _Raster:
    """It is opened for each window, so that no file stays open and it can go to Dask's workers."""

    path: Path
    kind: str
    source: Path | bytes
    driver: str

    def read(self, band: int, window: tuple[slice, ...]) -> Any:
        rows, columns = window
        step = rows.step * max(1, _CELLS_AT_ONCE // ((columns.stop - columns.start) * rows.step))
        parts = []
        with reading(self.path, self.kind), opened(self.source, [self.driver]) as raster:
            for start in range(rows.start, rows.stop, step):
                stop = min(start + step - rows.step + 1, rows.stop)
                part = (start, stop), (columns.start, columns.stop)
                cells = raster.read(band + 1, window=part, masked=True, out_dtype="float64")
                parts.append(cells[:: rows.step, :: columns.step].filled(np.nan).copy())
            return np.concatenate(parts) * raster.scales[band] + raster.offsets[band]


def _band_names(descriptions: list[str | None], stem: str) -> list[str]:
    names = [(description or "").strip() or stem for description in descriptions]
    taken = [*names, "x", "y", "spatial_ref"]
    return [n if taken.count(n) == 1 else f"{n}_{band}" for band, n in enumerate(names, 1)]


def read_raster(path: Path, kind: str) -> xr.Dataset:
    """Each band as a variable over (y, x), which are the centres of the pixels."""
    crs, whole = None, path.resolve()
    if kind == "VRT":
        text, crs = local_mosaic(whole)
        file = _Raster(path, kind, text, "VRT")
    elif path.is_file() and is_wrapped(path):
        # An ESRI ASCII grid, which GDAL would not know.
        file = _Raster(path, kind, read_text(path, None).encode(), "AAIGrid")
        about = Path(str(path).removesuffix(".gz")).with_suffix(".prj")
        crs = crs_text(read_text(about, None)) if about.is_file() else None
    else:
        file = _Raster(path, kind, whole, driver_of(whole, kind, {}))
    with reading(path, kind), opened(file.source, [file.driver]) as raster:
        transform, units, sizes = raster.transform, raster.units, raster.shape
        names = _band_names(raster.descriptions, path.stem)
        described = raster.crs.to_wkt(version="WKT2_2019") if raster.crs else None
    crs = crs or crs_text(described)
    if not names:
        raise ValueError(f"{path.name} holds several rasters; save the one you need as a GeoTIFF")
    if transform.is_identity and crs is None:
        raise ValueError(f"{path.name} is a picture with no coordinates; georeference it first")
    if transform.b or transform.d:
        raise ValueError(f"{path.name} is rotated; turn it north up first, as gdalwarp does")
    variables = {
        name: on_disk(
            path.name,
            {"y": sizes[0], "x": sizes[1]},
            partial(file.read, band),
            {"units": units[band]} if units[band] else {},
        )
        for band, name in enumerate(names)
    }
    axes = describe_frame(["x", "y"], crs, named=False)
    x = transform.c + transform.a * (np.arange(sizes[1]) + 0.5)
    y = transform.f + transform.e * (np.arange(sizes[0]) + 0.5)
    coords = {"x": ("x", x, axes.attributes(0)), "y": ("y", y, axes.attributes(1))}
    return xr.Dataset(variables, coords).assign_coords(crs_coordinate(crs))
