"""Units as people label them. Only lengths and directions are ever converted."""

import re
from typing import Any

from spatialkrig._base.checks import quantity_in

_US_FOOT = 1200 / 3937
# Each length as UDUNITS writes it, in metres, and its other spellings.
_LENGTHS = {
    "m": (1.0, r"m|met(er|re)s?|m ?a ?s ?l|m a?msl|met(er|re)s above (mean )?sea level"),
    "km": (1e3, r"km|kilomet(er|re)s?"),
    "dm": (0.1, r"dm|decimet(er|re)s?"),
    "cm": (0.01, r"cm|centimet(er|re)s?"),
    "mm": (1e-3, r"mm|millimet(er|re)s?"),
    "in": (0.0254, r"in|inch(es)?"),
    "ft": (0.3048, r"ft|(international )?f(oo|ee)t"),
    "US_survey_foot": (_US_FOOT, r"(us )?survey f(oo|ee)t|us ?(ft|f(oo|ee)t)|(ft|f(oo|ee)t) ?us"),
    "yd": (0.9144, r"yd|yards?"),
    "fathom": (1.8288, r"fathoms?"),
    "mi": (1609.344, r"mi|miles?"),
    "nautical_mile": (1852.0, r"nmi|nautical miles?"),
}
_DIRECTIONS = {"e": "east", "w": "west", "n": "north", "s": "south"}
DEGREES = r"(?:dd|decimal degrees?|degs?|degrees?|°|º)"
_SYNONYMS = {
    "degC": r"(deg(rees?)? ?|[°º] ?)?c(elsius)?",
    "degF": r"(deg(rees?)? ?|[°º] ?)?f(ahrenheit)?",
    "K": r"(deg(rees?)? ?)?k(elvins?)?",
    "degrees": DEGREES,
    "%": r"%|per ?cent",
    "1": r"1|-|none|unitless|dimensionless|",
}


def unit_of(labelled: Any, name: object = None) -> str | None:
    """A pint unit, or that in ``attrs``: a text, or for a table a mapping of column to text."""
    if (quantity := quantity_in(labelled)) is not None:
        return str(quantity.units)
    units = getattr(labelled, "attrs", {}).get("units")
    unit = units.get(name) if isinstance(units, dict) else units
    return None if unit is None else str(unit)


def _words(unit: str) -> str:
    return " ".join(re.sub(r"[_\-()\[\]]|\.(?!\d)", " ", unit.casefold()).split())


def metres(unit: str | None) -> float | None:
    """The length of a unit such as "km" or "0.2 m"; None if it is not known as one."""
    multiple, words = re.findall(r"^(\d[\d.]*(?: |$))?(.*)", _words(unit or ""))[0]
    for length, spellings in _LENGTHS.values():
        # Mm is a thousand kilometres, and not worth the doubt.
        if re.fullmatch(spellings, words) and unit != "Mm":
            return length * float(multiple or 1)
    return None


def length_name(length: float) -> str:
    """What UDUNITS calls a unit of so many metres."""
    names = (name for name, (own, _) in _LENGTHS.items() if abs(own / length - 1) < 1e-9)
    return next(names, f"{length:.12g} m")


def direction(unit: str | None) -> str | None:
    """Which way a unit such as "degrees_east" or "°W" counts: east, west, north or south."""
    # The s of "degrees" and "degs" is a plural.
    words = _words(re.sub(r"(?<=[a-z])S$", " S", unit or ""))
    found = re.fullmatch(DEGREES + r" ?(e|w|n|(?<![eg])s|east|west|north|south)", words)
    return _DIRECTIONS[found[1][0]] if found else None


def sign(unit: str | None) -> int:
    """−1 for degrees that count to the west or south, and otherwise 1."""
    return -1 if direction(unit) in ("west", "south") else 1


def _canonical(unit: str) -> str:
    if direction(unit) is not None:
        return "degrees"
    synonyms = (name for name, others in _SYNONYMS.items() if re.fullmatch(others, _words(unit)))
    return next(synonyms, "".join(unit.casefold().split()))


def is_degrees(unit: str | None) -> bool:
    """Whether a unit is degrees of an angle, with or without a direction."""
    return unit is not None and _canonical(unit) == "degrees"


def conversion(given: str | None, wanted: str | None) -> float | None:
    """What numbers in one unit are multiplied by to be in the other; None if that is not known.

    Numbers without a unit are taken as they are.
    """
    if given is None or wanted is None:
        return 1.0
    if (own := metres(given)) and (other := metres(wanted)):
        return own / other
    if direction(given) and direction(wanted):
        return float(sign(given) * sign(wanted))
    return 1.0 if _canonical(given) == _canonical(wanted) else None
