"""Radial basis function interpolation and smoothing."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from spatialkrig._base.checks import check_choice, check_integer, check_number, counted
from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig.interpolate._kernels import KERNELS, Kernel
from spatialkrig.interpolate._observations import scattered
from spatialkrig.interpolate._radial_system import Solution, System, solve, solve_with_best_shape
from spatialkrig.interpolate._result import FittedFunction, Interpolant, like_y
from spatialkrig.interpolate._terms import Terms, polynomial_design

# Locations closer than this share of the data's extent count as one.
_SAME_PLACE = 1e-6


@dataclass(frozen=True, eq=False)
class RadialFit(Interpolant):
    """The result of `rbf`: an `Interpolant` with its centres and coefficients.

    Attributes
    ----------
    kernel : str
    shape : float or None
        As given or chosen; None for a kernel that has none.
    degree : int or None
        That of the added polynomial; None if there is none.
    centres : ndarray
        The distinct locations, shape (m, d), in the order of their first rows.
    coefficients : ndarray
        One for each centre (one row, for vector values).
    polynomial : ndarray
        The coefficients of the added polynomial, in the order of `PolynomialBasis`.
    fittedvalues, resid : ndarray
        Shaped like `y`, with NaN in the rows that were left out.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> interpolate.rbf([0, 1, 2], [0, 1, 5], kernel="cubic")
    RadialFit(kernel='cubic', shape=None, degree=1)
    """

    kernel: str
    shape: float | None
    degree: int | None
    centres: Floats = field(repr=False)
    coefficients: Floats = field(repr=False)
    polynomial: Floats = field(repr=False)
    fittedvalues: Floats = field(repr=False)
    resid: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class _RadialFunction:
    kernel: Kernel
    shape: float
    centres: Floats
    trend: Terms | None
    solution: Solution

    def __call__(self, x: Floats) -> Floats:
        kernels = self.kernel.function(cdist(x, self.centres), self.shape, x.shape[1])
        values = kernels @ self.solution.radial
        if self.trend is not None:
            values += self.trend.matrix(x) @ self.solution.polynomial
        return values


def _places(x: Floats) -> tuple[Integers, Integers]:
    """The first row at each distinct place, ascending, and the number of each row's place."""
    distinct, group = np.unique(x, axis=0, return_inverse=True)
    check_memory(
        24.0 * len(distinct) ** 2,
        f"rbf on {counted(len(distinct), 'location')}",
        "thin the data, or use spatialkrig.fit or robust_spline, which are sparse",
    )
    radius = _SAME_PLACE * np.linalg.norm(np.ptp(x, axis=0))
    pairs = KDTree(distinct).query_pairs(radius, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    labels = connected_components(links, directed=False)[1][group.ravel()]
    first = np.unique(labels, return_index=True)[1]
    return np.unique(first[labels], return_inverse=True)


def _settled_degree(degree: Any, kernel: str, smoothing: float, centres: int) -> int | None:
    order = KERNELS[kernel].order
    # Kernels of order 1 interpolate without their constant (Micchelli), except r at one centre.
    alone = order == 1 and smoothing == 0 and (centres > 1 or KERNELS[kernel].has_shape)
    if degree is None:
        return None if order == 0 or alone else order - 1
    if check_integer("degree", degree, 0) < order - 1:
        raise ValueError(f"kernel={kernel!r} needs a degree of at least {order - 1}, not {degree}")
    return int(degree)


def _warn_of_swings(function: _RadialFunction, y: Floats) -> None:
    """Say so if an exact fit leaves the range of `y` by more than its width between centres."""
    centres, spread = function.centres, np.ptp(y, axis=0)
    if len(centres) < 4:
        return
    # The third neighbour, as the nearest may be a near repeat.
    between = (centres + centres[KDTree(centres).query(centres, 4)[1][:, 3]] * 2) / 3
    values = np.vstack(list(map(function, np.array_split(between, len(centres) // 256 + 1))))
    excess = np.where(spread > 0, np.maximum(values - y.max(axis=0), y.min(axis=0) - values), 0)
    if (excess > spread).any():
        warn(
            f"between the locations the fit leaves the range of y by {excess.max():.3g}; use "
            "smoothing if close locations disagree, or degree=0 if the values are far from zero"
        )


def rbf(
    x: Any,
    y: Any,
    *,
    kernel: str = "multiquadric",
    shape: float | None = None,
    smoothing: float = 0,
    degree: int | None = None,
) -> RadialFit:
    """A sum of radial functions, one around each location, through or near the values.

    Time grows as n³ and memory as n². Rows at the same place, to a millionth of the data's
    extent, share one function, which is fitted to their mean.

    Parameters
    ----------
    x : array_like or DataFrame
        Locations, shape (n,) or (n, d). Distance r is Euclidean, in their units.
    y : array_like
        Values, shape (n,) or (n, components). Rows with a missing entry are left out.
    kernel : str
        With c for `shape`: "multiquadric" √(r² + c²), "inverse_multiquadric" 1 / √(r² + c²),
        "gaussian" exp(−r²/c²), "wendland" (1 − r/c)⁴ (4r/c + 1) up to r = c, "thin_plate"
        r² log r, and the odd powers "linear", "cubic", "quintic" and "septic".
    shape : float, optional
        A length. By default, the one with the least leave-one-out error.
    smoothing : float
        0 interpolates. More is added to the diagonal of the kernel matrix, with the sign that
        smooths.
    degree : int, optional
        That of an added polynomial. By default there is none unless the kernel needs it: degree
        1 for "thin_plate" and "cubic", 2 for "quintic", 3 for "septic", and a constant for
        "multiquadric" and "linear" when they smooth.

    Returns
    -------
    RadialFit

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> fit = interpolate.rbf([1, 6], [0, 1.791759], shape=1)
    >>> fit.coefficients.round(4), fit(2).round(4)
    (array([ 0.3654, -0.0717]), array([0.2213]))
    """
    check_choice("kernel", kernel, KERNELS)
    profile = KERNELS[kernel]
    if shape is not None and not profile.has_shape:
        raise ValueError(f"kernel={kernel!r} has no shape; leave shape={shape!r} out")
    shape = None if shape is None else check_number("shape", shape, above=0)
    smoothing = check_number("smoothing", smoothing, least=0)
    data = scattered(x, y)
    first, place = _places(data.x)
    centres, counts = data.x[first], np.bincount(place)
    means = np.column_stack([np.bincount(place, column) / counts for column in data.y.T])
    degree = _settled_degree(degree, kernel, smoothing, len(centres))
    trend = None if degree is None else polynomial_design(centres, degree)
    terms = np.empty((len(centres), 0)) if trend is None else trend.matrix(centres)
    system = System(profile, centres, means, smoothing / counts, terms)
    if shape is None and profile.has_shape:
        solution, shape = solve_with_best_shape(system)
    else:
        solution = solve(system, shape or 0.0)
    function = _RadialFunction(profile, shape or 0.0, centres, trend, solution)
    surface = FittedFunction(function, data.frame, data.response, centres, width=len(centres))
    fitted, _ = surface.evaluate(data.x)
    if not solution.accurate:
        remedy = f"a shape below {shape:.3g}" if shape else "a kernel of lower power"
        warn(
            f"rounding keeps the {kernel} fit from being exact, and it misses the values by up to "
            f"{np.abs(data.y - fitted).max():.3g}; use more smoothing, or {remedy}"
        )
    elif smoothing == 0:
        _warn_of_swings(function, means)
    polynomial = solution.polynomial if trend is None else trend.to_basis(solution.polynomial)
    return RadialFit(
        surface,
        kernel,
        shape,
        degree,
        centres,
        like_y(solution.radial, data.response),
        like_y(polynomial, data.response),
        data.spread(fitted),
        data.spread(data.y - fitted),
    )
