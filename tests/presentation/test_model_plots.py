"""Curves, levels, the variogram and the checks draw the numbers that they claim to."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import pdist
from scipy.special import ndtri
from support import assert_close, wavy

import spatialkrig as sk


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def band(ax, x):
    """The lowest and highest point of the band at each `x`."""
    corners = ax.collections[0].get_paths()[0].vertices
    heights = [corners[corners[:, 0] == value, 1] for value in x]
    return [min(pair) for pair in heights], [max(pair) for pair in heights]


def test_curve_is_sorted_and_has_the_interval_that_was_predicted(line_fit):
    field = line_fit.predict([0.9, 0.1, np.nan, 0.5], level=0.8)
    ax, ordered = sk.plot.curve(field, line_fit), field.isel(point=[1, 3, 0])
    assert_close(ax.lines[0].get_data(), [[0.1, 0.5, 0.9], ordered.prediction], 0)
    assert_close(band(ax, [0.1, 0.5, 0.9]), [ordered.lower, ordered.upper], 0)
    assert_close(ax.collections[1].get_offsets(), np.column_stack(wavy(50, dimension=1)), 0)
    assert legend_texts(ax) == ["prediction", "80% interval", "observations"]


def test_row_of_a_map_is_a_curve_with_two_standard_errors(plane_fit):
    row = plane_fit.predict_grid({"x": [0.0, 0.5, 1.0], "y": [0.25]})
    ax, row = sk.plot.curve(row), row.squeeze()
    assert_close(band(ax, row.x.values), [row.prediction + k * row.se for k in (-2, 2)], 0)
    assert (ax.get_title(), legend_texts(ax)[1]) == ("y = 0.25", "± 2 standard errors")


def test_row_across_the_date_line_is_one_curve(pacific_fit):
    row = pacific_fit.predict_grid({"lon": [172, 177, -178, -173], "lat": [-45]})
    assert_close(sk.plot.curve(row).lines[0].get_xdata(), [172, 177, 182, 187], 0)


def test_a_replicate_is_drawn_with_its_own_observations(replicate_fit):
    second, field = 10 - wavy(25, dimension=1)[1], replicate_fit.predict_grid(shape=9)
    curve = sk.plot.curve(field.isel(day=1), replicate_fit)
    dots = sk.plot.observations(replicate_fit, replicate="2020-03-02")
    for ax in (curve, dots):
        assert_close(ax.collections[-1].get_offsets()[:, 1], second, 0)
        assert ax.get_title() == "day = 2020-03-02"
    with pytest.raises(ValueError, match="choose a slice"):
        sk.plot.curve(field, replicate_fit)
    with pytest.raises(ValueError, match="does not say which 'day'"):
        sk.plot.curve(field.isel(day=1, drop=True), replicate_fit)
    with pytest.raises(ValueError, match="choose from '2020-03-01', '2020-03-02'"):
        sk.plot.observations(replicate_fit, replicate="2021-01-01")
    with pytest.raises(ValueError, match="matches 2 columns"):
        sk.plot.level(replicate_fit, 0, replicate="2020-03")


def test_levels_and_trend_add_up_to_the_map(plane_fit):
    meshes = [sk.plot.level(plane_fit, level).collections[0] for level in range(2)]
    field, params = plane_fit.predict_grid(shape=meshes[0].get_array().shape), plane_fit.params
    rest = field.prediction - params["Intercept"] - params["x"] * field.x - params["y"] * field.y
    assert_close(sum(mesh.get_array() for mesh in meshes), rest, 1e-9)
    assert all(sum(mesh.get_clim()) == 0 for mesh in meshes)


def test_level_of_a_replicate_along_a_line(replicate_fit):
    x, part = sk.plot.level(replicate_fit, 0, replicate="2020-03-02").lines[0].get_data()
    intercept, slope = replicate_fit.params.iloc[:, 1]
    assert_close(part + intercept + slope * x, replicate_fit.predict(x).prediction[:, 1], 1e-9)


def test_level_in_a_slice_of_three_dimensions(box_fit):
    ax = sk.plot.level(box_fit, 0, at=0.25)
    corner = np.array([*wavy(25, dimension=3)[0].min(axis=0)[:2], 0.25])
    expected = box_fit.predict(corner).prediction.item() - box_fit.params @ [1, *corner]
    assert ax.collections[0].get_array()[0, 0] == pytest.approx(expected, rel=1e-9)
    assert ax.get_title() == "z = 0.25"


def test_lattice_has_its_nodes_and_counts_those_too_dense_to_draw():
    ax = sk.plot.lattice(sk.Lattice(sk.Rectangle([(0, 2), (0, 1)], nc=3, buffer=0), levels=7))
    nodes = sorted(map(tuple, np.asarray(ax.collections[0].get_offsets())))
    assert nodes == [(x, y) for x in (0, 1, 2) for y in (0, 1)]
    assert legend_texts(ax)[-1] == "level 6: 8,385 nodes, not drawn"


def test_lattice_on_a_sphere_surrounds_data_given_latitude_first():
    x, y = wavy(30)
    places = pd.DataFrame({"lat": 10 * x[:, 0], "lon": (355 + 10 * x[:, 1]) % 360 - 180})
    fit = sk.fit(places, y, lattice=sk.Lattice(sk.Sphere(start_level=6), levels=1), lam=0.1)
    nodes = sk.plot.lattice(fit).collections[0].get_offsets()
    assert len(nodes) == fit.lattice.n_basis[0]
    assert np.abs(nodes - [180, 5]).max() < 20


def test_variogram_against_dense_algebra():
    x, y = wavy(40)
    weights = np.linspace(0.5, 2, 40)
    fit = sk.fit(x, y, weights=weights, lattice=sk.Lattice(levels=2, a_wght=5), lam=0.2)
    data, model = sk.plot.variogram(fit, bins=4).lines

    covariance = fit.sigma2 * fit.lattice.covariance(x) + np.diag(fit.tau**2 / weights)
    trend = np.column_stack([np.ones(40), x])
    weighted = np.linalg.solve(covariance, trend)
    remove = np.eye(40) - trend @ np.linalg.solve(trend.T @ weighted, weighted.T)
    left = remove @ covariance @ remove.T
    first, second = np.triu_indices(40, 1)
    pairs = {
        "lag": pdist(x),
        "data": pdist((remove @ y)[:, None], "sqeuclidean") / 2,
        "model": (left[first, first] + left[second, second]) / 2 - left[first, second],
    }
    edges = np.linspace(0, max(pairs["lag"].max() / 2, np.median(pairs["lag"])), 5)
    means = pd.DataFrame(pairs).groupby(pd.cut(pairs["lag"], edges), observed=True).mean()
    assert_close(data.get_data(), means[["lag", "data"]].T, 1e-9)
    assert_close(model.get_data(), means[["lag", "model"]].T, 1e-9)


def test_variogram_measures_km_over_the_date_line():
    places = pd.DataFrame({"lon": [179.0, -179.0, -177.0, -170.0], "lat": 0.0})
    lattice = sk.Lattice(sk.Sphere(start_level=5), levels=1)
    ax = sk.plot.variogram(sk.fit(places, [1, 2, 4, 3], lattice=lattice, lam=1))
    assert ax.lines[0].get_xdata()[0] == pytest.approx(2 * 111.195, rel=1e-5)
    assert ax.get_xlabel() == "distance (km)"


def test_variogram_leaves_outliers_out_and_refuses_averages(robust_fit, operator_fit):
    assert sk.plot.variogram(robust_fit).lines[0].get_ydata().max() < 3
    with pytest.raises(ValueError, match="fit has an operator"):
        sk.plot.variogram(operator_fit)


def test_residuals_of_a_fit_are_its_leave_one_out_errors(box_fit):
    left_out = box_fit.loo()
    expected = np.column_stack([left_out.prediction, left_out.resid / left_out.se_obs])
    assert_close(sk.plot.residuals(box_fit).collections[0].get_offsets(), expected, 1e-12)


def test_residuals_of_cross_validation_keep_gross_errors_in_view(robust_fit):
    folds = sk.cross_validate(robust_fit, folds=2, rng=0)
    ax = sk.plot.residuals(folds)
    assert_close(ax.collections[0].get_offsets()[:, 1], folds.z_score, 0)
    assert ax.get_yscale() == "symlog" and ax.get_ylim()[1] > folds.z_score.max() > 50


@pytest.mark.parametrize(("factor", "inside"), [(1, 0.95), (2, 0.673), (0.5, 1.0)])
def test_calibration_shows_error_bars_of_the_wrong_size(factor, inside):
    z = factor * ndtri((np.arange(2000) + 0.5) / 2000)
    held_out = xr.Dataset({"prediction": ("point", 0 * z), "z_score": ("point", z)})
    stated, achieved = sk.plot.calibration(held_out).lines[-1].get_data()
    assert np.interp(0.95, stated, achieved) == pytest.approx(inside, abs=1e-3)
