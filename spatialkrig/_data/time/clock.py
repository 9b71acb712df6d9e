"""What a fit's times are, and the way in and out of its terms."""

import re
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats
from spatialkrig._data.time import calendars
from spatialkrig._data.time.calendars import STANDARD
from spatialkrig._data.time.spelling import spelled_dates
from spatialkrig._data.units import unit_of

_EPOCH = np.datetime64("1970-01-01", "us")
_SINCE_EPOCH = "days since 1970-01-01"
_DAY = np.timedelta64(1, "D")
# Times are kept to a millisecond, so that two ways to write one are the same step.
_TICKS = 86_400_000.0


@dataclass(frozen=True)
class Clock:
    """Times are days since 1970 in the `calendar`, or without one plain numbers in the `unit`.

    `units` are those of the CF conventions, if the observations' times came with any.
    If they were cftime's dates, `of_cftime` is what those called their calendar.
    """

    name: str = "time"
    calendar: str | None = None
    unit: str | None = None
    units: str | None = None
    of_cftime: str | None = None

    @property
    def year(self) -> float | None:
        """The length of a year, if it is known."""
        if self.calendar is not None:
            return calendars.year_length(self.calendar)
        return (
            None
            if self.unit is None
            else calendars.unit_days("year") / calendars.unit_days(self.unit)
        )

    @property
    def length_unit(self) -> str:
        """That of a difference of times; empty if it is not known."""
        return "days" if self.calendar else f"{self.unit}s" if self.unit else ""

    def labels(self, times: Floats) -> xr.Variable:
        """The times as a coordinate, of the kind that the observations had."""
        if self.of_cftime is None or find_spec("cftime") is None:
            return self.plain_labels(times)
        dates = import_module("cftime").num2date(times, _SINCE_EPOCH, self.of_cftime)
        return xr.Variable("time", dates)

    def plain_labels(self, times: Floats) -> xr.Variable:
        """NumPy's dates, numbers under CF's attributes, or plain numbers."""
        if self.calendar is None:
            return xr.Variable("time", times, {"units": self.length_unit} if self.unit else {})
        if self.calendar == STANDARD and self.units is None:
            ticks = np.round(times * _TICKS).astype("timedelta64[ms]")
            return xr.Variable("time", _EPOCH + ticks)
        units = self.units or ""
        word, since, _ = units.partition(" since ")
        if not since or calendars.unit_named(word) in ("month", "year"):
            units = _SINCE_EPOCH
        origin = calendars.counted_since(units, self.calendar, np.zeros(1))
        length = calendars.unit_days(str(calendars.unit_named(units.split()[0])))
        values = np.round((times - origin) * _TICKS) / _TICKS / length
        return xr.Variable("time", values, {"units": units, "calendar": self.calendar})


def time_attributes(value: Any) -> dict[str, str]:
    """The `units` and `calendar` of an array, or of a table's column, where it has them."""
    name, attributes = getattr(value, "name", None), getattr(value, "attrs", {})
    calendar = attributes.get("calendar") or attributes.get("calendars", {}).get(name)
    found = {"units": unit_of(value, name), "calendar": calendar}
    return {key: str(text) for key, text in found.items() if text}


def _of_objects(name: str, values: Any, calendar: str | None) -> tuple[Floats, str]:
    codes, distinct = pd.factorize(values)
    if len(distinct) and all(hasattr(one, "calendar") for one in distinct):
        own, parts = distinct[0].calendar, ("year", "month", "day", "hour", "minute", "second")
        fields = [[getattr(one, part) for part in parts] for one in distinct]
    elif calendar not in (None, STANDARD) and all(re.match(r"\d{4}-", str(t)) for t in distinct):
        own, fields = calendar, [calendars.fields_in(str(text)) or [] for text in distinct]
    elif (dates := spelled_dates(name, values)) is not None:
        return _of_dates(dates), STANDARD
    else:
        odd = next((one for one in distinct if spelled_dates(name, [one], None) is None), None)
        cause = "dates that are spelled in different ways" if odd is None else f"{odd!r}, no date"
        raise ValueError(f"{name} has {cause}; write dates as 2024-09-30, or give plain numbers")
    own = calendars.calendar_named(own)
    return np.append(calendars.days_of(own, np.array(fields, dtype=float)), np.nan)[codes], own


def _of_dates(dates: Any) -> Floats:
    index = pd.DatetimeIndex(dates)
    plain = index if index.tz is None else index.tz_convert(None)
    return np.asarray((plain.as_unit("us").to_numpy() - _EPOCH) / _DAY)


def flat_times(value: Any) -> pd.Series:
    """One time or many, in the plainest type that they have."""
    flat = pd.Series(value if isinstance(value, pd.Series | pd.Index | list) else np.ravel(value))
    if isinstance(flat.dtype, pd.CategoricalDtype):
        flat = flat.astype(object)
    flat = flat.infer_objects()
    return flat.dt.to_timestamp() if isinstance(flat.dtype, pd.PeriodDtype) else flat


def _read(name: str, value: Any, known: Clock | None) -> tuple[Floats, Clock]:
    attributes, title = time_attributes(value), str(getattr(value, "name", None) or "time")
    flat = flat_times(value)
    if flat.dtype.kind == "M":
        return _of_dates(flat), Clock(title, STANDARD)
    if flat.dtype.kind == "m":
        return np.asarray(flat.to_numpy() / _DAY), Clock(title, unit="day")
    if flat.dtype.kind not in "fiu" and flat.notna().any():
        times, calendar = _of_objects(
            name, flat.to_numpy(object), known.calendar if known else None
        )
        of_cftime = getattr(flat.dropna().iloc[0], "calendar", None)
        return times, Clock(title, calendar, of_cftime=of_cftime)
    values, units = as_floats(name, flat.to_numpy(float, na_value=np.nan)), attributes.get("units")
    if units is None and known is not None and known.units is not None:
        units, attributes = known.units, {"calendar": str(known.calendar)}
    if units is not None and " since " in units.lower():
        calendar = calendars.calendar_named(attributes.get("calendar"))
        return calendars.counted_since(units, calendar, values), Clock(title, calendar, units=units)
    is_packed = (
        units is None
        and np.nanmin(values, initial=np.inf) > 1e5
        and (known is None or known.calendar)
    )
    if is_packed and (dates := spelled_dates(name, values)) is not None:
        return _of_dates(dates), Clock(title, STANDARD)
    unit = (
        calendars.unit_named(units)
        if units
        else "year"
        if title.lower() in ("year", "years")
        else None
    )
    return values, Clock(title, unit=unit)


def read_times(value: Any, known: Clock | None = None, name: str = "time") -> tuple[Floats, Clock]:
    """The caller's times as flat numbers, NaN where missing, in the terms of the `known` clock."""
    if np.ndim(value) > 1:
        raise ValueError(f"{name} must be flat, not of shape {np.shape(value)}")
    times, clock = _read(name, value, known)
    known = known or clock
    if (clock.calendar is None) != (known.calendar is None) and not np.isnan(times).all():
        kinds = ["plain numbers", "dates"][:: 1 if clock.calendar is None else -1]
        raise ValueError(
            f"{name} has {kinds[0]}, but the fit's times are {kinds[1]}; give those, such as "
            f"{'1990-07-01' if known.calendar else 'the observed ones'}"
        )
    if known.calendar is not None:
        times = calendars.converted(times, clock.calendar or STANDARD, known.calendar)
        return np.round(times * _TICKS) / _TICKS, known
    if clock.unit and known.unit:
        times = times * (calendars.unit_days(clock.unit) / calendars.unit_days(known.unit))
    return times, known
