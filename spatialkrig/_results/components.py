"""A prediction as the sum of its parts."""

import numpy as np
import xarray as xr

from spatialkrig._base.warnings import warn
from spatialkrig._model.model import Model
from spatialkrig._model.predictions import empty_result, place_cautions
from spatialkrig._model.queries import Query


def components(model: Model, query: Query) -> xr.Dataset:
    """The parts of the mean on the model's scale."""
    data, design, conditional = model.data, model.design, model.conditional
    basis, surface, sites, beyond = conditional.basis, conditional.surface, query.sites, 0
    slopes = conditional.trend[design.terms - len(data.covariates.names) :]
    parts = empty_result(2 + len(basis.levels), sites.size, design.replicates)
    for batch in query.batches():
        positions, columns = batch.positions, batch.columns
        targets = conditional.targets(batch.x, columns)
        parts[0, positions] = targets.trend @ surface.trend - columns @ slopes
        parts[1, positions] = columns @ slopes
        for part, span in zip(parts[2:], basis.spans, strict=True):
            part[positions] = targets.rows.matrix[:, span] @ surface.field[span]
        beyond += int(targets.rows.beyond.sum())
    warn(*place_cautions(query, beyond))
    response = model.latent_response
    result = sites.label({"polynomial": parts[0], "covariates": parts[1]}, response)
    levels = [sites.label({"levels": part}, response).levels.variable for part in parts[2:]]
    # A vertical coordinate is often called level.
    dim = "lattice_level" if "level" in result.variables or "level" in result.dims else "level"
    result["levels"] = xr.Variable.concat(levels, dim)
    return result.assign_coords({dim: np.arange(len(levels))})
