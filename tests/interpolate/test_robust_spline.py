"""`robust_spline` on the paper's problems, and against the definition of its weights."""

import interpolators as problems
import numpy as np
import pytest
import xarray as xr

from spatialkrig import KrigingWarning
from spatialkrig.interpolate import SplineBasis, least_squares, robust_spline


def franke_errors(outliers, reduction):
    samples = [problems.franke_sample(seed, outliers) for seed in range(8)]
    fits = [robust_spline(x, y, reduction=reduction) for x, y in samples]
    return np.array([problems.franke_error(fit) for fit in fits])


@pytest.mark.parametrize("reduction", [500, None])
def test_franke_comes_back_from_under_its_outliers(reduction):
    errors = franke_errors(150, reduction)
    assert np.median(errors) <= 4e-5
    assert errors.max() <= 1e-4


def test_franke_comes_back_with_two_outliers_in_five():
    assert np.median(franke_errors(700, None)) <= 1e-4


def test_clean_data_lose_little():
    assert np.sqrt(franke_errors(0, None).mean() / franke_errors(0, 1).mean()) <= 1.03


@pytest.mark.parametrize("count", [60, 150, 2000])
def test_normal_noise_has_no_outliers(count):
    rng = np.random.default_rng(count)
    x = rng.random((count, 2))
    fit = robust_spline(x, problems.franke(*x.T) + rng.normal(0, 0.05, count))
    assert fit.reduction == 1
    np.testing.assert_allclose(fit.weights, 1 / count)


def test_the_weights_meet_their_definition():
    x, y = problems.franke_sample(0)
    basis = SplineBasis(6)
    fit = robust_spline(x, y, coefficients=6, reduction=20)
    plain = least_squares(x, y, basis)
    weighted = least_squares(x, y, basis, weights=fit.weights)
    np.testing.assert_allclose(fit.coefficients.ravel(), weighted.coefficients, atol=1e-6)
    np.testing.assert_allclose(fit.weights @ fit.resid**2, np.mean(plain.resid**2) / 20, rtol=1e-3)
    relative = fit.weights / fit.weights.max()
    middle = np.abs(relative - 0.3).argmin()
    rate = -np.log(relative[middle]) / fit.resid[middle] ** 2
    np.testing.assert_allclose(relative, np.exp(-rate * fit.resid**2), atol=1e-3)
    np.testing.assert_array_equal(fit.outliers, relative < 0.1)
    assert fit.weights.sum() == pytest.approx(1)
    assert fit.converged and fit.reduction == pytest.approx(20, rel=1e-3)


@pytest.mark.parametrize("reduction", [1000, None])
def test_the_sphere_comes_back(reduction):
    errors = [problems.sphere_errors(seed, reduction) for seed in range(8)]
    assert np.median([np.sqrt(np.mean(error**2)) for error in errors]) < 0.03


def test_cracks_in_a_colour_image_are_found_and_only_outliers_replaced():
    # A reduction of 2 presumes that the cracks make about half of the mean square, as here.
    image, cracks = problems.cracked_image(4, grain=0.05)
    fit = robust_spline((range(239), range(425)), image, coefficients=(40, 60), reduction=2)
    assert fit.outliers[cracks].mean() > 0.95
    assert fit.outliers[~cracks].mean() < 0.001
    np.testing.assert_array_equal(fit.cleaned[~fit.outliers], image[~fit.outliers])
    np.testing.assert_allclose(fit.cleaned[fit.outliers], fit(np.argwhere(fit.outliers)))


@pytest.mark.parametrize("fill", [-9999, 9.97e36, np.finfo(float).min])
def test_a_fill_value_does_not_hide_a_milder_outlier(fill):
    x = np.linspace(0, 3, 100)
    y = np.sin(x) + np.random.default_rng(3).normal(0, 0.01, 100)
    y[[20, 70]] = fill, 1.5
    fit = robust_spline(x, y, coefficients=6)
    assert np.flatnonzero(fit.outliers).tolist() == [20, 70]
    np.testing.assert_allclose(fit(x), np.sin(x), atol=0.02)


