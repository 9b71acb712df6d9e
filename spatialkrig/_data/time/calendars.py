"""The calendars of the CF conventions. A time is counted in days since the start of 1970."""

import re

import numpy as np

from spatialkrig._base.types import Floats, Integers

STANDARD = "standard"
_MONTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
# The months of those whose years are all alike.
_FIXED = {"360_day": np.full(12, 30), "noleap": _MONTHS, "all_leap": _MONTHS + (np.arange(12) == 1)}
# Within a century, the Julian calendar keeps its distance from ours.
_ALIASES = {"365_day": "noleap", "366_day": "all_leap"} | dict.fromkeys(
    (STANDARD, "gregorian", "proleptic_gregorian", "julian"), STANDARD
)
_DAYS = {"week": 7.0, "day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_DAYS |= {"millisecond": 1e-3 / 86400, "microsecond": 1e-6 / 86400, "nanosecond": 1e-9 / 86400}
_SHORT = {"d": "day", "h": "hour", "hr": "hour", "min": "minute", "sec": "second", "": "second"}
_SHORT |= {"yr": "year", "a": "year"}
_DATE = re.compile(
    r"(-?\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?(?:[ T]+(\d\d?)(?::(\d\d?)(?::([\d.]+))?)?)?"
)


def calendar_named(name: object) -> str:
    """The one name of a calendar."""
    text = str(name or STANDARD).strip().lower()
    if text not in _FIXED and text not in _ALIASES:
        raise ValueError(f"the calendar {name!r} is not one of the CF conventions; correct it")
    return _ALIASES.get(text, text)


def year_length(calendar: str) -> float:
    """In days, on average."""
    return float(_FIXED[calendar].sum()) if calendar in _FIXED else 365.2425


def month_starts(calendar: str, months: Integers) -> Floats:
    """The first day of months that are counted from January 1970."""
    if calendar == STANDARD:
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)
    before = np.cumsum(_FIXED[calendar]) - _FIXED[calendar]
    return np.asarray(months // 12 * year_length(calendar) + before[months % 12], dtype=np.float64)


def months_of(calendar: str, days: Floats) -> Integers:
    """The month that each time lies in."""
    months = np.floor(days / year_length(calendar) * 12).astype(np.int64)
    months -= days < month_starts(calendar, months)
    return np.asarray(months + (days >= month_starts(calendar, months + 1)))


def days_of(calendar: str, fields: Floats) -> Floats:
    """From rows of the year, month, day, hour, minute and second."""
    months = ((fields[:, 0] - 1970) * 12 + fields[:, 1] - 1).astype(np.int64)
    within = fields[:, 2] - 1 + fields[:, 3:] @ (1 / np.array([24, 1440, 86400]))
    return np.asarray(month_starts(calendar, months) + within)


def converted(days: Floats, given: str, wanted: str) -> Floats:
    """The same dates in another calendar."""
    if given == wanted:
        return days
    months = months_of(given, np.nan_to_num(days))
    return month_starts(wanted, months) + (days - month_starts(given, months))


def fields_in(text: str) -> list[float] | None:
    """Those of `days_of`, for a date such as 2001-02-30 12:00."""
    if (found := _DATE.match(text.strip())) is None:
        return None
    return [float(part or place < 3) for place, part in enumerate(found.groups())]


def unit_named(unit: str) -> str | None:
    """The one name of a unit of time."""
    word = unit.strip().lower().removesuffix("s")
    word = _SHORT.get(word, word) if unit.strip() else ""
    return word if word in (*_DAYS, "month", "year") else None


def unit_days(unit: str, calendar: str = STANDARD) -> float:
    """The length of a `unit_named`."""
    return _DAYS.get(unit) or year_length(calendar) / (12 if unit == "month" else 1)


def counted_since(units: str, calendar: str, values: Floats) -> Floats:
    """Times from numbers with units such as "days since 2001-01-01"."""
    word, _, origin = units.lower().partition(" since ")
    unit, fields = unit_named(word), fields_in(origin.upper())
    if unit is None or fields is None:
        raise ValueError(f"the time has the units {units!r}, not such as 'days since 2001-01-01'")
    start = days_of(calendar, np.array([fields]))
    if unit not in ("month", "year"):
        return np.asarray(start + values * unit_days(unit))
    # These count the calendar's months, as those who write them mean it.
    first, steps = months_of(calendar, start), values * (1 if unit == "month" else 12)
    whole = np.floor(np.nan_to_num(steps)).astype(np.int64)
    begin, end = (month_starts(calendar, first + whole + more) for more in (0, 1))
    return np.asarray(
        begin + (steps - whole) * (end - begin) + start - month_starts(calendar, first)
    )
