"""However the times and the records are written, the cube is the same."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from networks import LATTICE, days, fitted, grid, simulated
from support import assert_close, assert_same_map

import spatialkrig as sk
from spatialkrig._data.time.spelling import spelled_dates

TABLE, TRUTH = simulated(12, 20)
SEEN, CELLS = TABLE[TABLE.seen], grid(3)
STATIONS = TABLE.groupby("station")[["x", "y", "elev"]].first()
WIDE = SEEN.pivot(index="station", columns="date", values="v").reindex(STATIONS.index)
CUBE = xr.DataArray(WIDE.T, name="v").assign_coords(STATIONS.to_xarray())


@cache
def plain():
    return fitted(TABLE, lattice=LATTICE)


def assert_same(fit, time=None):
    assert fit.nobs == plain().nobs
    assert_same_map(fit.predict_grid(CELLS, time=time), plain().predict_grid(CELLS), 1e-5)


@dataclass(frozen=True, order=True)
class ModelDate:
    """What the package reads of a cftime date."""

    year: int
    month: int
    day: int
    hour = minute = second = 0
    calendar = "360_day"


SPELLINGS = {
    "iso": lambda d: d.dt.strftime("%Y-%m-%d"),
    "month": lambda d: d.dt.strftime("%Y-%m"),
    "slashes": lambda d: d.dt.year.astype(str) + "/" + d.dt.month.astype(str) + "/1",
    "points": lambda d: d.dt.strftime("%d.%m.%Y"),
    "words": lambda d: d.dt.strftime("%b %d, %Y"),
    "packed": lambda d: d.dt.strftime("%Y%m%d").astype(int),
    "periods": lambda d: d.dt.to_period("M"),
    "dates": lambda d: d.dt.date,
    "zone": lambda d: d.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "classes": lambda d: d.dt.strftime("%B %Y").astype("category"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_any_spelling(spelling):
    written = SPELLINGS[spelling](TABLE.date)
    fit = fitted(TABLE.assign(date=written), lattice=LATTICE)
    assert_same(fit, written.drop_duplicates())
    assert_same_map(fit.predict(TABLE.assign(date=written)), plain().predict(TABLE), 1e-5)
    assert (fit.times == TRUTH.time).all()


def test_a_slice_ends_with_its_whole_year_month_or_day():
    fit = fitted(TABLE.assign(date=TABLE.date + pd.Timedelta("14 days 6 hours")), lattice=LATTICE)
    for ends in (("2001", "2001"), ("2001-02", "2001-04"), (None, "2001-03-15"), ("2002", None)):
        found = fit.predict_grid(CELLS, time=slice(*ends), se=False).time
        assert found.values.tolist() == fit.times.sel(time=slice(*ends)).values.tolist()


def test_the_order_of_day_and_month_is_never_guessed():
    assert spelled_dates("d", ["01/02/2003", "13/02/2003"])[0] == pd.Timestamp("2003-02-01")
    assert spelled_dates("d", ["01/02/2003", "02/13/2003"])[0] == pd.Timestamp("2003-01-02")
    assert spelled_dates("d", ["north", "march 12"]) is None
    with pytest.raises(ValueError, match="could be 01 February or 02 January"):
        fitted(TABLE.assign(date=TABLE.date.dt.strftime("%d/%m/%Y")))


def test_arrays_wide_tables_and_cubes_of_stations():
    options = {"lattice": LATTICE}
    assert_same(
        sk.fit(
            SEEN[["x", "y"]],
            SEEN.v[::-1],
            covariates=SEEN.elev,
            time=SEEN.date.sample(frac=1),
            **options,
        )
    )
    assert_same(
        sk.fit(STATIONS[["x", "y"]], WIDE, covariates=STATIONS.elev, time=WIDE.columns, **options)
    )
    assert_same(
        sk.fit_formula("v ~ elev", SEEN.set_index("date"), ["x", "y"], time="date", **options)
    )
    for cube in (CUBE, CUBE.T.isel(date=slice(None, None, -1)), CUBE.chunk(date=5)):
        fit = sk.fit_grid(cube, time="date", covariates=cube.elev, **options)
        assert_same(fit)
        filled = fit.predict_grid().sortby("time")
        assert filled.prediction.dims == ("time", "station")
        assert_close(filled.se.values.ravel(), plain().predict(TABLE).se, 1e-5)


def test_a_gridded_cube_is_filled_with_a_covariate_that_changes():
    rng = np.random.default_rng(0)
    cloud = TRUTH.copy(data=rng.normal(size=TRUTH.shape))
    whole = (TRUTH + 2 * cloud + rng.normal(0, 0.2, TRUTH.shape)).rename("v")
    hidden = rng.uniform(size=TRUTH.shape) < 0.3
    fit = sk.fit_grid(
        whole.where(~hidden), time="time", covariates={"cloud": cloud[::-1], "elev": grid().elev}
    )
    filled = fit.predict_grid()
    assert fit.params["cloud"] == pytest.approx(2, abs=0.1) and filled.prediction.dims == whole.dims
    assert (abs(filled.prediction - whole) < 1.96 * filled.se_obs).values[hidden].mean() > 0.9
    assert_same_map(fit.predict_grid(time=slice("2001-03", "2001-05")), filled.isel(time=[2, 3, 4]))
    assert_same_map(fit.predict_grid(chunks={"time": 7, "x": 4}).compute(), filled)
    with pytest.raises(ValueError, match="'cloud' runs along time, but lacks '2001-01-15"):
        fit.predict_grid(time="2001-01-15")


def test_a_model_calendar_as_numbers_or_as_dates(tmp_path):
    months, attributes = np.arange(20), {"units": "days since 2001-01-01", "calendar": "360_day"}
    objects = [ModelDate(2001 + month // 12, 1 + month % 12, 30) for month in months]
    times = xr.Variable("date", 30 * months + 29, attributes), xr.Variable("date", objects)
    first, second = (
        sk.fit_grid(CUBE.assign_coords(date=t), time="date", lattice=LATTICE) for t in times
    )
    second.save(tmp_path / "fit.nc")
    cubes = [
        fit.predict_grid(CELLS, period="year") for fit in (first, sk.load(tmp_path / "fit.nc"))
    ]
    assert_same_map(*cubes)
    assert cubes[0].time.values.tolist() == [29, 389] and cubes[0].time.attrs == attributes
    assert_same_map(
        first.predict_grid(CELLS, time="2001-02-30"), first.predict_grid(CELLS, time=59)
    )


def test_plain_numbers_in_any_unit_and_values_in_any_unit():
    first, second = (
        fitted(TABLE.assign(date=scale * days(TABLE.date), v=TABLE.v / scale))
        for scale in (1, 1e-6)
    )
    assert_close(first.predict_grid(CELLS).se, 1e-6 * second.predict_grid(CELLS).se, 1e-3)
    assert first.ranges["time"] == pytest.approx(1e6 * second.ranges["time"], 1e-3)
    assert "there are no seasons" in str(first.summary())
    with pytest.raises(ValueError, match="per='decade' needs dates"):
        first.trend_grid(CELLS)
    with pytest.raises(ValueError, match="time has dates, but the fit's times are plain numbers"):
        first.predict_grid(CELLS, time="2001-01-01")


def test_what_is_missing_is_dropped_or_stays_missing():
    with pytest.warns(sk.KrigingWarning, match=r"dropped 1 of .* \(1 in time\)"):
        fitted(TABLE.assign(date=TABLE.date.mask(TABLE.index == SEEN.index[0])), lattice=LATTICE)
    rows = TABLE[:4].assign(
        date=TABLE.date.mask(TABLE.index == 0), elev=TABLE.elev.mask(TABLE.index == 2)
    )
    for found in (plain().predict(rows).se, plain().simulate(rows)[0]):
        assert found.isnull().values.tolist() == [True, False, True, False]
    zones = sk.region_operator(xr.where(CELLS.elev.x > 0.4, 1, 0).broadcast_like(CELLS.elev))
    means = plain().predict_grid(CELLS, operator=zones, mask=CELLS.x > 0.4)
    assert means.se.isnull().values.tolist() == [[True, False]] * 20
    with pytest.warns(sk.KrigingWarning, match="such as 2010-01-01, lie far outside"):
        plain().predict_grid(CELLS, time="2010-01-01")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"date": pd.Timestamp("2001")}, {}, "all observations have the same time"),
        ({"date": "soon"}, {}, "date has 'soon', no date"),
        ({}, {"robust": True}, "robust=True cannot go with the station form"),
        ({}, {"time_form": "cube"}, "time_form"),
        ({}, {"time_form": "axis", "lattice": LATTICE}, "needs one more axis"),
        ({"date": days(TABLE.date)}, {"formula": "v ~ date"}, "'date' is the time"),
        ({}, {"formula": "v + elev ~ 1"}, "not replicates"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(TABLE.assign(**changes), **options)


@pytest.mark.parametrize(
    "rows",
    [
        SEEN.assign(v=3.0),
        SEEN[SEEN.date < "2001-03"],
        SEEN[SEEN.station < 4],
        SEEN.assign(date=SEEN.date + pd.to_timedelta(SEEN.index, "h")),
        SEEN.assign(v=SEEN.groupby("station").v.transform("mean")),
    ],
)
@pytest.mark.parametrize("form", ["stations", "axis"])
def test_odd_records_give_a_finite_cube(rows, form):
    with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
        fit = fitted(rows, "v ~ 1", time_form=form)
        assert np.isfinite(fit.predict_grid(CELLS).to_dataarray()).all() and str(fit.summary())
        assert (fit.fittedvalues - rows.v).std() <= max(rows.v.std(), 1e-9)
