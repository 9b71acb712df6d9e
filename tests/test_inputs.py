"""Arrays as people bring them: each kind gives the right result, or an error that names it."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from support import assert_close, assert_same_map, few_values_factor, small_lattice, waves, wavy

import spatialkrig as sk

X, Y = wavy()
NEW = wavy(12, seed=1)[0] * 0.9 + 0.05
EXTRA = np.cos(20 * X[:, 0])
LATTICE = small_lattice()
either_model = pytest.mark.parametrize("lattice", [LATTICE, None], ids=["given", "automatic"])


def fit(x=X, y=Y, lattice=LATTICE, **options):
    return sk.fit(x, y, lattice=lattice, **options)


@pytest.mark.parametrize("blank", ["nan", "masked", "nullable", "none"])
def test_rows_with_missing_entries_are_dropped_with_one_warning(blank):
    arguments = {"x": X, "y": Y, "covariates": EXTRA, "weights": 1 + X[:, 0]}
    holed = {}
    for row, (name, values) in enumerate(arguments.items()):
        hole = np.zeros(values.shape, bool)
        hole.reshape(len(X), -1)[3 * row, 0] = True
        gaps = np.where(hole, np.nan, values)
        holed[name] = {
            "nan": gaps,
            "masked": np.ma.masked_array(np.where(hole, np.inf, values), hole),
            "nullable": (pd.DataFrame if gaps.ndim == 2 else pd.Series)(gaps).convert_dtypes(),
            "none": np.where(hole, None, values).tolist(),
        }[blank]
    with pytest.warns(sk.KrigingWarning, match="dropped 4 of 120 rows") as caught:
        result = fit(**holed)
    assert len(caught) == 1 and caught[0].filename == __file__
    kept = np.delete(np.arange(len(X)), [0, 3, 6, 9])
    clean = fit(**{name: values[kept] for name, values in arguments.items()})
    assert list(result.resid.index) == list(result.loo().point) == list(kept)
    assert_close(result.fittedvalues, clean.fittedvalues, 1e-12)
    assert_close(result.fittedvalues + result.resid, Y[kept], 1e-14)


def test_residuals_carry_the_callers_row_labels():
    y = pd.Series(Y, [f"s{k}" for k in range(len(Y))], name="rain")
    assert fit(y=y).resid["s7"] == fit().resid[7]


def with_entry(values, entry, dtype=float):
    changed = np.array(values, dtype=dtype)
    changed.flat[5] = entry
    return changed


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"y": with_entry(Y, np.inf)}, ValueError, "y holds 1 infinite value, the first in row 5"),
        ({"x": with_entry(X, -np.inf)}, ValueError, "x holds 1 infinite"),
        ({"covariates": with_entry(Y, np.inf)}, ValueError, "covariates holds 1 infinite"),
        ({"weights": with_entry(Y**2, -2)}, ValueError, "weights must not be negative.*-2"),
        ({"weights": np.zeros(120)}, ValueError, "every weight is zero"),
        ({"y": Y[:-1]}, ValueError, "x has 120 rows but y has 119"),
        ({"weights": [1, 2]}, ValueError, "weights has 2 rows but y has 120"),
        ({"covariates": Y[:7]}, ValueError, "covariates has 7 rows"),
        ({"x": X.T}, ValueError, r"\(2, 120\) looks transposed"),
        ({"x": np.tile(X, 2), "lattice": None}, ValueError, "x has 4 columns"),
        ({"x": X[:, 0]}, ValueError, "Rectangle has 2 coordinates, but x has 1 column"),
        ({"y": with_entry(Y, "12,5", object)}, TypeError, "y must hold.*'12,5' in row 5"),
        ({"y": Y + 1j}, TypeError, "y must hold real numbers"),
        ({"x": pd.DataFrame({"a": X[:, 0], "b": "north"})}, TypeError, "column 'b'.*'north'"),
        ({"x": pd.date_range("2020", periods=120)}, TypeError, "dates"),
        ({"y": Y * np.nan}, ValueError, "no usable observation.*120 in y"),
        ({"x": X[:0], "y": Y[:0]}, ValueError, "y is empty"),
        (
            {"x": pd.DataFrame(X, np.arange(120) // 2), "y": pd.Series(Y, np.arange(120) % 60)},
            ValueError,
            "different order, and some are repeated",
        ),
        ({"x": np.ones((120, 2))}, ValueError, "all locations are equal"),
        ({"x": np.ones((120, 2)), "lattice": None}, ValueError, "all locations are equal"),
        ({"x": X[:, [0, 0]] * [1, 0.3] + 5e6}, ValueError, "lie on one line.*degree=0"),
        ({"x": X * [1, 0], "lattice": None}, ValueError, "'y'.*lie on one line"),
        ({"x": X[:3], "y": Y[:3]}, ValueError, "3 terms.*only 3 usable rows"),
        ({"lam": 0}, ValueError, "lam must be above 0"),
        ({"lam": 1e-30}, ValueError, "lam=1e-30.*too small"),
        ({"degree": 1.5}, TypeError, "degree must be a whole number"),
        ({"method": "mle"}, ValueError, "choose from 'ml', 'reml'"),
        ({"estimate": ["range"]}, ValueError, "'alpha', 'nu', 'a_wght', 'anisotropy'"),
        ({"estimate": ["nu", "alpha"]}, ValueError, "not both"),
        ({"transform": "ln"}, ValueError, "None, 'log', 'sqrt'"),
        ({"transform": "log"}, ValueError, "needs y above 0"),
        ({"robust": "no"}, TypeError, "True or False"),
        ({"wieghts": Y}, TypeError, "is it 'weights'.*'lattice'"),
        ({"lattice": "fine"}, TypeError, "lattice must be a Lattice"),
        ({"budget": sk.Budget()}, ValueError, "budget limits the automatic model"),
        ({"crs": "EPSG:0"}, ValueError, "not a known coordinate reference system"),
        ({"operator": np.ones((120, 7))}, ValueError, "120 columns"),
        ({"operator": np.diag(np.arange(120))}, ValueError, "row 0 is all zeros"),
        ({"lattice": sk.Lattice(a_wght=4)}, ValueError, r"floor \(4 for Rectangle\), not 4"),
        ({"lattice": sk.Lattice(a_wght=lambda u: 4.5 + u[:, 0])}, ValueError, "above 4 at every"),
        ({"lattice": sk.Lattice(variance=lambda x: x[:, 0] - 1)}, ValueError, "0 or more"),
        (
            {"lattice": sk.Lattice(sk.Rectangle([(0, 0.1), (0, 0.1)]))},
            ValueError,
            "observations lie beyond the lattice",
        ),
        (
            {"lattice": sk.Lattice(sk.Rectangle(nc=1000), levels=8)},
            ValueError,
            r"needs about [\d,]+ GB.*reduce levels, nc",
        ),
        ({"lattice": sk.Lattice(sk.Sphere(start_level=23))}, ValueError, "needs about"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, error, message):
    with pytest.raises(error, match=message):
        fit(**arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sk.Lattice(alpha=[0.5, 0.5]), "alpha has 2 values but the lattice has 3 levels"),
        (lambda: sk.Lattice(a_wght=[5, 5]), "a_wght has 2 values"),
        (lambda: sk.Lattice(sk.Box(), a_wght=5), "6 for Box"),
        (lambda: sk.Lattice(a_wght=-np.ones((3, 3))), "positive centre"),
        (lambda: sk.Lattice(sk.Sphere(), a_wght=np.eye(3)), "on a Rectangle or Ring"),
        (lambda: sk.Lattice(kernel="gauss"), "'wendland', 'triweight'"),
        (lambda: sk.Lattice(nu=2, alpha=[1, 1, 1]), "give one of them"),
        (lambda: sk.Lattice(sk.Sphere(), tensor=True), "tensor"),
        (lambda: sk.Lattice(levels=0), "at least 1"),
        (lambda: sk.Lattice().n_basis, "no nodes yet"),
        (lambda: sk.Sphere(distance="haversine"), "'great_circle', 'chordal'"),
        (lambda: sk.Rectangle([(1, 0), (0, 1)]), "low below high"),
        (lambda: sk.Rectangle((0, 1)), r"2 \(low, high\) pairs"),
        (lambda: sk.Rectangle(anisotropy=np.ones((2, 2))), "invertible"),
        (lambda: sk.Ring(anisotropy=sk.Anisotropy(30, 2)), "axis that wraps"),
    ],
)
def test_bad_models_list_what_is_valid(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@either_model
def test_a_row_of_zero_weight_has_no_effect_at_all(lattice):
    x, y = np.vstack([X, [50, 50]]), np.append(Y, 1e6)
    result = fit(x, y, lattice, weights=np.append(np.ones(len(X)), 0))
    assert result.llf == fit(lattice=lattice).llf and result.nobs == len(X)


@pytest.mark.parametrize(
    "convert",
    [
        lambda values: values.astype(np.int16),
        lambda values: values.astype(np.float32),
        lambda values: values.tolist(),
        lambda values: np.broadcast_to(values, values.shape),
        lambda values: np.asfortranarray(values).astype(">f8"),
        lambda values: (pd.DataFrame if values.ndim == 2 else pd.Series)(values).astype("Int64"),
    ],
)
def test_any_numeric_type_gives_the_float64_result_and_is_left_alone(convert):
    plain = {"x": X, "y": Y, "covariates": EXTRA, "weights": 1 + X[:, 0]}
    plain = {name: np.round(1000 * values) for name, values in plain.items()}
    given = {name: convert(values) for name, values in plain.items()}
    before = copy.deepcopy(given)
    assert fit(**given).llf == fit(**plain).llf
    assert all(np.array_equal(given[name], before[name]) for name in given)


def test_a_fit_does_not_follow_later_changes_to_its_input_or_output():
    x, y = X.copy(), Y.copy()
    result = fit(x, y)
    x[:], y[:], residuals = 0, 0, result.resid
    residuals[:] = 0
    assert_close(result.resid, fit().resid, 0)
    with pytest.raises(AttributeError):
        result.lam = 1


@either_model
@pytest.mark.parametrize("apart", [0, 1e-12])
def test_repeated_locations_make_an_ordinary_fit(lattice, apart):
    x = np.vstack([X, X + apart])
    result = fit(x, waves(x) + np.random.default_rng(2).normal(0, 0.2, len(x)), lattice)
    assert result.converged and result.tau == pytest.approx(0.2, rel=0.15)


@either_model
@pytest.mark.parametrize(
    "surface", [lambda x: 0 * x[:, 0], lambda x: 0 * x[:, 0] + 0.1, lambda x: 3e4 + x @ [0.3, -7]]
)
def test_a_constant_or_an_exact_trend_comes_back(lattice, surface):
    with pytest.warns(sk.KrigingWarning, match="exactly on the trend.*limit"):
        result = fit(y=surface(X), lattice=lattice)
    predicted = result.predict(NEW, level=0.9, threshold=1)
    assert_close(predicted.prediction, surface(NEW), 1e-14)
    assert (predicted.se < 1e-9).all() and not result.converged
    assert np.isfinite([result.llf, result.edf, result.gcv, *result.loo().resid]).all()
    assert "Warning" in str(result.summary())


@pytest.mark.parametrize("automatic", [False, True])
def test_data_without_noise_are_interpolated(automatic):
    lattice = sk.Lattice(sk.Rectangle([(0, 1)] * 2, nc=5), a_wght=5)
    y = np.sin(3 * X[:, 0]) * np.exp(X[:, 1]) if automatic else lattice.simulate(X, rng=1)[0]
    with pytest.warns(sk.KrigingWarning, match="no measurement noise.*lower limit"):
        result = fit(y=y, lattice=None if automatic else lattice)
    at_sites = result.predict(X)
    assert_close(at_sites.prediction, y, 1e-3)
    assert (at_sites.se >= 0).all() and not result.converged
    assert np.isfinite(result.predict(NEW).se).all()


def test_exact_data_with_a_kink_are_interpolated():
    y = np.abs(X[:, 0] - 0.4) + X[:, 1] ** 2
    assert_close(fit(y=y, lattice=None).fittedvalues, y, 1e-3)


@either_model
@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_the_trend(lattice, seed):
    y = 2 * X[:, 0] + np.random.default_rng(seed + 10).normal(size=len(X))
    with pytest.warns(sk.KrigingWarning, match="no spatial signal"):
        result = fit(y=y, lattice=lattice)
    line = np.linalg.lstsq(np.column_stack([np.ones(len(X)), X]), y)[0]
    assert np.abs(result.predict(NEW).prediction - line[0] - NEW @ line[1:]).max() < 0.3


def test_locations_on_a_line_fit_with_a_constant_trend():
    x = X[:, [0, 0]] * [1, 0.3]
    result = fit(x, waves(x) + (Y - waves(X)), None, degree=0)
    assert_close(result.fittedvalues, waves(x), 0.2)


@either_model
@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1e3), (0, 1e9), (0, 1e-9)])
def test_shifts_and_scales_change_nothing(lattice, shift, scale):
    options = {"lattice": lattice, "degree": 2}
    plain = fit(covariates=EXTRA, **options)
    moved = fit(
        5e6 + 100 * X, shift + scale * Y, covariates=shift + scale * EXTRA,
        weights=np.full(len(X), scale), **options,
    )  # fmt: skip
    first = plain.predict(NEW, covariates=NEW[:, 0])
    second = moved.predict(5e6 + 100 * NEW, covariates=shift + scale * NEW[:, 0])
    assert_close((second.prediction - shift) / scale, first.prediction, 1e-6)
    assert_close(second.se / scale, first.se, 1e-6)
    assert_close(moved.params.iloc[-1], plain.params.iloc[-1], 1e-6)
    assert moved.llf + len(X) * np.log(scale) == pytest.approx(plain.llf, abs=1e-5)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("geometry", [sk.Rectangle(nc=5), sk.Sphere(start_level=9)])
def test_beyond_the_lattice_is_the_trend_with_the_full_deviation(geometry, normalize):
    lattice = sk.Lattice(geometry, levels=2, a_wght=geometry.floor * 1.2, normalize=normalize)
    result = fit(lattice=lattice, degree=0)
    deviation = np.sqrt(result.sigma2 * result.lattice.covariance([0.5, 0.5]).item())
    outward = np.column_stack([np.linspace(3.2, 30, 300), np.full(300, 0.5)])
    with pytest.warns(sk.KrigingWarning, match="beyond the lattice"):
        far, draws = result.predict(outward), result.simulate(outward[-1], draws=4000, rng=0)
    assert far.prediction[-1] == pytest.approx(result.params.iloc[0])
    assert (far.se > 0.95 * deviation).all() and far.se[-1] >= deviation
    assert float(draws.std()) == pytest.approx(float(far.se[-1]), rel=0.05)


def test_a_missing_covariate_is_named_and_a_nan_stays_in_its_place():
    result = fit(covariates={"elev": EXTRA})
    for call in (lambda: result.predict(NEW), result.predict_grid):
        with pytest.raises(ValueError, match="covariate 'elev', which is missing"):
            call()
    with pytest.raises(ValueError, match="the fit has none"):
        fit().predict(NEW, covariates=NEW[:, 0])
    new = NEW.copy()
    new[2, 1] = np.nan
    holed = result.predict(new, covariates=with_entry(NEW[:, 0], np.nan))
    assert list(np.flatnonzero(holed.se.isnull())) == [2, 5]
    whole = result.predict(NEW, covariates={"ELEV": NEW[:, 0]})
    assert_same_map(holed.drop_isel(point=[2, 5]), whole.drop_isel(point=[2, 5]), 1e-14)


@pytest.mark.parametrize(("new", "count"), [(NEW[0], 1), (NEW[:1], 1), (NEW[:0], 0), ([], 0)])
def test_one_location_or_none_keeps_the_dimensions(new, count):
    result = fit()
    assert dict(result.predict(new, level=0.5).lower.sizes) == {"point": count}
    assert dict(result.simulate(new).sizes) == {"draw": 1, "point": count}
    replicated = fit(y=Y[:, None]).simulate(new)
    assert dict(replicated.sizes) == {"draw": 1, "point": count, "replicate": 1}


@pytest.mark.parametrize("count", [5, 10])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_handful_of_points_gives_a_sane_automatic_model(count, dimension):
    x, y = wavy(count, dimension)
    with warnings.catch_warnings(action="ignore", category=sk.KrigingWarning):
        result = sk.fit(x, y).predict(x.mean(axis=0))
    assert abs(result.prediction.item() - y.mean()) < 2 * y.std()
    assert 0 < result.se_obs.item() / few_values_factor(count, dimension + 1) ** 0.5 < 1.2 * y.std()


def test_nothing_is_printed_outside_a_terminal_unless_asked(capsys):
    fit().predict_grid()
    assert capsys.readouterr() == ("", "")
    fit(progress=True).predict_grid()
    shown = capsys.readouterr().err
    assert "fitting" in shown and "predicting" in shown
