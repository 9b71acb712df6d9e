"""Labelled things are matched by label, and columns mean what their types and formulas say."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_close, assert_same_map, small_lattice, wavy

import spatialkrig as sk
from spatialkrig.sklearn import LatticeKrigRegressor

LATTICE = small_lattice()
XY = ["x", "y"]


def fit(formula, table, **options):
    return sk.fit_formula(formula, table, XY, lattice=LATTICE, **options)


def shuffled(table, seed=0):
    return table.sample(frac=1, random_state=seed)


@pytest.mark.parametrize("container", ["pandas", "xarray", "chunks", "mapping"])
def test_rows_are_matched_by_label(stations, container):
    stations["w"] = np.linspace(1, 2, len(stations))
    expected = fit("v ~ elev", stations, weights="w")
    x, y = stations[XY], shuffled(stations.v, 1)
    covariates, weights = shuffled(stations[["elev"]], 2), shuffled(stations.w, 3)
    if container == "mapping":
        x, covariates = {"x": x.x, "y": shuffled(x.y)}, dict(covariates)
    elif container != "pandas":
        x, y, covariates, weights = (one.to_xarray() for one in (x, y, covariates, weights))
        y = y.chunk(50) if container == "chunks" else y
    found = sk.fit(x, y, covariates=covariates, weights=weights, lattice=LATTICE)
    assert_close(found.fittedvalues, expected.fittedvalues, 1e-7)
    assert_close(found.predict(x, covariates=covariates).prediction, expected.fittedvalues, 1e-7)
    assert fit("v ~ elev", stations, weights=weights).llf == pytest.approx(expected.llf, abs=1e-9)


def test_labels_that_tell_nothing_go_by_position_and_doubtful_ones_warn(stations):
    stations["v"] += 0.0065 * stations.elev
    expected = fit("v ~ 1", stations).llf
    for y in (stations.v.reset_index(drop=True), stations.v.add_prefix("t"), stations.v.values):
        assert sk.fit(stations[XY], y, lattice=LATTICE).llf == expected
    with pytest.warns(sk.KrigingWarning, match="x and y share only some labels"):
        moved = stations.v.set_axis([*stations.index[1:], "new"])
        assert sk.fit(stations[XY], moved, lattice=LATTICE).llf == expected


def test_a_square_array_of_replicates_is_turned_by_its_dimension_names(stations):
    points = stations[XY][:30].to_xarray()
    y = xr.DataArray(
        stations.v.values[:30] + np.random.default_rng(0).normal(size=(30, 30)),
        dims=("day", "index"),
    )
    assert (
        sk.fit(points, y, lattice=LATTICE, lam=1).llf
        == sk.fit(points, y.T, lattice=LATTICE, lam=1).llf
    )


def test_an_operator_is_matched_along_both_its_sides(stations):
    stations["v"] += 0.0065 * stations.elev
    matrix = np.kron(np.eye(60), [0.7, 0.3])
    y = pd.Series(matrix @ stations.v, [f"pair {k}" for k in range(60)])
    operator = shuffled(shuffled(pd.DataFrame(matrix, y.index, stations.index)).T, 1).T
    expected = sk.fit(stations[XY], y.values, operator=matrix, lattice=LATTICE)
    found = sk.fit(stations[XY], y, operator=operator, lattice=LATTICE)
    assert_close(found.fittedvalues[y.index], expected.fittedvalues, 1e-9)
    means = found.predict(stations, operator=operator).prediction.to_series()
    assert_close(means[y.index], expected.fittedvalues, 1e-9)


def test_regions_find_their_cells_in_any_order(stations, terrain):
    fitted, zones = fit("v ~ elev", stations), sk.region_operator(terrain.elev > 1000)
    cells = shuffled(terrain.to_dataframe().reset_index()).reset_index(drop=True)
    assert_same_map(
        fitted.predict(cells, operator=zones), fitted.predict_grid(terrain, operator=zones)
    )


def test_scores_match_every_dimension_to_rounding():
    x, y = wavy()
    field = sk.fit(pd.DataFrame(x - 0.5, columns=["lon", "lat"]), y, lattice=LATTICE).predict_grid(
        shape=11
    )
    truth = field.prediction + (field.lon > 0.1) * field.lat
    expected = sk.scores(truth.values, field)
    single = truth.assign_coords(lon=truth.lon.astype("f4"), lat=truth.lat.astype("f4"))
    wrapped = truth.assign_coords(lon=truth.lon % 360).sortby("lon")
    for given in (
        single.T,
        wrapped,
        truth.rename(lat="Latitude")[::-1],
        truth.to_pandas().T,
        shuffled(truth.to_series()),
    ):
        assert_close(sk.scores(given, field), expected, 1e-12)
    with pytest.warns(sk.KrigingWarning, match="lacks 3 of the prediction's 11 labels along 'lat'"):
        sk.scores(truth[3:], field)
    with pytest.warns(sk.KrigingWarning, match="left out 33 observed values"):
        sk.scores(truth, field.isel(lat=slice(3, None)))
    with pytest.raises(ValueError, match="check their labels"):
        sk.scores(truth.assign_coords(lon=truth.lon + 0.03), field)


def test_scores_match_replicates_and_units(stations):
    stations["w"] = stations.v + np.cos(stations.x)
    stations.attrs["units"] |= {"v": "mm", "w": "mm"}
    left_out = fit("v + w ~ elev", stations).loo()
    expected = sk.scores(stations[["v", "w"]].values, left_out)
    assert_close(sk.scores(shuffled(stations[["w", "v"]]), left_out), expected, 1e-12)
    in_metres = xr.DataArray(stations[["v", "w"]].values / 1e3, attrs={"units": "m"})
    assert_close(sk.scores(in_metres, left_out), expected, 1e-12)


def test_the_positions_of_rows_without_labels_are_not_labels(stations):
    table = shuffled(stations.assign(v=wavy()[1]).reset_index(drop=True))
    table.iloc[5, table.columns.get_loc("v")] = np.nan
    with pytest.warns(sk.KrigingWarning, match="dropped 1"):
        left_out = sk.fit(table[XY].values, table.v.values, lattice=LATTICE).loo()
    rmse = float(np.sqrt((left_out.resid**2).mean()))
    for given in (table.v, table.v.values, table.v.dropna(), table.v.to_xarray()):
        assert sk.scores(given, left_out).rmse == pytest.approx(rmse, rel=1e-12)


def test_the_regressor_keeps_tied_rows_classes_and_labels(stations):
    table = stations.assign(v=wavy()[1]).iloc[np.arange(400) % 40].reset_index(drop=True)
    table["v"] = (table.v + np.random.default_rng(0).normal(size=400)).round()
    table["cover"] = pd.Categorical(np.array([11, 41, 82])[np.arange(400) % 40 % 3])
    features = table[["cover", "x", "y"]]
    regressor = LatticeKrigRegressor(lattice=LATTICE).fit(features, shuffled(table.v))
    expected = fit("v ~ cover", table)
    assert regressor.fit_.llf == pytest.approx(expected.llf, abs=1e-8)
    assert list(regressor.fit_.resid.index) == list(table.index)
    mean, spread = regressor.predict(features[:2], return_std=True)
    assert_close([mean, spread], expected.predict(table[:2]).to_dataarray()[[0, 2]], 1e-8)


@pytest.mark.parametrize("labels", [[11, 41, 82], ["a", "b", "c"]])
@pytest.mark.parametrize("container", ["table", "bare", "chunks"])
def test_a_category_is_a_factor(stations, labels, container, tmp_path):
    kind = np.arange(120) % 3
    y, cover = (
        stations.v + 0.0065 * stations.elev + np.array([0, 5, 1])[kind],
        pd.Categorical.from_codes(kind, labels),
    )
    expected = sk.fit(stations[XY], y, covariates=np.eye(3)[kind, 1:], lattice=LATTICE)
    given = cover if container == "bare" else pd.DataFrame({"land cover": cover})
    given = dd.from_pandas(given, 3) if container == "chunks" else given
    found = sk.fit(stations[XY].values, y.values, covariates=given, lattice=LATTICE)
    assert_close(found.params, expected.params, 1e-7)
    found.save(tmp_path / "model.nc")
    new = cover[:2] if container == "bare" else {"land cover": labels[:2]}
    result = sk.load(tmp_path / "model.nc").predict(stations[XY][:2], covariates=new)
    assert_close(result.prediction, expected.fittedvalues[:2], 1e-7)


def test_without_an_intercept_every_class_has_its_own_level(stations):
    cover = pd.Series(pd.Categorical(np.arange(120) % 3), stations.index, name="cover")
    found = sk.fit(stations[XY], stations.v, covariates=cover, degree=-1, lattice=LATTICE, lam=1)
    assert list(found.params.index) == ["cover[0]", "cover[1]", "cover[2]"]


@pytest.mark.parametrize(
    ("left", "value"),
    [
        ("v - elev", lambda t: t.v - t.elev),
        ("(v + `w 2`) / 2", lambda t: (t.v + t["w 2"]) / 2),
        ("v * 1.8 + 32", lambda t: t.v * 1.8 + 32),
        ("v + 273.15", lambda t: t.v + 273.15),
        ("-v", lambda t: -t.v),
        ("v^2", lambda t: t.v**2),
        ("log(elev) - v", lambda t: np.log(t.elev) - t.v),
        ("v / elev", lambda t: t.v / t.elev),
    ],
)
def test_arithmetic_left_of_the_tilde_is_computed(stations, left, value):
    stations["w 2"] = np.cos(stations.x)
    for table in (stations, dd.from_pandas(stations, 1, sort=False)):
        found = fit(f"{left} ~ 1", table, lam=1)
        assert_close(found.fittedvalues + found.resid, value(stations), 1e-12)


@pytest.mark.parametrize(
    "term",
    [
        "I(elev - elev.mean())",
        "I((`the top` - np.median(`the top`)) / elev.std())",
        "I(elev > elev.quantile(0.3))",
        "np.minimum(elev, (2 * elev).mean() / 2):kind",
    ],
)
def test_a_summary_in_a_term_keeps_its_training_value(stations, term, tmp_path):
    stations = stations.assign(**{"the top": stations.elev**2, "kind": ["a", "b"] * 60})
    fitted = fit(f"v ~ {term}", stations, lam=1)
    fitted.save(tmp_path / "model.nc")
    lazy = fit(f"v ~ {term}", dd.from_pandas(stations.reset_index(drop=True), 3), lam=1)
    for copy in (fitted, sk.load(tmp_path / "model.nc"), lazy):
        assert_close(copy.predict(stations[7:8]).prediction, fitted.fittedvalues[7:8], 1e-7)
    assert ".mean()" in fitted.params.index[-1] or "mean" not in term


@pytest.mark.parametrize("term", ["elev.rank()", "elev.cumsum()", "elev.shift().fillna(0)"])
def test_a_term_that_needs_all_rows_has_no_value_at_new_places(stations, term):
    fitted = fit(f"v ~ I({term})", stations, lam=1)
    assert_close(fitted.predict(stations).prediction, fitted.fittedvalues, 1e-12)
    with pytest.raises(ValueError, match="depends on other rows"):
        fitted.predict(stations[:5])


def test_variables_of_different_scale_are_no_replicates(stations):
    stations["zinc"] = 75 + 50 * np.cos(stations.x / 2000) + 9 * np.cos(stations.elev)
    with pytest.warns(sk.KrigingWarning, match="replicates 'v' and 'zinc' differ in scale"):
        fit("v + zinc ~ elev", stations)
