"""Maps for a paper: projections, logarithmic colours, and observations in the map's colours."""

import cartopy.crs as ccrs
import landscape
import numpy as np
import pandas as pd
import pytest
from landscape import moved, terrain
from matplotlib import pyplot
from support import assert_close, small_lattice

import spatialkrig as sk

STATIONS = landscape.stations()
LAMBERT = ccrs.LambertConformal(-105, 39)


@pytest.fixture(scope="module")
def fit():
    return sk.fit_formula("t ~ 1", STATIONS, lattice=small_lattice())


def lambert(lon, lat):
    return LAMBERT.transform_points(ccrs.PlateCarree(), np.ravel(lon), np.ravel(lat))[:, :2]


@pytest.mark.parametrize("case", ["degrees", "told", "metres", "km"])
def test_cells_and_stations_land_where_cartopy_puts_their_degrees(fit, case):
    crs = 4326 if case in ("degrees", "told") else 32613
    grid, ax = terrain(crs, 6), pyplot.axes(projection=LAMBERT)
    centres = lambert(*moved(crs, 4326, *np.meshgrid(grid.x, grid.y[::-1])))
    if case == "km":
        grid = grid.assign_coords({n: (n, grid[n].values / 1e3, {"units": "km"}) for n in "xy"})
    style = {"transform": ccrs.PlateCarree()} if case == "told" else {}
    sk.plot.observations(fit, ax=sk.plot.surface(fit.predict_grid(grid), fit, ax=ax, **style))
    ax.figure.canvas.draw()
    mesh, _, *both = ax.collections
    corners = mesh.get_coordinates().data
    middles = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)
    assert np.abs((mesh.get_transform() - ax.transData).transform(middles) - centres).max() < 5
    for dots in both:
        found = (dots.get_offset_transform() - ax.transData).transform(dots.get_offsets().data)
        assert np.abs(found - lambert(STATIONS.lon, STATIONS.lat)).max() < 5
    assert 9e4 < np.ptp(ax.get_xlim()) < 1.1e5 and len(both) == 2


def test_other_plots_and_a_callers_extent_on_a_projection(fit, plane_fit):
    for draw in (sk.plot.observations, sk.plot.lattice, lambda f, ax: sk.plot.level(f, 0, ax=ax)):
        ax = draw(fit, ax=pyplot.figure().add_subplot(projection=LAMBERT))
        ax.figure.canvas.draw()
        assert 8e4 < np.ptp(ax.get_xlim()) < 3e5
    ax = pyplot.figure().add_subplot(projection=LAMBERT)
    ax.set_extent([-110, -100, 36, 42], ccrs.PlateCarree())
    before = ax.get_xlim()
    assert sk.plot.surface(fit.predict_grid(shape=4), fit, ax=ax).get_xlim() == before
    with pytest.raises(ValueError, match="not known to be places on the Earth"):
        sk.plot.surface(plane_fit.predict_grid(shape=4), ax=ax)


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [
        (15, 600, "20 50 100 200 500"),
        (110, 170, "120 140 160"),
        (8e-4, 2e3, "0.001 0.01 0.1 1 10 100 1,000"),
    ],
)
def test_a_logarithmic_bar_has_plain_numbers(fit, low, high, labels):
    ax = sk.plot.surface(fit.predict_grid(shape=4), norm="log", vmin=low, vmax=high)
    ax.figure.canvas.draw()
    bar = ax.collections[0].colorbar.ax
    shown = [
        text.get_text() for text in bar.get_yticklabels() if low <= text.get_position()[1] <= high
    ]
    assert shown == labels.split() and not bar.get_yticklabels(minor=True)


def test_observations_have_the_colours_of_the_map(fit):
    field = fit.predict_grid(shape=9)
    ax = sk.plot.observations(fit, ax=sk.plot.surface(field, fit, cmap="turbo", vmin=0, vmax=9))
    ax.figure.canvas.draw()
    expected = pyplot.get_cmap("turbo")(STATIONS.t.values / 9)
    for dots in ax.collections[-2:]:
        assert_close(dots.get_facecolors(), expected, 1e-12)
    assert len(ax.child_axes) == 1
    assert sk.plot.standard_error(field, fit).collections[-1].get_array() is None


def test_the_dots_are_those_of_the_same_step_or_variable():
    days = pd.concat([STATIONS[: 20 + d].assign(day=d, t=STATIONS.t + 5 * d) for d in range(3)])
    fit = sk.fit_formula("t ~ 1", days.reset_index(), time="day", lattice=small_lattice())
    dots = sk.plot.surface(fit.predict_grid(shape=4).sel(time=1), fit).collections[-1]
    assert_close(dots.get_array(), STATIONS.t[:21] + 5, 1e-12)
    mean = sk.plot.surface(fit.predict_grid(shape=4, period="all"), fit).collections[-1]
    assert mean.get_array() is None and len(mean.get_offsets()) == 22
    assert_close(
        np.sort(sk.plot.observations(fit).collections[0].get_array()),
        np.sort(days.groupby("lon").t.mean()),
        1e-12,
    )
    both = STATIONS.assign(elev=STATIONS.elev[:30])
    joint = sk.cokrige(both[["lon", "lat"]], both[["t", "elev"]], lattice=small_lattice())
    for field in (
        joint.predict_grid(shape=4, variable="elev"),
        joint.predict_grid(shape=4).sel(variable="elev"),
    ):
        assert_close(sk.plot.surface(field, joint).collections[-1].get_array(), both.elev[:30], 0)
