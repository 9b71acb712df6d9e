"""The geometries with evenly spaced nodes: interval, rectangle, box, ring and cylinder."""

import itertools
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from spatialkrig._base.checks import check_integer
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._lattice.anisotropy import check_anisotropy
from spatialkrig._lattice.geometry import (
    SPACING_FACTORS,
    Geometry,
    check_domain,
    frozen_matrix,
    no_domain,
)
from spatialkrig._lattice.regular_grid import RegularGrid
from spatialkrig._solver.cost import Cost, estimate_cost


def bounding_box(x: Floats) -> Floats:
    """One (low, high) pair for each column."""
    return np.column_stack([x.min(axis=0), x.max(axis=0)])


@dataclass(frozen=True)
class Cartesian(Geometry):
    """What the evenly spaced geometries share; see `Rectangle` for the parameters."""

    domain: Any = None
    _: KW_ONLY
    nc: int | None = None
    buffer: int = 5
    anisotropy: Any = None
    extent: Any = None

    def __post_init__(self) -> None:
        for name in ("domain", "extent"):
            if getattr(self, name) is not None:
                bounds = check_domain(name, getattr(self, name), self.dimension)
                sides = bounds[:, 1] - bounds[:, 0]
                if sides.min() < 0 or (sides[0] if self.wraps else sides.max()) == 0:
                    raise ValueError(f"{name} must have low below high, not {bounds.tolist()}")
                object.__setattr__(self, name, frozen_matrix(bounds))
        if self.nc is not None:
            object.__setattr__(self, "nc", check_integer("nc", self.nc, 3 if self.wraps else 2))
        object.__setattr__(self, "buffer", check_integer("buffer", self.buffer, 0))
        if self.anisotropy is not None:
            matrix = check_anisotropy(self.anisotropy, self.dimension, self.wraps)
            object.__setattr__(self, "anisotropy", frozen_matrix(matrix))
        if self.extent is not None and (self.anisotropy is None or self.domain is None):
            raise ValueError("extent goes with a domain and an anisotropy; pass extent=None")

    @property
    def is_settled(self) -> bool:
        return self.domain is not None and self.nc is not None

    def settle(self, x: Floats, count: int, levels: int) -> Self:
        changes: dict[str, Any] = {}
        if self.domain is None:
            changes["domain"] = domain = bounding_box(x)
            if not np.ptp(domain[: 1 if self.wraps else None], axis=1).any():
                raise no_domain(x)
            if self.wraps:
                warn(
                    f"{type(self).__name__} has no domain, so the data's range, {domain[0, 0]:g} "
                    f"to {domain[0, 1]:g}, is taken as one period; give domain= if it is not"
                )
            if self.anisotropy is not None and not self._is_diagonal:
                changes["extent"] = bounding_box(self._transform(x))
        if self.nc is None:
            per_coarse_node = sum(2.0 ** (self.dimension * k) for k in range(min(levels, 64)))
            changes["nc"] = round(max(4.0, (count / per_coarse_node) ** (1 / self.dimension)))
        return replace(self, **changes)

    def coarsest(self, x: Floats) -> list[tuple[Self, float]]:
        settled = self.settle(x, 1, 1)
        if self.nc is not None:
            return [(settled, 1.0)]
        if not self.wraps:
            return [(replace(settled, nc=3), factor) for factor in SPACING_FACTORS]
        return [(replace(settled, nc=steps), 1.0) for steps in (4, 5, 6, 7)]

    @property
    def matrix(self) -> Floats:
        """The anisotropy V; the identity if there is none."""
        return np.eye(self.dimension) if self.anisotropy is None else np.array(self.anisotropy)

    @property
    def _is_diagonal(self) -> bool:
        return bool(np.count_nonzero(self.matrix) == np.count_nonzero(self.matrix.diagonal()))

    def _transform(self, x: Floats) -> Floats:
        if self.anisotropy is None:
            return x
        # Not a matrix product, whose rounding could depend on how many rows come at once.
        return np.asarray((x[:, None, :] * np.linalg.inv(self.matrix)).sum(axis=2))

    @cached_property
    def _bounds(self) -> Floats:
        """The box that the nodes span, after the anisotropy and before the buffer."""
        if self.extent is not None:
            return np.array(self.extent)
        return bounding_box(self._transform(np.array(list(itertools.product(*self.domain)))))

    def stretched(self, stretch: Floats, outline: Floats | None) -> Self:
        """Under the anisotropy V · stretch, spanning the locations `outline` or else the domain."""
        changed = replace(self, anisotropy=self.matrix @ stretch, extent=None)
        if outline is None or self.wraps:
            return changed
        return replace(changed, extent=bounding_box(changed._transform(outline)))

    def on_nodes_of(self, other: Self) -> Self:
        """This geometry with as many nodes as `other`, which it must closely resemble."""
        scale = self.spacing(0) / other.spacing(0)
        low = self._bounds[:, 0] / scale
        extent = np.column_stack([low, low + np.ptp(other._bounds, axis=1)])
        return replace(self, anisotropy=self.matrix * scale, extent=extent)

    def spacing(self, level: int) -> float:
        sides, nodes = np.ptp(self._bounds, axis=1), self.nc or 0
        return float(sides[0] / nodes if self.wraps else sides.max() / (nodes - 1)) / 2.0**level

    def embed(self, x: Floats) -> Floats:
        points = (self._transform(x) - self._bounds[:, 0]) / self.spacing(0)
        if self.wraps:
            points[:, 0] %= self._shape(0)[0]
        return points

    @property
    def period(self) -> float:
        return float(self.nc or 0) if self.wraps else 0.0

    def restore(self, points: Floats) -> Floats:
        return (points * self.spacing(0) + self._bounds[:, 0]) @ self.matrix.T

    def mesh(self, step: float) -> Floats:
        sides = np.ptp(self._bounds, axis=1) / self.spacing(0)
        axes = [np.append(np.arange(step / 2, side, step), [0, side]) for side in sides]
        return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, self.dimension)

    def cells_over_domain(self, side: float) -> float:
        return float(np.prod(np.ptp(self._bounds, axis=1) / self.spacing(0) / side + 1))

    @property
    def _buffers(self) -> Integers:
        return np.array([0 if self.wraps else self.buffer] + [self.buffer] * (self.dimension - 1))

    def _shape(self, level: int) -> Floats:
        steps = np.ptp(self._bounds, axis=1) / self.spacing(level)
        shape = np.floor(steps + np.maximum(1e-10, 4e-16 * steps)) + 1 + 2 * self._buffers
        if self.wraps:
            shape[0] = np.round(steps[0])
        return np.asarray(shape)

    def grid(self, level: int) -> RegularGrid:
        shape = tuple(int(size) for size in self._shape(level))
        return RegularGrid(shape, self._buffers, 2**level, self.wraps, self.embed, self.restore)

    def cost(self, levels: range, reach: float) -> tuple[float, Cost]:
        shapes = np.array([self._shape(level) for level in levels])
        closed = (self.wraps, *[False] * (self.dimension - 1))
        return float(shapes.prod(axis=1).sum()), estimate_cost(shapes, 2 * reach, closed)


