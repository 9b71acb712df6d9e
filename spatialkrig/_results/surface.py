"""The variance surface, as standard deviations under the caller's labels."""

from dataclasses import replace

import numpy as np
import xarray as xr

from spatialkrig._base.memory import empty_result
from spatialkrig._data.places.sites import Sites
from spatialkrig._model.model import Model


def variability(model: Model, sites: Sites) -> xr.Dataset:
    """The variables of `Fit.variability`."""
    basis, solution = model.conditional.basis, model.conditional.solution
    variances = empty_result(3, sites.size, 1)
    for block in sites.runs():
        x = model.data.frame.to_model(block.x)
        field = (
            np.column_stack([level.variances(x) for level in basis.levels])
            @ solution.ratios[: len(basis.levels)]
        )
        finest = basis.levels[-1].surface_at(x)
        variances[:, block.positions, 0] = (
            solution.noise * field,
            solution.noise * basis.noise(x) * model.family.has_noise,
            finest,
        )
    sample = model.source.sample.x[:: max(1, len(model.source.sample.x) // 5000)]
    variances[2] /= np.median(basis.levels[-1].surface_at(sample))
    response = replace(model.latent_response, replicates=None)
    names = ("field_sd", "noise_sd", "roughness")
    return sites.label(dict(zip(names, np.sqrt(variances), strict=True)), response)


def variation(model: Model) -> float:
    """How many times larger local variation is at rough observed places than at calm ones."""
    basis, x = model.conditional.basis, model.source.sample.x
    x = x[:: max(1, len(x) // 5000)]
    local = basis.noise(x) / model.design.mean_weight
    local = local + model.estimate.ratios[model.lattice.levels - 1] * basis.levels[-1].surface_at(x)
    calm, rough = np.quantile(local, [0.05, 0.95])
    return float(np.sqrt(rough / calm))
