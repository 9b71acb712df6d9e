"""The basis functions of a settled lattice.

Rows here leave out each level's constant weight α. It goes into the precision instead, as Q/α, so
that nothing computed from the rows changes while the weights are estimated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Flags, Floats
from spatialkrig._lattice.geometry import Geometry, Grid
from spatialkrig._lattice.precision import OfLocation, Precision
from spatialkrig._lattice.profiles import Profile
from spatialkrig._solver.dissection import Boxes
from spatialkrig._solver.threads import in_parallel, slices

_BLOCK_ROWS = 8192


def _surface_at(name: str, surface: OfLocation, x: Floats) -> Floats:
    values = as_floats(name, surface(x.copy()))
    if values.shape not in ((), (len(x),), (len(x), 1)):
        raise ValueError(
            f"{name} must return a number for each of {len(x)} locations, not shape {values.shape}"
        )
    if not (values >= 0).all():
        raise ValueError(f"{name} must be 0 or more at every location, not {values.min():g}")
    return values.ravel()


@dataclass(frozen=True, eq=False)
class Level:
    """One level. `surfaces` are the named functions of location that scale its variance."""

    grid: Grid
    precision: Precision
    profile: Profile
    normalize: bool
    surfaces: tuple[tuple[str, OfLocation], ...]

    @cached_property
    def _sample(self) -> Floats:
        nodes = self.grid.locations()
        return nodes.take(np.linspace(0, len(nodes) - 1, min(len(nodes), 499)).astype(int), axis=0)

    @cached_property
    def _full_variance(self) -> float:
        """The variance of the level away from its edges, before the surfaces."""
        if self.normalize:
            return 1.0
        return float(self.precision.variances(self.grid.raw_rows(self._sample, self.profile)).max())

    def _scale(self, x: Floats) -> Floats:
        scale = np.ones(len(x))
        for name, surface in self.surfaces:
            scale *= _surface_at(name, surface, x)
        return scale

    def typical_variance(self, x: Floats) -> float:
        """About the variance of the level at the locations `x`."""
        return self._full_variance * float(self._scale(x).mean())

    def rows(self, x: Floats) -> tuple[sparse.csr_array, Floats]:
        """The functions at `x`, and the variance that they fail to carry beyond the nodes."""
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
        return rows, lost * scale


@dataclass(frozen=True, eq=False)
class Rows:
    """The basis at some locations.

    Attributes
    ----------
    matrix
        One row for each location, one column for each function.
    lost
        For each location and level, the variance that is missing because it is beyond the nodes.
    """

    matrix: sparse.csr_array
    lost: Floats

    @property
    def beyond(self) -> Flags:
        """Where no function reaches."""
        return np.asarray(np.diff(self.matrix.indptr) == 0)

    def combined(self, operator: sparse.csr_array | None) -> "Rows":
        """The rows of linear functionals. Their lost variance is an upper bound."""
        if operator is None:
            return self
        return Rows(operator @ self.matrix, (abs(operator) @ np.sqrt(self.lost)) ** 2)


@dataclass(frozen=True, eq=False)
class Basis:
    """All levels, with their functions numbered level by level, coarsest first."""

    geometry: Geometry
    levels: tuple[Level, ...]

    @cached_property
    def spans(self) -> list[slice]:
        """The functions of each level."""
        ends = np.cumsum([0] + [level.grid.size for level in self.levels]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    def per_function(self, values: Floats) -> Floats:
        """A value for each level, repeated for each of its functions."""
        return np.repeat(values, [level.grid.size for level in self.levels])

    def boxes(self) -> Boxes:
        """Where each function lives, for the solver."""
        boxes = [level.grid.boxes(level.profile.reach) for level in self.levels]
        return Boxes(np.vstack([b.low for b in boxes]), np.vstack([b.high for b in boxes]))

    def _block(self, x: Floats) -> Rows:
        matrices, lost = zip(*(level.rows(x) for level in self.levels), strict=True)
        return Rows(sparse.hstack(matrices, format="csr"), np.column_stack(lost))

    def rows(self, x: Floats) -> Rows:
        """The functions at `x`."""
        if len(x) <= _BLOCK_ROWS:
            return self._block(x)
        # Each level builds its tables on first use: once, and with all the threads.
        self._block(x[:1])
        blocks = in_parallel(lambda run: self._block(x[run]), slices(len(x), _BLOCK_ROWS))
        matrix = sparse.vstack([block.matrix for block in blocks], format="csr")
        return Rows(matrix, np.vstack([block.lost for block in blocks]))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(m, count) coefficients with the covariance Q⁻¹."""
        noise = rng.standard_normal((count, self.size)).T
        pairs = zip(self.levels, self.spans, strict=True)
        return np.vstack([level.precision.factor.draw(noise[span]) for level, span in pairs])
