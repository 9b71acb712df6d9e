"""Counts whose log-probability is y η − effort · cumulant(η), and so concave in the latent η."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtr, ndtri

from spatialkrig._base.types import Flags, Floats
from spatialkrig._families.family import Family, Fault, Tilted
from spatialkrig._families.gaussian import normal_nodes, standardised

# An integral over η ends where the integrand's logarithm has fallen by this much.
_DEPTH, _NODES = 20.0, 48
_MOST_STEPS = 200
# So many counts on either side of an observation stand for all in its CRPS.
_KNOTS = 96
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Counted(Family):
    """The latent value has the `effort` already taken out, so the field is a rate or a share."""

    effort: Any = 1.0

    is_exact: ClassVar[bool] = False

    @abstractmethod
    def cumulant(self, latent: Floats) -> tuple[Floats, Floats, Floats]:
        """For an effort of 1, with its first two derivatives: the mean and variance of a count."""

    @abstractmethod
    def log_ways(self, y: Floats) -> Floats:
        """The term of the log-probability that the latent value has no part in."""

    @abstractmethod
    def above(self, count: Floats, latent: Floats) -> Floats:
        """The probability of more than `count`, which is a possible count but not the greatest."""

    @abstractmethod
    def crossing(self, count: Floats) -> tuple[Floats, Any]:
        """The count and effort whose likelihood is the density of the η where `count` is passed."""

    @property
    @abstractmethod
    def greatest(self) -> Any:
        """The greatest possible count."""

    def out_of(self, effort: Any) -> Self:
        return replace(self, effort=effort)

    def fault(self, y: Floats) -> Fault | None:
        name, effort = self.effort_name, self.effort + 0 * y
        kinds = {
            "a count is negative; set a code for no value to NaN": y < 0,
            f"a count is not a whole number; give the counts themselves, with {name}=, or for a "
            "density use family='amount'": y != np.round(y),
            f"{name} is negative; set a code for no value to NaN": effort < 0,
            f"{name} is zero under a count above zero; correct either": (effort == 0) & (y > 0),
        }
        return next((Fault(rows, text) for text, rows in kinds.items() if rows.any()), None)

    def bounds(self, y: Floats, sides: Any) -> Floats:
        return np.asarray(1.0 * (y == self.greatest) - (y == 0))

    def exact_rows(self, y: Floats, sides: Any) -> Flags:
        return np.zeros(np.shape(y), bool)

    def _peak(self, y: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mode of the tilted distribution, and its curvature. Steps are kept in a bracket."""
        latent = self.forward(y)
        rate, bend = self.cumulant(latent)[1:]
        far = mean + variance * (y - self.effort * rate)
        low, high = np.minimum(latent, far), np.maximum(latent, far)
        for _ in range(_MOST_STEPS):
            slope = y - self.effort * rate - (latent - mean) / variance
            curvature = self.effort * bend + 1 / variance
            if not (slope**2 > 1e-10 * curvature).any():
                break
            low, high = np.where(slope > 0, latent, low), np.where(slope < 0, latent, high)
            # Beyond the mode an exponential would take a step for each unit.
            reach = 2 + np.abs(latent - self.forward(y))
            trial = latent + np.minimum(slope / curvature, reach)
            latent = np.where((trial >= low) & (trial <= high), trial, (low + high) / 2)
            rate, bend = self.cumulant(latent)[1:]
        return latent, curvature

    def tilted(self, y: Floats, sides: Any, mean: Floats, variance: Floats) -> Tilted:
        variance = np.maximum(variance, 1e-14)
        mode, curvature = self._peak(y, mean, variance)
        top = self.cumulant(mode)[0]

        def height(shift: Floats) -> tuple[Floats, Floats]:
            value, rate, _ = self.cumulant(mode + shift)
            prior = shift * (shift / 2 + mode - mean) / variance
            slope = y - self.effort * rate - (mode + shift - mean) / variance
            return y * shift - self.effort * (value - top) - prior, slope

        ends = []
        for side in (-1, 1):
            shift = side * np.sqrt(2 * _DEPTH / curvature)
            # Newton's steps on the logarithm of the fall suit a square and an exponential alike.
            for _ in range(6):
                value, slope = height(shift)
                fall = np.maximum(-value, 1e-9)
                step = np.log(fall / _DEPTH) * fall / np.maximum(-slope * shift, 1e-9)
                shift = shift * np.exp(-np.clip(step, -1.5, 1.5))
            ends.append(shift)
        width = (ends[1] - ends[0]) / _NODES
        mass, first, second = np.zeros((3, *np.shape(width)))
        for node in range(_NODES + 1):
            shift = ends[0] + node * width
            weight = np.exp(height(shift)[0])
            mass, first, second = mass + weight, first + weight * shift, second + weight * shift**2
        at_mode = (
            self.log_ways(y) + y * mode - self.effort * top - (mode - mean) ** 2 / variance / 2
        )
        log_mass = at_mode + np.log(mass * width / np.sqrt(2 * np.pi * variance))
        return Tilted(log_mass, mode + first / mass, second / mass - (first / mass) ** 2)

    def log_density(self, y: Floats, sides: Any, mean: Floats, variance: Floats) -> Floats:
        is_count = (y >= 0) & (y <= self.greatest) & (y == np.round(y))
        return np.where(is_count, self.tilted(y * is_count, 0, mean, variance).log_mass, -np.inf)

    def exceedance(self, value: Floats, mean: Floats, variance: Floats) -> Floats:
        count, mean, variance, effort = np.broadcast_arrays(
            np.floor(value), mean, variance, self.effort
        )
        found = np.where(np.isnan(mean + count), np.nan, 1.0 * (count < 0))
        open_ = (count >= 0) & (count < self.greatest) & (effort > 0) & ~np.isnan(found)
        found[open_] = self.out_of(effort[open_])._above(count[open_], mean[open_], variance[open_])
        return found

    def _above(self, count: Floats, mean: Floats, variance: Floats) -> Floats:
        """The count is passed where η exceeds a random level. Average over the narrower of them."""
        y, effort = self.crossing(count)
        centre = self.out_of(effort).forward(y)
        width = (effort * self.cumulant(centre)[2]) ** -0.5
        found, narrow = np.zeros(len(count)), variance < width**2
        own, spreads = self.out_of(self.effort[narrow]), np.sqrt(variance[narrow])
        for z, weight in normal_nodes(1.5 * variance[narrow].any()):
            found[narrow] += weight * own.above(count[narrow], mean[narrow] + spreads * z)
        y, effort, centre, width, mean, variance = (
            (each + 0 * count)[~narrow] for each in (y, effort, centre, width, mean, variance)
        )
        top, (total, mass) = self.cumulant(centre)[0], np.zeros((2, len(y)))
        for step in np.linspace(-2.8, 2.8, 41):
            shift = 2.5 * width * np.sinh(step)
            # For a vast count the difference is only rounding, but the width is then nil.
            height = y * shift - effort * (self.cumulant(centre + shift)[0] - top)
            weight = np.exp(np.clip(height, -700, 1))
            mass += weight * np.cosh(step)
            total += weight * np.cosh(step) * ndtr(-standardised(centre + shift, mean, variance))
        found[~narrow] = total / mass
        return found

    def quantile(self, probability: float, mean: Floats, variance: Floats) -> Floats:
        mean, variance, effort = np.broadcast_arrays(mean, variance, self.effort)

        def bound(side: int, chance: float) -> Floats:
            """η and the count given η each stay within theirs with the root of that chance."""
            root = np.sqrt(chance)
            _, rate, bend = self.cumulant(mean + side * ndtri(root) * np.sqrt(variance))
            reach = np.sqrt(effort * bend * root / (1 - root))
            count = np.floor(effort * rate + side * reach) + side
            return np.asarray(np.clip(count, -1, self.greatest))

        low, high = bound(-1, 1 - probability), bound(1, probability)
        while (open_ := high - low > np.maximum(1e-12 * high, 1)).any():
            middle = np.sqrt(low[open_] + 2) * np.sqrt(high[open_] + 2) - 2
            middle = np.clip(np.floor(middle), low[open_] + 1, high[open_] - 1)
            chance = self.out_of(effort[open_]).exceedance(middle, mean[open_], variance[open_])
            enough = 1 - chance >= probability
            high[open_] = np.where(enough, middle, high[open_])
            low[open_] = np.where(enough, low[open_], middle)
        return np.asarray(high)

    def z_score(self, y: Floats, sides: Any, mean: Floats, variance: Floats, lots: Any) -> Floats:
        more, as_many = (self.exceedance(y - fewer, mean, variance) for fewer in (0, 1))
        return np.asarray(-ndtri(np.clip(as_many + lots * (more - as_many), 1e-15, 1 - 1e-15)))

    def crps(self, y: Floats, mean: Floats, variance: Floats) -> Floats:
        # The sum over all counts of the squared difference of two distribution functions. Of many
        # counts, runs that grow in length are each taken at their middle.
        low, high = (self.quantile(p, mean, variance) for p in (_NEGLIGIBLE, 1 - _NEGLIGIBLE))
        at = np.clip(np.round(y), low, high)
        total = np.abs(y - at)
        for start, stop, observed in ((low, at, 1), (at, high, 0)):
            reached = start
            for knot in range(1, _KNOTS + 1):
                if not (open_ := reached < stop).any():
                    break
                aim = (start + 1) * ((stop + 1) / (start + 1)) ** (knot / _KNOTS) - 1
                half = np.maximum(np.round((aim - reached - 1) / 2), 0)
                length = np.minimum(2 * half + 1, stop - reached)
                middle = np.where(open_, reached + length // 2, -1)
                total = total + length * (self.exceedance(middle, mean, variance) - observed) ** 2
                reached = reached + length
        return np.asarray(total)
