"""What the results of every kind of fit have to agree on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from kinds import KINDS, PLACES, PLAIN_ROWS
from support import assert_close, assert_same_map

import spatialkrig as sk

# The data have a slip and uneven noise, so that every option has something to act on.
pytestmark = pytest.mark.filterwarnings("ignore::spatialkrig.KrigingWarning")
DRAWS = 4000


def kinds_that(condition):
    chosen = [kind for kind in KINDS if condition(kind)]
    return pytest.mark.parametrize("kind", chosen, ids=lambda kind: kind.name)


def predicted(kind, fit, places=PLACES, **arguments):
    return kind.call(fit.predict, places, **arguments)


def with_row(kind, **changes):
    return pd.concat([kind.table, kind.table.iloc[[10]].assign(**changes)], ignore_index=True)


@kinds_that(lambda kind: "weights" in kind.options)
def test_a_row_of_no_weight_changes_nothing(kind):
    table = with_row(kind, w=0.0, x=5.0, g=99, **{kind.values: 1e3})
    assert_same_map(predicted(kind, kind.fit(table)), predicted(kind, kind.fitted), 1e-6)


# A weight is on the latent noise, so an amount's size still tells of the family's power.
@kinds_that(lambda kind: "weights" in kind.options and kind.name != "amounts")
def test_the_value_of_a_row_of_almost_no_weight_does_not_matter(kind):
    usual = kind.table[kind.values][10]
    fits = [kind.fit(with_row(kind, w=1e-12, **{kind.values: usual + slip})) for slip in (0, 3)]
    assert_same_map(*(predicted(kind, fit) for fit in fits), 1e-3)


@kinds_that(lambda kind: kind.refit)
def test_loo_equals_a_refit_with_the_variances_held(kind):
    asked = {name: value for name, value in kind.asked.items() if name != "time"}
    left_out = kind.fitted.loo(**asked).compute().isel(point=PLAIN_ROWS)
    refits = [
        predicted(
            kind,
            kind.refit(kind, np.delete(np.arange(len(kind.table)), row)),
            kind.table.iloc[[row]].filter(["x", "y", "z", "g", "t"]),
        )
        for row in PLAIN_ROWS
    ]
    for name in ("prediction", "se_obs"):
        expected = [refit[name].item() for refit in refits]
        assert_close(left_out[name], expected, 0.01 if kind.has_standins else 1e-6)


def assert_drawn_from(draws, mean, spread):
    """Within 4.5 standard errors of the draws' own mean and variance."""
    squares = (draws - np.asarray(mean)) ** 2
    for values, expected in ((draws, mean), (squares, spread**2)):
        error = values.std(axis=0) / len(values) ** 0.5
        assert np.all(abs(values.mean(axis=0) - np.asarray(expected)) < 4.5 * error)


@pytest.mark.parametrize(("of", "spread"), [("field", "se"), ("observation", "se_obs")])
@pytest.mark.parametrize("is_known", [False, True], ids=["new places", "observed rows"])
def test_draws_have_the_stated_mean_and_standard_error(kind, is_known, of, spread):
    places = kind.table.iloc[PLAIN_ROWS].filter(["x", "y", "z", "g", "t"]) if is_known else PLACES
    stated = predicted(kind, kind.fitted, places)
    draws = kind.call(kind.fitted.simulate, places, draws=DRAWS, rng=0, of=of)
    assert_drawn_from(draws.values, stated.prediction, stated[spread])


def test_a_block_equals_the_mean_of_its_points(kind):
    offsets = 0.2 * (np.arange(12) - 5.5) / 12
    points = pd.MultiIndex.from_product([0.5 + offsets] * 2, names=["x", "y"])
    points = points.to_frame(index=False).assign(z=0.5)
    block = predicted(kind, kind.fitted, PLACES.iloc[[1]], block=0.2)
    mean = predicted(kind, kind.fitted, points).prediction.mean().item()
    assert abs(block.prediction.item() - mean) < 0.03 * block.se.item()
    draws = kind.call(kind.fitted.simulate, points, draws=DRAWS, rng=0)
    assert_drawn_from(draws.values.mean(axis=1), mean, block.se.item())


def test_a_saved_fit_predicts_the_same(kind, tmp_path):
    copies = [pickle.loads(pickle.dumps(kind.fitted))]
    if hasattr(kind.fitted, "save"):
        kind.fitted.save(tmp_path / "fit.nc")
        copies.append(sk.load(tmp_path / "fit.nc"))
    places = pd.concat([PLACES.assign(t=3.5), kind.table.iloc[PLAIN_ROWS]], ignore_index=True)
    places = places.filter(["x", "y", "z", *kind.table.filter(["g", "t"])])
    for copy in copies:
        assert_same_map(predicted(kind, copy, places), predicted(kind, kind.fitted, places))
