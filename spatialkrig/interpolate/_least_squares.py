"""Weighted linear least squares on any basis."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from spatialkrig._base.checks import as_floats, counted
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig.interpolate._bases import SplineBasis, place
from spatialkrig.interpolate._observations import UsableRows, scattered
from spatialkrig.interpolate._result import BLOCK_ENTRIES, FittedFunction, Interpolant, like_y
from spatialkrig.interpolate._terms import Terms


@dataclass(frozen=True, eq=False)
class LeastSquaresFit(Interpolant):
    """The result of `least_squares`: an `Interpolant` with its coefficients and residuals.

    Attributes
    ----------
    coefficients : ndarray
        One for each basis function (one row, for vector values), in the caller's units.
    fittedvalues, resid : ndarray
        Shaped like `y`, with NaN in the rows that were left out.
    rank : int
        How many of the basis functions the data tell apart.
    interpolates : bool
        Whether the fit passes through every observation. If not, no function in the basis does.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> interpolate.least_squares([0, 1, 2], [0, 1, 5], interpolate.PolynomialBasis(1))
    LeastSquaresFit(rank=2, interpolates=False)
    """

    coefficients: Floats = field(repr=False)
    fittedvalues: Floats = field(repr=False)
    resid: Floats = field(repr=False)
    rank: int
    interpolates: bool


def _weight_root(matrix: Floats, rows: Integers) -> Floats:
    """R such that RᵀR is the weight matrix of the observations in `rows`."""
    known = ~np.isnan(np.diag(matrix))
    if np.isnan(matrix[np.ix_(known, known)]).any():
        raise ValueError(
            "weights has NaN off its diagonal; to leave a row out, put NaN on the diagonal"
        )
    matrix = np.where(np.outer(known, known), matrix, 0.0)
    # As correlations, so that the checks hold for weights of very different sizes.
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    matrix /= np.outer(scale, scale)
    if (skew := np.abs(matrix - matrix.T)).max() > 1e-6:
        row, column = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"weights must be symmetric, but its entries ({row}, {column}) and ({column}, {row}) "
            "differ; give the inverse of the errors' covariance matrix"
        )
    values, vectors = linalg.eigh((matrix + matrix.T) / 2)
    if values[0] < -1e-10 * values[-1]:
        raise ValueError(
            f"weights must be positive semidefinite, but has the eigenvalue {values[0]:.3g}; "
            "give the inverse of the errors' covariance matrix"
        )
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    # Dropping a row of the covariance is not dropping a row of its inverse: the residuals
    # that were not observed must be left free, which projects their columns out.
    kept, dropped = root[:, rows], np.delete(root, rows, axis=1)
    if dropped.size:
        directions, sizes, _ = linalg.svd(dropped, full_matrices=False)
        free = directions[:, sizes > 1e-6]
        kept = kept - free @ (free.T @ kept)
    return np.asarray(kept * scale[rows])


def _weighted_rows(design: Terms, data: UsableRows, matrix: Floats | None) -> Iterator[Floats]:
    """Blocks of the design matrix with the values beside it, times the root of the weights."""
    if matrix is not None:
        yield _weight_root(matrix, data.rows) @ np.hstack([design.matrix(data.x), data.y])
        return
    step = max(2 * design.size, BLOCK_ENTRIES // design.size)
    for start in range(0, len(data.x), step):
        rows = slice(start, start + step)
        block = np.hstack([design.matrix(data.x[rows]), data.y[rows]])
        yield np.sqrt(data.weights[rows, None]) * block


def _solve(design: Terms, data: UsableRows, matrix: Floats | None) -> tuple[Floats, int]:
    """The least-squares coefficients of `design` that are shortest in the basis, and the rank."""
    size = design.size
    triangle: Any = np.empty((0, size + data.y.shape[1]))
    for block in _weighted_rows(design, data, matrix):
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")[:size]
    left, values, right = linalg.svd(triangle[:, :size])
    rank = int((values > design.rounding * values[0]).sum())
    solution = right[:rank].T @ (left[:, :rank].T @ triangle[:, size:] / values[:rank, None])
    if rank < size and design.conversion is not None:
        free = right[rank:].T
        shift = linalg.lstsq(design.conversion @ free, design.conversion @ solution, cond=1e-12)[0]
        # Far from the origin the shift is so long that its rounding would spoil the fit.
        if np.abs(shift).max() * design.rounding <= 1e-8 * np.abs(solution).max():
            solution = solution - free @ shift
    return solution, rank


def _combination(design: Terms, solution: Floats, x: Floats) -> Floats:
    return design.matrix(x) @ solution


def least_squares(x: Any, y: Any, basis: Any, *, weights: Any = None) -> LeastSquaresFit:
    """The combination of basis functions that minimises rᵀWr, where r are the residuals.

    More points than functions smooths; as many interpolates; fewer gives the coefficients of
    least norm. A warning says when there are enough functions and yet no interpolant, or enough
    points and yet undetermined coefficients.

    Parameters
    ----------
    x : array_like or DataFrame
        Locations, shape (n,) or (n, d).
    y : array_like
        Values, shape (n,) or (n, components). Rows with a missing entry are left out.
    basis : PolynomialBasis, FourierBasis, SplineBasis, WendlandBasis, or functions
        Your own functions get one array for each coordinate, and return a constant, one value
        for each location, or an (n, k) array of k functions' values.
    weights : array_like, optional
        Inverse error variances, shape (n,), or the errors' inverse covariance, shape (n, n).

    Returns
    -------
    LeastSquaresFit

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> corners = [[-1, -1], [1, -1], [-1, 1], [1, 1]]
    >>> basis = [lambda x, y: 1, lambda x, y: x, lambda x, y: y, lambda x, y: x * y]
    >>> fit = interpolate.least_squares(corners, [1, 2, 3, 6], basis)
    >>> fit.coefficients.round(6), fit.interpolates
    (array([3. , 1. , 1.5, 0.5]), True)
    """
    matrix = None
    if weights is not None and (array := as_floats("weights", weights)).ndim == 2:
        if array.shape[0] != array.shape[1]:
            raise ValueError(f"weights must have shape (n,) or (n, n), not {array.shape}")
        matrix, weights = array, np.diag(array)
    data = scattered(x, y, weights, basis.domain if isinstance(basis, SplineBasis) else None)
    design = place(basis, data.x, data.frame)
    solution, rank = _solve(design, data, matrix)
    function = partial(_combination, design, solution)
    surface = FittedFunction(function, data.frame, data.response, data.x, design.reach, design.size)
    fitted, _ = surface.evaluate(data.x)
    interpolates = data.are_met(fitted)
    told_apart = f"the locations tell apart only {rank} of the {counted(design.size, 'function')}"
    if design.size >= len(data.x) and not interpolates:
        warn(
            f"no interpolant exists on this basis: {told_apart}; this is the closest fit, "
            f"and misses by up to {np.abs(data.y - fitted).max():.3g}"
        )
    elif rank < design.size < len(data.x):
        warn(
            f"{told_apart} in basis, so the fit is arbitrary away from them; the coefficients "
            "are those of least norm. Use fewer functions, or robust_spline, which bridges gaps"
        )
    return LeastSquaresFit(
        surface,
        like_y(design.to_basis(solution), data.response),
        data.spread(fitted),
        data.spread(data.y - fitted),
        rank,
        interpolates,
    )
