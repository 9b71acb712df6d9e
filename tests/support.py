"""Small things that many tests share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import spatialkrig as sk


def assert_close(actual, expected, tolerance):
    """Same shape, and equal to within `tolerance` of the largest expected value."""
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.shape == expected.shape
    scale = np.abs(expected).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * scale, equal_nan=False)


def wavy(count=120, dimension=2, seed=0, noise=0.2):
    """Uniform locations in the unit cube, and a smooth field with noise at them."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(count, dimension))
    return x, waves(x) + rng.normal(0, noise, count)


def waves(x):
    return np.sin(6 * x[:, 0]) + np.cos(5 * x[:, -1] + 2 * x[:, 0])


def lattice_from(geometry, **parameters):
    """The package's lattice for the plain dictionaries that the oracle takes."""
    arguments = {name: value for name, value in geometry.items() if name != "kind"}
    return sk.Lattice(getattr(sk, geometry["kind"])(**arguments), **parameters)


def small_lattice(dimension=2, **changes):
    """A quick model for tests of everything but the model."""
    geometry = (sk.Interval, sk.Rectangle, sk.Box)[dimension - 1](nc=5, buffer=2)
    return sk.Lattice(geometry, **{"levels": 2, "a_wght": 2 * dimension + 0.5} | changes)


def model_of(fit):
    """For tests of what lies below `Fit`."""
    return fit._model


def assert_same_map(first, second, tolerance=1e-8):
    for name in ("prediction", "se", "se_obs"):
        assert_close(first[name], second[name], tolerance)


def run_without(packages, folder, code, *arguments):
    """Run `code` in a Python that has everything that this one has, but for `packages`."""
    site = folder / "site"
    site.mkdir()
    for entry in Path(np.__file__).parent.parent.iterdir():
        if entry.name.partition("-")[0] not in packages:
            (site / entry.name).symlink_to(entry)
    path = os.pathsep.join([str(Path(sk.__file__).parent.parent), str(site)])
    command = [sys.executable, "-S", "-c", code, *arguments]
    return subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": path}
    )


# The pickles in tests/pickles refer to these by name.
def growing(x):
    return 1 + np.cos(np.radians(x[:, 1])) ** 2


def stiffness(nodes):
    return 4.5 + nodes[:, 0] ** 2


def seasons(x):
    return np.column_stack([np.ones(len(x)), np.cos(np.radians(3 * x[:, 1])), x[:, 0] / 100])


def few_values_factor(count, trend_size):
    """What docs/model.md says that the automatic model multiplies its likeliest variances by."""
    freedom = count - trend_size
    return count / freedom * (1 + 6 / freedom)
