"""Reading a grid of covariates."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path
from spatialkrig._data.places.cells import LISTED, pivoted
from spatialkrig._data.tables import find_coordinates
from spatialkrig._files.columns import require_numeric
from spatialkrig._files.formats import file_format
from spatialkrig._files.geotiff import read_geotiff
from spatialkrig._files.missing import missing_codes, without_codes
from spatialkrig._files.netcdf import read_netcdf
from spatialkrig._files.tables import read_table


def _pivoted(table: pd.DataFrame, coords: Sequence[str] | None) -> xr.Dataset:
    locations = require_numeric(table, find_coordinates(table) if coords is None else coords)
    table = table.assign(**dict(locations.items()))
    return pivoted(table.attrs["source"], table, list(locations.columns)).drop_vars(LISTED)


def read_grid(path: PathLike, *, coords: Sequence[str] | None = None, **options: Any) -> xr.Dataset:
    """Read a grid from netCDF, GeoTIFF, or a table with one row for each cell.

    Parameters
    ----------
    path
        The file.
    coords
        The coordinate columns of a table, east first; by default they are found by name. netCDF
        and GeoTIFF have their own axes.
    **options
        Those of `read_table`. Only `missing` applies to netCDF and GeoTIFF.

    Returns
    -------
    Dataset
        In memory, with NaN for missing cells and any reference system in ``spatial_ref``.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "elevation.csv"
    >>> _ = path.write_text("lon,lat,elev\\n7,46,510\\n8,46,620\\n7,47,430\\n")
    >>> read_grid(path).elev.values
    array([[510., 620.],
           [430.,  nan]])
    """
    path = as_path(path)
    kind = file_format(path)
    if kind in ("text", "workbook", "Parquet"):
        return _pivoted(read_table(path, **options), coords)
    missing = missing_codes(options.pop("missing", None))
    if given := [option for option, value in options.items() if value is not None]:
        raise ValueError(f"{given[0]}= does not apply to {path.name} ({kind}); leave it out")
    dataset = read_geotiff(path) if kind == "GeoTIFF" else read_netcdf(path, kind)
    for name, array in dict(dataset.data_vars).items():
        if array.dtype.kind in "fiu":
            values = without_codes(array.values.ravel(), name, missing, path.name)
            dataset[name] = array.copy(data=values.reshape(array.shape))
    return dataset
