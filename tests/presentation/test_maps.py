"""Every value is drawn at its own place, whatever the layout of the grid."""

import io

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import assert_close, wavy

import spatialkrig as sk


def cells(ax):
    """The centres of the drawn cells, across and up, and their values."""
    mesh = ax.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return centres[..., 0], centres[..., 1], mesh.get_array()


def stations(ax, label="observations"):
    (dots,) = [drawn for drawn in ax.collections if drawn.get_label() == label]
    return np.asarray(dots.get_offsets())


@pytest.mark.parametrize("with_fit", [False, True])
@pytest.mark.parametrize("order", ["xy", "yx"])
@pytest.mark.parametrize("step", [1, -1])
def test_cells_are_in_place_in_any_order_and_direction(plane_fit, with_fit, order, step):
    axes = {"x": np.linspace(0, 1, 7), "y": np.linspace(0.2, 0.9, 4)[::step]}
    field = plane_fit.predict_grid({name: axes[name] for name in order})
    across, up, values = cells(sk.plot.surface(field, plane_fit if with_fit else None))
    assert values.shape == (4, 7)
    expected = plane_fit.predict(np.column_stack([across.ravel(), up.ravel()])).prediction
    assert_close(values.ravel(), expected, 1e-9)


@pytest.mark.parametrize("with_fit", [False, True])
@pytest.mark.parametrize(
    "lon",
    [
        [170, 175, 180, -175, -170],
        [-175, -170, 170, 175, 180],
        [190, 185, 180, 175, 170],
        [-190, -185, -180, -175, -170],
    ],
)
def test_map_across_the_date_line_is_in_one_piece(pacific_fit, lon, with_fit):
    field = pacific_fit.predict_grid({"lon": lon, "lat": [-50, -45, -40]})
    ax = sk.plot.surface(field, pacific_fit if with_fit else None)
    across, _, values = cells(ax)
    assert np.ptp(ax.get_xlim()) == 25
    assert np.abs(values - (across % 360 - 170)).max() < 0.5
    assert ax.get_aspect() == pytest.approx(np.sqrt(2))
    labels = [ax.xaxis.get_major_formatter()(value, 0) for value in across[0]]
    assert labels == ["170°E", "175°E", "180°", "175°W", "170°W"]
    assert ax.yaxis.get_major_formatter()(-45, 0) == "45°S"
    if with_fit:
        assert across.min() < stations(ax)[:, 0].min() < stations(ax)[:, 0].max() < across.max()


@pytest.mark.parametrize("lon", [np.arange(0, 361, 30), np.arange(-180, 180, 30), [-170, 0, 170]])
def test_global_map_keeps_the_callers_longitudes_and_ends_at_the_poles(lon):
    values = np.tile(np.cos(np.radians(lon)), (3, 1))
    field = xr.Dataset({"prediction": (("lat", "lon"), values)}, {"lon": lon, "lat": [-90, 0, 90]})
    ax = sk.plot.surface(field)
    assert_close(cells(ax)[0][0], lon, 1e-12)
    assert (ax.get_ylim(), ax.get_aspect()) == ((-90, 90), 1)


@pytest.mark.parametrize("with_fit", [False, True])
def test_curved_grid_across_the_date_line(pacific_fit, with_fit):
    row, column = np.mgrid[:4, :6]
    lon, lat = 172 + 2.5 * column + row, -49 + 2 * row + 0.3 * column
    dims = ("row", "column")
    grid = xr.Dataset(coords={"lon": (dims, (lon + 180) % 360 - 180), "lat": (dims, lat)})
    field = pacific_fit.predict_grid(grid)
    across, up, values = cells(sk.plot.surface(field, pacific_fit if with_fit else None))
    assert_close([across, up, values], [lon, lat, field.prediction], 1e-12)


