"""Small data that take the same paths as large data."""

import numpy as np
import pandas as pd
import pytest
from support import wavy

import spatialkrig as sk
from spatialkrig._chunks import source, survey


@pytest.fixture(autouse=True)
def _many_tasks(monkeypatch):
    monkeypatch.setattr(source, "TASK_ROWS", 250)


@pytest.fixture
def small_sample(monkeypatch):
    """On the schedulers of this process, the sample is then a small share of the rows."""
    monkeypatch.setattr(survey, "SAMPLE_ROWS", 100)


@pytest.fixture(scope="session")
def lattice():
    return sk.Lattice(sk.Rectangle(nc=6, buffer=2), levels=2, a_wght=4.5)


@pytest.fixture
def table():
    """1,500 rows with a covariate, weights, and a category whose third value only the last has."""
    x, y = wavy(1500)
    rng = np.random.default_rng(1)
    height, cover = rng.normal(size=len(y)), rng.choice(["wood", "grass"], len(y))
    cover = np.append(cover[:-1], "bog")
    columns = {"east": x[:, 0], "north": x[:, 1], "height": height, "cover": cover}
    value = 5 + y + 0.3 * height + 0.5 * (cover == "wood")
    return pd.DataFrame(columns | {"weight": rng.uniform(0.5, 2, len(y)), "value": value})
