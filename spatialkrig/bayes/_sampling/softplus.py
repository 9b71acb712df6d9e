"""Coordinates in which NUTS takes longer steps.

In its logarithm, a standard deviation that the data only bound from above ends in a wall, and two
that can stand in for each other lie on a sharp bend. Both are gentle in the plain value. So the
coordinate is the logarithm near zero, and the value itself beyond one posterior spread.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform, log
from pymc.model.transform.conditioning import change_value_transforms

from spatialkrig._base.types import Floats
from spatialkrig.bayes._sampling.unconstrained import Unconstrained


def _forward(library: Any, scaled: Any) -> Any:
    return scaled + library.log(-library.expm1(-scaled))


class _Softplus(Transform):  # type: ignore[misc]
    """value = scale · log(1 + exp(coordinate))."""

    name = "softplus"
    ndim_supp = 0

    def __init__(self, scale: Floats) -> None:
        self.scale = scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _forward(pt, value / self.scale)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.scale * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(self.scale) - pt.softplus(-value)


def in_softplus(
    model: Any, coordinates: Unconstrained, points: Floats
) -> tuple[Any, dict[str, Floats]]:
    """A copy of `model` in such coordinates, and the posterior draws `points` by free variable."""
    variables, columns, transforms = coordinates.variables(points), coordinates.split(points), {}
    for free in model.free_RVs:
        if isinstance(model.rvs_to_transforms[free], type(log)):
            scale = variables[free.name].std(axis=0)
            transforms[free] = _Softplus(scale)
            columns[free.name] = _forward(np, variables[free.name] / scale)
    return change_value_transforms(model, transforms), columns
