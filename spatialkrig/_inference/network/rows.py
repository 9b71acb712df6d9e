"""What a network observed: its values, or stand-ins for them that settle in sweeps."""

from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Flags, Floats
from spatialkrig._families.family import Family
from spatialkrig._inference.latent.evidence import Evidence, Standins
from spatialkrig._inference.network.kalman import Filter
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.structure import Network, Parameters, Structure

_DAMPING = 0.8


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
        own, evidence = self.standins, self.evidence
        if evidence is not None:
            some = evidence.y[rows], evidence.qualifiers.take(rows), evidence.separated[rows]
            evidence = Evidence(*some, float(np.abs(evidence.y).max()))
        return replace(
            self,
            network=self.network.take(rows),
            trend=_independent(self.trend[rows]),
            baseline=self.baseline[rows],
            standins=Standins(own.values[rows], own.variances[rows]),
            evidence=evidence,
        )

    def regression(self, parameters: Parameters) -> Regression:
        """The fit under these parameters."""
        structure = Structure(self.network, parameters)
        structure = structure.with_known(self.network.known + self.standins.variances)
        columns = np.column_stack([self.trend, self.standins.values[:, 0] - self.baseline])
        return Regression(Filter(structure), columns, self.restricted)

    def swept(self, fit: Regression, precisions: Floats) -> tuple["Readings", float, float]:
        """With better stand-ins; how far off these were; and what their log-likelihood lacks."""
        if self.evidence is None:
            return self, 0.0, 0.0
        own, (residuals, totals) = self.standins, fit.left_out(precisions, self.restricted)
        totals = np.nan_to_num(totals, nan=1e9 / precisions.min())
        mean = own.values[:, 0] - np.nan_to_num(residuals)
        variance = np.maximum(totals - own.variances, 1e-9 * totals)
        better, tilted, rows = self.evidence.matched(self.family, mean, variance)
        mismatch, constant = own.against(tilted, rows, mean, variance)
        following = replace(self, standins=own.towards(better, _DAMPING))
        return following, float(mismatch @ mismatch) / 2, constant


def _independent(columns: Floats) -> Floats:
    """Columns that span the same, as a part of the rows may not tell all of them apart."""
    sizes, vectors = np.linalg.eigh(columns.T @ columns)
    return np.asarray(columns @ vectors[:, sizes > 1e-9 * sizes.max(initial=0)])
