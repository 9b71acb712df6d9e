"""What the rows say of their latent values, and the normal observations that stand in for that."""

from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Flags, Floats
from spatialkrig._families.family import Family, Tilted
from spatialkrig._families.qualifiers import Qualifiers
from spatialkrig._inference.design import Design
from spatialkrig._inference.observations import Observations

# A stand-in's variance is at most this many times that of the latent value without it.
_WEAKEST = 1e6
# The latent scale of values that are all zero. Nothing tells their unit, so the map is tiny.
_VANISHING = 1e-6
# A dry step among wet ones has this share of the prior's width. With all of it, the slopes of its
# trend would put downpours in the corners of its map.
_DRY = 0.25


@dataclass(frozen=True, eq=False)
class Standins:
    """Normal observations that stand in for the rows: the sites of expectation propagation.

    They have (n, replicates) latent `values` with (n,) `variances`, which are 0 for exact rows.
    """

    values: Floats
    variances: Floats

    def towards(self, other: "Standins", share: float) -> "Standins":
        """The stand-ins this `share` of the way to `other`, in precisions.

        Exact rows stay as they are.
        """
        is_open = self.variances > 0
        old, new = (
            weight / np.where(is_open, each.variances, 1)
            for weight, each in ((1 - share, self), (share, other))
        )
        values = self.values + (new / (old + new))[:, None] * (other.values - self.values)
        return Standins(values, is_open / (old + new))


@dataclass(frozen=True, eq=False)
class Propagated:
    """The `standins` of each independent set of rows, under a `family` and with τ² as `noise`.

    `constant` turns the stand-ins' log-likelihood into that of the observations, or under a fixed
    transform into that of their transforms.
    """

    family: Family
    standins: tuple[Standins, ...]
    noise: float
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """The values as given. The trend alone could explain the `separated` ones ever better.

    `greatest` is the largest size of a value in any other set of rows that shares the variances.
    """

    y: Floats
    qualifiers: Qualifiers
    separated: Flags
    greatest: float = 0.0

    def plain(self, family: Family) -> Floats:
        """The latent values that the rows stand for, exactly or roughly."""
        return family.out_of(self.qualifiers.effort).forward(self.y)

    def exact(self, family: Family) -> Flags:
        """For each row, whether `plain` is its latent value, but for its known error."""
        return family.exact_rows(self.y[:, :1], self.qualifiers.sides)[:, 0]

    def bounds(self, family: Family) -> Floats:
        """`Family.bounds` of each row that is not exact."""
        own = family.out_of(self.qualifiers.effort)
        return own.bounds(self.y[:, :1], self.qualifiers.sides)[:, 0] * ~self.exact(family)

    def scale(self, family: Family) -> float:
        """About how far latent values differ. For counts, a unit is always plausible."""
        spread = float(np.ptp(self.plain(family))) / 3
        if family.effort_name is not None:
            return max(spread, 1.0)
        size = max(float(np.abs(self.y).max()), self.greatest)
        return spread or float(np.ptp(family.forward(size * np.array([1, 2])))) or _VANISHING

    def matched(
        self, family: Family, mean: Floats, variance: Floats
    ) -> tuple[Standins, Tilted, Flags]:
        """The stand-ins that give the right moments, where the other rows give `mean` and
        `variance`. Also those moments, and the rows that they are for: all that are not exact.
        """
        rows = ~self.exact(family)
        values, variances = np.array(self.plain(family)), np.zeros(len(rows))
        mean, variance, some = mean[rows], variance[rows], self.qualifiers.take(rows)
        # The separated rows share one normal prior, around where half an exception is expected.
        count, scale = max(self.separated.sum(), 1), self.scale(family)
        is_dry = self.greatest > 0 and not self.y.any() and family.effort_name is None
        pulls = variance * self.separated[rows] / count / (scale * (_DRY if is_dry else 1)) ** 2
        offsets = values[rows, 0] + self.bounds(family)[rows] * scale * np.log(count) - mean
        start = (mean + offsets * pulls / (1 + pulls))[:, None], (variance / (1 + pulls))[:, None]
        found = family.out_of(some.effort).tilted(self.y[rows, :1], some.sides, *start)
        lost = (np.log1p(pulls) + offsets**2 / variance * pulls / (1 + pulls)) / 2
        found = Tilted(found.log_mass[:, 0] - lost, found.mean[:, 0], found.variance[:, 0])
        variances[rows] = variance / np.maximum(variance / found.variance - 1, 1 / _WEAKEST)
        values[rows, 0] = mean + (found.mean - mean) * (1 + variances[rows] / variance)
        return Standins(values, variances), found, rows

    def first_standins(self, family: Family) -> Standins:
        """Stand-ins for latent values that lie anywhere around the middle of the plain ones."""
        plain, ones = self.plain(family), np.ones(len(self.y))
        own, effort = family.out_of(np.mean(self.qualifiers.effort)), family.effort_name
        middle = plain.mean() if effort is None else own.forward(self.y.mean())
        return self.matched(family, middle * ones, self.scale(family) ** 2 * ones)[0]


def known_variances(family: Family, y: Floats, qualifiers: Qualifiers) -> Floats:
    """Each row's known error as a variance of its latent value, to first order."""
    if (error := qualifiers.error) is None:
        return np.zeros(len(y))
    return np.asarray((error * np.exp(family.log_slope(np.maximum(y.mean(axis=1), error)))) ** 2)


def standing_in(
    given: Observations,
    design: Design,
    evidence: Evidence,
    state: Propagated,
    standins: Standins,
    factors: Floats,
) -> tuple[Observations, Design]:
    """The rows and the design of the normal model. `factors` are the surface's on the noise."""
    noise = state.noise * factors / given.weights
    known = known_variances(state.family, evidence.y, evidence.qualifiers)
    weights = given.weights * noise / (noise * state.family.has_noise + known + standins.variances)
    return replace(given, y=standins.values, weights=weights), replace(
        design,
        noise=state.noise,
        constant=state.constant,
        mean_weight=float(weights.mean()),
        log_weights=float(np.log(weights).sum()),
    )


@dataclass(eq=False)
class Latent:
    """The `evidence` of each independent set of rows, and where the last search has left off.

    Searches hand each other only ratios. So the next starts from this `state`, with the same total
    `variance` of field and noise; that is None before the first.
    """

    evidence: tuple[Evidence, ...]
    state: Propagated
    variance: float | None = None
