"""The sweep of expectation propagation, and the loop that settles it, for every engine.

A *stand-in* (in the literature, a site) is matched so that with its row's *cavity*, which is what
all other rows predict of the latent value, it gives the moments that the true likelihood gives. An
engine only has to leave each stand-in out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._families.gaussian import normal_log_density
from spatialkrig._inference.latent.acceleration import Acceleration
from spatialkrig._inference.latent.evidence import Evidence, Propagated, Standins
from spatialkrig._inference.latent.iterate import Iterate
from spatialkrig._inference.leave_one_out import LeftOut

MOST_SWEEPS = 200
# Stand-ins that are all matched at once go only this share of the way.
_DAMPING = 0.9
# A cavity's variance is within this factor of its row's own, even if the row alone determines a
# column of the trend, or the others leave it no doubt.
_EXTREME = 1e9


@dataclass(frozen=True, eq=False)
class Match:
    """What one sweep says of the `present` stand-ins of a set of rows.

    Attributes
    ----------
    better
        The stand-ins that would give the right moments in the present cavities.
    mismatch
        How far the moments are off, in units whose half square is a log-likelihood.
    constant
        What turns the present stand-ins' log-likelihood into that of the observations.
    """

    present: Standins
    better: Standins
    mismatch: Floats
    constant: float

    def improved(self, pace: float = 1.0) -> Standins:
        """The stand-ins for the next sweep, after this share of the usual step."""
        return self.present.towards(self.better, _DAMPING * pace)


def match(
    evidence: Evidence, family: Family, standins: Standins, left_out: LeftOut, totals: Floats
) -> Match:
    """Match all stand-ins at once. `totals` are their variances given the field, noise included."""
    mean = standins.values[:, 0] - np.nan_to_num(left_out.residuals[:, 0])
    variance = left_out.variances + (totals - standins.variances)
    variance = np.where(np.isnan(variance), _EXTREME * totals, variance.clip(totals / _EXTREME))
    better, tilted, rows = evidence.matched(family, mean, variance)
    values, blur = standins.values[rows, 0], standins.variances[rows]
    mean, variance = mean[rows], variance[rows]
    constant = float((tilted.log_mass - normal_log_density(values, mean, variance + blur)).sum())
    if not family.has_fixed_power:
        constant += float(family.log_slope(evidence.y[~rows]).sum())
    kept = blur / (variance + blur)
    shifts = (tilted.mean - values + kept * (values - mean)) / np.sqrt(kept * variance)
    mismatch = np.append(shifts, np.log(tilted.variance / kept / variance) / 2**0.5)
    return Match(standins, better, mismatch, constant)


class Matched(Protocol):
    """The result of any engine's sweep."""

    @property
    def matches(self) -> Sequence[Match]:
        """The `Match` of each independent set of rows."""


Swept = TypeVar("Swept", bound=Matched)


def mismatch_of(matches: Sequence[Match]) -> Floats:
    """The `Match.mismatch` of all sets, end to end."""
    return np.concatenate([part.mismatch for part in matches])


def settle(
    sweep: Callable[[Propagated], Swept],
    state: Propagated,
    evidence: Sequence[Evidence],
    tolerance: float,
) -> tuple[Swept, bool]:
    """Sweep at fixed variances, from the stand-ins of `state`.

    Returns the last sweep, and whether its stand-ins are within `tolerance` of log-likelihood of
    their end.
    """
    history, remaining = Acceleration(), MOST_SWEEPS
    while True:
        swept = sweep(state)
        mismatch = mismatch_of(swept.matches)
        is_settled = bool(mismatch @ mismatch / 2 < tolerance)
        if is_settled or not remaining:
            return swept, is_settled
        history.see(mismatch)
        improved = tuple(part.improved(history.pace) for part in swept.matches)
        # Only one factor is held at a time.
        del swept
        following = Iterate(replace(state, standins=improved), np.zeros(0))
        standins = following.accelerated(evidence, history).state.standins
        state, remaining = replace(state, standins=standins), remaining - 1
