"""What the docstrings' examples may take for granted."""

import gc
import os
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialkrig as sk

os.environ["MPLBACKEND"] = "agg"


def pytest_collection_finish():
    # The collector would otherwise spend a tenth of the run on all that has been imported.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def example_fit():
    """Colorado spring temperature on elevation, under LatticeKrig's default model."""
    stations = sk.datasets.colorado_stations().dropna()
    return sk.fit_formula("tmean ~ elev", stations, coords=["lon", "lat"], lattice=sk.Lattice())


@pytest.fixture(scope="session")
def example_time_fit():
    """Ten days of ozone in the Midwest."""
    ozone = sk.datasets.midwest_ozone().dropna().query("date < '1987-06-13'")
    return sk.fit_formula("ozone ~ 1", ozone, time="date")


@pytest.fixture(scope="session")
def example_joint_fit():
    """Colorado's daily maximum, and the elevation of all stations."""
    stations = sk.datasets.colorado_stations()
    return sk.cokrige(stations[["lon", "lat"]], stations[["tmax", "elev"]])


@pytest.fixture(autouse=True)
def _examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        names = {"np": np, "pd": pd, "sk": sk, "xr": xr}
        for name in ("example_fit", "example_time_fit", "example_joint_fit"):
            if name in request.node.dtest.docstring:
                names[name] = request.getfixturevalue(name)
        request.getfixturevalue("doctest_namespace").update(names)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
