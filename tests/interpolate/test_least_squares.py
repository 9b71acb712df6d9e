"""`least_squares` against textbook formulas and dense NumPy."""

import numpy as np
import pytest
from scipy.interpolate import make_lsq_spline

from spatialkrig import KrigingWarning
from spatialkrig.interpolate import (
    FourierBasis,
    PolynomialBasis,
    SplineBasis,
    WendlandBasis,
    least_squares,
)

BILINEAR = [lambda x, y: 1, lambda x, y: x, lambda x, y: y, lambda x, y: x * y]
BILINEAR_BASES = [BILINEAR, PolynomialBasis(1, tensor=True)]
DIAMOND = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


def noisy_line(count=30):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(2, 9, count))
    return x, 3 - 2 * x + rng.normal(size=count)


@pytest.mark.parametrize("count", [30, 1_100_000])
def test_a_straight_line_equals_the_regression_formulas(count):
    x, y = noisy_line(count)
    slope = ((x - x.mean()) * (y - y.mean())).sum() / ((x - x.mean()) ** 2).sum()
    intercept = y.mean() - slope * x.mean()
    fit = least_squares(x, y, PolynomialBasis(1))
    np.testing.assert_allclose(fit.coefficients, [intercept, slope], rtol=1e-11)
    assert np.abs(fit.resid - (y - intercept - slope * x)).max() < 1e-11
    assert (fit.rank, fit.interpolates) == (2, False)


@pytest.mark.parametrize("basis", BILINEAR_BASES)
def test_the_bilinear_basis_interpolates_on_the_corners(basis):
    x, y = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])
    values = np.random.default_rng(1).normal(size=4)
    fit = least_squares(np.column_stack([x, y]), values, basis)
    expected = [np.mean(values * term) for term in (1, x, y, x * y)]
    np.testing.assert_allclose(fit.coefficients, expected)
    assert (fit.rank, fit.interpolates) == (4, True)


@pytest.mark.parametrize("basis", BILINEAR_BASES)
def test_it_interpolates_on_the_diamond_only_if_the_sums_agree(basis):
    assert least_squares(DIAMOND, [1, 4, 2, 3], basis).interpolates
    with pytest.warns(KrigingWarning, match="no interpolant exists.*only 3 of the 4"):
        fit = least_squares(DIAMOND, [1, 4, 2, 7], basis)
    assert (fit.rank, fit.interpolates) == (3, False)
    np.testing.assert_allclose(fit.resid, [-1, -1, 1, 1])


def test_rounding_does_not_pass_for_a_basis_function():
    angles = np.arange(4) * np.pi / 2
    with pytest.warns(KrigingWarning, match="no interpolant"):
        fit = least_squares(np.c_[np.cos(angles), np.sin(angles)], [1, 2, 4, 7], BILINEAR)
    assert fit.rank == 3


def test_small_units_do_not_hide_a_basis_function():
    x, y = noisy_line()
    fit = least_squares(x * 1e-9, y, lambda x: np.vander(x, 3))
    np.testing.assert_allclose(fit.coefficients * [1e-18, 1e-9, 1], np.polyfit(x, y, 2))


@pytest.mark.parametrize("basis", [PolynomialBasis(4), lambda x: np.vander(x, 5, increasing=True)])
def test_too_few_points_give_the_least_norm(basis):
    x, y = np.array([0.5, 2, 3]), np.array([1.0, -1, 4])
    fit = least_squares(x, y, basis)
    expected = np.linalg.pinv(np.vander(x, 5, increasing=True)) @ y
    np.testing.assert_allclose(fit.coefficients, expected, rtol=1e-9)
    assert (fit.rank, fit.interpolates) == (3, True)


def test_polynomial_terms_come_in_the_documented_order():
    x, y = np.random.default_rng(2).uniform(1, 4, (2, 20))
    values = 1 + 2 * x + 3 * y + 4 * x**2 + 5 * x * y + 6 * y**2
    fit = least_squares(np.c_[x, y], values, PolynomialBasis(2))
    np.testing.assert_allclose(fit.coefficients, [1, 2, 3, 4, 5, 6])


