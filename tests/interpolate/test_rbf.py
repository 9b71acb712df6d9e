"""`rbf` against a worked example, SciPy's interpolator and brute-force leave-one-out."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from spatialkrig import KrigingWarning
from spatialkrig.interpolate import rbf


def sample(count=40, dimension=2):
    rng = np.random.default_rng(0)
    x = rng.random((count, dimension))
    return x, np.sin(4 * x).sum(axis=1) + np.abs(x[:, 0] - 0.5), rng.random((15, dimension))


def test_the_worked_multiquadric():
    fit = rbf([1, 6], [0, 1.791759], shape=1)
    np.testing.assert_allclose(fit.coefficients, [0.3654, -0.0717], atol=5e-5)
    np.testing.assert_allclose(fit(2), [0.2213], atol=5e-5)
    assert fit.degree is None and fit.polynomial.size == 0


@pytest.mark.parametrize("smoothing", [0, 0.01])
@pytest.mark.parametrize(
    ("kernel", "shape", "factor", "degrees"),
    [
        ("multiquadric", 0.3, 0.3, (-1, 0)),
        ("inverse_multiquadric", 0.3, 1 / 0.3, (-1, -1)),
        ("gaussian", 0.3, 1, (-1, -1)),
        ("thin_plate", None, 1, (1, 1)),
        ("linear", None, 1, (-1, 0)),
        ("cubic", None, 1, (1, 1)),
        ("quintic", None, 1, (2, 2)),
    ],
)
def test_kernels_agree_with_scipy(kernel, shape, factor, degrees, smoothing):
    x, y, new = sample(dimension=3)
    expected = RBFInterpolator(
        x,
        y,
        kernel=kernel.replace("plate", "plate_spline"),
        epsilon=1 / (shape or 1),
        smoothing=smoothing / factor,
        degree=degrees[smoothing > 0],
    )
    fit = rbf(x, y, kernel=kernel, shape=shape, smoothing=smoothing)
    np.testing.assert_allclose(fit(new), expected(new), rtol=1e-8)


@pytest.mark.parametrize(("dimension", "power"), [(2, 4), (5, 5)])
def test_wendland_agrees_with_a_dense_solve(dimension, power):
    x, y, new = sample(dimension=dimension)

    def kernel(at):
        r = cdist(at, x) / 0.8
        return np.maximum(1 - r, 0) ** power * (power * r + 1)

    expected = kernel(new) @ np.linalg.solve(kernel(x), y)
    np.testing.assert_allclose(rbf(x, y, kernel="wendland", shape=0.8)(new), expected)


@pytest.mark.parametrize("options", [{"kernel": "septic"}, {"kernel": "gaussian", "degree": 3}])
def test_the_added_polynomial_is_reproduced(options):
    x = np.linspace(1, 3, 9)
    fit = rbf(x, 1 + 2 * x - x**3, **options)
    np.testing.assert_allclose(fit.polynomial, [1, 2, 0, -1], atol=1e-5)


@pytest.mark.parametrize("smoothing", [0, 0.001])
def test_the_chosen_shape_has_the_least_leave_one_out_error(smoothing):
    x, y, _ = sample(25)

    def error(shape):
        others = ~np.eye(25, dtype=bool)
        fits = [rbf(x[rows], y[rows], shape=shape, smoothing=smoothing) for rows in others]
        return sum((fit(at)[0] - value) ** 2 for fit, at, value in zip(fits, x, y, strict=True))

    shape = rbf(x, y, smoothing=smoothing).shape
    assert error(shape) < min(error(shape * factor) for factor in (0.4, 0.85, 1.15, 2))


def test_a_shape_chosen_on_part_of_the_data_serves_for_all():
    x = np.random.default_rng(1).random((1300, 2))
    new = 0.1 + 0.8 * x[:50, ::-1]
    fit = rbf(x, np.sin(5 * x).sum(axis=1))
    np.testing.assert_allclose(fit(new), np.sin(5 * new).sum(axis=1), atol=1e-4)


@pytest.mark.parametrize("gap", [0, 1e-10])
def test_repeated_locations_are_fitted_by_their_mean(gap):
    fit = rbf([0, 1, 1 + gap, 3], [0, 1, 3, 0], kernel="linear")
    np.testing.assert_allclose(fit([0.5, 1, 2]), [1, 2, 1])
    np.testing.assert_allclose(fit.resid, [0, -1, 1, 0], atol=1e-9)


def test_swings_from_close_locations_that_disagree_are_reported():
    x, y, new = sample()
    x[1] = x[0] + 1e-5
    with pytest.warns(KrigingWarning, match="leaves the range of y.*smoothing"):
        rbf(x, y, kernel="thin_plate")
    assert np.abs(rbf(x, y, kernel="thin_plate", smoothing=1e-3)(new)).max() < 3


def test_repeated_locations_count_twice_in_smoothing():
    x, y, new = sample()
    x[1] = x[0]
    expected = RBFInterpolator(x, y, smoothing=0.1)(new)
    np.testing.assert_allclose(rbf(x, y, kernel="thin_plate", smoothing=0.1)(new), expected)


@pytest.mark.parametrize("kernel", ["multiquadric", "gaussian", "linear", "thin_plate", "quintic"])
@pytest.mark.parametrize("count", [1, 2, 9])
def test_few_locations_on_a_line_are_interpolated(kernel, count):
    along = np.arange(count)
    x, y = np.c_[along, 2 * along], np.cos(along)
    np.testing.assert_allclose(rbf(x, y, kernel=kernel)(x), y, atol=1e-6)


def test_a_shape_too_wide_for_rounding_is_reported():
    x, y, _ = sample(200)
    with pytest.warns(KrigingWarning, match="a shape below 5"):
        fit = rbf(x, y, kernel="gaussian", shape=5)
    assert np.abs(fit.resid).max() < 0.2


def test_a_system_too_large_for_memory_is_refused():
    x = np.arange(500_000.0)
    with pytest.raises(ValueError, match=r"500,000 locations needs about .* GB"):
        rbf(x, x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "gauss"}, "choose from 'multiquadric'"),
        ({"shape": 0}, "shape must be above 0"),
        ({"kernel": "cubic", "shape": 1}, "has no shape"),
        ({"kernel": "cubic", "degree": 0}, "at least 1"),
        ({"smoothing": -1}, "smoothing must be at least 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        rbf([0, 1, 2], [1, 2, 4], **options)
