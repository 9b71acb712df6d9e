"""The sphere with depth or height."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from spatialkrig._base.checks import check_number
from spatialkrig._base.types import Floats
from spatialkrig._lattice.geometry import Geometry, check_domain, frozen_matrix
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM, Sphere


@dataclass(frozen=True)
class Shell(Geometry):
    """Longitude and latitude in degrees, and a depth or height. It takes only ``kernel="spline"``.

    Distances are straight lines between places on the globe, with the third coordinate as a
    further axis. The trend is linear in latitude and in that coordinate.

    Parameters
    ----------
    domain : ((west, east), (south, north), (low, high)), optional
        By default the smallest such box around the data.
    start_level : int, optional
        The coarsest level's spacing is 1.408 / 2^(start_level − 1) radians.
    stretch : float, optional
        How many km along the Earth's surface count as much as one unit of the third coordinate. By
        default its range counts as much as the longest side of the domain.

    Examples
    --------
    >>> x = [[0, 0, 0], [90, 10, 500], [-120, 60, 2000]]
    >>> lattice = sk.Lattice(sk.Shell(stretch=2), kernel="spline", overlap=1.5, a_wght=np.inf)
    >>> lattice.covariance(x).diagonal().round(6)
    array([1., 1., 1.])
    """

    domain: Any = None
    _: KW_ONLY
    start_level: int | None = None
    stretch: float | None = None

    dimension = 3
    floor = 1.0
    default_a_wght = np.inf
    trend_axes = (1, 2)
    wraps = True

    def __post_init__(self) -> None:
        if self.domain is not None:
            bounds = check_domain("domain", self.domain, 3)
            if bounds[2, 0] > bounds[2, 1]:
                raise ValueError(f"domain must have low below high, not {bounds[2].tolist()}")
            bounds[:2] = Sphere(bounds[:2]).domain
            object.__setattr__(self, "domain", frozen_matrix(bounds))
        object.__setattr__(self, "start_level", self.sphere.start_level)
        if self.stretch is not None:
            object.__setattr__(self, "stretch", check_number("stretch", self.stretch, above=0))

    @cached_property
    def sphere(self) -> Sphere:
        """Its first two coordinates."""
        return Sphere(self.domain and self.domain[:2], start_level=self.start_level)

    @property
    def is_settled(self) -> bool:
        return self.sphere.is_settled and self.stretch is not None

    def _on(self, sphere: Sphere, x: Floats) -> Self:
        depths = self.domain[2] if self.domain else (x[:, 2].min(), x[:, 2].max())
        longest = min(sphere.region.sides().max(), 2.0) * EARTH_RADIUS_KM
        stretch = self.stretch or longest / (np.ptp(depths) or 1.0)
        domain = *sphere.domain, depths
        return replace(self, domain=domain, start_level=sphere.start_level, stretch=stretch)

    def settle(self, x: Floats, count: int, levels: int) -> Self:
        return self._on(self.sphere.settle(x[:, :2], round(count ** (2 / 3)), levels), x)

    def coarsest(self, x: Floats) -> list[tuple[Self, float]]:
        return [(self._on(one, x), factor) for one, factor in self.sphere.coarsest(x[:, :2])]

    def spacing(self, level: int) -> float:
        return self.sphere.spacing(level)

    @property
    def _depth_unit(self) -> float:
        """The length of the third coordinate's unit in the embedded space."""
        return (self.stretch or 0.0) / EARTH_RADIUS_KM / self.spacing(0)

    def embed(self, x: Floats) -> Floats:
        depths = (x[:, 2] - self.domain[2][0]) * self._depth_unit
        return np.column_stack([self.sphere.embed(x[:, :2]), depths])

    @property
    def embedded_axes(self) -> int:
        return 4

    def restore(self, points: Floats) -> Floats:
        depths = points[:, 3] / self._depth_unit + self.domain[2][0]
        return np.column_stack([self.sphere.restore(points[:, :3]), depths])

    def mesh(self, step: float) -> Floats:
        surface, deepest = self.sphere.mesh(step), np.ptp(self.domain[2]) * self._depth_unit
        depths = np.append(np.arange(0, deepest, step), deepest)
        return np.column_stack([np.tile(surface, (len(depths), 1)), depths.repeat(len(surface))])

    def cells_over_domain(self, side: float) -> float:
        layers = np.ptp(self.domain[2]) * self._depth_unit / side + 3
        return float(self.sphere.cells_over_domain(side) * layers)

    def grid(self, level: int) -> NoReturn:
        raise ValueError("a Shell has only splines; pass kernel='spline'")

    def cost(self, levels: range, reach: float) -> NoReturn:
        self.grid(0)
