"""What all interpolators share: their input, their call and their grids."""

import dataclasses
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

from spatialkrig import KrigingWarning, interpolate

X = np.random.default_rng(0).uniform(0, 100, (80, 2))
Y = np.sin(X[:, 0] / 30) + (X[:, 1] / 70) ** 2 + np.random.default_rng(1).normal(0, 0.01, 80)
NEW = np.random.default_rng(2).uniform(10, 90, (7, 2))
METHODS = {
    "polynomial": partial(interpolate.least_squares, basis=interpolate.PolynomialBasis(4)),
    "spline": partial(interpolate.least_squares, basis=interpolate.SplineBasis(5)),
    "wendland": partial(interpolate.least_squares, basis=interpolate.WendlandBasis(4)),
    "thin_plate": partial(interpolate.rbf, kernel="thin_plate"),
    "multiquadric": interpolate.rbf,
    "robust": partial(interpolate.robust_spline, coefficients=5),
}


@pytest.fixture(params=METHODS)
def method(request):
    return METHODS[request.param]


def test_missing_rows_are_dropped_with_one_warning(method):
    x, y = X.copy(), np.ma.masked_array(Y, np.arange(80) == 1)
    x[0, 1] = np.nan
    with pytest.warns(KrigingWarning, match="dropped 2 of 80") as caught:
        fit = method(x, y)
    assert len(caught) == 1
    np.testing.assert_allclose(fit.fittedvalues, np.r_[np.nan, np.nan, method(X[2:], Y[2:])(X[2:])])
    np.testing.assert_allclose((fit.fittedvalues + fit.resid)[2:], Y[2:])


@pytest.mark.parametrize(("shift", "stretch", "scale"), [(5e6, 1, 1e9), (0, 1e-9, 1e-9)])
def test_origin_and_units_do_not_matter(method, shift, stretch, scale):
    moved = method(X * stretch + shift, Y * scale)(NEW * stretch + shift)
    np.testing.assert_allclose(moved / scale, method(X, Y)(NEW), atol=1e-6)


def test_other_containers_give_the_same_result(method):
    x, y = X.round(), Y.astype(np.float32)
    expected = method(x, y.astype(float))(NEW)
    y.flags.writeable = False
    np.testing.assert_array_equal(method(x.astype(int).tolist(), y)(NEW), expected)
    fit = method(pd.DataFrame(x, columns=["a", "b"]).astype("Int64"), pd.Series(y, dtype="Float32"))
    np.testing.assert_array_equal(fit(pd.DataFrame({"b": NEW[:, 1], "a": NEW[:, 0]})), expected)


def test_one_no_and_missing_locations(method):
    fit = method(X, Y)
    assert (fit(NEW[0]).shape, fit(np.empty((0, 2))).shape) == ((1,), (0,))
    np.testing.assert_allclose(fit([[np.nan, 1], NEW[0]]), [np.nan, *fit(NEW[0])])


def test_vector_values(method):
    fit = method(X, np.c_[Y, -Y])
    np.testing.assert_allclose(fit(NEW), np.outer(method(X, Y)(NEW), [1, -1]), atol=1e-6)
    assert fit.predict_grid(shape=(3, 2)).prediction.shape == (2, 3, 2)


def test_grids_keep_the_callers_layout(method):
    fit = method(X, Y)
    field = fit.predict_grid({"y": [90, 50, 45], "x": [20]}).prediction
    assert field.dims == ("y", "x")
    np.testing.assert_allclose(field, fit([[20, 90], [20, 50], [20, 45]])[:, None])
    hull = fit.predict_grid(shape=9, mask="hull").prediction
    assert hull[0, 0].isnull() and hull[4, 4].notnull()


def test_longitudes_in_any_convention(method):
    def frame(x, west):
        return {"lon": (x[:, 0] + 130 - west) % 360 + west, "lat": x[:, 1] - 50}

    fit = method(frame(X, -180), Y)
    np.testing.assert_allclose(fit(frame(NEW, 0)), method(X, Y)(NEW), atol=1e-6)
    assert fit.predict_grid(shape=5).prediction.notnull().all()


def test_results_are_frozen_and_can_be_pickled(method):
    fit = method(X, Y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit))(NEW), fit(NEW))
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.resid = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.coefficients[0] = 0


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [(X.T, Y, "transposed"), (X, Y[1:], "lengths"), (X, Y * np.inf, "infinite"), ([], [], "empty")],
)
def test_bad_data_are_named(method, x, y, message):
    with pytest.raises(ValueError, match=message):
        method(x, y)


@pytest.mark.parametrize("name", ["spline", "wendland", "robust"])
def test_a_large_grid_beyond_the_domain_warns_once(name):
    grid = {"x": np.linspace(20, 80, 40_000), "y": [500, 50, -500]}
    with pytest.warns(KrigingWarning, match="80,000 locations beyond") as caught:
        field = METHODS[name](X, Y).predict_grid(grid).prediction
    assert len(caught) == 1
    assert field.notnull().sum("x").values.tolist() == [0, 40_000, 0]
