"""Parquet, and GeoParquet."""

import json
from pathlib import Path

import pandas as pd

from spatialkrig._base.checks import listed
from spatialkrig._base.extras import require
from spatialkrig._data.crs import WGS84, crs_text
from spatialkrig._data.labels import coordinate_pairs
from spatialkrig._files.features.layers import feature_table
from spatialkrig._files.formats import reading


def read_parquet(path: Path) -> pd.DataFrame:
    """All columns, and a named index."""
    from pyarrow import parquet

    with reading(path, "Parquet"):
        frame = pd.read_parquet(path)
        about = json.loads((parquet.read_schema(path).metadata or {}).get(b"geo", "null"))
    units = frame.attrs.get("units")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    frame = frame.rename(columns=lambda name: str(name).strip())
    if frame.columns.has_duplicates:
        raise ValueError(f"{path.name} repeats a name among {listed(frame.columns)}; rename one")
    frame.attrs = {}
    # A table that has coordinates of its own needs neither its shapes nor the extra.
    if about is not None and not coordinate_pairs(frame.columns):
        shapely = require("shapely", "geo", "GeoParquet")
        with reading(path, "GeoParquet"):
            name = about["primary_column"]
            shapes = shapely.from_wkb(frame.pop(name).to_numpy())
            crs = crs_text(about["columns"][name].get("crs", WGS84))
        frame = feature_table(path.name, frame.drop(columns="bbox", errors="ignore"), shapes, crs)
    frame.attrs |= {"units": units if isinstance(units, dict) else {}}
    return frame
