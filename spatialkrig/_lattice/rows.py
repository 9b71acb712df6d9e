"""The basis at some locations, with what its columns leave out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from spatialkrig._base.types import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Absent:
    """The functions of one level that reach some locations, but have no node.

    No observation touches them, so their coefficients are still independent and standard normal.
    `matrix` has a column for each of the ascending `keys`.
    """

    matrix: sparse.csr_array
    keys: Integers

    @property
    def variances(self) -> Floats:
        """What they add to the variance of each row."""
        return np.asarray(self.matrix.power(2).sum(axis=1))

    def covariances(self, members: int) -> Floats:
        """What they add to the covariance within each run of so many rows."""
        entries = self.matrix.tocoo()
        # With columns of its own for each run, the product holds no pair from two of them.
        own = entries.row.astype(np.int64) // members * len(self.keys) + entries.col
        apart = sparse.csr_array(
            (entries.data, (entries.row, np.unique(own, return_inverse=True)[1]))
        )
        product, total = (apart @ apart.T).tocoo(), np.zeros((entries.shape[0], members))
        total[product.row, product.col % members] = product.data
        return total.reshape(-1, members, members)

    def over(self, keys: Integers) -> sparse.csr_array:
        """`matrix` with a column for each of `keys`, which include its own."""
        matrix = self.matrix
        columns = np.searchsorted(keys, self.keys)[matrix.indices]
        return sparse.csr_array((matrix.data, columns, matrix.indptr), (matrix.shape[0], len(keys)))

    def draw(self, seeds: Integers) -> Floats:
        """Their sum at each row, for each seed. A node's value follows from its key and the seed
        alone, so that draws agree from one block of locations to the next.
        """
        mixed = _mixed(_mixed(self.keys.view(np.uint64))[:, None] + seeds.view(np.uint64))
        return np.asarray(self.matrix @ ndtri(((mixed >> np.uint64(12)) + 0.5) / 2.0**52))


def _mixed(numbers: np.ndarray) -> np.ndarray:
    """The scrambling step of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers


def on_same_keys(
    parts: Sequence[Absent | None], counts: Sequence[int]
) -> tuple[list[sparse.csr_array], Integers]:
    """The matrices of `parts`, which have `counts` rows, with a column for each key of any."""
    keys = np.unique(np.concatenate([np.zeros(0, np.int64), *(p.keys for p in parts if p)]))
    return [
        sparse.csr_array((count, len(keys))) if part is None else part.over(keys)
        for part, count in zip(parts, counts, strict=True)
    ], keys


@dataclass(frozen=True, eq=False)
class Rows:
    """The basis at some locations.

    Attributes
    ----------
    matrix
        One row for each location, one column for each function that has a node.
    absent
        For each level, the functions without a node, if any reach the locations.
    lost
        For each location and level, the variance that is missing because no function is there.
    noise
        The factor on the variance of the noise.
    """

    matrix: sparse.csr_array
    absent: tuple[Absent | None, ...]
    lost: Floats
    noise: Floats

    @property
    def beyond(self) -> Flags:
        """Where no function with a node reaches."""
        return np.asarray(np.diff(self.matrix.indptr) == 0)

    @property
    def unexplained(self) -> Floats:
        """For each location and level, the variance that `matrix` does not carry."""
        nothing = np.zeros(len(self.lost))
        return self.lost + np.column_stack([a.variances if a else nothing for a in self.absent])

    def combined(self, operator: sparse.csr_array | None) -> "Rows":
        """The rows of linear functionals. Their lost variance is an upper bound."""
        if operator is None:
            return self
        absent = tuple(one and Absent(operator @ one.matrix, one.keys) for one in self.absent)
        lost = (abs(operator) @ np.sqrt(self.lost)) ** 2
        return Rows(operator @ self.matrix, absent, lost, mean_noise(operator, self.noise))

    def plus(self, other: "Rows", share: Floats) -> "Rows":
        """The sums of two sets of functionals, in which `other` has this `share` of the weight."""
        absent = []
        for pair in zip(self.absent, other.absent, strict=True):
            (first, second), keys = on_same_keys(pair, [len(share)] * 2)
            absent.append(Absent(first + second, keys) if len(keys) else None)
        lost = (np.sqrt(self.lost) + np.sqrt(other.lost)) ** 2
        noise = self.noise + share * (other.noise - self.noise)
        return Rows(self.matrix + other.matrix, tuple(absent), lost, noise)

    def take(self, rows: Integers) -> "Rows":
        """Some of the locations."""
        absent = tuple(one and Absent(one.matrix[rows], one.keys) for one in self.absent)
        return Rows(self.matrix[rows], absent, self.lost[rows], self.noise[rows])


def averaging(weights: Floats) -> sparse.csr_array:
    """The operator that takes runs of points to their means, with a row of `weights` for each."""
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    return sparse.csr_array(
        (weights.ravel(), np.arange(weights.size), starts), (len(weights), weights.size)
    )


def mean_noise(operator: sparse.csr_array, noise: Floats) -> Floats:
    """The factor on the noise of functionals: the mean over the locations that each weighs."""
    weights = abs(operator)
    return np.asarray(1 + weights @ (noise - 1) / np.maximum(weights.sum(axis=1), 1e-300))


def stacked(blocks: Sequence[Rows]) -> Rows:
    """One set of locations below another."""
    absent, counts = [], [len(block.lost) for block in blocks]
    for parts in zip(*(block.absent for block in blocks), strict=True):
        matrices, keys = on_same_keys(parts, counts)
        absent.append(Absent(sparse.vstack(matrices, format="csr"), keys) if len(keys) else None)
    return Rows(
        sparse.vstack([block.matrix for block in blocks], format="csr"),
        tuple(absent),
        np.vstack([block.lost for block in blocks]),
        np.concatenate([block.noise for block in blocks]),
    )
