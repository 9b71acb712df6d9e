"""One level of basis functions: on a full grid of nodes, or splines on those that are needed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice.geometry import FullGrid, Grid
from spatialkrig._lattice.precision import Independence, OfLocation, Precision
from spatialkrig._lattice.profiles import Profile
from spatialkrig._lattice.rows import Absent, averaging, on_same_keys
from spatialkrig._lattice.spline_grid import SplineGrid
from spatialkrig._lattice.surface import VarianceSurface

# The functions that have nodes, those that have none, and the variance that neither carry.
LevelRows: TypeAlias = tuple[sparse.csr_array, Absent | None, Floats]


def _function_at(name: str, function: OfLocation, x: Floats) -> Floats:
    values = as_floats(name, function(x.copy()))
    if values.shape not in ((), (len(x),), (len(x), 1)):
        raise ValueError(
            f"{name} must return a number for each of {len(x)} locations, not shape {values.shape}"
        )
    if not (values >= 0).all():
        raise ValueError(f"{name} must be 0 or more at every location, not {values.min():g}")
    return values.ravel()


@dataclass(frozen=True, eq=False)
class BasisLevel(ABC):
    """One level.

    Attributes
    ----------
    functions
        The caller's named functions of location, which scale its variance.
    surface, spacing
        The learned surface, which scales the variance of each node, and the nodes' spacing.
    """

    grid: Grid
    precision: Precision | Independence
    profile: Profile
    normalize: bool
    functions: tuple[tuple[str, OfLocation], ...]
    surface: VarianceSurface | None
    spacing: float

    @abstractmethod
    def rows(self, x: Floats) -> LevelRows:
        """The functions at `x`."""

    def mean_rows(self, points: Floats, weights: Floats) -> LevelRows:
        """Their means over runs of `points`, (blocks, points, d), under these `weights`."""
        rows, absent, lost = self.rows(points.reshape(-1, points.shape[2]))
        mean = averaging(weights)
        absent = absent and Absent(mean @ absent.matrix, absent.keys)
        return mean @ rows, absent, (mean @ np.sqrt(lost)) ** 2

    def _scale(self, x: Floats) -> Floats:
        scale = np.ones(len(x))
        for name, function in self.functions:
            scale *= _function_at(name, function, x)
        return scale

    def surface_at(self, x: Floats) -> Floats:
        """The surface's factor on the variance of nodes at `x`."""
        if self.surface is None:
            return np.ones(len(x))
        return np.exp(self.surface.of_field(x, self.spacing))

    @cached_property
    def node_scales(self) -> Floats:
        """The surface's factor on each function."""
        if self.surface is None:
            return np.ones(self.grid.size)
        return np.sqrt(self.surface_at(self.grid.locations()))

    @abstractmethod
    def _plain_variance(self, x: Floats) -> float:
        """About its variance among the nodes, before anything scales it."""

    def typical_variance(self, x: Floats) -> float:
        """About the mean variance of the level at the locations `x`."""
        plain = 1.0 if self.normalize else self._plain_variance(x)
        return plain * float((self._scale(x) * self.surface_at(x)).mean())

    def variances(self, x: Floats) -> Floats:
        """Its variance at each location."""
        rows, absent, lost = self.rows(x)
        return self.precision.variances(rows) + lost + (absent.variances if absent else 0)

    def covariances(self, first: Floats, second: Floats) -> Floats:
        """Between two sets of locations."""
        rows, absent, _ = own = self.rows(first)
        others, also_absent, _ = own if second is first else self.rows(second)
        product = self.precision.covariances(rows, others)
        if absent and also_absent:
            left, right = on_same_keys([absent, also_absent], [len(first), len(second)])[0]
            product += (left @ right.T).toarray()
        return product


