"""The parts of a prediction, and the nodes."""

import numpy as np
import oracle
import pandas as pd
import pytest
from support import assert_close, lattice_from, small_lattice, wavy

import spatialkrig as sk

PLANE = {"kind": "Rectangle", "nc": 5, "buffer": 2, "anisotropy": [[1, 0.3], [0, 0.8]]}
PARAMETERS = {"levels": 2, "a_wght": 4.6, "alpha": [0.7, 0.3]}


def test_each_part_matches_dense_kriging():
    x, y = wavy()
    height = np.random.default_rng(1).normal(1000, 5, (120, 1))
    y = np.column_stack([y + height[:, 0], -y])
    field, trend = oracle.Field(x, PLANE, **PARAMETERS), np.c_[oracle.polynomial(x, 2), height]
    loadings = field.loadings(x)
    dense = oracle.Kriging(loadings, trend, y, 0.1)
    lattice = lattice_from(PLANE, **PARAMETERS)
    fit = sk.fit(x, y, covariates=height, lattice=lattice, lam=0.1, degree=2)
    parts = fit.components(x, covariates=height)
    assert_close(parts.polynomial, trend[:, :6] @ dense.params[:6], 1e-6)
    assert_close(parts.covariates, height @ dense.params[6:], 1e-8)
    for level, own in enumerate(np.split(loadings, [len(field.levels[0].nodes)], axis=1)):
        assert_close(parts.levels.sel(level=level), own @ own.T @ dense.solved, 1e-6)
    for found, level in zip(fit.lattice.nodes(), field.levels, strict=True):
        assert_close(np.sort(found, axis=0), np.sort(level.locations, axis=0), 1e-12)


def test_parts_on_a_masked_grid_add_up_to_the_prediction(example_fit):
    grid = sk.datasets.colorado_elevation().thin(8)
    parts = example_fit.components_grid(grid, mask="hull")
    total = parts.polynomial + parts.covariates + parts.levels.sum("level")
    expected = example_fit.predict_grid(grid, mask="hull").prediction
    assert expected.isnull().any() and parts.levels.units == "degC"
    np.testing.assert_allclose(total, expected, atol=1e-9)


def test_a_coordinate_called_level_a_transform_and_the_far_outside():
    x, y = wavy(dimension=1)
    fit = sk.fit(pd.DataFrame({"level": x[:, 0]}), y**2, lattice=small_lattice(1), transform="log")
    with pytest.warns(sk.KrigingWarning, match="1 location beyond"):
        parts = fit.components_grid({"level": [0.5, 0.6, 50]})
    assert parts.levels.dims == ("lattice_level", "level") and "log(y)" in parts.levels.long_name
    assert parts.levels[:, :2].all() and not parts.levels[:, 2].any()
    assert not parts.covariates.any()
