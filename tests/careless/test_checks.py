"""Input that looks like a slip is warned of, by its rows or column and its likely cause."""

import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from support import assert_close, small_lattice, wavy

import spatialkrig as sk

X, Y = wavy()
LATTICE = small_lattice()
XY = ["x", "y"]


def fit(table, formula="v ~ elev", **options):
    return sk.fit_formula(formula, table, XY, **{"lattice": LATTICE} | options)


def by_steps(table, **options):
    steps = table.assign(day=1)
    return sk.map_by(
        steps, "v ~ 1", by="day", coords=XY, shape=3, lattice=LATTICE, lam=1, **options
    )


def test_copied_rows_are_named(stations):
    copied = pd.concat([stations, stations[:2].add_prefix("again ", axis=0)])
    with pytest.warns(sk.KrigingWarning, match="2 rows repeat.*'again s0', 'again s1'.*join"):
        assert "repeat" in fit(copied).warnings[0]
    with pytest.warns(sk.KrigingWarning, match=r"2 rows repeat.*at \(506369"):
        fit(dd.from_pandas(copied.reset_index(drop=True), 3))
    for shared in (False, True):
        with pytest.warns(sk.KrigingWarning, match="2 rows repeat"):
            by_steps(copied, shared=shared)


@pytest.mark.parametrize("decimals", [0, 1])
def test_rounded_readings_that_tie_are_no_copies(decimals):
    x = np.repeat(X[:40], 6, axis=0)
    y = np.repeat(Y[:40], 6) + np.random.default_rng(0).normal(0, 0.7, len(x))
    assert sk.fit(x, y.round(decimals), lattice=LATTICE).warnings == ()


@pytest.mark.parametrize("slip", [[105.2, 39.5], [0, 0], [-105.2, -39.5], [-10.52, 39.5]])
def test_a_station_far_from_all_others_is_named(slip):
    table = pd.DataFrame(np.array([-109, 37]) + np.array([7, 4]) * X, columns=["lon", "lat"])
    table.loc[7] = slip
    with pytest.warns(sk.KrigingWarning, match=r"far from all the others.*1 row \(7\).*lost sign"):
        assert len(sk.fit(table, Y, lattice=LATTICE, lam=1).warnings) == 1


def test_a_code_in_a_third_coordinate_is_a_stray_and_the_date_line_is_not():
    x, y = wavy(dimension=3)
    x[3, 2] = -999
    with pytest.warns(sk.KrigingWarning, match=r"1 row \(3\)"):
        sk.fit(x, y, lattice=small_lattice(3, levels=1), lam=1)
    table = pd.DataFrame({"lon": (358 + 2.02 * X[:, 0]) % 360 - 180, "lat": X[:, 1]})
    assert 0 < (table.lon < 0).sum() < 5 and sk.fit(table, Y, lattice=LATTICE).warnings == ()


@pytest.mark.parametrize("slope", [0.7, 0])
def test_stations_along_a_road(stations, slope):
    road = stations.assign(y=slope * stations.x + 3 * np.cos(stations.elev))
    with pytest.warns(sk.KrigingWarning, match="'x', 'y' lie close to one line.*degree=0"):
        fit(road, lam=1)
    field = fit(road, "v ~ 1", lam=1, degree=0).predict_grid(shape=9).prediction
    assert road.v.min() < field.min() < field.max() < road.v.max()


@pytest.mark.parametrize(
    "spoil",
    [lambda e: e / 8, lambda e: e * 3.281, lambda e: e.where(e != e[0, 0], -999)],
    ids=["metres for feet", "feet for metres", "code"],
)
def test_covariates_far_outside_the_stations_range(stations, terrain, spoil):
    fitted, grid = fit(stations), spoil(terrain.elev)
    steps = stations.assign(day=1)
    for call in (
        fitted.predict_grid,
        fitted.simulate_grid,
        fitted.components_grid,
        lambda grid: fitted.predict_grid(grid, chunks=3),
        lambda grid: fitted.predict(grid.to_dataframe().reset_index()),
        lambda grid: sk.map_by(steps, "v ~ elev", by="day", coords=XY, grid=grid, lattice=LATTICE),
    ):
        with pytest.warns(sk.KrigingWarning, match="covariate 'elev' runs from.*Check its unit"):
            call(grid)


