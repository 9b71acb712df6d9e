"""A layer of features, and the table that it makes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import listed
from spatialkrig._base.extras import require
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import is_geographic
from spatialkrig._data.labels import find_name


def chosen_layer(source: str, kinds: dict[str, str], layer: str | None, prefer: str) -> str:
    """The `layer`, or else the first of the layers `kinds` whose geometry is to `prefer`."""
    if layer is not None:
        if (found := find_name(layer, kinds)) is None:
            raise ValueError(f"{source} has no layer {layer!r}; choose from {listed(kinds)}")
        return str(found)
    if not kinds:
        raise ValueError(f"{source} has no layer of points or polygons")
    first, *others = [name for name, kind in kinds.items() if prefer in kind] or list(kinds)
    if others:
        warn(
            f"{source}: read the layer {first!r} and not {listed(others)}; choose with layer= "
            "(--layer)"
        )
    return first


def check_kinds(source: str, kinds: set[str]) -> bool:
    """Whether features of these kinds are polygons; an error unless they are that or points."""
    if kinds and kinds <= {"Polygon", "MultiPolygon", "GeometryCollection"}:
        return True
    if kinds <= {"Point"}:
        return False
    raise ValueError(
        f"{source} holds {listed(sorted(kinds))}, but a layer must be all single points or all "
        "polygons; export one of those"
    )


def _clear_of(table: pd.DataFrame, name: str, values: Floats) -> pd.DataFrame:
    """An attribute may have the name of a coordinate. The geometry is what a GIS shows."""
    for own in [own for own in table if own.casefold() == name]:
        is_copy = table[own].dtype.kind in "fiu" and np.allclose(table[own], values, 1e-9, 0, True)
        if is_copy:
            table = table.drop(columns=own)
        else:
            table = table.rename(columns={own: f"{own}_attribute"})
            warn(f"the attribute {own!r} differs from the points, and is now '{own}_attribute'")
    return table


def point_table(attributes: pd.DataFrame, points: Floats, crs: str | None) -> pd.DataFrame:
    """The coordinates, with any heights as z, and then the attributes."""
    names = ["lon", "lat"] if is_geographic(crs) else ["x", "y"]
    columns = dict(zip(names, points.T, strict=False))
    for name, values in columns.items():
        attributes = _clear_of(attributes, name, values)
    if np.nan_to_num(points[:, 2:]).any():
        columns["z" if find_name("z", attributes) is None else "z_geometry"] = points[:, 2]
    table = pd.DataFrame(columns).join(attributes)
    table.attrs = {"units": {}, "coordinates": names} | ({"crs": crs} if crs else {})
    return table


def feature_table(
    source: str, attributes: pd.DataFrame, shapes: Sequence[Any], crs: str | None
) -> pd.DataFrame:
    """From shapely's shapes: a `point_table`, or a GeoDataFrame of polygons."""
    shapely = require("shapely", "geo", source)
    array = np.array([None if s is None or s.is_empty else s for s in shapes], dtype=object)
    # A GIS often stores a single point as a collection of one.
    alone = (shapely.get_type_id(array) == 4) & (shapely.get_num_geometries(array) == 1)
    array[alone] = shapely.get_geometry(array[alone], 0)
    if check_kinds(source, {shape.geom_type for shape in array if shape is not None}):
        attributes = attributes.rename(columns={"geometry": "geometry_attribute"})
        geopandas = require("geopandas", "geo", f"{source}, which holds polygons,")
        return geopandas.GeoDataFrame(attributes, geometry=array, crs=crs)
    axes = (shapely.get_x, shapely.get_y, shapely.get_z)
    return point_table(attributes, np.column_stack([axis(array) for axis in axes]), crs)