def test_weights_as_a_vector_or_a_diagonal_matrix():
    x, y = noisy_line()
    weights = np.r_[0, np.random.default_rng(3).uniform(0.1, 5, 29)]
    expected = np.polyfit(x, y, 2, w=np.sqrt(weights))[::-1]
    y[0] = 1e12
    for given in (weights, np.diag(weights)):
        fit = least_squares(x, y, PolynomialBasis(2), weights=given)
        np.testing.assert_allclose(fit.coefficients, expected)


def test_a_weight_matrix_gives_generalised_least_squares_on_the_rows_present():
    x, y = noisy_line()
    covariance = np.exp(-np.abs(x[:, None] - x))
    y[7] = np.nan
    with pytest.warns(KrigingWarning, match="dropped 1 of 30"):
        fit = least_squares(x, y, PolynomialBasis(1), weights=np.linalg.inv(covariance))
    kept = np.arange(30) != 7
    design = np.vander(x[kept], 2, increasing=True)
    left = design.T @ np.linalg.inv(covariance[np.ix_(kept, kept)])
    np.testing.assert_allclose(fit.coefficients, np.linalg.solve(left @ design, left @ y[kept]))


def test_a_spline_basis_equals_scipys_least_squares_spline():
    x, y = noisy_line()
    knots = np.r_[[2] * 3, np.linspace(2, 9, 4), [9] * 3]
    fit = least_squares(x, y, SplineBasis(6, domain=(2, 9)))
    np.testing.assert_allclose(fit.coefficients, make_lsq_spline(x, y, knots).c)


def test_a_fourier_basis_recovers_a_product_of_waves():
    x = np.random.default_rng(4).uniform(0, 10, (60, 2))
    values = 2 + np.sin(2 * np.pi * x[:, 0] / 5) * np.cos(4 * np.pi * x[:, 1] / 7)
    expected = np.zeros((3, 5))
    expected[0, 0], expected[2, 3] = 2, 1
    fit = least_squares(x, values, FourierBasis((1, 2), (5, 7)))
    np.testing.assert_allclose(fit.coefficients, expected.ravel(), atol=1e-12)


def test_a_wendland_basis_equals_dense_least_squares():
    x, y = noisy_line()
    r = np.abs(x[:, None] - np.linspace(x[0], x[-1], 5)) / (2.5 * np.ptp(x) / 4)
    expected = np.linalg.lstsq(np.maximum(1 - r, 0) ** 4 * (4 * r + 1), y)[0]
    np.testing.assert_allclose(least_squares(x, y, WendlandBasis(5)).coefficients, expected)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_locations_on_a_line_leave_a_quadratic_undetermined(origin):
    x, y = noisy_line()
    with pytest.warns(KrigingWarning, match="only 3 of the 6"):
        fit = least_squares(origin + np.c_[x, 2 * x], y, PolynomialBasis(2))
    np.testing.assert_allclose(fit.fittedvalues, np.polyval(np.polyfit(x, y, 2), x))


@pytest.mark.parametrize(
    ("basis", "weights", "error", "message"),
    [
        ("polynomial", None, TypeError, "not a basis"),
        (PolynomialBasis, None, TypeError, "not a basis"),
        (PolynomialBasis(-1), None, ValueError, "degree must be at least 0"),
        (SplineBasis((5, 5)), None, ValueError, "1 coordinate"),
        (SplineBasis(10**7), None, ValueError, "GB of memory"),
        (FourierBasis(1, 0), None, ValueError, "period must be above 0"),
        ([lambda x, y: x], None, TypeError, "must take 1 argument"),
        ([np.hypot], None, TypeError, "must take 1 argument"),
        ([lambda x: x[:2]], None, ValueError, "returned shape"),
        ([lambda x: x * np.nan], None, ValueError, "is NaN"),
        (PolynomialBasis(), [1, -1, 1], ValueError, "negative"),
        (PolynomialBasis(), np.ones((3, 2)), ValueError, r"\(n, n\)"),
        (PolynomialBasis(), np.tri(3), ValueError, "symmetric"),
        (PolynomialBasis(), 2 - np.eye(3), ValueError, "semidefinite"),
    ],
)
def test_bad_arguments_are_named(basis, weights, error, message):
    with pytest.raises(error, match=message):
        least_squares([0, 1, 2], [1, 2, 4], basis, weights=weights)
