"""GeoPackage, and the reading of any layer through GDAL."""

import io
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.extras import require
from spatialkrig._base.longitudes import near
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import crs_text, declared_crs
from spatialkrig._data.frame import declared_frame, describe_frame
from spatialkrig._data.labels import coordinate_pairs, labels_of
from spatialkrig._data.reprojection import carried, system_of
from spatialkrig._files.features.layers import chosen_layer, feature_table
from spatialkrig._files.formats import reading
from spatialkrig._files.spreadsheet import result_table


def require_pyogrio() -> Any:
    """The library that reads and writes features."""
    return require("pyogrio", "geo", "a GeoPackage or a shapefile")


def read_layer(path: Path, kind: str, source: str, **options: Any) -> pd.DataFrame:
    """What GDAL calls `source`, and messages call `path`."""
    pyogrio, shapely = require_pyogrio(), require("shapely", "geo", path.name)
    with reading(path, kind), warnings.catch_warnings(action="ignore"):
        about, _, geometry, fields = pyogrio.raw.read(source, **options)
        shapes = None if geometry is None else shapely.from_wkb(geometry)
    attributes = pd.DataFrame(dict(zip(about["fields"], fields, strict=True)))
    attributes = attributes.rename(columns=lambda name: str(name).strip())
    if shapes is None:
        return attributes
    # GeoPackage has a system of this name for layers that have none.
    crs = None if "Undefined" in str(about["crs"])[:40] else crs_text(about["crs"])
    return feature_table(path.name, attributes.reindex(range(len(shapes))), shapes, crs)


def _held_to_its_driver(path: Path) -> str:
    escaped = str(path.resolve()).replace("\\", "\\\\").replace('"', '\\"')
    return f'GPKG:"{escaped}"'


def geopackage_layers(path: Path) -> dict[str, str]:
    """The kind of geometry in each layer of features or of plain rows."""
    pyogrio = require_pyogrio()
    with reading(path, "GeoPackage"), warnings.catch_warnings(action="ignore"):
        try:
            layers = pyogrio.list_layers(_held_to_its_driver(path))
        except pyogrio.errors.DataSourceError:
            if not has_tiles(path):
                raise
            layers = []
    return {str(name): str(kind) for name, kind in layers if name != "layer_styles"}


def has_tiles(path: Path) -> bool:
    """Whether a GeoPackage holds a raster."""
    query = "SELECT 1 FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
    address = f"{path.resolve().as_uri()}?immutable=1"
    with reading(path, "GeoPackage"), closing(sqlite3.connect(address, uri=True)) as database:
        return database.execute(query).fetchone() is not None


def read_geopackage(path: Path, layer: str | None, prefer: str) -> pd.DataFrame:
    """One layer; see `chosen_layer`."""
    name = chosen_layer(path.name, geopackage_layers(path), layer, prefer)
    return read_layer(path, "GeoPackage", _held_to_its_driver(path), layer=name)


def _points(dataset: xr.Dataset, table: pd.DataFrame) -> tuple[Any, str | None]:
    labels = {name: label for name, label in labels_of(dataset).items() if name in dataset.coords}
    placed = {name: label for name, label in labels.items() if label.standard_name}
    if not (pairs := coordinate_pairs(placed) or coordinate_pairs(labels)):
        raise ValueError(
            "GeoPackage needs coordinates named like lon and lat, or x and y, but the result has "
            f"{listed(dataset.coords)}; write .csv or .nc instead"
        )
    own = declared_frame({name: labels[name] for name in pairs[0]}, declared_crs(dataset))
    crs = system_of(own)
    gis = describe_frame(["x", "y"], crs, named=False)
    across, up = carried(own, gis, *(table[str(name)].to_numpy(float) for name in pairs[0]))
    points = require("shapely", "geo", "GeoPackage").points(
        near(across, 0.0) if own.geographic else across, up
    )
    return np.where(np.isnan(across + up), None, points), crs


def write_geopackage(dataset: xr.Dataset, path: Path) -> None:
    """A point for each entry; or its polygon, if the coordinate ``geometry`` has those."""
    pyogrio, table = require_pyogrio(), result_table(dataset)
    shapely = require("shapely", "geo", "GeoPackage")
    if "geometry" in table and all(shapely.is_geometry(table.geometry.to_numpy(object))):
        shapes, crs, kind = table.pop("geometry"), declared_crs(dataset), "MultiPolygon"
    else:
        (shapes, crs), kind = _points(dataset, table), "Point"
    if crs is None:
        warn("the GeoPackage has no reference system, so a GIS cannot place it; give crs= (--crs)")
    # SQLite's names know no case, and GDAL takes these two for itself.
    names = ["fid", "geom"]
    for name in table:
        while name.casefold() in map(str.casefold, names):
            name += "_"
        names.append(name)
    fields = [
        c.to_numpy()
        if c.dtype.kind in "fiubM"
        else c.astype("string").to_numpy(object, na_value=None)
        for _, c in table.items()
    ]
    # Through memory, because SQLite would leave its journal beside a failed file.
    with io.BytesIO() as memory, warnings.catch_warnings(action="ignore"):
        options = {"driver": "GPKG", "layer": "estimates", "geometry_type": kind, "crs": crs}
        pyogrio.raw.write(memory, shapely.to_wkb(np.asarray(shapes)), fields, names[2:], **options)
        path.write_bytes(memory.getvalue())
