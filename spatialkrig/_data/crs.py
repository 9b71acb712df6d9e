"""Coordinate reference systems. Plain longitude and latitude work without pyproj."""

import importlib.util
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.extras import require
from spatialkrig._base.types import Floats
from spatialkrig._data.units import length_name

WGS84 = "EPSG:4326"

_WGS84_NAMES = {"EPSG:4326", "4326", "WGS84", "WGS 84", "OGC:CRS84"}
_WGS84_WKT = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_MAPPING_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
# Two descriptions are of one system if they put each place within this many metres.
_SAME_PLACE = 2.0
_METRES_PER_DEGREE = 111e3


def _parse(crs: object) -> Any:
    pyproj = require("pyproj", "geo", f"crs={crs!r}")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f"crs={crs!r} is not a known coordinate reference system; give one like 'EPSG:32613'"
        ) from error


def _without_heights(crs: str) -> Any:
    parsed = _parse(crs)
    return parsed.sub_crs_list[0] if parsed.is_compound else parsed


@lru_cache(maxsize=32)
def _horizontal(crs: str) -> Any:
    """The system without its vertical datum, and without a stated way to another."""
    parsed = _without_heights(crs)
    return (parsed.source_crs if parsed.is_bound else parsed).to_2d()


def _with_its_shift(crs: str) -> Any:
    """With a stated shift of its datum, unless that names a file, which could be an address."""
    parsed = _without_heights(crs)
    return (
        parsed if parsed.is_bound and "PARAMETERFILE" not in parsed.to_wkt() else _horizontal(crs)
    )


@lru_cache(maxsize=32)
def transformer(source: str, target: str) -> Any:
    """From one system to another, east first. A place that `target` cannot show is infinite."""
    pyproj = require("pyproj", "geo", "a change of reference system")
    try:
        return pyproj.Transformer.from_crs(*map(_with_its_shift, (source, target)), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"there is no way from {crs_name(source)} to {crs_name(target)}; one of them is a "
            "local system, or is not on the Earth. Give both inputs in one system"
        ) from error


def _transformed(source: Any, target: Any, points: Any) -> Floats:
    way = require("pyproj", "geo", "crs").Transformer.from_crs(source, target, True)
    return np.column_stack(way.transform(*np.transpose(points)))


def crs_text(crs: object) -> str | None:
    """A short text that identifies `crs`: its authority code where it has one, otherwise WKT."""
    if crs is None:
        return None
    if str(crs).upper() in _WGS84_NAMES or crs == _WGS84_WKT:
        return WGS84
    parsed = _parse(crs)
    if not parsed.is_bound and parsed.equals(WGS84, ignore_axis_order=True):
        return WGS84
    authority = parsed.to_authority(min_confidence=100)
    return ":".join(authority) if authority else str(parsed.to_wkt())


def crs_name(crs: str) -> str:
    """What messages call a system."""
    return crs if len(crs) < 30 else repr(_parse(crs).name)


def is_geographic(crs: str | None) -> bool:
    """Whether the coordinates are longitude and latitude, true or around a rotated pole."""
    return crs is not None and (crs == WGS84 or bool(_horizontal(crs).is_geographic))


def is_rotated(crs: str | None) -> bool:
    """Whether they are longitude and latitude around a rotated pole."""
    return crs not in (None, WGS84) and is_geographic(crs) and bool(_horizontal(crs).is_derived)


def is_projected(crs: str | None) -> bool:
    """Whether they are lengths on a plane."""
    return crs is not None and not is_geographic(crs)


def axis_unit(crs: str) -> str:
    """The unit of a projected system's axes."""
    return length_name(_horizontal(crs).axis_info[0].unit_conversion_factor)


@lru_cache(maxsize=32)
def is_same(first: str, second: str) -> bool:
    """By where they put places, since one system has many descriptions."""
    if first == second:
        return True
    one, other = _horizontal(first), _horizontal(second)
    if one.equals(other, ignore_axis_order=True):
        return True
    if is_geographic(first) != is_geographic(second) or not (
        one.geodetic_crs and other.geodetic_crs
    ):
        return False
    scale = _METRES_PER_DEGREE if one.is_geographic else one.axis_info[0].unit_conversion_factor
    points = np.array([[0, 0], [-9e5, 4.4e6], [5e5, 4e6], [3e5, -1e5]]) / scale
    if area := min(filter(None, [one.area_of_use, other.area_of_use]), key=_height, default=None):
        shares = np.array([[0.5, 0.5], [0.7, 0.3], [0.35, 0.6]])
        sides = [(area.east - area.west) % 360 or 360, _height(area)]
        points = _transformed(WGS84, one, shares * sides + np.array([area.west, area.south]))
    with np.errstate(invalid="ignore"):
        apart = np.abs(_transformed(one, other, points) - points).max(axis=1) * scale
    apart = apart[np.isfinite(apart)]
    return bool(len(apart) > 1 and apart.max() < _SAME_PLACE)