def test_curved_grid_around_a_pole_is_refused():
    x, y = np.meshgrid(*[np.linspace(-5, 5, 4)] * 2)
    dims = ("row", "column")
    coords = {"lon": (dims, np.degrees(np.arctan2(y, x))), "lat": (dims, 90 - np.hypot(x, y))}
    with pytest.raises(ValueError, match="surrounds a pole"):
        sk.plot.surface(xr.Dataset({"prediction": (dims, x)}, coords))


def test_projected_map_has_its_true_shape_with_northing_up():
    x, y = wavy(30)
    places = pd.DataFrame({"northing": 4.4e6 + 1e3 * x[:, 0], "easting": 5e5 + 9e3 * x[:, 1]})
    fit = sk.fit(places, y, crs="EPSG:32613", lattice=sk.Lattice(levels=1), lam=0.1)
    field = fit.predict_grid(shape=(3, 5)).transpose("easting", "northing")
    for ax in (sk.plot.surface(field), sk.plot.surface(field, fit)):
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("easting (m)", "northing (m)")
        assert ax.get_aspect() == 1
    # A map in another system is drawn in its own, and the stations are brought there.
    lon, lat = pyproj.Transformer.from_crs(32613, 4326, True).transform(
        places.easting, places.northing
    )
    degrees = {"lon": np.linspace(min(lon), max(lon), 4), "lat": np.linspace(min(lat), max(lat), 3)}
    ax = sk.plot.surface(fit.predict_grid(degrees), fit, contours=False)
    assert ax.get_xlabel() == "longitude"
    assert_close(ax.collections[-1].get_offsets(), np.c_[lon, lat], 1e-12)


def test_masked_cells_stay_blank(plane_fit):
    field = plane_fit.predict_grid(shape=(9, 8), mask="hull")
    values = cells(sk.plot.standard_error(field))[2]
    assert 0 < values.mask.sum() < values.size
    np.testing.assert_array_equal(values.filled(np.nan), field.se)


def test_contours_lie_at_ticks_of_the_colour_bar_and_style_is_passed_on(plane_fit):
    field, given = plane_fit.predict_grid(shape=12), Figure().subplots()
    ax = sk.plot.surface(field, ax=given, cmap="cividis", vmin=-3, vmax=3)
    mesh, contours = ax.collections
    assert ax is given and (mesh.get_clim(), mesh.cmap.name) == ((-3, 3), "cividis")
    assert len(contours.levels) > 1 and set(contours.levels) <= set(mesh.colorbar.get_ticks())
    assert len(sk.plot.surface(field, contours=False).collections) == 1


def test_probabilities_are_coloured_from_0_to_1(plane_fit):
    field = plane_fit.predict_grid(shape=5, threshold=9)
    assert sk.plot.surface(field, variable="p_exceed").collections[0].get_clim() == (0, 1)


def test_slices_of_three_dimensions_say_where_they_are(box_fit):
    field = box_fit.predict_grid({"x": [0, 0.5, 1], "y": [0, 0.25], "z": [0, 0.3, 0.6, 0.9]})
    ax = sk.plot.surface(field.sel(y=0.25), box_fit)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x", "z", "y = 0.25")
    assert_close(cells(ax)[2], field.prediction.sel(y=0.25).T, 0)
    assert_close(stations(ax), wavy(25, dimension=3)[0][:, [0, 2]], 0)
    with pytest.raises(ValueError, match=r"choose a slice, as in field.isel\(\{'z': 0\}\)"):
        sk.plot.surface(field, box_fit)


def test_outliers_are_circled_and_do_not_set_the_colours(robust_fit):
    x = wavy(70)[0]
    on_map = sk.plot.surface(robust_fit.predict_grid(shape=5), robust_fit)
    alone = sk.plot.observations(robust_fit)
    for ax in (on_map, alone):
        assert_close(stations(ax, "outliers"), x[[7, 30]], 0)
    assert np.abs(alone.collections[0].get_clim()).max() < 3
    assert alone.collections[0].colorbar.extend == "both"


