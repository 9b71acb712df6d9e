"""Simulated surveys of the unit square, with the truth that made them.

The fields come from classical covariances, by circulant embedding, and so owe nothing to a lattice.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import fft, optimize

CELLS = 400
CENTRES = (np.arange(CELLS) + 0.5) / CELLS
CORRELATIONS = {
    "exponential": lambda d: np.exp(-d),
    "spherical": lambda d: 1 - 1.5 * np.minimum(d, 1) + 0.5 * np.minimum(d, 1) ** 3,
    "Matérn 1.5": lambda d: (1 + d) * np.exp(-d),
    "Matérn 2.5": lambda d: (1 + d + d**2 / 3) * np.exp(-d),
    "Gaussian": lambda d: np.exp(-(d**2)),
}
SLOPE = 0.3


@dataclass(frozen=True)
class Setting:
    """One kind of survey, of which the study makes so many `replicates`.

    The field has a variance of 1, and its correlation falls to 5% at the distance `reach`, or
    across the diagonal at `reach / stretch`. `noise` is a standard deviation. With `uneven`, both
    grow fivefold from west to east. Each of `groups` has an offset as large as the noise.
    """

    name: str
    replicates: int
    rows: int = 200
    covariates: int = 2
    covariance: str = "Matérn 1.5"
    reach: float = 0.4
    stretch: float = 1.0
    layout: str = "even"
    noise: float = 0.4
    has_heavy_tails: bool = False
    uneven: bool = False
    groups: int = 0
    values: str = "normal"


@cache
def _amplitudes(covariance, reach, stretch):
    correlation = CORRELATIONS[covariance]
    scale = optimize.brentq(lambda d: correlation(d) - 0.05, 0, 20) / reach
    lags = fft.fftfreq(2 * CELLS) * 2
    along, across = (lags[:, None] + lags) / 2**0.5, (lags[:, None] - lags) / 2**0.5
    spectrum = fft.rfft2(correlation(scale * np.hypot(along, stretch * across))).real
    return np.sqrt(np.maximum(spectrum, 0))


def _sizes(setting, x):
    """The factor on the standard deviations of the field and the noise."""
    return 5.0 ** ((x - 0.5) * setting.uneven)


def field_of(setting, rng):
    """The field on all cells, over (x, y)."""
    amplitudes = _amplitudes(setting.covariance, setting.reach, setting.stretch)
    white = fft.rfft2(rng.standard_normal((2 * CELLS,) * 2))
    return fft.irfft2(amplitudes * white)[:CELLS, :CELLS] * _sizes(setting, CENTRES)[:, None]


def _places(layout, count, rng):
    x = rng.uniform(size=(count, 2))
    if layout == "clustered":
        members = count * 4 // 5
        x[:members] = x[-12:][rng.integers(12, size=members)] + rng.normal(0, 0.03, (members, 2))
    if layout == "tracks":
        x[:, 1] = (rng.integers(12, size=count) + 0.5) / 12 + 0.02 * np.sin(5 * x[:, 0])
    return 1 - np.abs(1 - np.abs(x))


def survey(setting, field, count, layout, rng):
    """A table of observations: their `value`, and in `truth` what one is expected to be there."""
    cells = np.minimum(_places(layout, count, rng) * CELLS, CELLS - 1).astype(int)
    table = pd.DataFrame(CENTRES[cells], columns=["x", "y"])
    covariates = rng.standard_normal((count, setting.covariates))
    table[covariate_names(setting)] = covariates
    latent = field[*cells.T] + SLOPE * covariates.sum(axis=1)
    errors = (
        rng.standard_t(4, count) / 2**0.5 if setting.has_heavy_tails else rng.normal(size=count)
    )
    noisy = latent + setting.noise * _sizes(setting, table.x.values) * errors
    if setting.groups:
        table["g"] = np.arange(count) % setting.groups
        noisy += rng.normal(0, setting.noise, setting.groups)[table.g]
    value = {"normal": noisy, "lognormal": np.exp(noisy), "counts": rng.poisson(np.exp(noisy - 1))}
    return table.assign(value=value[setting.values], truth=expected(setting, latent))


def expected(setting, latent):
    """The mean of an observation, where the trend and the field add up to `latent`."""
    if setting.values == "normal":
        return latent
    noise = setting.noise**2 * (1 + bool(setting.groups))
    return np.exp(latent + noise / 2 - (setting.values == "counts"))


def covariate_names(setting):
    return [f"c{number}" for number in range(setting.covariates)]
