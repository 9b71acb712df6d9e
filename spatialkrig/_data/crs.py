"""Coordinate reference systems. Plain longitude and latitude work without pyproj."""

from typing import Any

from spatialkrig._base.extras import require

WGS84 = "EPSG:4326"

_WGS84_NAMES = {"EPSG:4326", "4326", "WGS84", "WGS 84", "OGC:CRS84"}
_WGS84_WKT = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


def _parse(crs: object) -> Any:
    pyproj = require("pyproj", "geo", f"crs={crs!r}")
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            f"crs={crs!r} is not a known coordinate reference system; give one like 'EPSG:32613'"
        ) from error


def crs_text(crs: object) -> str | None:
    """A short text that identifies `crs`: its authority code where it has one, otherwise WKT."""
    if crs is None:
        return None
    if str(crs).upper() in _WGS84_NAMES or crs == _WGS84_WKT:
        return WGS84
    parsed = _parse(crs)
    authority = parsed.to_authority(min_confidence=100)
    return ":".join(authority) if authority else str(parsed.to_wkt())


def is_geographic(crs: str) -> bool:
    """Whether the coordinates are longitude and latitude."""
    return crs == WGS84 or bool(_parse(crs).is_geographic)


def axis_unit(crs: str) -> str:
    """The unit of a projected system's axes."""
    name = str(_parse(crs).axis_info[0].unit_name)
    return "m" if name == "metre" else name


def check_same_crs(name: str, given: str | None, expected: str | None) -> None:
    """Refuse locations that declare a system other than the expected one."""
    if given is None or expected is None or given == expected:
        return
    if not _parse(given).equals(_parse(expected), ignore_axis_order=True):
        raise ValueError(
            f"{name} is in {_parse(given).name!r}, but the fit is in {_parse(expected).name!r}; "
            "reproject one to the other first"
        )


def declared_crs(labelled: Any) -> str | None:
    """The system in an xarray object's CF grid mapping, if it has one."""
    variables = getattr(labelled, "variables", labelled.coords)
    for variable in variables.values():
        if variable.ndim == 0 and "crs_wkt" in variable.attrs:
            return crs_text(variable.attrs["crs_wkt"])
    return None


def grid_mapping(crs: str) -> dict[str, Any]:
    """The attributes of a CF grid mapping variable."""
    if crs == WGS84:
        return {
            "grid_mapping_name": "latitude_longitude",
            "semi_major_axis": 6378137.0,
            "inverse_flattening": 298.257223563,
            "crs_wkt": _WGS84_WKT,
        }
    return dict(_parse(crs).to_cf())
