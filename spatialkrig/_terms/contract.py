"""What a term of the model must provide. A new one subclasses `AddedTerm`, in a file of its own.

A term is a matrix times normal coefficients. The coefficients come in *levels*, each with a
precision Q and one variance, which the searches estimate as its ratio ρ to the noise's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.dissection import Boxes
from spatialkrig._terms.priors import term_prior

# Marks a field that follows from the observations or the lattice, and so is not stored.
DERIVED = {"is_derived": True}
# So many rows are enough to tell a typical variance.
_TYPICAL_ROWS = 1000
# However many rows there are, a smooth function shows only about so many broad features, and these
# hold most of its variance. `benchmarks/effects.py` is the judge of that number.
_BROAD_FEATURES = 5.0


class Term(ABC):
    """One summand of the latent value.

    Attributes
    ----------
    name
        What results call it.
    columns
        The positions of the covariates that it reads.
    is_of_measurement
        Whether it belongs to an observation and not to the map. What the data do not tell of it
        then counts with the noise.
    widening
        The factor in its fitted variances that allows for their resting on few values.
    """

    is_of_measurement: ClassVar[bool] = False
    name: str
    columns: tuple[int, ...]
    widening: float

    @property
    @abstractmethod
    def precisions(self) -> tuple[Precision | Independence, ...]:
        """Q for each of its levels."""

    @abstractmethod
    def rows(self, x: Floats, covariates: Floats) -> Rows:
        """Its matrix at the locations `x`. Coefficients that no observation touches are absent."""

    @abstractmethod
    def boxes(self, field: Basis) -> Boxes:
        """Where each coefficient meets observations, in the space of the main `field`'s boxes."""

    @abstractmethod
    def typical_variances(self, x: Floats, covariates: Floats) -> Floats:
        """The variance that each level gives a typical one of these rows, at a ratio of 1."""

    @abstractmethod
    def prior(self, signals: Floats) -> tuple[Floats, Floats]:
        """The automatic model's prior, for levels with `signals` times the noise's variance.

        Returns residuals whose half sum of squares is the penalty, and their derivatives by the
        logarithm of each signal.
        """


@dataclass(frozen=True, eq=False)
class AddedTerm(Term):
    """A term beside the main field, whose `Lattice` says all that there is to say of that.

    Attributes
    ----------
    kind
        What model files call its class.
    fall
        By how much the logarithm of its variance is expected to fall from one level to the next.
    boxes_hold_map
        Whether a coefficient's box holds every place of a map that it reaches, and not only the
        observations.
    levels
        How many it has.
    """

    kind: ClassVar[str]
    fall: ClassVar[float] = 1.0
    boxes_hold_map: ClassVar[bool] = True
    name: str
    columns: tuple[int, ...]
    widening: float = 1.0
    levels: int = 1

    def wanted_levels(self, field_levels: int) -> int:
        """How many levels the data call for, beside a main field that has so many."""
        return 1

    def over(self, field: Basis) -> Self:
        """The term beside this main field, of whose functions it may be made."""
        return self

    @property
    def replaced(self) -> tuple[int, ...]:
        """The covariates that it takes out of the trend."""
        return ()

    @property
    def freedom(self) -> float:
        """How many independent values its variances rest on."""
        return _BROAD_FEATURES

    @property
    def size(self) -> int:
        """The number of its coefficients."""
        return sum(precision.size for precision in self.precisions)

    def boxes(self, field: Basis) -> Boxes:
        endless = np.full((self.size, field.geometry.embedded_axes), np.inf)
        return Boxes(-endless, endless)

    def typical_variances(self, x: Floats, covariates: Floats) -> Floats:
        some = slice(None, None, max(1, len(x) // _TYPICAL_ROWS))
        squares = self.rows(x[some], covariates[some]).matrix.power(2).mean(axis=0)
        sizes = [precision.size for precision in self.precisions]
        return np.asarray(np.add.reduceat(squares, np.cumsum([0, *sizes[:-1]])))

    def prior(self, signals: Floats) -> tuple[Floats, Floats]:
        return term_prior(signals, self.fall)

    def straight_part(self, x: Floats, covariates: Floats) -> Floats:
        """The straight line that is nearest to each of its functions, at these observations.

        Returns a row of constants, and then a row of slopes for each of its `columns`.
        """
        inputs = covariates[:, self.columns]
        centre = inputs.mean(axis=0)
        spreads = np.maximum(inputs.std(axis=0), np.finfo(float).tiny)
        solving = np.linalg.pinv(np.column_stack([np.ones(len(x)), (inputs - centre) / spreads]))
        lines = solving @ self.rows(x, covariates).matrix
        slopes = lines[1:] / spreads[:, None]
        return np.vstack([lines[0] - centre @ slopes, slopes])

    def description(self) -> dict[str, Any]:
        """Its `kind` and the arguments of its class, as a model file holds them."""
        stored = (field.name for field in fields(self) if field.metadata != DERIVED)
        return {"kind": self.kind} | {name: getattr(self, name) for name in stored}


def complete_rows(matrix: Floats | sparse.csr_array, levels: int) -> Rows:
    """The rows of a term with so many `levels`, none of whose coefficients is absent."""
    count = matrix.shape[0]
    return Rows(
        sparse.csr_array(matrix), (None,) * levels, np.zeros((count, levels)), np.ones(count)
    )
