"""The ready-made bases of `least_squares`, as frozen values."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from spatialkrig._base.checks import check_flag, check_integer, check_number
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig.interpolate import _terms
from spatialkrig.interpolate._arguments import bounds_of, integers_per_axis, per_axis
from spatialkrig.interpolate._gridded import mesh
from spatialkrig.interpolate._splines import even_knots, half_a_step_beyond, reach_of
from spatialkrig.interpolate._terms import Terms, check_size


@dataclass(frozen=True)
class PolynomialBasis:
    """Monomials by rising degree: 1, x, y, x², xy, y², …

    Parameters
    ----------
    degree : int
        The highest total degree.
    tensor : bool
        Take `degree` as the highest power of each coordinate: degree 1 is then 1, x, y, xy.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> basis = interpolate.PolynomialBasis(2)
    >>> interpolate.least_squares([0, 1, 2], [1, 6, 17], basis).coefficients.round(6)
    array([1., 2., 3.])
    """

    degree: int = 1
    _: KW_ONLY
    tensor: bool = False

    def _place(self, x: Floats, frame: Frame) -> Terms:
        degree = check_integer("degree", self.degree, 0)
        return _terms.polynomial_design(x, degree, check_flag("tensor", self.tensor))


@dataclass(frozen=True)
class FourierBasis:
    """1, cos t, sin t, cos 2t, sin 2t, … with t = 2πx / period, and their products over the axes.

    Parameters
    ----------
    harmonics : int or sequence of int
        The highest multiple of t, along each axis.
    period : float or sequence of float
        In the units of the coordinates.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> basis = interpolate.FourierBasis(1, period=12)
    >>> interpolate.least_squares([0, 3, 6, 9], [7, 8, 3, 2], basis).coefficients.round(6)
    array([5., 2., 3.])
    """

    harmonics: Any
    period: Any

    def _place(self, x: Floats, frame: Frame) -> Terms:
        harmonics = integers_per_axis("harmonics", self.harmonics, x.shape[1], 0)
        periods = [
            check_number("period", period, above=0)
            for period in per_axis("period", self.period, x.shape[1])
        ]
        size = math.prod(2 * count + 1 for count in harmonics)
        check_size(size)
        return Terms(partial(_terms.fourier_terms, harmonics, periods), size)


@dataclass(frozen=True)
class SplineBasis:
    """Products of B-splines on even knots, the last axis running fastest.

    Parameters
    ----------
    coefficients, degree, domain, periodic
        As in `robust_spline`.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> tents = interpolate.SplineBasis(3, degree=1)
    >>> interpolate.least_squares([0, 1, 2, 3, 4], [1, 3, 5, 4, 3], tents).coefficients.round(6)
    array([1., 5., 3.])
    """

    coefficients: Any = 10
    _: KW_ONLY
    degree: Any = 3
    domain: Any = None
    periodic: Any = False

    def _place(self, x: Floats, frame: Frame) -> Terms:
        size = math.prod(integers_per_axis("coefficients", self.coefficients, x.shape[1], 1))
        check_size(size)
        axes = even_knots(x, frame, self.coefficients, self.degree, self.domain, self.periodic)
        return Terms(partial(_terms.spline_terms, axes), size, reach=reach_of(axes))


@dataclass(frozen=True)
class WendlandBasis:
    """Compactly supported functions (1 − r)⁴ (4r + 1) around an even grid of nodes over the data.

    Parameters
    ----------
    nodes : int or sequence of int
        How many lie along each axis, at least 2. The last axis runs fastest.
    overlap : float
        The radius of each function, where r = 1, in node spacings; at least 1.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> bumps = interpolate.WendlandBasis(3, overlap=1)
    >>> interpolate.least_squares([0, 1, 2], [4, 5, 6], bumps).coefficients.round(6)
    array([4., 5., 6.])
    """

    nodes: Any = 10
    _: KW_ONLY
    overlap: float = 2.5

    def _place(self, x: Floats, frame: Frame) -> Terms:
        counts = integers_per_axis("nodes", self.nodes, x.shape[1], 2)
        overlap = check_number("overlap", self.overlap, least=1)
        check_size(math.prod(counts))
        box = bounds_of(x)
        axes = list(map(np.linspace, box[:, 0], box[:, 1], counts))
        spacing = np.ptp(box, axis=1) / (np.array(counts) - 1)
        terms = partial(_terms.wendland_terms, mesh(axes), spacing, overlap)
        return Terms(terms, math.prod(counts), reach=np.array(list(map(half_a_step_beyond, axes))))


def place(basis: Any, x: Floats, frame: Frame) -> Terms:
    """Any `basis` that `least_squares` takes, placed on data at `x`."""
    if isinstance(basis, PolynomialBasis | FourierBasis | SplineBasis | WendlandBasis):
        return basis._place(x, frame)
    return _terms.own_design(basis, x)