@dataclass(frozen=True)
class Interval(Cartesian):
    """One coordinate, such as time or distance along a transect.

    `domain`, `nc`, `buffer`, `anisotropy` and `extent` are as for `Rectangle`. `a_wght` must be
    above 2.

    Examples
    --------
    >>> sk.Lattice(sk.Interval((0, 1), nc=5), levels=2).n_basis
    (15, 19)
    """

    dimension = 1
    floor = 2.0
    default_a_wght = 2.01
    trend_axes = (0,)


@dataclass(frozen=True)
class Rectangle(Cartesian):
    """Two coordinates on a plane. `a_wght` must be above 4.

    Parameters
    ----------
    domain : sequence of (low, high), optional
        One pair for each axis, in your coordinates. By default the data's bounding box.
    nc : int, optional
        Nodes of the coarsest level along the longest side. Each further level halves the spacing.
        By default there are about as many nodes in all as observations, and `nc` is at least 4.
    buffer : int
        Further nodes beyond each edge, on every level.
    anisotropy : matrix or Anisotropy, optional
        With a matrix V, distances are measured between the points V⁻¹x. The trend keeps x.
    extent : sequence of (low, high), optional
        The box that the nodes span, in the coordinates V⁻¹x. A fit sets it where the anisotropy
        turns the axes, since the data then need less room than the corners of `domain` do.

    Examples
    --------
    >>> sk.Lattice(sk.Rectangle([(0, 2), (0, 1)], nc=5, buffer=0), levels=2).n_basis
    (15, 45)
    """

    dimension = 2
    floor = 4.0
    default_a_wght = 4.01
    trend_axes = (0, 1)


@dataclass(frozen=True)
class Box(Cartesian):
    """Three coordinates.

    `domain`, `nc`, `buffer`, `anisotropy` and `extent` are as for `Rectangle`, but the buffer is 2
    by default. `a_wght` must be above 6.

    Examples
    --------
    >>> sk.Lattice(sk.Box([(0, 1)] * 3, nc=3), levels=1).n_basis
    (343,)
    """

    _: KW_ONLY
    buffer: int = 2

    dimension = 3
    floor = 6.0
    default_a_wght = 6.01
    trend_axes = (0, 1, 2)


@dataclass(frozen=True)
class Ring(Cartesian):
    """Two coordinates, the first of which wraps around.

    The first pair of `domain` is one period, and `nc` counts the nodes around it. `buffer`,
    `anisotropy` and `extent` are as for `Rectangle`. The trend leaves the first coordinate out.
    `a_wght` must be above 4.

    Examples
    --------
    >>> sk.Lattice(sk.Ring([(0, 360), (-30, 30)], nc=12, buffer=0), levels=1).n_basis
    (36,)
    """

    dimension = 2
    floor = 4.0
    default_a_wght = 4.01
    trend_axes = (1,)
    wraps = True


@dataclass(frozen=True)
class Cylinder(Cartesian):
    """Three coordinates, the first of which wraps around.

    `domain`, `nc`, `buffer`, `anisotropy` and `extent` are as for `Ring`. `a_wght` must be above 6.

    Examples
    --------
    >>> sk.Lattice(sk.Cylinder([(0, 6), (0, 1), (0, 2)], nc=6, buffer=0), levels=1).n_basis
    (36,)
    """

    dimension = 3
    floor = 6.0
    default_a_wght = 6.01
    trend_axes = (1, 2)
    wraps = True


def plain_geometry(dimension: int) -> type[Cartesian]:
    """The geometry without wrapping for this many coordinates."""
    if dimension not in (1, 2, 3):
        raise ValueError(
            f"x has {dimension} columns, but a lattice has 1, 2 or 3 coordinates; give one row "
            "per location, and pass further predictors as covariates"
        )
    return (Interval, Rectangle, Box)[dimension - 1]
