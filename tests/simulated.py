"""Data from each family, with the truth that made them."""

import numpy as np
from scipy.special import expit

KINDS = ("poisson", "binomial", "presence", "amount", "censored", "error")


def observe(kind, field, rng, noise=0.35):
    """Values given the latent `field`, and the options that fit them."""
    count = len(field)
    latent = field + (kind != "presence") * rng.normal(0, noise, count)
    if kind == "poisson":
        exposure = rng.uniform(0.5, 4, count)
        return rng.poisson(exposure * np.exp(latent)), {"family": kind, "exposure": exposure}
    if kind == "binomial":
        trials = rng.integers(1, 20, count)
        return rng.binomial(trials, expit(latent)), {"family": kind, "trials": trials}
    if kind == "presence":
        return rng.uniform(size=count) < expit(2 * latent), {"family": "binomial"}
    if kind == "amount":
        return 4 * np.maximum(latent, 0) ** 1.6, {"family": kind}
    if kind == "censored":
        low, y = rng.choice([0.5, 0.8], count), np.exp(latent)
        return np.clip(y, low, 5), {"transform": "log", "censored": 1 * (y > 5) - (y < low)}
    error = rng.uniform(0, 0.8, count)
    return latent + error * rng.normal(size=count), {"error": error}


def rows_of(options, rows):
    return {name: value[rows] if np.ndim(value) else value for name, value in options.items()}


def efforts_of(options):
    return {name: options[name] for name in ("exposure", "trials") if name in options}
