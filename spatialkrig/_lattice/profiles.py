"""The shape of one basis function."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._solver.compiled import compiled

KERNELS = ("wendland", "triweight", "spline")

# A function counts as zero from this share of its radius on, where it is below 1e-22. The solver's
# boxes end between there and the radius, so rounding cannot couple functions that merely touch.
EDGE = 1 - 1e-8
_BOX_EDGE = 1 - 5e-9
# Q couples the neighbours of a node, so their boxes must all hold that node.
PRECISION_REACH = 1.001


@dataclass(frozen=True)
class Profile:
    """A kernel, its radius in node spacings, and whether it is a product over the axes.

    `is_coupled` says whether the precision ties a node to its neighbours.
    """

    kernel: str
    overlap: float
    tensor: bool
    is_coupled: bool = True

    @property
    def is_wendland(self) -> bool:
        return self.kernel == "wendland"

    @property
    def reach(self) -> float:
        """Half the width of a function's box, in node spacings."""
        # The cells of splines are exact in floating point.
        own = self.overlap * (1 if self.kernel == "spline" else _BOX_EDGE)
        return max(own, PRECISION_REACH) if self.is_coupled else own


@compiled
def height(radius: float, wendland: bool) -> float:
    """The kernel at a scaled distance below 1."""
    if wendland:
        return (1 - radius) ** 6 * (35 * radius**2 + 18 * radius + 3) / 3
    return (1 - radius**2) ** 3


@compiled
def heights(radii: Floats, wendland: bool) -> Floats:
    """`height` of each entry."""
    values = np.empty(len(radii))
    for entry in range(len(radii)):
        values[entry] = height(radii[entry], wendland)
    return values
