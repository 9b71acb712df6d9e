"""Opening a raster so that nothing in it, or beside it, can lead GDAL to the network.

GDAL opens any file or address that a file names, with any of its drivers. So it only gets files of
drivers that name none, and a mosaic only after `mosaics` has rewritten it.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spatialkrig._base.extras import require
from spatialkrig._files.formats import WAY_OUT, reading

# Those whose files hold their own cells, or have them in a file beside them that is only bytes.
# Some binary files of a few kinds also pass for one of bare numbers, so those come last.
_DRIVERS = [
    "GTiff", "HFA", "AAIGrid", "GRASSASCIIGrid", "ISG", "GSAG", "GSBG", "GS7BG", "ZMap", "GXF",
    "DTED", "USGSDEM", "SRTMHGT", "JDEM", "GRIB", "GPKG", "PNG", "JPEG", "GIF", "BMP", "WEBP",
    "JP2OpenJPEG", "PCRaster", "RST", "SAGA", "RRASTER", "ILWIS", "AIG", "BT", "BYN", "HF2", "LCP",
    "Leveller", "Terragen", "NWT_GRD", "NWT_GRC", "RMF", "SIGDEM", "GTX", "NGSGEOID", "NSIDCbin",
    "ACE2", "IRIS", "LAN", "ERS", "GenBin", "ENVI", "EHdr",
]  # fmt: skip
# Otherwise the numbers of a text grid are rounded to single precision.
_SETTINGS = dict.fromkeys(
    ("AAIGRID_DATATYPE", "GRASSASCIIGRID_DATATYPE", "GXF_DATATYPE"), "Float64"
) | {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}


def require_rasterio() -> Any:
    """The library that reads and writes rasters."""
    return require("rasterio", "geo", "a GeoTIFF or other raster")


def not_followed(name: str) -> ValueError:
    """The error for a file that leads to others."""
    return ValueError(
        f"{name} refers to other files or addresses, which are not followed; turn it into one "
        "GeoTIFF first, as gdal_translate does"
    )


@contextmanager
def opened(source: Path | bytes, drivers: list[str]) -> Iterator[Any]:
    """A file, or the bytes of one, that has been checked."""
    rasterio = require_rasterio()
    with warnings.catch_warnings(), rasterio.Env(**_SETTINGS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        if isinstance(source, Path):
            with rasterio.io.DatasetReader(source, driver=drivers) as raster:
                yield raster
        else:
            with rasterio.MemoryFile(source) as file, file.open(drivers[0]) as raster:
                yield raster


def _check_beside(path: Path, folders: dict[Path, list[str]]) -> None:
    """GDAL opens the overviews and the mask beside a raster as whatever they turn out to be."""
    if path.parent not in folders:
        names = (entry.name for entry in path.parent.iterdir())
        folders[path.parent] = [name for name in names if name.lower().endswith((".ovr", ".msk"))]
    for name in folders[path.parent]:
        if name[:-4].lower() == path.name.lower():
            with path.with_name(name).open("rb") as file:
                if not re.match(rb"II[*+]\x00|MM\x00[*+]", file.read(4)):
                    raise not_followed(name)
            driver_of(path.with_name(name), "GeoTIFF", folders)


def driver_of(path: Path, kind: str, folders: dict[Path, list[str]]) -> str:
    """GDAL's name for a raster's format, once it is checked. `folders` remembers their contents."""
    path = path / "hdr.adf" if path.is_dir() else path
    rasterio = require_rasterio()
    _check_beside(path, folders)
    with path.open("rb") as file:
        start = file.read(2**16)
    if b"DatasetHeader " in start and b"translated" in start.lower():
        raise not_followed(path.name)
    with reading(path, kind):
        try:
            with opened(path, ["GTiff"] if kind == "GeoTIFF" else _DRIVERS) as raster:
                driver, overviews = str(raster.driver), raster.tags(ns="OVERVIEWS")
        except rasterio.errors.RasterioIOError as error:
            if kind == "GeoTIFF" or "not recognized as" not in str(error):
                raise
            driver, overviews = "", {}
    if not driver:
        raise ValueError(f"{path.name} is not a kind of file that can be read; {WAY_OUT}")
    if overviews:
        raise not_followed(path.name)
    return driver
