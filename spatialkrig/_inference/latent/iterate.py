"""All that a sweep starts from, and its extrapolation from the last few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._inference.latent.acceleration import Acceleration
from spatialkrig._inference.latent.evidence import Evidence, Propagated, Standins

# The most by which the logarithm of a variance is extrapolated: of the model, and of a stand-in.
_LONGEST_LEAP, _LONGEST_OF_STANDINS = 1.0, 3.0


def _unit(evidence: Sequence[Evidence], family: Family) -> float:
    """A typical latent value. It matters only where it changes with an estimated power."""
    if family.has_fixed_power:
        return 1.0
    plain = np.concatenate([one.plain(family) for one in evidence])
    return float(np.sqrt((plain**2).mean())) or 1.0


@dataclass(frozen=True, eq=False)
class Iterate:
    """The stand-ins with the noise, and the levels' ratios to it."""

    state: Propagated
    ratios: Floats

    def logarithms(self, evidence: Sequence[Evidence]) -> Floats:
        """The log variances of the levels and the noise, which no unit of the values changes."""
        noise = self.state.noise / _unit(evidence, self.state.family) ** 2
        return np.log([*(noise * self.ratios), noise])

    def _packed(self, evidence: Sequence[Evidence]) -> Floats:
        """In terms that may be extrapolated: `logarithms`, that of the power, and the stand-ins."""
        family, unit = self.state.family, _unit(evidence, self.state.family)
        parts = [self.logarithms(evidence), np.log([family.power or 1])]
        for one, own in zip(evidence, self.state.standins, strict=True):
            rows = own.variances > 0
            offsets, variances = (own.values - one.plain(family))[rows, 0], own.variances[rows]
            parts += [np.log(variances / unit**2), unit * offsets / variances]
        return np.concatenate(parts)

    def _leapt(self, evidence: Sequence[Evidence], vector: Floats, leap: Floats) -> "Iterate":
        """The one that is `_packed` as this one's `vector` plus `leap`."""
        head, rest = np.split(np.array([vector, leap]), [len(self.ratios) + 2], axis=1)
        *variances, noise, power = np.exp(head.sum(axis=0))
        family = self.state.family
        standins = []
        family = family if family.has_fixed_power else family.with_power(float(power))
        unit = _unit(evidence, family)
        for one, own in zip(evidence, self.state.standins, strict=True):
            rows, values, blur = own.variances > 0, one.plain(family).copy(), own.variances.copy()
            logs, pulls, rest = np.split(rest, [rows.sum(), 2 * rows.sum()], axis=1)
            blur[rows] = unit**2 * np.exp(
                logs[0] + np.clip(logs[1], -_LONGEST_OF_STANDINS, _LONGEST_OF_STANDINS)
            )
            values[rows, 0] += pulls.sum(axis=0) * blur[rows] / unit
            standins.append(Standins(values, blur))
        state = Propagated(family, tuple(standins), float(noise * unit**2))
        return Iterate(state, np.array(variances) / noise)

    def accelerated(
        self, evidence: Sequence[Evidence], history: Acceleration, ascent: Floats | None = None
    ) -> "Iterate":
        """A point beyond this one, to which a plain step has led.

        `ascent` is the gradient by the logarithms of the variances, over what that step gained.
        """
        vector = self._packed(evidence)
        leap = history.leap(vector)
        if ascent is not None and ascent @ leap[: len(ascent)] < -1:
            # A saddle is a fixed point too, but lies downhill.
            history.forget()
            return self
        longest = np.abs(leap[: len(self.ratios) + 2]).max()
        return self._leapt(evidence, vector, leap * min(1, _LONGEST_LEAP / (longest + 1e-9)))
