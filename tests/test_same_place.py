"""Stations and cokriged samples agree on what counts as the same place."""

import numpy as np
import pytest
from kinds import PLAIN_ROWS, network, scattered
from support import assert_same_map

import spatialkrig as sk
from spatialkrig._inference.same_place import KnownPlaces, place_numbers, tolerances


def test_rows_are_numbered_by_their_distinct_values():
    x = np.array([[2.0, 1], [0, 5], [2, 1], [2, 0]])
    assert place_numbers(x).tolist() == [2, 0, 2, 1]
    assert place_numbers(x, np.array([0, 0, 1, 0])).tolist() == [2, 0, 3, 1]


def test_a_small_plot_far_from_the_origin_keeps_its_places_apart():
    x = 5e6 + np.array([[0, 0], [0.5, 0], [10, 10.0]])
    known = KnownPlaces(x, tolerances(x), np.empty((3, 0)))
    assert known.find(x + 1e-4, np.empty((3, 0))).tolist() == [0, 1, 2]
    assert known.find(x + 0.1, np.empty((3, 0))).tolist() == [-1, -1, -1]


@pytest.mark.filterwarnings("ignore::spatialkrig.KrigingWarning")
@pytest.mark.parametrize("has_time", [True, False], ids=["stations", "cokriging"])
def test_single_precision_does_not_make_a_new_place(has_time):
    table = network() if has_time else scattered()
    x, asked = table[["x", "y"]], {"time": 3.0} if has_time else {"variable": "other"}
    if has_time:
        fit = sk.fit(x, table.normal, time=table.t)
    else:
        fit = sk.cokrige(x, table[["normal"]].assign(other=table.other.drop(PLAIN_ROWS)))
    places = x.iloc[PLAIN_ROWS]
    exact, moved = (fit.predict(each, **asked) for each in (places, places + 1e-5))
    assert_same_map(fit.predict(places.astype("float32"), **asked), exact, 1e-5)
    assert abs(moved.se_obs - exact.se_obs).max() > 1e-4