def test_a_code_in_a_lazy_covariate_is_warned_of_unless_it_is_masked(stations, terrain):
    fitted, elev = fit(stations), terrain.elev.where(terrain.elev != terrain.elev[0, 0], -9999)
    lazy = fitted.predict_grid(elev.chunk(3), chunks=3)
    with pytest.warns(sk.KrigingWarning, match="runs from -9999"):
        lazy.compute(scheduler="synchronous")
    assert fitted.predict_grid(elev, mask=elev > 0).se.count() == elev.size - 1


def test_a_mask_that_keeps_nothing(stations, terrain):
    fitted = fit(stations)
    for mask in (terrain.elev < 0, shapely.box(0, 0, 1, 1)):
        with pytest.warns(sk.KrigingWarning, match="mask keeps no cell"):
            assert fitted.predict_grid(terrain, mask=mask).se.isnull().all()


def test_a_polygon_that_crosses_itself_is_repaired():
    fitted, corners = sk.fit(X, Y, lattice=LATTICE), [(0, 0), (1, 1), (1, 0), (0, 1)]
    grid = {"x": [0.1, 0.5, 0.9], "y": [0.2, 0.45, 0.8]}
    bow = shapely.Polygon(corners)
    for mask in (bow, corners, geopandas.GeoSeries([bow, None, shapely.box(0, 0.4, 0.2, 0.6)])):
        kept = fitted.predict_grid(grid, mask=mask).se.notnull().values
        assert kept.tolist() == [[1, 1, 1], [0, 0, 0], [1, 1, 1]]


def test_a_fold_that_fails_is_warned_of_and_the_others_survive():
    fitted = sk.fit(X, Y, covariates={"lone": np.arange(120) == 4}, lattice=LATTICE)
    with pytest.warns(sk.KrigingWarning, match=r"1 of 5 folds.*24 rows.*'lone' is constant"):
        held_out = sk.cross_validate(fitted, rng=0)
    assert (held_out.prediction.isnull() == (held_out.fold == held_out.fold[4])).all()


def test_a_fold_that_does_not_converge_is_warned_of():
    x, y = wavy(30, seed=3, noise=0.1)
    fitted = sk.fit(x, y, lattice=LATTICE)
    with pytest.warns(sk.KrigingWarning, match="folds.*warning that the whole fit does not"):
        folds = sk.cross_validate(fitted, rng=0).fold.values
    with pytest.warns(sk.KrigingWarning):
        assert not all(
            sk.fit(x[folds != k], y[folds != k], lattice=LATTICE).converged for k in range(5)
        )


def test_steps_by_a_unique_column_are_refused_before_any_fit(stations):
    table = stations.assign(sample=np.arange(120) * 10 // 11)
    for data in (table, dd.from_pandas(table, 3)):
        with pytest.raises(ValueError, match="by='sample' has 109 different values in 120 rows"):
            sk.map_by(data, "v ~ 1", by="sample", coords=XY)


def test_a_constant_in_place_of_zero_under_the_logarithm():
    with pytest.warns(sk.KrigingWarning, match="of the values are 0.001.*family='amount'"):
        sk.fit(X, np.maximum(Y, 0).round(1) + 0.001, transform="log", lattice=LATTICE)


def test_weights_far_from_one_under_a_transform():
    plain = sk.fit(X, np.exp(Y), transform="log", lattice=LATTICE)
    with pytest.warns(sk.KrigingWarning, match="weights are about 100.*divide the weights"):
        heavy = sk.fit(X, np.exp(Y), weights=np.full(120, 100), transform="log", lattice=LATTICE)
    assert_close(heavy.fittedvalues, plain.fittedvalues, 1e-6)
