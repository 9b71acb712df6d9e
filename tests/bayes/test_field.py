"""The lattice process in a model of the user's own."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from support import assert_close, wavy

import spatialkrig as sk
from spatialkrig.bayes._versions import INTERPRETED

SQUARE = sk.Lattice(sk.Rectangle([(0, 1), (0, 1)], nc=3, buffer=1), levels=2, a_wght=5)
X = np.random.default_rng(0).uniform(size=(9, 2))


def matrix_of(field, innovations, mode=INTERPRETED):
    """The field as a matrix times its innovations, by values and again by gradients."""
    weights = pt.dvector()
    outputs = [field, pytensor.grad(field @ weights, innovations)]
    function = pytensor.function([innovations, weights], outputs, mode=mode)
    rows, columns = np.eye(field.type.shape[0]), np.eye(innovations.type.shape[0])
    matrix = np.array([function(column, rows[0])[0] for column in columns]).T
    assert_close([function(columns[0], row)[1] for row in rows], matrix, 1e-11)
    return matrix


@pytest.mark.parametrize(
    "lattice",
    [
        SQUARE,
        replace(SQUARE, a_wght=lambda nodes: 5 + nodes[:, 0] ** 2, normalize=False),
        sk.Lattice(sk.Ring([(0, 1), (0, 1)], nc=6, buffer=0), levels=1),
        sk.Lattice(sk.Sphere([(-180, 180), (-90, 90)], start_level=1), levels=2),
    ],
)
def test_the_field_has_the_covariance_of_the_lattice_at_old_and_new_places(lattice):
    x = 80 * X if isinstance(lattice.geometry, sk.Sphere) else X
    with pm.Model() as model:
        field = sk.bayes.lattice_field("field", lattice, x[:5], sigma=3)
    both = field, sk.bayes.field_at(field, x[5:])
    matrix = np.vstack([matrix_of(one, model["field_innovations"]) for one in both])
    assert_close(matrix @ matrix.T, 9 * lattice.covariance(x), 1e-9)


def test_a_random_spread_for_each_level():
    with pm.Model(coords={"site": range(9)}) as model:
        sigma = pm.HalfNormal("sigma", shape=2)
        field = sk.bayes.lattice_field("field", SQUARE, X, sigma=sigma, dims="site")
    fixed = pytensor.graph.graph_replace(field, {sigma: pt.constant([2.0, 0.5], dtype="float64")})
    matrix = matrix_of(fixed, model["field_innovations"])
    assert_close(matrix @ matrix.T, replace(SQUARE, alpha=[4, 0.25]).covariance(X), 1e-9)
    assert model.named_vars_to_dims["field"] == ("site",)


def test_the_default_backend_and_a_pickled_copy_give_the_same():
    with pm.Model():
        product = sk.bayes.lattice_field("field", SQUARE, X).owner.inputs[0].owner.op
    vector, values = pt.dvector(), np.arange(sum(SQUARE.n_basis), dtype=float)
    expected = product(values).eval(mode=INTERPRETED)
    copy = pickle.loads(pickle.dumps(product))
    assert_close(pytensor.function([vector], copy(vector))(values), expected, 1e-14)


def test_columns_are_matched_by_name():
    table = pd.DataFrame(X, columns=["east", "north"])
    with pm.Model():
        field = sk.bayes.lattice_field("field", SQUARE, table)
    again = sk.bayes.field_at(field, table[["north", "east"]].assign(other=1))
    assert_close(*pm.draw([again, field], mode=INTERPRETED), 1e-14)
    with pytest.raises(ValueError, match="lacks the coordinate 'north'"):
        sk.bayes.field_at(field, table[["east"]])


def test_a_poisson_model_recovers_its_intensity_with_calibrated_intervals():
    rng = np.random.default_rng(0)
    # Rough enough for some fifty independent errors, so that their coverage means something.
    lattice = sk.Lattice(sk.Interval((0, 1), nc=60, buffer=1), levels=2, a_wght=4)
    x, new = rng.uniform(size=200), np.linspace(0, 1, 300)
    truth = 1.5 + 0.6 * lattice.simulate(np.r_[x, new], rng=rng)[0]
    with pm.Model(), pytensor.config.change_flags(mode=INTERPRETED):
        mean, sigma = pm.Normal("mean", 0, 3), pm.HalfNormal("sigma")
        field = sk.bayes.lattice_field("field", lattice, x, sigma=sigma)
        pm.Poisson("counts", pt.exp(mean + field), observed=rng.poisson(np.exp(truth[:200])))
        options = {"chains": 1, "nuts_sampler": "pymc", "progressbar": False, "random_seed": 0}
        with np.errstate(all="ignore"):
            draws = pm.sample(250, tune=200, **options).posterior
        pm.Deterministic("new", mean + sk.bayes.field_at(field, new))
        values = pm.compute_deterministics(draws, var_names=["new"], progressbar=False)
    values, truth = values["new"].values[0], truth[200:]
    errors = (values.mean(axis=0) - truth) / values.std(axis=0)
    lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
    assert np.corrcoef(values.mean(axis=0), truth)[0, 1] > 0.8
    assert 0.8 < np.sqrt(np.mean(errors**2)) < 1.2
    assert 0.82 < np.mean((lower < truth) & (truth < upper)) < 0.97
    assert draws["sigma"].quantile(0.01) < 0.6 < draws["sigma"].quantile(0.99)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x": [[0.5, 7.0]]}, ValueError, r"beyond the lattice, for one \[0.5, 7.0\]"),
        ({"x": [[0.5, np.nan]]}, ValueError, "missing"),
        ({"x": X.T}, ValueError, "transposed"),
        ({"sigma": [1, 2, 3]}, ValueError, "2 levels"),
        ({"sigma": -1}, ValueError, "sigma must be 0 or more"),
        ({"lattice": sk.Rectangle()}, TypeError, "must be a Lattice"),
        ({"name": SQUARE}, TypeError, "name must be text"),
    ],
)
def test_bad_arguments_leave_the_model_as_it_was(arguments, error, message):
    with pm.Model() as model, pytest.raises(error, match=message):
        sk.bayes.lattice_field(**{"name": "field", "lattice": SQUARE, "x": X} | arguments)
    assert not model.named_vars


def test_a_field_needs_a_model_and_field_at_needs_a_field():
    with pytest.raises(TypeError, match="open model"):
        sk.bayes.lattice_field("field", SQUARE, X)
    with pm.Model():
        field = sk.bayes.lattice_field("field", SQUARE, X)
        for other in (2 * field, pm.Deterministic("rate", pt.exp(field)), X, pm.Normal("mean")):
            with pytest.raises(TypeError, match="what lattice_field returned"):
                sk.bayes.field_at(other, X)


def test_the_import_does_not_need_pytensors_internals():
    code = (
        "import pymc, pytensor.link.numba.dispatch.basic as internals\n"
        "del internals.generate_fallback_impl\n"
        "import spatialkrig.bayes"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_an_automatic_lattice_gives_its_field_in_the_gaps_too():
    x, y = wavy(40)
    lattice, new = sk.fit(x, y).lattice, wavy(5, seed=1)[0] * 0.8 + 0.1
    with pm.Model():
        field = sk.bayes.lattice_field("field", lattice, x)
        draws = pm.draw(sk.bayes.field_at(field, new), 3000, random_seed=0)
    assert_close(np.cov(draws.T), lattice.covariance(new), 0.08)