@dataclass(frozen=True, eq=False)
class FullLevel(BasisLevel):
    """LatticeKrig's level, with a node everywhere in the domain and its buffer."""

    grid: FullGrid

    @cached_property
    def _full_variance(self) -> float:
        nodes = self.grid.locations()
        some = nodes.take(np.linspace(0, len(nodes) - 1, min(len(nodes), 499)).astype(int), axis=0)
        return float(self.precision.variances(self.grid.raw_rows(some, self.profile)).max())

    def _plain_variance(self, x: Floats) -> float:
        return self._full_variance

    def rows(self, x: Floats) -> LevelRows:
        rows, scale = self.grid.raw_rows(x, self.profile), self._scale(x)
        counts, lost = np.diff(rows.indptr), np.zeros(len(x))
        if self.normalize:
            lost[counts == 0] = 1
            factors = scale / np.where(counts == 0, 1, self.precision.variances(rows))
        else:
            beyond = np.flatnonzero(~self.grid.covers(x))
            if len(beyond):
                carried = self.precision.variances(rows[beyond])
                lost[beyond] = np.maximum(self._full_variance - carried, 0)
            factors = scale
        rows.data *= np.repeat(np.sqrt(factors), counts)
        if self.surface is not None:
            rows.data *= self.node_scales[rows.indices]
        return rows, None, lost * scale


def _compressed(values: Floats, columns: Integers, counts: Integers, size: int) -> sparse.csr_array:
    starts = np.concatenate([[0], np.cumsum(counts)]).astype(columns.dtype)
    return sparse.csr_array((values, columns, starts), (len(counts), size))


@dataclass(frozen=True, eq=False)
class SplineLevel(BasisLevel):
    """Splines, which go on without end. Where the grid has no node, they are `Absent`."""

    grid: SplineGrid

    def _parted(
        self, each: Integers, values: Floats, keys: Integers, columns: Integers
    ) -> tuple[sparse.csr_array, Absent | None]:
        """Flat entries, of which each row has so many, by whether they have a node."""
        if not (missing := columns < 0).any():
            return _compressed(values, columns, each, self.grid.size), None
        counts = np.add.reduceat(missing, np.cumsum(each) - each, dtype=np.int64)
        keys, places = np.unique(keys[missing], return_inverse=True)
        lone = values[missing] * self.precision.lone_spread
        absent = Absent(_compressed(lone, places, counts, len(keys)), keys)
        rows = _compressed(values[~missing], columns[~missing], each - counts, self.grid.size)
        return rows, absent

    def _plain_rows(self, x: Floats, unit_length: bool) -> tuple[sparse.csr_array, Absent | None]:
        values, keys, columns = self.grid.entries(self.grid.cells.geometry.embed(x), unit_length)
        each = np.full(len(x), values.shape[1])
        return self._parted(each, values.ravel(), keys.ravel(), columns.ravel())

    def _plain_variances(self, rows: sparse.csr_array, absent: Absent | None) -> Floats:
        return self.precision.variances(rows) + (absent.variances if absent else 0)

    def _plain_variance(self, x: Floats) -> float:
        return float(self._plain_variances(*self._plain_rows(x, False)).mean())

    @property
    def _is_unit(self) -> bool:
        """Whether the splines' own length is all that normalises them."""
        return isinstance(self.precision, Independence) or not self.normalize

    def _under_surface(self, rows: sparse.csr_array, absent: Absent | None) -> LevelRows:
        if self.surface is not None:
            rows.data *= self.node_scales[rows.indices]
            if absent:
                scales = np.sqrt(self.surface_at(self.grid.locations_of(absent.keys)))
                absent.matrix.data *= scales[absent.matrix.indices]
        return rows, absent, np.zeros(rows.shape[0])

    def rows(self, x: Floats) -> LevelRows:
        rows, absent = self._plain_rows(x, self.normalize)
        if self.functions or not self._is_unit:
            plain = 1 if self._is_unit else self._plain_variances(rows, absent)
            roots = np.sqrt(self._scale(x) / plain)
            for matrix in [rows, absent.matrix] if absent else [rows]:
                matrix.data *= np.repeat(roots, np.diff(matrix.indptr))
        return self._under_surface(rows, absent)

    def mean_rows(self, points: Floats, weights: Floats) -> LevelRows:
        if self._is_unit and not self.functions:
            flat = self.grid.cells.geometry.embed(points.reshape(-1, points.shape[2]))
            embedded = flat.reshape(*weights.shape, flat.shape[1])
            if (found := self.grid.mean_entries(embedded, weights, self.normalize)) is not None:
                return self._under_surface(*self._parted(*found))
        return super().mean_rows(points, weights)
