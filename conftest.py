"""What the docstrings' examples may take for granted."""

import os
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spatialkrig as sk

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session")
def example_fit():
    """Colorado spring temperature on elevation, under LatticeKrig's default model."""
    stations = sk.datasets.colorado_stations().dropna()
    return sk.fit_formula("tmean ~ elev", stations, coords=["lon", "lat"], lattice=sk.Lattice())


@pytest.fixture(autouse=True)
def _examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        names = {"np": np, "pd": pd, "sk": sk, "xr": xr}
        names["example_fit"] = request.getfixturevalue("example_fit")
        request.getfixturevalue("doctest_namespace").update(names)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
