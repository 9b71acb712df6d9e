"""Bases placed on the data: what gives the design matrix at any locations."""

import inspect
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.spatial.distance import cdist

from spatialkrig._base.checks import as_floats, counted
from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Floats, Integers
from spatialkrig.interpolate._arguments import bounds_of, entries
from spatialkrig.interpolate._kernels import wendland
from spatialkrig.interpolate._splines import Axis, design_matrix


@dataclass(frozen=True, eq=False)
class Terms:
    """Well-scaled functions that span a basis.

    Attributes
    ----------
    matrix
        From (n, d) locations to the (n, size) values of the functions.
    conversion
        The matrix from their coefficients to those of the basis, if these differ.
    reach
        As in `FittedFunction`.
    rounding
        Singular values below this share of the largest are put down to rounding.
    """

    matrix: Callable[[Floats], Floats]
    size: int
    conversion: Floats | None = None
    reach: Floats | None = None
    rounding: float = 1e-13

    def to_basis(self, solution: Floats) -> Floats:
        """Coefficients of these functions as coefficients of the basis."""
        return solution if self.conversion is None else self.conversion @ solution


def check_size(size: int) -> None:
    """Refuse a basis whose square matrices cannot fit in memory."""
    check_memory(96.0 * size**2, f"a basis of {counted(size, 'function')}", "use fewer")


def _row_products(factors: list[Floats]) -> Floats:
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None, :]).reshape(len(factor), -1)
    return product


def _chebyshev_terms(box: Floats, powers: Integers, x: Floats) -> Floats:
    unit = (x - box.mean(axis=1)) / (np.ptp(box, axis=1) / 2)
    terms = np.ones((len(x), len(powers)))
    for along, power in zip(unit.T, powers.T, strict=True):
        terms *= chebyshev.chebvander(along, int(power.max()))[:, power]
    return terms


def polynomial_design(x: Floats, degree: int, tensor: bool = False) -> Terms:
    """Monomials, computed as Chebyshev polynomials on the data's box to keep their digits."""
    dimension = x.shape[1]
    check_size((degree + 1) ** dimension if tensor else math.comb(degree + dimension, degree))
    if tensor:
        every = itertools.product(range(degree + 1), repeat=dimension)
        powers = np.array(sorted(every, key=lambda term: (sum(term), [-power for power in term])))
    else:
        terms = itertools.combinations_with_replacement(range(dimension + 1), degree)
        powers = np.array([[term.count(axis + 1) for axis in range(dimension)] for term in terms])
    box = bounds_of(x)
    # Along an axis without spread, a sliver of a box would turn rounding into a slope.
    flat = np.ptp(x, axis=0) == 0
    box[flat] += [-1, 1]
    conversion = np.ones((len(powers), len(powers)))
    for side, power in zip(box, powers.T, strict=True):
        table = np.zeros((degree + 1, degree + 1))
        for order in range(degree + 1):
            monomials = Chebyshev.basis(order, domain=side).convert(kind=Polynomial).coef
            table[: len(monomials), order] = monomials
        conversion *= table[np.ix_(power, power)]
    # Far from the origin, the coordinates' last digit scatters points that lie on one line.
    blur = float((np.spacing(np.abs(box).max(axis=1)) / np.ptp(box, axis=1)).max())
    terms_at = partial(_chebyshev_terms, box, powers)
    return Terms(terms_at, len(powers), conversion, rounding=Terms.rounding + 10 * blur)


def fourier_terms(harmonics: list[int], periods: list[float], x: Floats) -> Floats:
    """Products over the axes of 1, cos t, sin t, cos 2t, sin 2t and so on."""
    factors = []
    for along, count, period in zip(x.T, harmonics, periods, strict=True):
        angles = np.outer(along % period * (2 * np.pi / period), np.arange(1, count + 1))
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(x), 2 * count)
        factors.append(np.column_stack([np.ones(len(x)), waves]))
    return _row_products(factors)


def spline_terms(axes: tuple[Axis, ...], x: Floats) -> Floats:
    """Products of B-splines."""
    return np.asarray(design_matrix(axes, x).toarray())


def wendland_terms(nodes: Floats, spacing: Floats, overlap: float, x: Floats) -> Floats:
    """Wendland functions around `nodes`, with distance counted in node spacings."""
    distance = cdist((x - nodes[0]) / spacing, (nodes - nodes[0]) / spacing)
    return wendland(distance, overlap, x.shape[1])


def _own_terms(functions: list[Any], scale: Floats | float, x: Floats) -> Floats:
    columns = []
    for place, function in enumerate(functions):
        values = as_floats(f"the result of basis function {place}", function(*x.T.copy()))
        if values.ndim > 2 or values.shape[:1] not in ((), (len(x),)):
            raise ValueError(
                f"basis function {place} returned shape {values.shape} for "
                f"{counted(len(x), 'location')}; return one value or one row for each"
            )
        columns.append(np.full(len(x), values) if values.ndim == 0 else values)
    return np.column_stack(columns) / scale


def _takes(function: Any, count: int) -> bool:
    # A ufunc would take a spare coordinate for its output array.
    if isinstance(function, np.ufunc):
        return function.nin == count
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # Some compiled functions have no signature to ask.
        pass
    return True


def own_design(basis: Any, x: Floats) -> Terms:
    """The caller's functions, each divided by its size so that units do not decide the rank."""
    functions = entries(basis)
    if not functions or not all(map(callable, functions)) or isinstance(basis, type):
        raise TypeError(
            f"basis={basis!r} is not a basis; give PolynomialBasis(…), FourierBasis(…), "
            "SplineBasis(…), WendlandBasis(…), or functions of the coordinates"
        )
    for place, function in enumerate(functions):
        if not _takes(function, x.shape[1]):
            raise TypeError(
                f"basis function {place} must take {counted(x.shape[1], 'argument')}, "
                "one array for each coordinate"
            )
    at_data = _own_terms(functions, 1.0, x)
    if np.isnan(at_data).any():
        row, column = np.argwhere(np.isnan(at_data))[0]
        raise ValueError(
            f"basis function {column} is NaN at {x[row].tolist()}; "
            "it must have a value at every location"
        )
    check_size(at_data.shape[1])
    scale = np.abs(at_data).max(axis=0)
    if scale.min() < 1e-8 * scale.max():
        # A function that vanishes at the data, as sin(πx) at whole numbers, leaves rounding
        # there. Its size between them tells it from one that is merely in small units.
        between = x[:-1] + (x[1:] - x[:-1]) / np.pi
        with np.errstate(all="ignore"):
            nearby = np.abs(_own_terms(functions, 1.0, np.vstack([x[:1], between])))
        scale = np.maximum(scale, np.nanmax(nearby, axis=0))
    scale[scale == 0] = 1.0
    return Terms(partial(_own_terms, functions, scale), len(scale), np.diag(1 / scale))
