"""How the variances of the field and of the noise change from place to place."""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._lattice import splines
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.spline_grid import Cubes

# Quadratic splines: the least degree that leaves no crease in a map of the standard error.
SURFACE_WIDTH = 3
_FIELD, _NOISE = 0, 1


@dataclass(frozen=True, eq=False, repr=False)
class VarianceSurface:
    """The logarithms of two factors, on the field's variance and on the noise's.

    Each is a sum over levels of splines that add up to 1, on cells that halve from `side`. For each
    level, `values` has a row for each of the ascending `keys`; every other node has zeros. The
    `offsets` are added, so that both factors are about 1 at a typical observation.

    A surface suits the data that it was learned from better than new ones. `widening` is the factor
    on all variances that makes up for that.
    """

    geometry: Geometry
    side: float
    keys: tuple[Integers, ...]
    values: tuple[Floats, ...]
    widening: float
    offsets: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def _identity(self) -> tuple[object, ...]:
        arrays = b"".join(array.tobytes() for array in (*self.keys, *self.values))
        return self.geometry, self.side, self.widening, self.offsets, blake2b(arrays).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VarianceSurface) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<variance surface of {sum(map(len, self.keys)):,} nodes>"

    def _logarithms(self, x: Floats, column: int, levels: int) -> Floats:
        embedded, total = self.geometry.embed(x), np.full(len(x), self.offsets[column])
        for level, (keys, values) in enumerate(zip(self.keys[:levels], self.values, strict=False)):
            cells = Cubes(self.geometry, self.side / 2**level)
            points = embedded / cells.side
            total += splines.sums(points, SURFACE_WIDTH, cells.period, keys, values[:, column])
        return total

    def of_noise(self, x: Floats) -> Floats:
        """The logarithm of the factor on the noise."""
        return self._logarithms(x, _NOISE, len(self.keys))

    def of_field(self, x: Floats, spacing: float | None) -> Floats:
        """That on functions of the field with this spacing, which average over any finer change."""
        if spacing is None:
            return self._logarithms(x, _FIELD, len(self.keys))
        level = round(float(np.log2(self.side * self.geometry.spacing(0) / spacing)))
        return self._logarithms(x, _FIELD, max(level + 1, 0))
