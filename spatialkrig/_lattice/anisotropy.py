"""Geometric anisotropy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatialkrig._base.checks import as_floats, check_number
from spatialkrig._base.types import Floats


@dataclass(frozen=True)
class Anisotropy:
    """Anisotropy in the plane as a direction and a ratio, for a geometry's `anisotropy`.

    Parameters
    ----------
    angle : float
        The direction in which correlation reaches farthest, in degrees anticlockwise from the
        first axis.
    ratio : float
        How many times farther it reaches that way than across.

    Examples
    --------
    >>> sk.Rectangle(anisotropy=sk.Anisotropy(angle=0, ratio=3)).anisotropy
    ((3.0, 0.0), (0.0, 1.0))
    """

    angle: float
    ratio: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "angle", check_number("angle", self.angle))
        object.__setattr__(self, "ratio", check_number("ratio", self.ratio, above=0))


def angle_and_ratio(matrix: Floats) -> Anisotropy:
    """The direction, in 0…180°, and the ratio that a 2 × 2 matrix implies."""
    directions, lengths, _ = np.linalg.svd(matrix)
    angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
    return Anisotropy(float(np.round(angle, 9) % 180), float(lengths[0] / lengths[1]))


def check_anisotropy(anisotropy: Any, dimension: int, wraps: bool) -> Floats:
    """The matrix V, by which a location x becomes V⁻¹x."""
    if isinstance(anisotropy, Anisotropy):
        cosine, sine = np.cos(np.radians(anisotropy.angle)), np.sin(np.radians(anisotropy.angle))
        anisotropy = np.array([[cosine, -sine], [sine, cosine]]) * [anisotropy.ratio, 1.0] + 0.0
    matrix = np.atleast_2d(as_floats("anisotropy", anisotropy))
    if matrix.shape != (dimension, dimension) or np.isnan(matrix).any():
        raise ValueError(
            f"anisotropy must be a {dimension} × {dimension} matrix (in the plane also "
            f"Anisotropy(angle, ratio)), not {anisotropy!r}"
        )
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    if not sizes.all() or np.linalg.matrix_rank(matrix / sizes) < dimension:
        raise ValueError(f"anisotropy must be an invertible matrix, not {matrix.tolist()}")
    if wraps and (matrix[0, 1:].any() or matrix[1:, 0].any() or matrix[0, 0] < 0):
        raise ValueError(
            "anisotropy may stretch the axis that wraps, but not mix it with another: its first "
            f"row and column must be zero but for a positive corner, not {matrix.tolist()}"
        )
    return matrix


def stretches(dimension: int, wraps: bool) -> Floats:
    """A basis of the symmetric matrices S of trace 0, so that V exp(S) keeps V's volume."""
    unit = np.eye(dimension)
    directions = [np.diag(unit[0] - unit[axis]) for axis in range(1, dimension)]
    directions += [
        np.outer(unit[i], unit[j]) + np.outer(unit[j], unit[i])
        for i in range(int(wraps), dimension)
        for j in range(i + 1, dimension)
    ]
    return np.array(directions).reshape(-1, dimension, dimension)
