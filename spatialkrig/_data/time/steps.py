"""The times at which a result is wanted, and how they are summed: over periods, or as a trend."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.checks import check_choice, check_number
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.time import calendars
from spatialkrig._data.time.clock import Clock, flat_times, read_times, time_attributes
from spatialkrig._inference.network.periods import Periods, single_steps

# The months in each, and how many of them come before January.
PERIODS = {"month": (1, 0), "season": (3, 1), "year": (12, 0), "decade": (120, 0)}
_YEARS = {"century": 100.0, "decade": 10.0, "year": 1.0, "month": 1 / 12, "day": 1 / 365.2425}


@dataclass(frozen=True, eq=False)
class Timeline:
    """A result's `periods`, and its `labels` for them along their own dimension.

    `steps` labels the times themselves.
    """

    periods: Periods
    labels: xr.Variable
    steps: xr.Variable


def labels_for(value: Any, times: Floats, clock: Clock) -> xr.Variable:
    """The caller's own labels for `times`, but text as dates."""
    flat = flat_times(value)
    if flat.dtype.kind == "O" and not hasattr(flat.dropna().iloc[:1].sum(), "calendar"):
        return clock.labels(times)
    if isinstance(flat.dtype, pd.DatetimeTZDtype):
        flat = flat.dt.tz_convert(None)
    own = time_attributes(value) if flat.dtype.kind in "fiu" else {}
    if not own and flat.dtype.kind in "fiu" and clock.calendar is not None:
        return clock.labels(times)
    return xr.Variable("time", flat.to_numpy(), own)


def _ends(value: Any, clock: Clock) -> tuple[float, float]:
    """The first and last moment of a time. As in xarray, "2001" and "2001-04" last a while."""
    parts = re.fullmatch(r"\d{4}(-\d\d?)?(-\d\d?)?", value) if isinstance(value, str) else None
    if parts is None or clock.calendar is None:
        return (float(read_times(value, clock)[0][0]),) * 2
    start = read_times(value if parts[1] else f"{value}-01", clock)[0]
    months = calendars.months_of(clock.calendar, start) + (1 if parts[1] else 12)
    end = start + 1 if parts[2] else calendars.month_starts(clock.calendar, months)
    return float(start[0]), float(np.nextafter(end[0], -np.inf))


def timeline_at(time: Any, clock: Clock, observed: Floats) -> Timeline:
    """The caller's `time` as single steps. None is all `observed` ones, a slice some."""
    if time is None or isinstance(time, slice):
        first, last = getattr(time, "start", None), getattr(time, "stop", None)
        times = observed if first is None else observed[observed >= _ends(first, clock)[0]]
        times = times if last is None else times[times <= _ends(last, clock)[1]]
        if getattr(time, "step", None) is not None:
            raise ValueError(
                "a slice of time takes no step; give the times, such as fit.times[::12]"
            )
        labels = clock.labels(times)
    else:
        times = read_times(time, clock)[0]
        labels = labels_for(time, times, clock)
    if not len(times) or np.isnan(times).any():
        raise ValueError("time must have at least one step, and none that is missing")
    return Timeline(single_steps(times), labels, labels)


def _year_of(clock: Clock, times: Floats, what: str) -> float:
    if clock.year is not None:
        return clock.year
    if times.min() < 1500 or times.max() > 2500:
        raise ValueError(
            f"{what} needs dates, but the fit's times are plain numbers with no unit; give a "
            "number in their unit instead"
        )
    warn(f"the times have no unit, and for {what} were taken as years; a number would say so")
    return 1.0


def period_keys(period: Any, clock: Clock, times: Floats) -> Any:
    """For each time, a number that all of its `period` share."""
    if not isinstance(period, str):
        length = check_number("period", period, above=0)
        return np.floor((times - times.min()) / length + 1e-9)
    check_choice("period", period, [*PERIODS, "all"])
    if period == "all":
        return np.zeros(len(times))
    length, early = PERIODS[period]
    if clock.calendar is not None:
        return (calendars.months_of(clock.calendar, times) + early) // length
    return np.floor(
        (12 * times / _year_of(clock, times, f"period={period!r}") + early) / length + 1e-9
    )


def over_periods(steps: Timeline, period: Any, clock: Clock) -> Timeline:
    """The means of the steps in each `period`. A period's label is its first step's, or its own."""
    if period is None:
        return steps
    times, is_labelled = steps.periods.times, np.ndim(period) > 0
    keys = np.asarray(period) if is_labelled else period_keys(period, clock, times)
    if keys.shape != times.shape or pd.isna(keys).all():
        raise ValueError(f"period must have a label for each of the {len(times):,} times")
    codes, distinct = pd.factorize(keys, sort=True)
    used = np.flatnonzero(codes >= 0)
    weights = sparse.csr_array(
        (1 / np.bincount(codes[used])[codes[used]], (codes[used], used)),
        (len(distinct), len(times)),
    )
    periods = Periods(times, weights)
    firsts = [periods.entries(number)[0][0] for number in range(len(periods))]
    labels = xr.Variable("period", distinct) if is_labelled else steps.labels[firsts]
    return replace(steps, periods=periods, labels=labels)


def as_trend(line: Timeline, per: Any, clock: Clock) -> tuple[Timeline, str]:
    """The least-squares slope through the periods' values, `per` so long; and its name."""
    times, weights = line.periods.times, line.periods.weights
    if isinstance(per, str):
        check_choice("per", per, _YEARS)
        length = (
            1.0
            if per == "day" and clock.calendar
            else _YEARS[per] * _year_of(clock, times, f"per={per!r}")
        )
    else:
        length = check_number("per", per, above=0)
    middles = weights @ times
    if not np.ptp(middles):
        raise ValueError("a trend needs at least two different times, or periods")
    slope = length * (middles - middles.mean()) / ((middles - middles.mean()) ** 2).sum()
    periods = Periods(times, sparse.csr_array((slope @ weights)[None]))
    name = per if isinstance(per, str) else f"{per:g} {clock.length_unit or 'units of time'}"
    return replace(line, periods=periods, labels=line.labels[:1]), name
