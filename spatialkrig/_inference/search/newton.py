"""One step of Newton's method on a log-likelihood with a normal prior."""

from typing import Any

import numpy as np

from spatialkrig._base.types import Floats


def newton_step(
    gradient: Floats, information: Floats, residuals: Floats, prior: Floats, limits: tuple[Any, Any]
) -> tuple[Floats, float]:
    """The best step within `limits`, and the gain that it promises.

    The prior takes away half the squares of its `residuals`, whose derivatives are `prior`.
    """
    from scipy.optimize import lsq_linear

    gradient = gradient - prior.T @ residuals
    root = np.linalg.cholesky(information + prior.T @ prior)
    step = lsq_linear(root.T, np.linalg.solve(root, gradient), limits, "bvls").x
    return step, float(gradient @ step - ((root.T @ step) ** 2).sum() / 2)
