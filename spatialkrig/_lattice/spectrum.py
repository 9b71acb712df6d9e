"""Q⁻¹ of a stationary regular grid in closed form.

Sine transforms along open axes, and the Fourier transform along a wrapping one, diagonalise B.
So Q⁻¹[i, j] is a table g at i − j, with its mirror images in the grid's edges added in
alternating sign, and g is one cosine transform of the inverse squared eigenvalues.
"""

import itertools
from functools import cached_property, partial, reduce

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._solver.compiled import compiled
from spatialkrig._solver.threads import in_parallel, worker_count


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
        nodes = columns[starts[row] : starts[row + 1]]
        weights = values[starts[row] : starts[row + 1]]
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


@compiled
def _covariances(
    first: tuple[Integers, Integers, Floats],
    second: tuple[Integers, Integers, Floats],
    table: Floats,
    direct: Integers,
    images: Integers,
    signs: Floats,
    near: Flags,
    lower: bool,
    result: Floats,
    chosen: Integers,
) -> None:
    """Add φ Q⁻¹ ψᵀ, or its lower triangle, to the `chosen` rows of `result`.

    `near` says, from a node of each row, whether an image can add anything to their covariance.
    """
    (starts, columns, values), (other_starts, other_columns, other_values) = first, second
    offsets = direct[columns].astype(np.uint64)
    for k in range(len(signs)):
        mirrored = images[k][other_columns].astype(np.uint64)
        for i in chosen:
            own, weights = offsets[starts[i] : starts[i + 1]], values[starts[i] : starts[i + 1]]
            for j in range(i + 1 if lower else result.shape[1]):
                start, stop = other_starts[j], other_starts[j + 1]
                if len(own) == 0 or start == stop or not near[own[0] + mirrored[start]]:
                    continue
                total = 0.0
                for f in range(start, stop):
                    inner, image = 0.0, mirrored[f]
                    for e in range(len(own)):
                        inner += table[own[e] + image] * weights[e]
                    total += inner * other_values[f]
                result[i, j] += signs[k] * total


def _parts(rows: sparse.csr_array) -> tuple[Integers, Integers, Floats]:
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data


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

    def _width(self, rows: sparse.csr_array) -> int:
        """The most steps along any axis from a row's first node to another of its nodes."""
        firsts = rows.indices[np.repeat(rows.indptr[:-1], np.diff(rows.indptr))]
        shape = np.array(self._shape)[:, None]
        steps = abs(
            np.subtract(*(np.unravel_index(n, self._shape) for n in (rows.indices, firsts)))
        )
        steps[self._closed] = np.minimum(steps, shape - steps)[self._closed]
        return int(steps.max(initial=0))

    def covariances(self, first: sparse.csr_array, second: sparse.csr_array) -> Floats:
        """first Q⁻¹ secondᵀ, in a time that does not grow with the grid."""
        from scipy.ndimage import maximum_filter

        table, direct, images, signs, negligible = self._lookup
        size = 2 * (self._width(first) + self._width(second)) + 1
        modes = ["wrap" if closed else "nearest" for closed in self._closed]
        lags = [2 * n if c else 3 * n + 1 for n, c in zip(self._shape, self._closed, strict=True)]
        near = maximum_filter(abs(table.reshape(lags)) >= negligible, size, mode=modes).ravel()
        same, result = first is second, np.zeros((first.shape[0], second.shape[0]))
        lookup = table, direct, images, signs, near
        fill = partial(_covariances, _parts(first), _parts(second), *lookup, same, result)
        # Alternate rows, since those of a triangle grow longer.
        workers = worker_count()
        in_parallel(fill, [np.arange(start, len(result), workers) for start in range(workers)])
        return result + np.tril(result, -1).T if same else result
