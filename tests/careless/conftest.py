"""One small problem that the tests of careless input vary."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import wavy


@pytest.fixture
def stations():
    """120 stations on 10 km of a plane, in metres, with a covariate."""
    x, y = wavy()
    elev = np.random.default_rng(1).uniform(200, 2000, len(y))
    table = pd.DataFrame({"x": 5e5 + 1e4 * x[:, 0], "y": 4e6 + 1e4 * x[:, 1], "elev": elev})
    table["v"] = 15 + y - 0.0065 * elev
    table.index = [f"s{number}" for number in range(len(y))]
    table.attrs["units"] = {"x": "m", "y": "m", "elev": "m", "v": "degC"}
    return table


@pytest.fixture
def terrain():
    """Their covariate on a grid."""
    steps = {"y": 4e6 + np.linspace(9e3, 1e3, 5), "x": 5e5 + np.linspace(1e3, 9e3, 6)}
    elev = np.random.default_rng(2).uniform(300, 1900, (5, 6)).round()
    axes = {name: (name, values, {"units": "m"}) for name, values in steps.items()}
    return xr.Dataset({"elev": (("y", "x"), elev, {"units": "m"})}, axes)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
