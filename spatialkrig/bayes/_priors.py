"""The default priors, and the checks of those that replace them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.tensor.random.op import RandomVariable

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats
from spatialkrig.bayes._versions import INTERPRETED


def spread_prior(mean: float | Floats) -> Any:
    """For a standard deviation.

    Its density rises linearly from zero. Under one that is positive there, a level that the data
    do not need has a tail twice as long in its logarithm, which both samplers find harder.
    """
    return pm.Gamma.dist(alpha=2.0, beta=2 / np.asarray(mean, dtype=float))


def _replacement(name: str, prior: Any, shape: tuple[int, ...]) -> Any:
    """A checked copy, since a model names and keeps the variable that it is given."""
    label = f"priors[{name!r}]"
    operation = getattr(getattr(prior, "owner", None), "op", None)
    is_random = isinstance(operation, RandomVariable | pm.SymbolicRandomVariable)
    if not is_random or prior.name is not None:
        raise TypeError(
            f"{label} must be a PyMC distribution made with .dist, such as "
            f"pm.HalfNormal.dist(1.0), not {prior!r}"
        )
    try:
        draws = pm.draw(prior, 1000, random_seed=0, mode=INTERPRETED)
    except NotImplementedError:
        raise ValueError(f"{label} is improper; give a wide but proper distribution") from None
    if draws.dtype.kind != "f":
        raise ValueError(f"{label} is discrete; give a continuous distribution")
    if draws.shape[1:] not in ((), shape):
        each = f", or shape {shape} for one on each level" if shape else ""
        raise ValueError(f"{label} has shape {draws.shape[1:]}; it must be a scalar{each}")
    if name != "nu" and draws.min() < 0:
        raise ValueError(
            f"{label} allows negative values, such as {draws.min():.3g}; give a distribution on "
            "the positive numbers, such as pm.HalfNormal.dist or pm.LogNormal.dist"
        )
    if draws.ndim > 1:
        return prior.owner.clone().outputs[prior.index]
    return change_dist_size(prior, shape)


def chosen_priors(defaults: Mapping[str, Any], priors: Any) -> dict[str, Any]:
    """The `defaults`, with the user's `priors` in place of some."""
    if not isinstance(priors, Mapping | None):
        raise TypeError(f"priors must map names to PyMC distributions, not be {priors!r}")
    chosen = dict(defaults)
    for name, prior in (priors or {}).items():
        if name not in defaults:
            raise ValueError(
                f"priors has {name!r}, but the free parameters of this model are "
                f"{listed(defaults)}; estimate= and the fit's lam decide which they are"
            )
        chosen[name] = _replacement(name, prior, defaults[name].type.shape)
    return chosen
