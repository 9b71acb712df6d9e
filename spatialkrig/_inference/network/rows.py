"""What a network observed: its values, or stand-ins for them that settle in sweeps."""

from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Flags, Floats
from spatialkrig._families.family import Family
from spatialkrig._inference.latent.evidence import Evidence, Propagated, Standins
from spatialkrig._inference.latent.matching import Match, match, settle
from spatialkrig._inference.network.kalman import Filter
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.structure import Network, Parameters, Structure


@dataclass(frozen=True, eq=False)
class _Sweep:
    """A sweep over a network, whose rows are all one set."""

    matches: tuple[Match]


@dataclass(frozen=True, eq=False)
class Readings:
    """A `network` with the fixed columns of its `trend`, and its `standins`.

    Those are the latent values themselves, with no variance, unless there is `evidence` under a
    `family`. The `baseline` is taken from them first, so that no digits are lost.
    """

    network: Network
    trend: Floats
    baseline: Floats
    standins: Standins
    family: Family
    evidence: Evidence | None
    restricted: bool

    def take(self, rows: Flags) -> "Readings":
        """Some of the observations."""
        standins, evidence = self.standins, self.evidence
        if evidence is not None:
            some = evidence.y[rows], evidence.qualifiers.take(rows), evidence.separated[rows]
            evidence = Evidence(*some, float(np.abs(evidence.y).max()))
        return replace(
            self,
            network=self.network.take(rows),
            trend=_independent(self.trend[rows]),
            baseline=self.baseline[rows],
            standins=Standins(standins.values[rows], standins.variances[rows]),
            evidence=evidence,
        )

    def regression(self, parameters: Parameters) -> Regression:
        """The fit under these parameters."""
        structure = Structure(self.network, parameters)
        structure = structure.with_known(self.network.known + self.standins.variances)
        columns = np.column_stack([self.trend, self.standins.values[:, 0] - self.baseline])
        return Regression(Filter(structure), columns, self.restricted)

    def matched(self, fit: Regression, precisions: Floats) -> Match:
        """Match the stand-ins to the `evidence`, given their `fit` and the diagonal of its V⁻¹."""
        assert self.evidence is not None
        left_out, totals = fit.left_out(precisions, self.restricted), fit.passes.structure.noise
        return match(self.evidence, self.family, self.standins, left_out, totals)

    def settled(
        self, parameters: Parameters, tolerance: float, tick: Tick
    ) -> tuple["Readings", float, bool]:
        """The readings after their stand-ins have settled, if they have any.

        Also returns what the stand-ins' log-likelihood lacks, and whether they did settle.
        """
        if self.evidence is None:
            return self, 0.0, True

        def sweep(state: Propagated) -> _Sweep:
            tick()
            readings = replace(self, standins=state.standins[0])
            fit = readings.regression(parameters)
            return _Sweep((readings.matched(fit, fit.passes.precisions),))

        start = Propagated(self.family, (self.standins,), 1.0)
        swept, is_settled = settle(sweep, start, [self.evidence], tolerance)
        last = swept.matches[0]
        return replace(self, standins=last.present), last.constant, is_settled


def _independent(columns: Floats) -> Floats:
    """Columns that span the same, as a part of the rows may not tell all of them apart."""
    sizes, vectors = np.linalg.eigh(columns.T @ columns)
    return np.asarray(columns @ vectors[:, sizes > 1e-9 * sizes.max(initial=0)])
