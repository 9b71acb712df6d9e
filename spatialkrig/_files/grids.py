"""Reading a grid of covariates."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path
from spatialkrig._data.crs import check_stated_crs, crs_coordinate, crs_text, declared_crs
from spatialkrig._data.places.cells import LISTED, pivoted
from spatialkrig._data.tables import find_coordinates, has_geometry
from spatialkrig._files.columns import require_numeric
from spatialkrig._files.formats import NETCDF, RASTERS
from spatialkrig._files.missing import Missing, missing_codes, without_codes
from spatialkrig._files.tables import kind_of_file, read_dataset, read_table
from spatialkrig._files.windows import is_large, on_disk


def _pivoted(table: pd.DataFrame, coords: Sequence[str] | None) -> xr.Dataset:
    source = table.attrs["source"]
    if has_geometry(table):
        raise ValueError(f"{source} holds polygons, not a grid; it can be a mask, or regions")
    locations = require_numeric(table, find_coordinates(table) if coords is None else coords)
    grid = pivoted(source, table.assign(**dict(locations.items())), list(locations.columns))
    return grid.drop_vars(LISTED).assign_coords(crs_coordinate(table.attrs.get("crs")))


def _without_codes(
    variable: xr.Variable, name: Hashable, missing: Missing, source: str, window: Any
) -> Any:
    values = variable[window].values
    return without_codes(values.ravel(), name, missing, source).reshape(values.shape)


def read_grid(
    path: PathLike, *, coords: Sequence[str] | None = None, crs: object = None, **options: Any
) -> xr.Dataset:
    """Read a grid from a raster, netCDF, or a table with one row for each cell.

    A raster is a GeoTIFF, an ESRI ASCII or Surfer grid, a VRT mosaic of local files, or one of
    GDAL's many other kinds. Nothing is ever fetched from the network.

    Parameters
    ----------
    path
        The file.
    coords
        The coordinate columns of a table, east first; by default they are found by name. Other
        files have their own axes.
    crs
        The reference system, such as ``"EPSG:32613"``, if the file declares none.
    **options
        Those of `read_table`. Only `missing` applies to rasters and netCDF.

    Returns
    -------
    Dataset
        With NaN for missing cells, and any reference system in ``spatial_ref``. A band is named by
        its description, or else after the file. An array of over 16 million cells stays on disk,
        and only the parts that you select or sample are read.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "elevation.csv"
    >>> _ = path.write_text("lon,lat,elev\\n7,46,510\\n8,46,620\\n7,47,430\\n")
    >>> sk.read_grid(path).elev.values
    array([[510., 620.],
           [430.,  nan]])
    """
    path = as_path(path)
    kind = kind_of_file(path)
    if kind not in (*NETCDF, *RASTERS):
        dataset = _pivoted(read_table(path, **options), coords)
    else:
        missing = missing_codes(options.pop("missing", None))
        if given := [option for option, value in options.items() if value is not None]:
            raise ValueError(f"{given[0]}= does not apply to {path.name} ({kind}); leave it out")
        dataset = read_dataset(path, kind)
        for name, array in dict(dataset.data_vars).items():
            read = partial(_without_codes, array.variable, name, missing, path.name)
            if array.dtype.kind in "fiu" and is_large(array.size):
                dataset[name] = on_disk(path.name, array.sizes, read, array.attrs)
            elif array.dtype.kind in "fiu":
                dataset[name] = array.copy(data=read(...))
    own, stated = declared_crs(dataset), crs_text(crs)
    check_stated_crs(path.name, own, stated)
    return dataset if own else dataset.assign_coords(crs_coordinate(stated))
