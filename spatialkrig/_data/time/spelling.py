"""Dates that are written as text."""

import re
import warnings

import numpy as np
import pandas as pd

_TIME = r"(?P<time>([ T]+\d{1,2}:\d\d.*)?)"
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/. _](?P<m>\d\d?)([-/. _](?P<d>\d\d?))?" + _TIME)
_PACKED = re.compile(r"(?P<y>1[5-9]\d\d|2[0-4]\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)?" + _TIME)
_MONTH_FIRST = re.compile(r"(?P<m>\d\d?)[-/.](?P<y>\d{4})(?P<d>)(?P<time>)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)" + _TIME)
_WORDS = re.compile(
    r"(?=.*\d\d).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|\dq[1-4]).*", re.I
)
# As in POSIX, a year of two digits lies between 1969 and 2068.
_PIVOT = 69


def _parsed(texts: list[str], form: str) -> pd.DatetimeIndex | None:
    """In UTC; None unless all are dates."""
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    return None if dates.hasnans else dates.tz_localize(None)


def _either_order(name: str, found: list[re.Match[str]]) -> pd.DatetimeIndex | None:
    years = [int(m[4]) + (len(m[4]) == 2) * (1900 if int(m[4]) >= _PIVOT else 2000) for m in found]
    pairs = list(zip(years, found, strict=True))
    day_first, month_first = (
        _parsed([f"{year}-{m[month]}-{m[4 - month]}{m['time']}" for year, m in pairs], "mixed")
        if all(int(m[month]) <= 12 for m in found)
        else None
        for month in (3, 1)
    )
    # Nobody puts the month first between points.
    if day_first is None or month_first is None or found[0][2] == ".":
        return month_first if day_first is None else day_first
    for row in np.flatnonzero(day_first != month_first)[:1]:
        raise ValueError(
            f"{name} has {found[row][0]!r}, which could be {day_first[row]:%d %B} or "
            f"{month_first[row]:%d %B}, and no date in it tells; write the dates as 2024-09-30, "
            "convert them with pandas.to_datetime, or on the command line give --date-format"
        )
    return day_first


def _distinct_dates(name: str, texts: list[str]) -> pd.DatetimeIndex | None:
    for pattern in (_YEAR_FIRST, _PACKED, _MONTH_FIRST):
        if len(found := list(filter(None, map(pattern.fullmatch, texts)))) == len(texts):
            plain = [f"{m['y']}-{m['m']:0>2}-{m['d'] or 1:0>2}{m['time']}" for m in found]
            return _parsed(plain, "mixed" if any(m["time"] for m in found) else "%Y-%m-%d")
    if len(found := list(filter(None, map(_YEAR_LAST.fullmatch, texts)))) == len(texts):
        return _either_order(name, found)
    if all(re.fullmatch(r"[A-Za-z]{3}-\d\d", text) for text in texts):
        return _parsed(texts, "%b-%y")
    dates = _parsed(texts, "mixed") if all(map(_WORDS.fullmatch, texts)) else None
    return None if dates is None or dates.year.min() < 1000 else dates


def spelled_dates(name: str, values: object, form: str | None = None) -> pd.DatetimeIndex | None:
    """The dates that flat `values` spell, with NaT where one is missing; None if any is no date.

    Raises an error where the day cannot be told from the month, unless `form` says which is which.
    """
    codes, distinct = pd.factorize(pd.Series(np.asarray(values, dtype=object)))
    texts = [str(value).strip().removesuffix(".0") for value in distinct]
    if not texts:
        return None
    dates = _distinct_dates(name, texts) if form is None else _parsed(texts, form)
    if dates is None and form is not None:
        raise ValueError(f"{name} has dates such as {texts[0]!r}, which are not all like {form!r}")
    return None if dates is None else dates.take(codes, fill_value=pd.NaT)
