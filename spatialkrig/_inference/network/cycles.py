"""The functions of time that are known in advance: the seasons, and a straight line."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats

# The first and the second harmonic need times all round the year, with no gap of such a share.
_WIDEST_GAPS = (0.35, 0.21)
_LEAST_STEPS = 4


@dataclass(frozen=True)
class Cycles:
    """The `middle` and the `spread` of the observed times, and the `harmonics` of the `year`.

    The `spread` is 0 where there are too few times for a line.
    """

    middle: float
    spread: float
    year: float = 1.0
    harmonics: int = 0

    def line(self, times: Floats) -> Floats:
        """Time, with a mean of 0 and a variance of 1 over the observed ones."""
        return (times - self.middle) / (self.spread or np.inf)

    def waves(self, times: Floats, harmonic: int = 1) -> Floats:
        """A column for the cosine, and one for the sine."""
        angles = 2 * np.pi * harmonic * (times / self.year % 1)
        return np.column_stack([np.cos(angles), np.sin(angles)])

    def features(self, times: Floats) -> Floats:
        """The waves of each harmonic, and the line."""
        waves = [self.waves(times, harmonic + 1) for harmonic in range(self.harmonics)]
        return np.column_stack([*waves, self.line(times)])

    def columns(self, place: Floats, features: Floats) -> Floats:
        """Those of the trend. Each `place` column has a yearly cycle; the first is the constant."""
        place, count = place[:, :, None], len(place)
        first = features[:, None, : 2 * bool(self.harmonics)]
        last = features.shape[1] - (not self.spread)
        products = (place * first).reshape(count, place.shape[1] * first.shape[2])
        return np.hstack([products, place[:, 0] * features[:, first.shape[2] : last]])

    def names(self, place: list[str]) -> list[str]:
        """Those of the `columns`."""
        waves = ("cos(year)", "sin(year)")[: 2 * bool(self.harmonics)]
        names = [f"{wave}:{name}".removesuffix(":Intercept") for name in place for wave in waves]
        if self.harmonics > 1:
            names += ["cos(half year)", "sin(half year)"]
        return names + (["time"] if self.spread else [])


def cycles_for(times: Floats, year: float | None) -> Cycles:
    """For the distinct, ascending `times`. Without the length of a `year` there are no seasons."""
    line = float(times.mean()), float(times.std()) * (len(times) >= _LEAST_STEPS)
    if year is None:
        return Cycles(*line)
    phases = np.sort(times / year % 1)
    gap = np.diff(phases, append=phases[0] + 1).max()
    # Each harmonic takes two degrees of freedom from the steps, and a few must be left.
    harmonics = min(sum(bool(gap < widest) for widest in _WIDEST_GAPS), max(len(times) - 4, 0) // 4)
    return Cycles(*line, year, harmonics)
