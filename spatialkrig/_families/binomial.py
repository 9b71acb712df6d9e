"""Cases among `trials`, each with the log-odds η: ``family="binomial"``."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import betainc, betaln, expit, logit

from spatialkrig._base.types import Floats
from spatialkrig._families.counts import Counted
from spatialkrig._families.family import Fault
from spatialkrig._families.gaussian import normal_nodes

_NEWTON_STEPS = 7
# No latent standard deviation is looked for beyond this.
_WIDEST = 40.0


def _share(mean: Floats, variance: Floats) -> Floats:
    """The mean probability of a case."""
    spread = np.sqrt(variance)
    return np.asarray(sum(w * expit(mean + spread * z) for z, w in normal_nodes(variance)))


def _share_variance(mean: Floats, variance: Floats, noise: Floats) -> Floats:
    """Its variance, after the `noise` is averaged out. The rarer outcome keeps more digits."""
    mean, spread = -np.abs(mean), np.sqrt(variance)
    shares = ((w, _share(mean + spread * z, noise)) for z, w in normal_nodes(variance))
    centre, first, second = _share(mean, variance + noise), np.zeros(()), np.zeros(())
    for weight, share in shares:
        first, second = first + weight * (share - centre), second + weight * (share - centre) ** 2
    return np.asarray(np.maximum(second - first**2, 0))


def _latent_of(share: Floats, variance: Floats) -> Floats:
    """The mean at which `_share` is this. Its log-odds are nearly a straight line in the mean."""
    wanted = logit(np.clip(np.minimum(share, 1 - share), 1e-200, 0.5))
    mean = np.maximum(wanted * np.sqrt(1 + np.pi * variance / 8), wanted - variance / 2)
    for _ in range(_NEWTON_STEPS):
        found, beside = (logit(_share(mean + shift, variance)) for shift in (0, 1e-4))
        mean = mean - (found - wanted) * 1e-4 / (beside - found)
    return np.asarray(np.where(share > 0.5, -mean, mean))


@dataclass(frozen=True, eq=False)
class Binomial(Counted):
    has_noise: bool = True

    distribution = "binomial"
    scale = "log-odds of {}"
    effort_name = "trials"

    @property
    def greatest(self) -> Any:
        return self.effort

    def for_efforts(self, effort: Any) -> Self:
        # Single trials cannot tell noise from a weaker field.
        return replace(self, has_noise=bool(np.any(effort > 1)))

    def fault(self, y: Floats) -> Fault | None:
        trials = self.effort + 0 * y
        kinds = {
            "trials is not a whole number; correct it": trials != np.round(trials),
            "there are more cases than trials; give the number of cases as y, and the number "
            "examined as trials=": y > trials,
        }
        own = (Fault(rows, text) for text, rows in kinds.items() if rows.any())
        return super().fault(y) or next(own, None)

    def cumulant(self, latent: Floats) -> tuple[Floats, Floats, Floats]:
        rare = np.exp(-np.abs(latent))
        share = np.where(latent > 0, 1, rare) / (1 + rare)
        return np.maximum(latent, 0) + np.log1p(rare), share, rare / (1 + rare) ** 2

    def log_ways(self, y: Floats) -> Floats:
        return np.asarray(-np.log1p(self.effort) - betaln(y + 1, self.effort - y + 1))

    def above(self, count: Floats, latent: Floats) -> Floats:
        return np.asarray(betainc(count + 1, self.effort - count, expit(latent)))

    def crossing(self, count: Floats) -> tuple[Floats, Any]:
        return count + 1, self.effort + 1

    def forward(self, y: Floats) -> Floats:
        return np.asarray(np.log((y + 0.5) / (self.effort - y + 0.5)))

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        return np.asarray(self.effort * _share(mean, variance))

    def spread(self, mean: Floats, variance: Floats) -> Floats:
        rarer, trials = _share(-np.abs(mean), variance), self.effort
        between = _share_variance(mean, variance, np.zeros(())) if np.any(trials > 1) else 0
        return np.asarray(np.sqrt(trials * (rarer * (1 - rarer) + (trials - 1) * between)))

    def with_moments(self, expected: Floats, spread: Floats) -> tuple[Floats, Floats]:
        from scipy.optimize.elementwise import find_root

        trials = np.maximum(self.effort, 1) + 0 * expected
        share, variance = expected / trials, np.zeros(np.shape(expected))
        between = (spread**2 / trials - share * (1 - share)) / np.maximum(trials - 1, 1)

        def excess(deviation: Floats, share: Floats, wanted: Floats) -> Floats:
            found = _share_variance(_latent_of(share, deviation**2), deviation**2, np.zeros(()))
            return np.asarray(np.sqrt(found / wanted) - 1)

        open_ = (trials > 1) & (between > 1e-14 * share)
        # Wide brackets take many nodes, so only the few that need one get it.
        for low, high in ((0.0, 3.0), (3.0, _WIDEST)):
            if open_.any():
                given = share[open_], between[open_]
                root = find_root(excess, (low, high), args=given, tolerances={"fatol": 1e-9})
                variance[open_] = np.where(root.success, root.x, high) ** 2
                open_[open_] = ~root.success
        return _latent_of(share, variance), variance

    def field_spread(self, mean: Floats, variance: Floats, noise: Floats) -> Floats:
        return np.asarray(self.effort * np.sqrt(_share_variance(mean, variance, noise)))

    def latent_of_field(self, value: Floats, noise: Floats) -> Floats:
        latent = _latent_of(value / np.maximum(self.effort, 1), noise)
        return np.where(value >= self.effort, np.inf, np.where(value > 0, latent, -np.inf))

    def draw(self, latent: Floats, rng: np.random.Generator) -> Floats:
        trials = np.broadcast_to(self.effort, latent.shape).astype(np.int64)
        return np.asarray(rng.binomial(trials, expit(np.nan_to_num(latent))) + 0 * latent)
