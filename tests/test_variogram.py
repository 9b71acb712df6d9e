"""Variograms against gstat's, against all pairs, and against known fields."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from support import assert_close, small_lattice, wavy

import spatialkrig as sk
from spatialkrig._variogram import pairs

GSTAT = pd.read_csv(Path(__file__).parent / "reference" / "gstat_variograms.csv")
SOIL = sk.datasets.meuse_soil()
X, LOG = SOIL[["x", "y"]], {"transform": "log"}
CASES = {
    "default": (X, SOIL.zinc, LOG),
    "edges": (X, SOIL.zinc, {"bins": [0, 100, 250, 500, 1000]}),
    "directions": (X[["y", "x"]], SOIL.zinc, LOG | {"directions": 4}),
    "narrow": (
        X,
        SOIL.zinc,
        LOG | {"directions": [30], "tolerance": 10, "cutoff": 1200, "bins": 6},
    ),
    "trend": (X, SOIL.zinc, LOG | {"degree": 1, "covariates": SOIL.dist}),
    "volume": (X.assign(z=100 * SOIL.elev), SOIL.zinc, LOG | {"directions": "all", "cutoff": 1500}),
    "cross": (X, SOIL[["zinc", "lead"]], LOG),
}


@pytest.mark.parametrize("case", CASES)
def test_it_equals_gstats(case):
    x, y, options = CASES[case]
    found, expected = sk.variogram(x, y, **options), GSTAT[GSTAT.case == case]
    if case == "cross":
        found = found.sel(variable=["log(zinc) × log(lead)", "log(lead)", "log(zinc)"])
    assert found.pairs.values.ravel().tolist() == expected.pairs.tolist()
    for name in ("distance", "semivariance"):
        assert_close(found[name].values.ravel(), expected[name], 1e-10)


def means(distances, halves, edges, chosen=True):
    kept = (distances <= edges[-1]) & chosen
    groups = pd.Series(halves[kept]).groupby(np.searchsorted(edges[1:], distances[kept]))
    return groups.mean().values, groups.size().values


def test_distances_and_directions_on_the_globe():
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"lat": rng.uniform(40, 85, 200), "lon": rng.uniform(150, 230, 200)})
    y, (lat, lon), (i, j) = (
        rng.normal(size=200),
        np.radians(places.values.T),
        np.triu_indices(200, 1),
    )
    chords = (
        np.sin((lat[i] - lat[j]) / 2) ** 2
        + np.cos(lat[i]) * np.cos(lat[j]) * np.sin((lon[i] - lon[j]) / 2) ** 2
    )
    edges = np.linspace(0, 3000, 7)
    expected = means(2 * 6371.0088 * np.arcsin(np.sqrt(chords)), (y[i] - y[j]) ** 2 / 2, edges)
    found = sk.variogram(places.assign(lon=(places.lon + 180) % 360 - 180), y, bins=edges)
    assert_close(found.semivariance, expected[0], 1e-9)
    assert found.distance.units == "km" and found.pairs.values.tolist() == expected[1].tolist()
    # At 60° north, these are 30° east of north from each other.
    two = sk.variogram(
        {"lon": [0, 0.2], "lat": [60, 60.1732]},
        [0, 1],
        bins=[0, 99],
        directions=[30, 49],
        tolerance=1,
    )
    assert two.pairs.values.ravel().tolist() == [1, 0]


def test_vertical_pairs_are_those_of_one_hole():
    rng = np.random.default_rng(0)
    x = np.column_stack(
        [rng.uniform(0, 1000, (25, 2)).repeat(8, axis=0), np.tile(np.arange(8.0), 25)]
    )
    y = rng.normal(size=200) + x[:, 2]
    across, down, halves = pdist(x[:, :2]), pdist(x[:, 2:]), pdist(y[:, None]) ** 2 / 2
    found = sk.variogram(x, y, bins=[0, 200, 400, 600], vertical_bins=[0, 1, 2, 4])
    assert_close(
        found.semivariance.sel(direction="lateral"),
        means(across, halves, [0, 200, 400, 600], down == 0)[0],
        1e-12,
    )
    assert_close(
        found.semivariance.sel(direction="vertical"),
        means(down, halves, [0, 1, 2, 4], across == 0)[0],
        1e-12,
    )
    assert [ax.get_xlabel() for ax in sk.plot.variogram(found).figure.axes] == [
        "lateral distance",
        "vertical distance",
    ]


def test_of_too_many_pairs_a_fair_share_is_used(monkeypatch):
    x, y = wavy(3000)
    whole = sk.variogram(x, y)
    monkeypatch.setattr(pairs, "_MOST_PAIRS", 3e5)
    some = sk.variogram(x, y)
    assert whole.share_of_pairs == 1 and some.share_of_pairs < 0.2
    assert_close(some.pairs / some.share_of_pairs, whole.pairs, 0.03)
    assert_close(some.semivariance / whole.semivariance, np.ones(15), 0.1)


def test_the_envelope_holds_data_from_the_model_and_not_others():
    lattice, rng = (
        sk.Lattice(sk.Rectangle([(0, 1), (0, 1)], nc=12), levels=1, a_wght=6),
        np.random.default_rng(0),
    )
    x, inside = rng.uniform(size=(150, 2)), []
    for field in lattice.simulate(x, 12, rng):
        found = sk.variogram(
            sk.fit(x, field + rng.normal(0, 0.3, 150), lattice=lattice, lam=0.09), bins=8
        )
        inside.append((found.lower < found.semivariance) & (found.semivariance < found.upper))
        assert ((found.lower < found.model) & (found.model < found.upper)).all()
    assert np.mean(inside) > 0.9
    wrong = sk.variogram(sk.fit(x, rng.normal(size=150), lattice=lattice, lam=0.09), bins=8)
    assert wrong.semivariance[-1] < wrong.lower[-1]


def test_nugget_sill_and_range_of_a_known_field():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 1000, (1500, 2))
    along = (
        x
        @ np.array(
            [[np.sin(np.pi / 3), np.cos(np.pi / 3)], [np.cos(np.pi / 3), -np.sin(np.pi / 3)]]
        )
        / [120, 40]
    )
    covariance = 4 * np.exp(-3 * cdist(along, along) ** 2) + np.eye(1500)
    table = pd.DataFrame(
        {
            "north": x[:, 1],
            "east": x[:, 0],
            "v": np.linalg.cholesky(covariance) @ rng.normal(size=1500),
        }
    )
    fit = sk.fit_formula("v ~ 1", table, coords=["north", "east"])
    assert_close([fit.nugget, fit.sill / 5, fit.anisotropy.ratio / 3], np.ones(3), 0.2)
    # The coarse levels keep a little variance, which lengthens a range that ends abruptly.
    assert 120 < fit.practical_range < 180
    assert abs(
        fit.anisotropy.angle - 30
    ) < 5 and f"azimuth of {90 - round(fit.anisotropy.angle)}" in " ".join(
        str(fit.summary()).split()
    )


def test_they_are_those_of_the_lattices_covariance():
    fit = sk.fit(
        *wavy(),
        lattice=sk.Lattice(
            sk.Rectangle(nc=12, anisotropy=sk.Anisotropy(20, 2)), levels=2, a_wght=6
        ),
    )
    assert (fit.nugget, fit.sill) == pytest.approx((fit.tau**2, fit.tau**2 + fit.sigma2))
    step = fit.practical_range * np.array([np.cos(np.radians(20)), np.sin(np.radians(20))])
    assert fit.lattice.covariance([0.5 - step / 2], [0.5 + step / 2]).item() == pytest.approx(
        0.05, abs=0.01
    )
    assert (fit.anisotropy.angle, fit.anisotropy.ratio) == pytest.approx((20, 2))
    assert all(word in str(fit.summary()) for word in ("nugget", "partial sill", "practical range"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": [5, 1]}, "rising distances"),
        ({"bins": [0, 1], "cutoff": 1}, "leave cutoff out"),
        ({"directions": 45}, r"give \[45\]"),
        ({"directions": "vertical"}, "choose from 'all'"),
        ({"tolerance": 10}, "needs directions"),
        ({"bandwidth": (1, 1)}, "third coordinate"),
        ({"transform": "log"}, "needs y above 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sk.variogram(*wavy(), **options)


def test_bins_in_the_wrong_unit_and_options_that_a_fit_has_itself():
    with pytest.warns(sk.KrigingWarning, match="no two rows lie within 2 m"):
        sk.variogram(X, SOIL.zinc, cutoff=2)
    with pytest.raises(TypeError, match="takes no transform"):
        sk.variogram(sk.fit(*wavy(), lattice=small_lattice()), transform="log")
