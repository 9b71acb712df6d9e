"""Writing a result in the format that its file name asks for."""

from pathlib import Path

import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path, atomic_path, check_writable
from spatialkrig._base.checks import listed
from spatialkrig._files.features.geopackage import require_pyogrio, write_geopackage
from spatialkrig._files.geotiff import write_geotiff
from spatialkrig._files.netcdf import write_netcdf
from spatialkrig._files.rasters.opening import require_rasterio
from spatialkrig._files.spreadsheet import write_csv

_WRITERS = {".nc": write_netcdf, ".csv": write_csv, ".tif": write_geotiff, ".tiff": write_geotiff}
_WRITERS |= {".gpkg": write_geopackage}


def check_output(path: PathLike) -> Path:
    """Check, before long work, that `write_result` will be able to write to `path`.

    The suffix must be known, the folder must exist and be writable, and GIS files need the
    ``geo`` extra. Nothing is written.

    Examples
    --------
    >>> check_output("map.png")
    Traceback (most recent call last):
    ValueError: cannot tell which format to write from the name map.png; end it in one of ...
    """
    path = as_path(path)
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise ValueError(
            f"cannot tell which format to write from the name {path}; "
            f"end it in one of {listed(_WRITERS)}"
        )
    check_writable(path)
    if writer is write_geotiff:
        require_rasterio()
    if writer is write_geopackage:
        require_pyogrio()
    return path


def write_result(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a result as CF netCDF (.nc), CSV (.csv), GeoTIFF (.tif, .tiff) or GeoPackage (.gpkg).

    The file appears whole or not at all, and one that was there survives a failure.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "rain.csv"
    >>> write_result(xr.Dataset({"rain": ("x", [2.5, -1.5])}, {"x": [10, 20]}), path)
    >>> print(path.read_text())
    x,rain
    10,2.5
    20,-1.5
    """
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"dataset must be an xarray Dataset, not a {type(dataset).__name__}")
    path = check_output(path)
    with atomic_path(path) as temporary:
        _WRITERS[path.suffix.lower()](dataset, temporary)
