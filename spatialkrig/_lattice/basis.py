"""The basis functions of a settled lattice.

Rows here leave out each level's constant weight α. It goes into the precision instead, as Q/α, so
that nothing computed from the rows changes while the weights are estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._lattice.cuboids import Cuboids, in_spacings, within_limit
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.levels import BasisLevel, LevelRows
from spatialkrig._lattice.rows import Rows, mean_noise, stacked
from spatialkrig._lattice.surface import VarianceSurface
from spatialkrig._solver.dissection import Boxes, joined
from spatialkrig._solver.threads import in_parallel, slices, spans_of

_BLOCK_ROWS, _BLOCK_POINTS = 8192, 2**17
_TYPICAL_ROWS = 1000
# A side shorter than this share of a level's spacing needs one point, and a longer one so many more
# for each spacing.
_POINT_LIKE, _POINTS_PER_CELL = 0.005, 3.0


@dataclass(frozen=True, eq=False)
class Basis:
    """All levels, with their functions numbered level by level, coarsest first."""

    geometry: Geometry
    levels: tuple[BasisLevel, ...]
    surface: VarianceSurface | None

    @cached_property
    def spans(self) -> list[slice]:
        """The functions of each level."""
        return spans_of(level.grid.size for level in self.levels)

    @property
    def size(self) -> int:
        return int(self.spans[-1].stop)

    def per_function(self, values: Floats) -> Floats:
        """A value for each level, repeated for each of its functions."""
        return np.repeat(values, [level.grid.size for level in self.levels])

    def typical_variances(self, x: Floats) -> Floats:
        """Each level's variance at a typical one of the locations `x`, for a weight of 1."""
        some = x[:: max(1, len(x) // _TYPICAL_ROWS)]
        return np.array([level.typical_variance(some) for level in self.levels])

    def boxes(self) -> Boxes:
        """Where each function lives, for the solver."""
        return joined([level.grid.boxes(level.profile.reach) for level in self.levels])

    def noise(self, x: Floats, operator: sparse.csr_array | None = None) -> Floats:
        """The factor on the variance of the noise at `x`, or of the functionals `operator`."""
        factors = np.ones(len(x)) if self.surface is None else np.exp(self.surface.of_noise(x))
        return factors if operator is None else mean_noise(operator, factors)

    def _of_level(self, number: int, count: int, rows: Callable[[int], LevelRows]) -> LevelRows:
        """One level's `count` rows. The basis of one of several variables weighs or skips them."""
        return rows(number)

    def _joined(self, x: Floats, rows: Callable[[int], LevelRows]) -> Rows:
        """From the `rows` that each level has, by its number, at or around `x`."""
        parts = (self._of_level(number, len(x), rows) for number in range(len(self.levels)))
        matrices, absent, lost = zip(*parts, strict=True)
        matrix = sparse.hstack(matrices, format="csr")
        return Rows(matrix, absent, np.column_stack(lost), self.noise(x))

    def _block(self, x: Floats) -> Rows:
        return self._joined(x, lambda number: self.levels[number].rows(x))

    def rows(self, x: Floats) -> Rows:
        """The functions at `x`."""
        if len(x) <= _BLOCK_ROWS:
            return self._block(x)
        # Each level builds its tables on first use: once, and with all the threads.
        self._block(x[:1])
        return stacked(in_parallel(lambda run: self._block(x[run]), slices(len(x), _BLOCK_ROWS)))

    def mean_rows(self, blocks: Cuboids) -> Rows:
        """The functions' means over `blocks`. Each level has a quadrature that resolves it."""
        spans = [in_spacings(self.geometry, blocks.sides, level.spacing) for level in self.levels]
        counts = [
            within_limit(1 + (span > _POINT_LIKE) * (0.5 + _POINTS_PER_CELL * span), blocks.most)
            for span in spans
        ]

        def means(run: slice) -> Rows:
            rule = cache(lambda *count: blocks[run].quadrature(np.array(count)))
            return self._joined(
                blocks[run].centres, lambda k: self.levels[k].mean_rows(*rule(*counts[k]))
            )

        self._block(blocks[:1].centres)
        size = np.clip(_BLOCK_POINTS // max(map(np.prod, counts)), 1, _BLOCK_ROWS)
        return stacked(in_parallel(means, slices(len(blocks), int(size))))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(m, count) coefficients with the covariance Q⁻¹."""
        noise = rng.standard_normal((count, self.size)).T
        pairs = zip(self.levels, self.spans, strict=True)
        return np.vstack([level.precision.draw(noise[span]) for level, span in pairs])
