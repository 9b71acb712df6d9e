"""A prediction as the sum of its parts."""

import numpy as np
import xarray as xr

from spatialkrig._base.memory import empty_result
from spatialkrig._base.warnings import warn
from spatialkrig._model.model import Model
from spatialkrig._model.predictions import place_cautions
from spatialkrig._model.queries import Query


def components(model: Model, query: Query) -> xr.Dataset:
    """The parts of the mean on the model's scale."""
    design, conditional = model.design, model.conditional
    terms, solution, sites, beyond = conditional.terms, conditional.solution, query.sites, 0
    trend = design.trend
    slopes = conditional.trend[len(trend.exponents) + trend.function_columns :]
    parts = empty_result(2 + len(terms.spans), sites.size, design.replicates)
    for batch in query.batches():
        positions = batch.positions
        columns = np.delete(batch.columns, trend.left_out, axis=1)[:, : len(slopes)]
        targets = conditional.targets(batch.x, batch.columns)
        parts[0, positions] = targets.trend @ solution.trend - columns @ slopes
        parts[1, positions] = columns @ slopes + targets.offset
        for part, span in zip(parts[2:], terms.spans, strict=True):
            part[positions] = targets.rows.matrix[:, span] @ solution.field[span]
        beyond += conditional.beyond(targets)
    warn(*place_cautions(query, beyond))
    response = model.latent_response
    result = sites.label({"polynomial": parts[0], "covariates": parts[1]}, response)
    of_field, *of_added = (parts[2:][span] for span in terms.levels_of_terms)
    if of_added:
        sums = np.array([part.sum(axis=0) for part in of_added])
        names = [term.name for term in terms.added]
        result["terms"] = sites.label_stack("terms", sums, {"term": names}, response, "field")
    levels = [sites.label({"levels": part}, response).levels.variable for part in of_field]
    # A vertical coordinate is often called level.
    dim = "lattice_level" if "level" in result.variables or "level" in result.dims else "level"
    result["levels"] = xr.Variable.concat(levels, dim)
    return result.assign_coords({dim: np.arange(len(levels))})
