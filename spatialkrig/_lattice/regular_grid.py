"""One level of evenly spaced nodes, on open or wrapping axes."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._lattice.geometry import FullGrid
from spatialkrig._lattice.profiles import EDGE, Profile, height
from spatialkrig._solver.compiled import compiled
from spatialkrig._solver.dissection import Boxes


@compiled
def _rows(
    points: Floats, shape: Integers, wraps: bool, overlap: float, wendland: bool, tensor: bool
) -> tuple[Floats, Integers, Integers]:
    """Compressed rows of the raw basis, for points in node units on three axes."""
    window = int(2 * overlap) + 1
    most = min(window, shape[0]) * min(window, shape[1]) * min(window, shape[2])
    values, columns = np.empty(len(points) * most), np.empty(len(points) * most, np.int32)
    starts, total = np.zeros(len(points) + 1, np.int32), 0
    nodes, terms = np.empty((3, window), np.int64), np.empty((3, window))
    counts = np.zeros(3, np.int64)
    for row in range(len(points)):
        for axis in range(3):
            place, size = points[row, axis], shape[axis]
            if wraps and axis == 0:
                # Each node counts once, at its nearest image.
                first = int(np.ceil(place - min(overlap, size / 2)))
                last = first + min(window, size)
            else:
                first = int(np.ceil(min(max(place - overlap, 0.0), size)))
                last = min(first + window, size)
            counts[axis] = 0
            for node in range(first, last):
                radius = abs(place - node) / overlap
                if radius < EDGE:
                    nodes[axis, counts[axis]] = node % size
                    terms[axis, counts[axis]] = height(radius, wendland) if tensor else radius**2
                    counts[axis] += 1
        for i in range(counts[0]):
            for j in range(counts[1]):
                for k in range(counts[2]):
                    if tensor:
                        values[total] = terms[0, i] * terms[1, j] * terms[2, k]
                    else:
                        radius = np.sqrt(terms[0, i] + terms[1, j] + terms[2, k])
                        if radius >= EDGE:
                            continue
                        values[total] = height(radius, wendland)
                    columns[total] = (nodes[0, i] * shape[1] + nodes[1, j]) * shape[2] + nodes[2, k]
                    total += 1
        starts[row + 1] = total
    return values[:total], columns[:total], starts


class RegularGrid(FullGrid):
    """Nodes numbered with the last axis running fastest.

    `embed` and `restore` map the user's coordinates to and from units of the coarsest spacing,
    in which node k of an axis stands at ``(k − buffers[axis]) / refinement``. With `wraps`, the
    first axis closes on itself.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        buffers: Integers,
        refinement: int,
        wraps: bool,
        embed: Callable[[Floats], Floats],
        restore: Callable[[Floats], Floats],
    ) -> None:
        super().__init__()
        self.shape, self.wraps = shape, wraps
        self._buffers, self._refinement = buffers, refinement
        self._embed, self._restore = embed, restore

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def _steps(self) -> Floats:
        indices = np.indices(self.shape).reshape(len(self.shape), -1).T
        return np.asarray(indices - self._buffers, dtype=np.float64)

    def _in_node_units(self, x: Floats) -> Floats:
        return np.asarray(self._embed(x) * self._refinement + self._buffers)

    def locations(self) -> Floats:
        return self._restore(self._steps() / self._refinement)

    def boxes(self, reach: float) -> Boxes:
        low, high = self._steps() - reach, self._steps() + reach
        if self.wraps and 2 * reach >= self.shape[0]:
            low[:, 0], high[:, 0] = -np.inf, np.inf
        elif self.wraps:
            low[:, 0] %= self.shape[0]
            high[:, 0] %= self.shape[0]
        return Boxes(low / self._refinement, high / self._refinement)

    def shift(self, offsets: tuple[int, ...]) -> sparse.csr_array:
        """The matrix that picks for each node the one `offsets` away, where it exists."""
        factors = []
        for axis, (size, offset) in enumerate(zip(self.shape, offsets, strict=True)):
            factor = sparse.eye_array(size, k=offset)
            if self.wraps and axis == 0 and offset:
                factor = factor + sparse.eye_array(size, k=offset * (1 - size))
            factors.append(factor)
        return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors))

    def neighbours(self) -> sparse.csr_array:
        steps = np.eye(len(self.shape), dtype=int)
        return sparse.csr_array(sum(self.shift(tuple(step)) for step in [*steps, *-steps]))

    def raw_rows(self, x: Floats, profile: Profile) -> sparse.csr_array:
        points, shape = np.zeros((len(x), 3)), np.ones(3, dtype=np.int64)
        points[:, : len(self.shape)], shape[: len(self.shape)] = self._in_node_units(x), self.shape
        arrays = _rows(
            points, shape, self.wraps, profile.overlap, profile.is_wendland, profile.tensor
        )
        return sparse.csr_array(arrays, shape=(len(x), self.size))

    def covers(self, x: Floats) -> Flags:
        # Without a buffer, the domain may end up to a spacing past the last node.
        ends = np.array(self.shape) - np.minimum(self._buffers, 1)
        points = self._in_node_units(x)
        return np.asarray(((points >= -1e-6) & (points <= ends + 1e-6)).all(axis=1))
