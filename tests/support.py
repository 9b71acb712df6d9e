"""Small things that many tests share."""

import numpy as np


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
