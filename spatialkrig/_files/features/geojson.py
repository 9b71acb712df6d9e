"""GeoJSON. GDAL would fetch a reference system that a file links to, so it is read here."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.extras import require
from spatialkrig._data.crs import WGS84, crs_text
from spatialkrig._files.features.layers import feature_table, point_table
from spatialkrig._files.formats import WAY_OUT, reading
from spatialkrig._files.text.decoding import read_text


def _parsed(text: str) -> Any:
    """One object, or a feature on each line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not (error.msg.startswith("Extra data") or text.startswith("\x1e")):
            raise
    lines = filter(None, (line.strip("\x1e \r") for line in text.split("\n")))
    return {"type": "FeatureCollection", "features": [json.loads(line) for line in lines]}


def _features(name: str, document: Any) -> list[Any]:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind in ("Point", "Polygon", "MultiPolygon"):
        return [{"geometry": document}]
    features = [document] if kind == "Feature" else kind and document.get("features")
    if not isinstance(features, list) or not all(
        isinstance(one, dict) and ("geometry" in one or "properties" in one) for one in features
    ):
        what = "TopoJSON" if kind == "Topology" else "JSON, but not GeoJSON"
        raise ValueError(f"{name} is {what}, which cannot be read; {WAY_OUT}")
    return features


def _declared(name: str, document: dict[str, Any]) -> str | None:
    if not (crs := document.get("crs")):
        return None
    given = crs.get("properties") if isinstance(crs, dict) else None
    given = (given.get("name") or given.get("code")) if isinstance(given, dict) else None
    if given is None:
        raise ValueError(
            f"{name} only links to its reference system, and links are not followed; export it "
            "again in longitude and latitude"
        )
    return WGS84 if str(given).endswith(("CRS84", ":4326", "/4326")) else crs_text(given)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value


def read_geojson(path: Path, encoding: str | None) -> pd.DataFrame:
    """Its features. Points need no extra."""
    text = read_text(path, encoding)
    with reading(path, "JSON"):
        document = _parsed(text)
    features, crs = _features(path.name, document), _declared(path.name, document)
    with reading(path, "GeoJSON"):
        rows = [{k: _cell(v) for k, v in (f.get("properties") or {}).items()} for f in features]
        attributes = pd.DataFrame(rows, pd.RangeIndex(len(rows)))
        if any("id" in feature for feature in features) and "id" not in attributes:
            attributes.insert(0, "id", [_cell(feature.get("id")) for feature in features])
        shapes = [feature.get("geometry") for feature in features]
        if all(shape is None or shape["type"] == "Point" for shape in shapes):
            places = [[*(shape["coordinates"] if shape else []), *[np.nan] * 3] for shape in shapes]
            points, shapes = np.array([place[:3] for place in places], float).reshape(-1, 3), []
        else:
            shapely = require("shapely", "geo", path.name)
            shapes = [shape and shapely.geometry.shape(shape) for shape in shapes]
            points = shapely.get_coordinates(shapes)
    # The standard says degrees, but some programs write projected numbers all the same.
    if crs is None and not (np.abs(points[:, :2]) > 360).any():
        crs = WGS84
    if shapes:
        return feature_table(path.name, attributes, shapes, crs)
    return point_table(attributes, points, crs)
