"""What a geometry must provide. A new geometry implements `Geometry` and `FullGrid`."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import as_floats, counted
from spatialkrig._base.types import Flags, Floats
from spatialkrig._lattice.profiles import Profile
from spatialkrig._solver.analysis import Analysis, analyse
from spatialkrig._solver.cost import Cost
from spatialkrig._solver.dissection import Boxes

# Four steps to a level.
SPACING_FACTORS = tuple(2.0 ** (step / 4) for step in (4, 3, 2, 1))

Matrix: TypeAlias = tuple[tuple[float, ...], ...]


def frozen_matrix(array: Floats) -> Matrix:
    """An array as nested tuples, which compare and hash by value."""
    return tuple(tuple(row) for row in array.tolist())


def check_domain(name: str, domain: Any, dimension: int) -> Floats:
    """One (low, high) pair for each axis, as a (d, 2) array."""
    bounds = as_floats(name, domain)
    if dimension == 1 and bounds.shape == (2,):
        bounds = bounds[None]
    if bounds.shape != (dimension, 2) or np.isnan(bounds).any():
        raise ValueError(
            f"{name} must be {counted(dimension, '(low, high) pair')}, one for each axis, "
            f"not {domain!r}"
        )
    return bounds


class Grid(ABC):
    """The nodes of one level."""

    def __init__(self) -> None:
        self._analyses: dict[float, Analysis] = {}

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of nodes."""

    @abstractmethod
    def locations(self) -> Floats:
        """The nodes in the user's coordinates."""

    @abstractmethod
    def boxes(self, reach: float) -> Boxes:
        """Boxes that hold all within `reach` spacings of each node, in the space of `embed`."""

    @abstractmethod
    def neighbours(self) -> sparse.csr_array:
        """N in B = diag(a_wght) − N."""

    def analysis(self, reach: float) -> Analysis:
        """The solver's structure for this level alone."""
        if reach not in self._analyses:
            self._analyses[reach] = analyse(self.boxes(reach))
        return self._analyses[reach]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_analyses": {}}


class FullGrid(Grid):
    """Nodes over the whole domain and its buffer."""

    @abstractmethod
    def raw_rows(self, x: Floats, profile: Profile) -> sparse.csr_array:
        """The basis functions at `x`, before normalisation."""

    @abstractmethod
    def covers(self, x: Floats) -> Flags:
        """Whether each location lies among the nodes, not beyond the outermost."""


class Geometry(ABC):
    """A space with nested grids. Implementations are frozen values.

    Attributes
    ----------
    dimension
        The number of coordinates.
    floor, default_a_wght
        `a_wght` must be above the first.
    default_degree, trend_axes
        The polynomial trend, and the coordinates that enter it.
    wraps
        Whether the first coordinate comes round to itself, so that a longitude must be first.
    """

    dimension: ClassVar[int]
    floor: ClassVar[float]
    default_a_wght: ClassVar[float]
    default_degree: ClassVar[int] = 1
    trend_axes: ClassVar[tuple[int, ...]]
    wraps: ClassVar[bool] = False

    def check_dimension(self, columns: int) -> None:
        """Require locations with as many columns as there are coordinates."""
        if columns != self.dimension:
            raise ValueError(
                f"{type(self).__name__} has {counted(self.dimension, 'coordinate')}, "
                f"but x has {counted(columns, 'column')}"
            )

    @property
    @abstractmethod
    def is_settled(self) -> bool:
        """Whether nothing is left to take from the data."""

    @abstractmethod
    def settle(self, x: Floats, count: int, levels: int) -> Self:
        """Fill in what is left open, for `count` observations that span the locations `x`."""

    @abstractmethod
    def coarsest(self, x: Floats) -> list[tuple[Self, float]]:
        """Settled geometries with a cell or a few across the locations `x`, each with a factor on
        its spacing.

        They grow finer by less than a level in all, to let the automatic model choose its finest
        spacing closely.
        """

    @abstractmethod
    def spacing(self, level: int) -> float:
        """The unit of a basis function's radius."""

    def node_distance(self, level: int) -> float:
        """The side of a square or cube that holds one node."""
        return self.spacing(level)

    @abstractmethod
    def embed(self, x: Floats) -> Floats:
        """Locations in the space that the solver cuts, whose unit is the coarsest spacing."""

    @property
    def embedded_axes(self) -> int:
        """How many axes that space has."""
        return self.dimension

    @property
    def period(self) -> float:
        """After how far its first axis comes round to itself; 0 if it does not."""
        return 0.0

    @abstractmethod
    def restore(self, points: Floats) -> Floats:
        """The locations that are nearest to points of that space."""

    @abstractmethod
    def mesh(self, step: float) -> Floats:
        """Points of that space over the whole domain, no more than `step` apart."""

    @abstractmethod
    def cells_over_domain(self, side: float) -> float:
        """About how many cubes of that space cover the domain."""

    @abstractmethod
    def grid(self, level: int) -> FullGrid:
        """The nodes of a level, for any kernel but splines."""

    @abstractmethod
    def cost(self, levels: range, reach: float) -> tuple[float, Cost]:
        """About how many nodes these levels have and what they cost, without building them."""


def no_domain(x: Floats) -> ValueError:
    """The error for locations that are all the same."""
    return ValueError(
        f"all locations are equal ({x[0].tolist()}), so there is no domain to map; "
        "check the coordinate columns"
    )
