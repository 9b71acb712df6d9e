"""Rows that the trend alone can explain ever better, so that its estimate would be infinite.

That is so if all values are zero, or all of one class, or if a line parts presence from absence.
"""

import numpy as np

from spatialkrig._base.types import Flags, Floats

_FEW_ROWS = 400
_ROUNDING = 1e-7


def _null_space(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return np.asarray(vectors[:, values < _ROUNDING**2 * max(len(matrix), 1)])


def _gaining(signed: Floats) -> Flags:
    """Rows that are positive along some direction in which none is negative."""
    from scipy.optimize import linprog

    found = linprog(-signed.mean(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1))
    return np.zeros(len(signed), bool) if found.x is None else signed @ found.x > 10 * _ROUNDING


def separated_rows(trend: Floats, bounds: Floats) -> Flags:
    """For the orthogonal columns of the `trend`, and each row's `Family.bounds`."""
    trend, separated = trend / np.sqrt((trend**2).mean(axis=0)), np.zeros(len(bounds), bool)
    signed = bounds[:, None] * (trend @ _null_space(trend[bounds == 0]))
    if not signed.size:
        return separated
    few = signed[:: max(1, len(signed) // _FEW_ROWS)]
    if not _null_space(few).size and not _gaining(few).any():
        return separated
    while not separated.all() and (more := _gaining(signed[~separated])).any():
        separated[~separated] = more
    return separated
