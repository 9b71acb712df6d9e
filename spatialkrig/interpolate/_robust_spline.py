"""A least-squares spline that maximum-entropy weights shield from outliers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialkrig._base.checks import check_number, counted
from spatialkrig._base.entropy import is_outlier
from spatialkrig._base.memory import check_memory
from spatialkrig._base.types import Flags, Floats
from spatialkrig._base.warnings import warn
from spatialkrig.interpolate._gridded import is_gridded
from spatialkrig.interpolate._observations import gridded, scattered
from spatialkrig.interpolate._result import FittedFunction, like_y
from spatialkrig.interpolate._reweighting import reweight
from spatialkrig.interpolate._spline_system import needed_bytes, spline_system
from spatialkrig.interpolate._splines import Spline, even_knots, reach_of, spline_function

_DEFAULT_COEFFICIENTS = (10, 10)


@dataclass(frozen=True, eq=False)
class RobustSpline(Spline):
    """The result of `robust_spline`: an `Interpolant` with weights, outliers and a `derivative`.

    Attributes
    ----------
    reduction : float
        The mean squared residual of the unweighted fit over the weighted one of this fit.
    converged : bool
        Whether the weights came to rest.
    coefficients : ndarray
        One dimension for each coordinate, and a last one for the components of vector values.
    weights : ndarray
        One for each row or grid cell, summing to 1; zero where the value was missing.
    outliers : ndarray of bool
        Where a value has less than a tenth of the largest weight.
    fittedvalues, resid : ndarray
        Shaped like `y`, with NaN in the rows that were left out.
    cleaned : ndarray
        The same for `y` itself, with the outliers, and only those, replaced by the spline.

    Examples
    --------
    >>> import numpy as np
    >>> from spatialkrig import interpolate
    >>> y = np.arange(12.0)
    >>> y[5] = 50
    >>> interpolate.robust_spline(np.arange(12), y, coefficients=4).cleaned[3:8].round(3)
    array([3., 4., 5., 6., 7.])
    """

    reduction: float
    converged: bool
    coefficients: Floats = field(repr=False)
    weights: Floats = field(repr=False)
    outliers: Flags = field(repr=False)
    fittedvalues: Floats = field(repr=False)
    resid: Floats = field(repr=False)
    cleaned: Floats = field(repr=False)


def _standardised(y: Floats) -> tuple[Floats, Floats, float]:
    """`y` less a middle and over a scale, and those two, which no fill value can distort."""
    middle = np.median(y, axis=0)
    # The largest float is a common fill value, and has no square.
    offsets = np.clip(y - middle, -1e50, 1e50)
    sizes = np.abs(offsets).max(axis=1)
    if not sizes.any():
        return offsets, middle, 1.0
    limit = max(10 * (np.median(sizes) or np.median(sizes[sizes > 0])), 1e-80 * sizes.max())
    scale = float(np.sqrt(np.var(np.clip(offsets, -limit, limit), axis=0).sum()))
    return offsets / scale, middle, scale


def robust_spline(
    x: Any,
    y: Any,
    *,
    coefficients: Any = _DEFAULT_COEFFICIENTS,
    degree: Any = 3,
    reduction: float | None = None,
    domain: Any = None,
    periodic: Any = False,
) -> RobustSpline:
    """A tensor-product B-spline, fitted with weights that leave outliers out.

    The weights have the greatest entropy among those that make the weighted mean squared
    residual `reduction` times smaller than that of the unweighted fit. Where there are no data,
    the spline bridges the gap smoothly.

    Parameters
    ----------
    x : array_like, DataFrame, or axes
        Locations, shape (n,) or (n, d). For gridded `y`, its axes as a mapping or sequence; for
        a DataArray, the names of the dimensions to use, or None for all.
    y : array_like or DataArray
        Values, one for each location or grid cell, optionally with a last dimension for
        components. These share one weight, so they should share a unit.
    coefficients : int or sequence of int
        The number of B-splines along each axis, on even knots; by default 10 in any dimension.
    degree : int or sequence of int
    reduction : float, optional
        At least 1, which is plain least squares. By default it is chosen so that outliers are
        about 11 standard deviations of the other residuals out, and is 1 if none is.
    domain : sequence of (low, high), optional
        One pair for each axis, or None for the range of the data.
    periodic : bool or sequence of bool
        Which axes wrap around. Their `domain` must be given, and is one period.

    Returns
    -------
    RobustSpline

    References
    ----------
    Amodio, Brugnano and Iavernaro, "On the use of the principle of maximum entropy to improve
    the robustness of bivariate spline least-squares approximation".

    Examples
    --------
    >>> import numpy as np
    >>> from spatialkrig import interpolate
    >>> rng = np.random.default_rng(0)
    >>> x = rng.random((400, 2))
    >>> y = np.sin(3 * x[:, 0]) + x[:, 1] + rng.normal(0, 0.01, 400)
    >>> y[[7, 70]] += 2
    >>> np.flatnonzero(interpolate.robust_spline(x, y, coefficients=6).outliers)
    array([ 7, 70])
    """
    if reduction is not None:
        reduction = check_number("reduction", reduction, least=1)
    data = gridded(x, y, domain) if is_gridded(x, y) else scattered(x, y, domain=domain)
    sizes = coefficients[0] if coefficients is _DEFAULT_COEFFICIENTS else coefficients
    axes = even_knots(data.x, data.frame, sizes, degree, domain, periodic)
    check_memory(
        needed_bytes(axes, len(data.x)),
        f"a spline with coefficients={sizes!r} on {counted(len(data.x), 'location')}",
        "use fewer coefficients or locations",
    )
    standard, middle, scale = _standardised(data.y)
    system = spline_system(axes, data.x, standard)
    fit, reached = reweight(system, reduction)
    outliers = is_outlier(fit.weights)
    if not fit.converged:
        warn("the weights had not come to rest; lower reduction, or use fewer coefficients")
    elif reduction is not None and outliers.mean() > 2 / 3:
        warn(
            f"reduction={reduction:g} makes outliers of {outliers.mean():.0%} of the values; "
            "lower it, or leave it out to have it chosen from the data"
        )
    net = (middle + scale * fit.coefficients).reshape(*(axis.size for axis in axes), -1)
    fitted = middle + scale * (system.design @ fit.coefficients)
    function = spline_function(axes, net)
    return RobustSpline(
        FittedFunction(function, data.frame, data.response, data.x, reach_of(axes)),
        reached,
        fit.converged,
        like_y(net, data.response),
        data.spread(fit.weights / fit.weights.sum(), 0.0),
        data.spread(outliers, False),
        data.spread(fitted),
        data.spread(data.y - fitted),
        data.spread(np.where(outliers[:, None], fitted, data.y)),
    )
