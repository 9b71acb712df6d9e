"""What differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from pytensor.compile.mode import Mode

from spatialkrig._base.types import Floats

_OLD_ARVIZ = az.__version__.startswith("0.")

# The graph around the likelihood is a few dozen small operations. Compiling them, to C under
# PyMC 5 or by Numba under PyMC 6, would take longer than it saves.
INTERPRETED = Mode(linker="py", optimizer="fast_compile")


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """ArviZ's native container."""
    return az.InferenceData(**groups) if _OLD_ARVIZ else xr.DataTree.from_dict(groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """The reverse of `inference_data`."""
    if _OLD_ARVIZ:
        return {name: idata[name] for name in idata.groups()}
    return {name: node.to_dataset() for name, node in idata.children.items()}


def pareto_smoothed(log_weights: Floats) -> tuple[Floats, float]:
    """Importance weights that sum to 1, with their tail smoothed, and the tail's shape k."""
    if _OLD_ARVIZ:
        smoothed, shape = az.psislw(log_weights.copy())
    else:
        from arviz_stats.base import array_stats

        # This one takes log-likelihoods, whose negatives are the weights.
        smoothed, shape = array_stats.psislw(-log_weights)
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(shape)


def call_from_numba(operation: type) -> None:
    """Let Numba call the `perform` of this Op without a warning: its time is spent in LAPACK."""
    try:
        from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
    except ImportError:
        # These are PyTensor's internals. Without them it does the same, and only warns as well.
        return

    def translate(op: Any, node: Any, **options: Any) -> Any:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return generate_fallback_impl(op, node, **options)

    numba_funcify.register(operation, translate)
