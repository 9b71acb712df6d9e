"""Q⁻¹ of a stationary regular grid in closed form.

Sine transforms along open axes, and the Fourier transform along a wrapping one, diagonalise B.
So Q⁻¹[i, j] is a table g at i − j, with its mirror images in the grid's edges added in
alternating sign, and g is one cosine transform of the inverse squared eigenvalues.
"""

import itertools
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._solver.compiled import compiled


@compiled
def _variances(
    starts: Integers,
    columns: Integers,
    values: Floats,
    table: Floats,
    direct: Integers,
    images: Integers,
    signs: Floats,
    negligible: float,
) -> Floats:
    """φ Q⁻¹ φᵀ for each row. Image k of the pair (i, j) is ``table[direct[i] + images[k, j]]``."""
    variances = np.zeros(len(starts) - 1)
    longest = np.max(np.diff(starts)) if len(variances) else 0
    offsets = np.empty(longest, np.uint64)
    for row in range(len(variances)):
        nodes, weights = (
            columns[starts[row] : starts[row + 1]],
            values[starts[row] : starts[row + 1]],
        )
        for e in range(len(nodes)):
            offsets[e] = direct[nodes[e]]
        for k in range(len(signs)):
            # Far from an edge, its image adds nothing that a float could hold.
            largest = 0.0
            for e in range(len(nodes)):
                largest = max(largest, abs(table[offsets[e] + np.uint64(images[k, nodes[e]])]))
            if largest < negligible:
                continue
            total = 0.0
            for e in range(len(nodes)):
                image = np.uint64(images[k, nodes[e]])
                inner = table[offsets[e] + image] * weights[e] / 2
                for f in range(e):
                    inner += table[offsets[f] + image] * weights[f]
                total += inner * weights[e]
            variances[row] += 2 * signs[k] * total
    return variances


class Spectrum:
    """The eigenvalues of B on a grid of `shape`, whose first axis may wrap."""

    def __init__(self, shape: tuple[int, ...], wraps: bool, a_wght: float) -> None:
        self._shape, self._a_wght = shape, a_wght
        self._closed = [wraps and axis == 0 for axis in range(len(shape))]

    def _eigenvalues(self) -> Floats:
        angles = [
            2 * np.pi * np.arange(size) / size
            if closed
            else np.pi * np.arange(1, size + 1) / (size + 1)
            for size, closed in zip(self._shape, self._closed, strict=True)
        ]
        # 2 − 2 cos θ as 4 sin²(θ/2), which keeps its digits where a_wght is near its floor.
        curvature = reduce(np.add.outer, [4 * np.sin(angle / 2) ** 2 for angle in angles])
        return np.asarray(self._a_wght - 2 * len(self._shape) + curvature)

    def log_determinant(self) -> float:
        """log |Q|."""
        return 2 * float(np.log(self._eigenvalues()).sum())

    @cached_property
    def _lookup(self) -> tuple[Floats, Integers, Integers, Floats, float]:
        from scipy import fft

        table = self._eigenvalues() ** -2
        for axis, (size, closed) in enumerate(zip(self._shape, self._closed, strict=True)):
            # Entry t of an axis is the lag t − size, so that i − j and i + j + 2 both fit.
            lags = np.arange(-size, size if closed else 2 * size + 1)
            if closed:
                table = fft.ifft(table, axis=axis).real.take(lags % size, axis=axis)
                continue
            padded = np.pad(table, [(1, 1) if a == axis else (0, 0) for a in range(table.ndim)])
            folded = np.minimum(np.abs(lags), 2 * (size + 1) - np.abs(lags))
            table = fft.idct(padded, type=1, axis=axis).take(folded, axis=axis)
        table = np.ascontiguousarray(table)
        strides = np.array(table.strides) // table.itemsize
        nodes = np.indices(self._shape).reshape(len(self._shape), -1).T
        choices = [(False,) if closed else (False, True) for closed in self._closed]
        mirrors = np.array(list(itertools.product(*choices)))
        images = np.array(
            [(np.where(m, nodes + 2, -nodes) + self._shape) @ strides for m in mirrors]
        )
        signs = (-1.0) ** mirrors.sum(axis=1)
        return table.ravel(), nodes @ strides, images, signs, 1e-15 * float(table.max())

    def variances(self, rows: sparse.csr_array) -> Floats:
        """φ Q⁻¹ φᵀ for each row φ."""
        return _variances(rows.indptr, rows.indices, rows.data, *self._lookup)
