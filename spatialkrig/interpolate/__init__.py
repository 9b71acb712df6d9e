"""The classical interpolators, to use on their own or to compare with a kriged map.

Each function returns a frozen `Interpolant`: call it on new locations for an array, or use its
``predict_grid`` for an xarray Dataset.

>>> from spatialkrig import interpolate
>>> curve = interpolate.rbf([0, 1, 3], [0, 2, 0], kernel="linear")
>>> curve([0.5, 2]).round(6)
array([1., 1.])
"""

from spatialkrig.interpolate._bases import FourierBasis, PolynomialBasis, SplineBasis, WendlandBasis
from spatialkrig.interpolate._grid_spline import GridSpline, grid_spline
from spatialkrig.interpolate._least_squares import LeastSquaresFit, least_squares
from spatialkrig.interpolate._rbf import RadialFit, rbf
from spatialkrig.interpolate._result import Interpolant
from spatialkrig.interpolate._robust_spline import RobustSpline, robust_spline

__all__ = [
    "FourierBasis",
    "GridSpline",
    "Interpolant",
    "LeastSquaresFit",
    "PolynomialBasis",
    "RadialFit",
    "RobustSpline",
    "SplineBasis",
    "WendlandBasis",
    "grid_spline",
    "least_squares",
    "rbf",
    "robust_spline",
]