def _height(area: Any) -> float:
    return float(area.north - area.south)


def check_stated_crs(name: str, own: str | None, stated: str | None) -> None:
    """Refuse a `crs=` that contradicts what the observations declare."""
    if own is not None and stated is not None and not is_same(own, stated):
        raise ValueError(
            f"{name} is in {_parse(own).name!r}, but crs= (--crs) says {_parse(stated).name!r}. It "
            "names the system of coordinates that declare none, so leave it out; a grid in any "
            "system can still take the map"
        )


def are_degrees_of_its_area(crs: str, across_and_up: Floats) -> bool:
    """Whether places lie where a projected system is used if read as degrees, and only then."""
    system = _horizontal(crs)
    if (area := system.area_of_use) is None or not (np.abs(across_and_up) <= [360, 90]).all():
        return False

    def is_inside(points: Floats, slack: float) -> bool:
        width = ((area.east - area.west) % 360 or 360) + 2 * slack
        longitude, latitude = np.nan_to_num(points[0], posinf=1e3)
        return bool(
            (longitude - area.west + slack) % 360 <= width
            and abs(latitude - np.clip(latitude, area.south, area.north)) <= slack
        )

    middle = np.median(across_and_up, axis=0, keepdims=True)
    # People use a zone a few degrees beyond its edges.
    return is_inside(middle, 3) and not is_inside(_transformed(system, WGS84, middle), 0)


def area_scales(crs: str, across_and_up: Floats) -> Floats:
    """How many times larger than on the ground an area is at these places of a projected system."""
    system, pyproj = _horizontal(crs), require("pyproj", "geo", "crs")
    if system.geodetic_crs is None:
        return np.ones(len(across_and_up))
    degrees = _transformed(system, system.geodetic_crs, across_and_up)
    return np.asarray(pyproj.Proj(system).get_factors(*degrees.T).areal_scale)


def is_grid_mapping(variable: Any) -> bool:
    """Whether an xarray variable only describes a reference system."""
    return variable.size == 1 and bool(_MAPPING_MARKS & set(variable.attrs))


def mapped_crs(attributes: Mapping[Hashable, Any]) -> str | None:
    """The system of a CF grid mapping."""
    text = attributes.get("crs_wkt") or attributes.get("spatial_ref")
    if text or attributes.get("grid_mapping_name") in (None, "latitude_longitude"):
        return crs_text(text or None)
    pyproj = require("pyproj", "geo", "a grid with a map projection")
    try:
        return crs_text(pyproj.CRS.from_cf(dict(attributes)))
    except (KeyError, pyproj.exceptions.CRSError) as error:
        raise ValueError(
            f"the grid mapping {attributes['grid_mapping_name']!r} cannot be read ({error}); "
            "complete its attributes, or drop that variable"
        ) from error


def declared_crs(labelled: Any) -> str | None:
    """The system in an xarray object's CF grid mapping, if it has one."""
    variables = getattr(labelled, "variables", labelled.coords)
    users = [*variables.values(), labelled]
    used = [(v.attrs | v.encoding).get("grid_mapping") for v in users]
    mappings = [name for name, variable in variables.items() if is_grid_mapping(variable)]
    for name in [name for name in mappings if name in used] or mappings:
        # Bare parameters can be passed on without pyproj, though not compared.
        if "crs_wkt" in variables[name].attrs or importlib.util.find_spec("pyproj"):
            return mapped_crs(variables[name].attrs)
    return None


def crs_coordinate(crs: str | None) -> dict[Hashable, xr.Variable]:
    """The scalar coordinate that carries `crs` into a result, as a CF grid mapping."""
    if crs is None:
        return {}
    attributes = {
        "grid_mapping_name": "latitude_longitude",
        "semi_major_axis": 6378137.0,
        "inverse_flattening": 298.257223563,
        "crs_wkt": _WGS84_WKT,
    }
    attributes = attributes if crs == WGS84 else _parse(crs).to_cf()
    return {"spatial_ref": xr.Variable((), 0, attributes | {"long_name": "reference system"})}
