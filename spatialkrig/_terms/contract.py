"""What a term of the model must provide. A new one subclasses `AddedTerm`, in a file of its own.

A term is a matrix times normal coefficients. The coefficients come in *levels*, each with a
precision Q and one variance, which the searches estimate as its ratio ρ to the noise's.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from spatialkrig._base.types import Floats
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.cuboids import Cuboids
from spatialkrig._lattice.precision import Independence, Precision
from spatialkrig._lattice.rows import Rows
from spatialkrig._solver.dissection import Boxes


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
    def mean_rows(self, blocks: Cuboids) -> Rows:
        """The means of its matrix over blocks of the map."""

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

    It has no coefficients until it is placed `on` observations.
    """

    kind: ClassVar[str]
    name: str
    columns: tuple[int, ...]
    widening: float = 1.0

    @abstractmethod
    def on(self, x: Floats, covariates: Floats) -> Self:
        """The term with a coefficient for whatever these observations touch."""

    @property
    @abstractmethod
    def freedom(self) -> float:
        """How many independent values its variances rest on, once it is placed."""

    def description(self) -> dict[str, Any]:
        """Its `kind` and the arguments of its class, as a model file holds them."""
        return {
            "kind": self.kind,
            "name": self.name,
            "columns": self.columns,
            "widening": self.widening,
        }
