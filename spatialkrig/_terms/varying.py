"""A slope that changes from place to place, ``varying(a)``. Its constant part is in the trend."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.dissection import Boxes
from spatialkrig._terms.contract import DERIVED, AddedTerm

# It takes several rows to tell a slope, so it lacks so many of the main field's finest levels. With
# them, a fit would also take about four times as long.
_COARSER = 3
# But with fewer levels than this, its band would leave out much of how it varies.
_LEAST_LEVELS = 4


@dataclass(frozen=True, eq=False)
class VaryingSlope(AddedTerm):
    """The main field's coarser levels, times a covariate less its `centre` and over its `spread`.

    `basis` holds those levels, without the field's variance surface.
    """

    centre: float = 0.0
    spread: float = 1.0
    basis: Basis | None = field(default=None, metadata=DERIVED)

    kind = "varying slope"

    def wanted_levels(self, field_levels: int) -> int:
        return max(field_levels - _COARSER, min(_LEAST_LEVELS, field_levels - 1), 1)

    def over(self, field: Basis) -> Self:
        plain = (replace(one, surface=None, functions=()) for one in field.levels[: self.levels])
        return replace(self, basis=Basis(field.geometry, tuple(plain), None))

    @property
    def _basis(self) -> Basis:
        assert self.basis is not None
        return self.basis

    @property
    def precisions(self) -> tuple[Precision | Independence, ...]:
        return tuple(level.precision for level in self._basis.levels)

    def _standardised(self, covariates: Floats) -> Floats:
        return np.asarray((covariates[:, self.columns[0]] - self.centre) / self.spread)

    def rows(self, x: Floats, covariates: Floats) -> Rows:
        factors = sparse.diags_array(self._standardised(covariates), format="csr")
        return self._basis.rows(x).combined(factors)

    def slope_rows(self, x: Floats) -> Rows:
        """The derivatives of `rows` by the covariate."""
        return self._basis.rows(x).combined(sparse.eye_array(len(x), format="csr") / self.spread)

    def boxes(self, field: Basis) -> Boxes:
        return self._basis.boxes()

    def typical_variances(self, x: Floats, covariates: Floats) -> Floats:
        return self._basis.typical_variances(x) * float(
            np.mean(self._standardised(covariates) ** 2)
        )

    def straight_part(self, x: Floats, covariates: Floats) -> Floats:
        """The mean slope at these observations, as a row of constants and one of slopes."""
        return np.outer([-self.centre, 1], self.slope_rows(x).matrix.mean(axis=0))


def varying_for(name: str, column: int, covariates: Floats) -> VaryingSlope:
    """The term for observations with these `covariates`."""
    values = covariates[:, column]
    return VaryingSlope(name, (column,), centre=float(values.mean()), spread=float(values.std()))
