"""Shapefiles, loose or in a zip archive."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import IO

import pandas as pd

from spatialkrig._files.features.geopackage import read_layer, require_pyogrio
from spatialkrig._files.features.layers import chosen_layer
from spatialkrig._files.formats import reading

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


@contextmanager
def _files(path: Path) -> Iterator[tuple[list[str], Callable[[str], IO[bytes]]]]:
    """The names of the files that may be its parts, and a way to open each."""
    with path.open("rb") as file:
        is_zipped = file.read(2) == b"PK"
    if not is_zipped:
        names = [p.name for p in path.parent.iterdir() if p.stem.lower() == path.stem.lower()]
        own = [name for name in names if PurePath(name).stem == path.stem]
        yield names + own, lambda name: path.with_name(name).open("rb")
        return
    with zipfile.ZipFile(path) as archive:
        # macOS adds a file of its own for each one that it packs.
        names = [name for name in archive.namelist() if not PurePath(name).name.startswith("._")]
        yield names, archive.open


def _layers(path: Path) -> dict[str, tuple[str, dict[str, str]]]:
    """For each layer, its kind of geometry and the name of each part."""
    parts: dict[str, dict[str, str]] = {}
    layers = {}
    with reading(path, "a shapefile"), _files(path) as (names, opener):
        for name in map(PurePath, names):
            own = parts.setdefault(str(name.with_suffix("")).lower(), {})
            own[name.suffix.lower()] = name.as_posix()
        for own in (own for own in parts.values() if ".shp" in own):
            with opener(own[".shp"]) as file:
                kind = {1: "Point", 8: "Point", 5: "Polygon"}.get(file.read(33)[32] % 10, "other")
            stem = PurePath(own[".shp"]).stem
            layers[own[".shp"] if stem in layers else stem] = kind, own
    return layers


def shapefile_layers(path: Path) -> dict[str, str]:
    """The kind of geometry in each."""
    return {name: kind for name, (kind, _) in _layers(path).items()}


def read_shapefile(
    path: Path, layer: str | None, prefer: str, encoding: str | None
) -> pd.DataFrame:
    """One layer; see `chosen_layer`."""
    require_pyogrio()
    if not (kinds := shapefile_layers(path)):
        raise ValueError(f"{path.name} is part of a shapefile; give the file that ends in .shp")
    parts = _layers(path)[chosen_layer(path.name, kinds, layer, prefer)][1]
    lacking = [part for part in (".shx", ".dbf") if part not in parts]
    if ".shx" in lacking or (lacking and prefer == "Point"):
        raise ValueError(
            f"{path.name} lacks its {' and '.join(lacking)}; a shapefile is several files of one "
            "name, so copy them all"
        )
    # Under plain names, so that GDAL takes none for an archive or an address.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "layer.shp")
        with reading(path, "a shapefile"), _files(path) as (_, opener):
            for part in set(_PARTS) & set(parts):
                with opener(parts[part]) as source, copy.with_suffix(part).open("wb") as target:
                    shutil.copyfileobj(source, target)
            with copy.open("rb") as file:
                if file.read(4) != b"\x00\x00\x27\x0a":
                    raise ValueError("it does not start like one")
        return read_layer(path, "a shapefile", str(copy), encoding=encoding)
