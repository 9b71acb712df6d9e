"""Tests of the leave-one-out errors, by statsmodels."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from statsmodels.stats.diagnostic import het_breuschpagan
from statsmodels.stats.stattools import jarque_bera

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._report.parts import TextTable

LEAST_ERRORS = 20
_SIGNIFICANT = 0.01
# With many observations a test detects departures that matter to nobody: those below these.
_SLIGHT_SKEW, _SLIGHT_KURTOSIS, _SLIGHT_RATIO = 0.3, 0.6, 1.2


@dataclass(frozen=True)
class Check:
    """One test: its row of the table, and whether it found a departure that matters."""

    row: list[str]
    failed: bool


def _check(question: str, test: str, p: float, slight: bool, departure: str) -> Check:
    answer = f"No: {departure}."
    if p >= _SIGNIFICANT:
        answer = "Yes, as far as these data show."
    elif slight:
        answer = "Nearly: the departure is real but slight."
    row = [question, test, "< 0.001" if p < 0.001 else f"{p:.3f}", answer]
    return Check(row, p < _SIGNIFICANT and not slight)


def _shape(z: Floats) -> Check:
    _, p, skew, kurtosis = jarque_bera(z)
    lopsided, excess = abs(skew) >= _SLIGHT_SKEW, kurtosis - 3
    departure = f"very large errors are {'more' if excess > 0 else 'less'} common than that"
    if lopsided and abs(excess) < _SLIGHT_KURTOSIS:
        departure = f"most large errors are values {'above' if skew > 0 else 'below'} the map"
    slight = not lopsided and abs(excess) < _SLIGHT_KURTOSIS
    return _check("Do the errors follow a bell curve?", "Jarque–Bera", p, slight, departure)


def _spread(question: str, z: Floats, columns: Floats, ends: list[tuple[str, str]]) -> list[Check]:
    """Whether the size of `z` depends on the `columns`, whose low and high `ends` have names."""
    # Ranks, so that no far value decides alone and no unit matters.
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in columns.T])
    varying = np.flatnonzero(np.ptp(ranks, axis=0))
    if not len(varying):
        return []
    design = np.column_stack([np.ones(len(z)), ranks[:, varying] / len(z)])
    p = float(het_breuschpagan(z, design)[1])
    slopes = np.linalg.lstsq(design, z**2)[0][1:]
    steepest = np.abs(slopes).argmax()
    thirds = np.array_split(z[np.argsort(ranks[:, varying[steepest]], kind="stable")], 3)
    sizes = np.sqrt([np.mean(thirds[0] ** 2), np.mean(thirds[-1] ** 2)])
    ratio = float(sizes.max() / max(sizes.min(), 1e-9))
    worse, better = (ends[varying[steepest]][end] for end in (sizes.argmax(), sizes.argmin()))
    departure = f"relative to their bars, errors are {ratio:.1f} times as large {worse} as {better}"
    return [_check(question, "Breusch–Pagan", p, ratio < _SLIGHT_RATIO, departure)]


def residual_tests(left_out: xr.Dataset, x: Floats, frame: Frame) -> list[Check]:
    """Tests of shape and of even spread; none if there are too few errors, or all of one size."""
    z = left_out["z_score"].values.reshape(len(x), -1)
    predictions = left_out["prediction"].values.reshape(z.shape)
    known = np.isfinite(z) & np.isfinite(predictions)
    if known.sum() < LEAST_ERRORS or np.ptp(z[known] ** 2) < 1e-12:
        return []
    sides = [(f"at low {name}", f"at high {name}") for name in frame.names]
    if frame.geographic is not None:
        east, north = frame.geographic
        sides[east], sides[north] = ("in the west", "in the east"), ("in the south", "in the north")
    by_value = predictions[known][:, None], [("for low values", "for high values")]
    return [
        _shape(z[known]),
        *_spread("Do the error bars suit high and low values alike?", z[known], *by_value),
        *_spread("Do they suit all places alike?", z[known], x[np.nonzero(known)[0]], sides),
    ]


def table_of(checks: list[Check]) -> TextTable:
    """The tests, one to a row."""
    return TextTable(
        ["Question", "Test", "p", "Answer"], [check.row for check in checks], (0, 1, 3)
    )
