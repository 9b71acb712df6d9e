"""The main field as a term: the levels of a lattice."""

from dataclasses import dataclass

from spatialkrig._base.types import Floats
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.dissection import Boxes
from spatialkrig._terms.contract import Term
from spatialkrig._terms.priors import roughness


@dataclass(frozen=True, eq=False)
class MainField(Term):
    """The first term of every model. Its rows also carry the variance surface of the noise."""

    basis: Basis

    name = "field"
    columns = ()
    widening = 1.0

    @property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        return tuple(level.precision for level in self.basis.levels)

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        return self.basis.rows(x)

    def boxes(self, field: Basis) -> Boxes:
        return self.basis.boxes()

    def typical_variances(self, x: Floats, covariates: Floats) -> Floats:
        return self.basis.typical_variances(x)

    def prior(self, signals: Floats) -> tuple[Floats, Floats]:
        return roughness(signals)
