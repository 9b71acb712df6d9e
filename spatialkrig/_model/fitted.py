"""What the models with and without time have in common."""

from typing import Protocol

from spatialkrig._data.observed.data import Data
from spatialkrig._families.family import Family
from spatialkrig._inference.conditional import Conditional
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.options import Options


class Fitted(Protocol):
    """Enough to read new places, and to label results."""

    @property
    def data(self) -> Data: ...

    @property
    def options(self) -> Options: ...

    @property
    def family(self) -> Family: ...

    @property
    def lattice(self) -> Lattice: ...

    @property
    def exact(self) -> bool:
        """Whether the values are known to lie on the trend."""


class Solved(Fitted, Protocol):
    """One field without time, given the data."""

    @property
    def conditional(self) -> Conditional: ...