def test_observations_follow_the_longitudes_of_the_map_below(pacific_fit):
    ax = sk.plot.surface(pacific_fit.predict_grid({"lon": [-190, -180, -170], "lat": [-50, -40]}))
    dots = sk.plot.observations(pacific_fit, ax=ax).collections[-1]
    assert np.abs(dots.get_offsets()[:, 0] + 190 - dots.get_array()).max() < 0.5


def test_averages_are_drawn_at_their_centres(operator_fit):
    centres = wavy(48)[0].reshape(24, 2, 2).mean(axis=1)
    assert_close(sk.plot.observations(operator_fit).collections[0].get_offsets(), centres, 1e-15)


def test_names_are_not_read_as_mathematics():
    x, y = wavy(30)
    values = pd.Series(y, name=r"cost $\nosuch_$")
    values.attrs["units"] = "$^$"
    places = pd.DataFrame(x, columns=["$a__$", r"$\b$"])
    fit = sk.fit(places, values, lattice=sk.Lattice(levels=1), lam=0.1)
    axes = Figure().subplots(2, 3).flat
    sk.plot.surface(fit.predict_grid(shape=4), fit, ax=axes[0])
    sk.plot.curve(fit.predict_grid(shape=4).isel({"$a__$": 0}), ax=axes[1])
    for draw, ax in zip(
        ["observations", "variogram", "residuals", "lattice"], axes[2:], strict=True
    ):
        getattr(sk.plot, draw)(fit, ax=ax)
    axes[0].figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert axes[0].collections[0].colorbar.ax.get_ylabel() == r"predicted cost $\nosuch_$ ($^$)"


@pytest.mark.parametrize(
    ("draw", "error", "message"),
    [
        (lambda f, g: sk.plot.surface(f), TypeError, "field must be the Dataset .* not a Fit"),
        (lambda f, g: sk.plot.surface(g, g), TypeError, "fit must be"),
        (lambda f, g: sk.plot.surface(g, ax=Figure()), TypeError, "ax must be .* not a Figure"),
        (lambda f, g: sk.plot.surface(g, contours="no"), TypeError, "contours must be"),
        (lambda f, g: sk.plot.surface(g, variable="upper"), ValueError, "predict with level="),
        (lambda f, g: sk.plot.standard_error(g[["prediction"]]), ValueError, "se=True"),
        (lambda f, g: sk.plot.surface(g * np.nan), ValueError, "no value of 'prediction'"),
        (lambda f, g: sk.plot.surface(g.isel(x=[0])), ValueError, "use plot.curve"),
        (lambda f, g: sk.plot.surface(g.rename(x="u"), f), ValueError, "lacks the coordinate 'x'"),
        (lambda f, g: sk.plot.surface(f.predict(wavy(5)[0])), ValueError, "use predict_grid"),
        (lambda f, g: sk.plot.curve(g), ValueError, "choose a slice"),
        (lambda f, g: sk.plot.curve(g.isel(x=0), f), ValueError, "leave fit out"),
        (lambda f, g: sk.plot.curve(f.predict(wavy(5)[0])), ValueError, "hold the others fixed"),
        (lambda f, g: sk.plot.observations(f, replicate=1), ValueError, "has no replicates"),
        (lambda f, g: sk.plot.level(f, 2), ValueError, "levels 0 to 1"),
        (lambda f, g: sk.plot.level(f, 0, at=1), ValueError, "third coordinate"),
        (lambda f, g: sk.plot.lattice(g), TypeError, "model must be a Fit or a Lattice"),
        (lambda f, g: sk.plot.lattice(sk.Lattice()), ValueError, "no nodes yet"),
        (lambda f, g: sk.plot.variogram(f, bins=0), ValueError, "bins must be at least 1"),
        (lambda f, g: sk.plot.residuals(f.loo()), ValueError, "or the fit itself"),
        (lambda f, g: sk.plot.calibration(f.resid), TypeError, "held_out must be"),
    ],
)
def test_bad_input_is_refused_before_a_figure_is_opened(plane_fit, draw, error, message):
    with pytest.raises(error, match=message):
        draw(plane_fit, plane_fit.predict_grid(shape=3))
    assert pyplot.get_fignums() == []
