"""One level of nodes on the sphere: a subdivided icosahedron, kept near a region."""

import itertools

import numpy as np
from scipy import sparse

from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Flags, Floats
from spatialkrig._lattice.geometry import FullGrid
from spatialkrig._lattice.profiles import EDGE, Profile, heights
from spatialkrig._lattice.region import Region, angle_between, degrees_of
from spatialkrig._solver.dissection import Boxes

_GOLDEN = (1 + np.sqrt(5)) / 2


def _faces() -> Floats:
    corners = [(0.0, a, b * _GOLDEN) for a in (-1.0, 1.0) for b in (-1, 1)]
    vertices = [np.roll(corner, shift) for corner in corners for shift in range(3)]
    triples = np.array(list(itertools.combinations(vertices, 3)))
    edges = np.linalg.norm(triples - np.roll(triples, 1, axis=1), axis=2)
    return np.asarray(triples[np.isclose(edges, 2).all(axis=1)])


def _on_sphere(points: Floats) -> Floats:
    return np.asarray(points / np.linalg.norm(points, axis=-1, keepdims=True))


def icosahedral_nodes(number: int, region: Region, margin: float) -> Floats:
    """The unit vectors of grid `number` within `margin` radians of `region`.

    Flat faces are quartered, and those far from the region are dropped on the way, so the work
    follows the nodes that are kept, however fine the grid.
    """
    triangles = _faces()
    for _ in range(number - 1):
        centres = _on_sphere(triangles.mean(axis=1))
        radii = angle_between(_on_sphere(triangles), centres[:, None]).max(axis=1)
        triangles = triangles[region.distance(centres) <= margin + radii + 1e-12]
        middles = (triangles + np.roll(triangles, -1, axis=1)) / 2
        tips = np.stack([triangles, middles, np.roll(middles, 1, axis=1)], axis=2)
        triangles = np.concatenate([tips.reshape(-1, 3, 3), middles])
    # Triangles that share an edge compute its midpoint from the same two numbers, so their
    # common corners are exactly equal.
    corners = triangles.reshape(-1, 3)
    corners = corners[np.lexsort(corners.T)]
    distinct = np.concatenate([[True], (corners[1:] != corners[:-1]).any(axis=1)])
    nodes = _on_sphere(corners[distinct])
    return nodes[region.distance(nodes) <= margin]


def _linear_weights(centres: Floats, around: Floats) -> Floats:
    """The least weights on each centre's neighbours that reproduce linear functions at it.

    They are equal where the neighbours are too few, collinear or all to one side, as on the rim
    of a region: negative weights there could make B singular.
    """
    count = around.shape[1]
    weights = np.full(around.shape[:2], 1 / count)
    if count < 3:
        return weights
    offsets = around - centres[:, None]
    offsets -= (offsets * centres[:, None]).sum(axis=2, keepdims=True) * centres[:, None]
    across = _on_sphere(offsets[:, 0])
    plane = offsets @ np.stack([across, np.cross(centres, across)], axis=2)
    plane /= np.abs(plane).max(axis=(1, 2), keepdims=True)
    design = np.concatenate([np.ones((*plane.shape[:2], 1)), plane], axis=2)
    normal = design.transpose(0, 2, 1) @ design
    spread = np.flatnonzero(np.linalg.det(normal) > 1e-3)
    exact = (design[spread] @ np.linalg.inv(normal[spread])[:, :, :1])[:, :, 0]
    positive = (exact > 0).all(axis=1)
    weights[spread[positive]] = exact[positive]
    return weights


class IcosahedralGrid(FullGrid):
    """The nodes of grid `number` within `buffer` spacings of `region`; boxes are in `unit`s."""

    def __init__(
        self, number: int, spacing: float, unit: float, region: Region, buffer: int, chordal: bool
    ) -> None:
        from scipy.spatial import KDTree

        super().__init__()
        self._spacing, self._unit, self._region, self._chordal = spacing, unit, region, chordal
        # Even without a buffer, the nodes must enclose the region.
        self._margin = max(buffer, 1) * spacing
        self._nodes = icosahedral_nodes(number, region, self._margin)
        self._tree = KDTree(self._nodes)

    @property
    def size(self) -> int:
        return len(self._nodes)

    def locations(self) -> Floats:
        return degrees_of(self._nodes)

    def _angle(self, distance: float) -> float:
        return float(2 * np.arcsin(min(distance / 2, 1)) if self._chordal else min(distance, np.pi))

    def _distances(self, vectors: Floats, limit: float) -> sparse.coo_array:
        """The distances below `limit` from each vector to the nodes, zeros included."""
        from scipy.spatial import KDTree

        chord = 2 * np.sin(self._angle(limit) / 2) * (1 + 1e-9)
        pairs = KDTree(vectors).sparse_distance_matrix(self._tree, chord, output_type="ndarray")
        lengths = pairs["v"] if self._chordal else 2 * np.arcsin(np.minimum(pairs["v"] / 2, 1))
        close = lengths < limit
        entries = pairs["i"][close].astype(np.int32), pairs["j"][close].astype(np.int32)
        return sparse.coo_array((lengths[close], entries), shape=(len(vectors), self.size))

    def boxes(self, reach: float) -> Boxes:
        from_axes = angle_between(self._nodes[:, None], self._region.axes())
        radius = self._angle(reach * self._spacing)
        low = np.cos(np.minimum(from_axes + radius, np.pi))
        high = np.cos(np.maximum(from_axes - radius, 0))
        return Boxes((low - 1e-14) / self._unit, (high + 1e-14) / self._unit)

    def neighbours(self) -> sparse.csr_array:
        pairs = self._distances(self._nodes, self._spacing)
        others = pairs.row != pairs.col
        entries = pairs.row[others], pairs.col[others]
        matrix = sparse.csr_array((pairs.data[others], entries), shape=pairs.shape)
        counts = np.diff(matrix.indptr)
        for count in np.unique(counts[counts > 0]):
            stored = matrix.indptr[:-1][counts == count, None] + np.arange(count)
            around = self._nodes[matrix.indices[stored]]
            matrix.data[stored] = _linear_weights(self._nodes[counts == count], around)
        return matrix

    def raw_rows(self, x: Floats, profile: Profile) -> sparse.csr_array:
        radius = profile.overlap * self._spacing
        rows = self._distances(unit_vectors(x), radius * EDGE)
        rows.data = heights(rows.data / radius, profile.is_wendland)
        return rows.tocsr()

    def covers(self, x: Floats) -> Flags:
        return self._region.distance(unit_vectors(x)) <= self._margin
