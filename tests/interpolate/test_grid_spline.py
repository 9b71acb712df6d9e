"""`grid_spline` against closed forms and one-dimensional splines."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline, RegularGridInterpolator

from spatialkrig import KrigingWarning
from spatialkrig.interpolate import grid_spline

X, Y = np.array([0, 0.3, 1, 1.2, 2, 3]), np.array([-1, 0, 0.5, 2, 2.2])
VALUES = np.random.default_rng(0).normal(size=(6, 5))
NEW = np.random.default_rng(1).uniform((0, -1), (3, 2.2), (20, 2))


@pytest.mark.parametrize("ends", ["not-a-knot", "natural"])
def test_a_bicubic_spline_reproduces_its_grid_and_equals_nested_splines(ends):
    spline = grid_spline((X, Y), VALUES, ends=ends)
    np.testing.assert_allclose(spline.predict_grid({"x": X, "y": Y}).prediction, VALUES)
    across = CubicSpline(X, VALUES, bc_type=ends)
    expected = [CubicSpline(Y, across(x), bc_type=ends)(y) for x, y in NEW]
    np.testing.assert_allclose(spline(NEW), expected)


def test_a_bicubic_spline_converges_at_fourth_order():
    def error(count):
        axis, fine = np.linspace(0, 1, count), np.linspace(0, 1, 301)
        spline = grid_spline((axis, axis), np.sin(3 * axis[:, None] + axis**2))
        values = spline.predict_grid({"x": fine, "y": fine}).prediction.values
        return np.abs(values - np.sin(3 * fine[:, None] + fine**2)).max()

    orders = -np.diff(np.log2([error(count) for count in (17, 33, 65)]))
    np.testing.assert_allclose(orders, 4, atol=0.2)


def test_degree_one_is_bilinear():
    expected = RegularGridInterpolator((X, Y), VALUES)(NEW)
    np.testing.assert_allclose(grid_spline((X, Y), VALUES, degree=1)(NEW), expected)


def test_derivatives_of_a_cubic_are_exact():
    spline = grid_spline({"u": X, "v": Y}, np.outer(X**3, Y**2))
    u, v = NEW.T
    np.testing.assert_allclose(spline.derivative({"v": 1})(NEW), 2 * u**3 * v)
    np.testing.assert_allclose(spline.derivative((2, 1))(NEW), 12 * u * v)
    np.testing.assert_array_equal(spline.derivative((4, 0))(NEW), 0)
    with pytest.raises(ValueError, match="along 'u', 'v'"):
        spline.derivative(1)


def test_a_dataarray_in_any_layout_gives_the_same_spline():
    array = xr.DataArray(VALUES, {"lon": X, "lat": Y}, attrs={"units": "K"})
    turned = array.T.isel(lat=slice(None, None, -1))
    expected = grid_spline((X, Y), VALUES)(NEW)
    np.testing.assert_allclose(grid_spline(turned)({"lon": NEW[:, 0], "lat": NEW[:, 1]}), expected)
    np.testing.assert_allclose(grid_spline({"lon": X, "lat": Y}, array.T)(NEW), expected)
    field = grid_spline(array).predict_grid(turned).prediction
    xr.testing.assert_allclose(field, turned)
    assert field.units == "K"


def test_components_keep_their_labels():
    bands = xr.DataArray([VALUES, 2 * VALUES], {"band": ["a", "b"], "x": X, "y": Y})
    field = grid_spline(["x", "y"], bands).predict_grid(bands).prediction
    xr.testing.assert_allclose(field, bands.transpose("x", "y", "band"))


@pytest.mark.parametrize("lon", [[170, 175, -180, -175], [-180, -175, 170, 175]])
def test_a_grid_may_cross_the_date_line(lon):
    spline = grid_spline({"lon": lon, "lat": [0, 1]}, np.outer(np.mod(lon, 360), [1, 1]))
    np.testing.assert_allclose(spline([[177, 0], [-177, 0], [183, 1]]), [177, 183, 183])


def test_one_row_is_a_curve_on_that_row():
    spline = grid_spline((X, [7]), VALUES[:, :1])
    with pytest.warns(KrigingWarning, match="1 location beyond"):
        values = spline([[0.5, 7], [0.5, 8]])
    np.testing.assert_allclose(values, [CubicSpline(X, VALUES[:, 0])(0.5), np.nan])


def test_the_spline_reaches_half_a_step_beyond_the_grid():
    spline = grid_spline(np.arange(5), np.arange(5) ** 3)
    with pytest.warns(KrigingWarning, match="x -0.5 to 4.5"):
        np.testing.assert_allclose(spline([4.5, 4.6]), [4.5**3, np.nan])
    np.testing.assert_allclose(spline(10, extrapolate=True), [1000])


@pytest.mark.parametrize(
    ("axes", "values", "options", "message"),
    [
        ((X, Y), VALUES.T, {}, "transposed"),
        ((X, Y), np.where(VALUES > 1, np.nan, VALUES), {}, "missing value.*fit_grid"),
        ((X.round(), Y), VALUES, {}, "more than once along 'x'"),
        ((X, []), VALUES, {}, "not empty"),
        ((X, Y), VALUES, {"ends": "clamped"}, "choose from"),
        ((X, Y), VALUES, {"ends": "natural", "degree": 2}, "degree 1 or 3"),
        ((X, Y), VALUES, {"degree": 0}, "at least 1"),
        (["x", "y"], xr.DataArray(VALUES), {}, "no dimension 'x'"),
    ],
)
def test_bad_arguments_are_named(axes, values, options, message):
    with pytest.raises(ValueError, match=message):
        grid_spline(axes, values, **options)