def test_a_reduction_of_one_is_least_squares_even_if_most_values_are_tiny():
    x = np.linspace(-30, 30, 600)
    plain = least_squares(x, np.exp(-(x**2)), SplineBasis(40))
    fit = robust_spline(x, np.exp(-(x**2)), coefficients=40, reduction=1)
    np.testing.assert_allclose(fit.coefficients, plain.coefficients, atol=1e-8)


@pytest.mark.parametrize("components", [3, 200])
def test_outliers_among_vectors_are_judged_by_one_components_noise(components):
    x = np.linspace(0, 1, 500)
    y = x[:, None] + np.random.default_rng(4).normal(0, 0.01, (500, components))
    assert not robust_spline(x, y).outliers.any()
    y[::25] += 0.2 / components**0.25
    assert np.flatnonzero(robust_spline(x, y).outliers).tolist() == list(range(0, 500, 25))


def test_a_periodic_axis_wraps_smoothly():
    x = np.random.default_rng(0).uniform(-360, 720, 300)
    y = np.sin(np.radians(x))
    y[3] = 9
    fit = robust_spline(x, y, coefficients=16, periodic=True, domain=(0, 360))
    new = np.array([-1e-9, 0, 45, 360, 1000])
    np.testing.assert_allclose(fit(new), np.sin(np.radians(new)), atol=1e-4)
    np.testing.assert_allclose(
        np.degrees(fit.derivative()(new)), np.cos(np.radians(new)), atol=1e-3
    )
    assert np.flatnonzero(fit.outliers).tolist() == [3]


@pytest.mark.parametrize("reduction", [1, None])
def test_empty_knot_cells_are_bridged(reduction):
    rng = np.random.default_rng(1)
    x = rng.random((3000, 2))
    hole = np.hypot(*(x - 0.5).T) < 0.3
    y = 5 + x[:, 0] - x[:, 1] ** 2
    noisy = y + rng.normal(0, 0.01, 3000)
    fit = robust_spline(x[~hole], noisy[~hole], coefficients=20, reduction=reduction)
    assert np.abs(fit(x[hole]) - y[hole]).max() < 0.1


def test_a_labelled_grid_with_a_gap_keeps_its_layout():
    u, v = np.linspace(0, 1, 12), np.linspace(3, 1, 9)
    bands = xr.DataArray([np.outer(v, u), np.outer(v, u**2)], {"band": [1, 2], "v": v, "u": u})
    spoilt = bands.copy()
    spoilt[0, 2, 7], spoilt[1, 5, 5] = 30, np.nan
    with pytest.warns(KrigingWarning, match="dropped 1 of 108"):
        fit = robust_spline(["u", "v"], spoilt, coefficients=5)
    assert np.argwhere(fit.outliers).tolist() == [[2, 7]]
    assert fit.weights[5, 5] == 0
    np.testing.assert_allclose(fit.cleaned[:, 2], bands[:, 2], atol=1e-6)
    np.testing.assert_allclose(fit([0.5, 2]), [[1, 0.5]], atol=1e-6)


@pytest.mark.parametrize("reduction", [None, 100])
@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize("direction", [(0, 0), (1, 0), (1, 2)])
def test_degenerate_locations_and_constant_values(direction, count, reduction):
    x = 3 + np.outer(np.linspace(0, 1, count), direction)
    fit = robust_spline(x, np.full(count, 7.0), reduction=reduction)
    np.testing.assert_allclose(fit(x), 7)
    assert not fit.outliers.any()


def test_an_excessive_reduction_is_reported():
    rng = np.random.default_rng(2)
    with pytest.warns(KrigingWarning, match="lower"):
        robust_spline(rng.random(200), rng.normal(size=200), reduction=1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reduction": 0.5}, "at least 1"),
        ({"coefficients": 3}, "too few for degree 3"),
        ({"coefficients": (5, 5, 5)}, "2 coordinates"),
        ({"coefficients": 10**5}, "GB of memory"),
        ({"periodic": (True, False)}, "whole period in domain"),
        ({"domain": [(0, 0.5), None]}, "outside it"),
        ({"domain": (0, 1)}, r"2 \(low, high\) pairs"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        robust_spline(*problems.franke_sample(0), **options)
