"""Predictions and draws of several variables, over the dimension ``variable``."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.types import Seed
from spatialkrig._base.warnings import warn
from spatialkrig._inference.joint.conditional import Joint
from spatialkrig._model.draws import Drawn, Streams, check_draws, draw_all, even_batches, streams_of
from spatialkrig._model.joint.model import JointModel, VariableModel
from spatialkrig._model.predictions import draws_at_once, latent_draws, place_cautions
from spatialkrig._model.queries import Query
from spatialkrig._model.request import BY_VARIABLE, DISTRIBUTION, Request


def models_for(model: JointModel, query: Query) -> list[VariableModel]:
    """Each variable's model for this query. Only scattered points can be samples, never a map."""
    are_points = query.sites.dims == ("point",) and query.operator is None and not query.has_blocks
    return [one.at_samples if are_points else one for one in model.each]


def requests_for(model: JointModel, request: Request, threshold: Any) -> list[Request]:
    """Each variable's request, with its own `threshold` if that is a mapping."""
    if not isinstance(threshold, Mapping):
        return [replace(request, threshold=threshold)] * len(model.variables)
    own = {model.number_of(name): value for name, value in threshold.items()}
    return [replace(request, threshold=own.get(number)) for number in range(len(model.variables))]


def _with_variables(model: JointModel, result: Any) -> Any:
    if "variable" in result.coords:
        raise ValueError("the result needs the name 'variable'; rename that coordinate")
    units = [variable.units or "" for variable in model.variables]
    labels = {
        "variable": ("variable", model.names, {"long_name": "variable"}),
        DISTRIBUTION: (
            "variable",
            [one.family.distribution for one in model.each],
            {"long_name": "distribution of an observation"},
        ),
    }
    if len(set(units)) > 1:
        labels["units"] = ("variable", units, {"long_name": "unit of the variable"})
    return labels


def side_by_side(model: JointModel, results: Sequence[xr.Dataset], of: str = "field") -> xr.Dataset:
    """The results of each variable as one. What one of them lacks is NaN."""
    widest, response, arrays = max(results, key=len), model.data.response, {}
    for name, array in widest.variables.items():
        if name in widest.data_vars:
            parts = [one.variables[name] if name in one else array * np.nan for one in results]
            stack = xr.Variable.concat(parts, "variable").transpose(..., "variable")
            attributes = response.attributes(str(name), of)
            arrays[name] = xr.Variable(stack.dims, stack.data, attributes, array.encoding)
    attributes = widest.attrs | {"title": f"estimates of {response.name}"}
    joined = xr.Dataset(arrays, widest.coords, attributes).assign_coords(
        _with_variables(model, widest)
    )
    thresholds = [one.attrs.get("threshold", np.nan) for one in results]
    if "p_exceed" in joined and np.ptp(thresholds) != 0:
        del joined.attrs["threshold"]
        joined = joined.assign_coords(
            threshold=("variable", thresholds, {"long_name": "threshold"})
        )
    if "se_obs" in joined and all(
        "distribution" in r.se_obs.attrs or m.family.is_linear
        for r, m in zip(results, model.each, strict=True)
    ):
        joined["se_obs"].attrs["distribution"] = BY_VARIABLE
    return joined


def _sample(
    joint: Joint,
    models: list[VariableModel],
    query: Query,
    of: str,
    count: int,
    streams: Streams,
) -> Iterator[Drawn]:
    """So many draws of all variables. The noise of their observations at a place is correlated."""
    values = np.full((count, query.layout.size, len(models)), np.nan)
    seed, noise = streams.coefficients.integers(2**62), np.zeros(values.shape)
    if of == "observation":
        noise = streams.by_place.standard_normal(values.shape)
        for batch in query.batches():
            roots = joint.noise_roots(batch.x, models[0].conditional.fills_samples)
            noise[:, batch.positions] = np.einsum("pij,dpj->dpi", roots, noise[:, batch.positions])
    for number, variable in enumerate(models):
        field, family, beyond = variable.conditional, variable.family, 0
        drawn = field.draw(count, np.random.default_rng(seed))
        for positions, latents, _, outside in latent_draws(
            field, family, query, drawn, streams.by_place
        ):
            if of == "observation":
                # The offsets of new groups have been drawn, so they are no part of the noise.
                latents = replace(latents, mean=latents.mean + latents.offsets, offset_variance=0.0)
            given = latents.predictive(family)
            if of == "observation":
                latent = given.mean + np.sqrt(given.noise) * noise[:, positions, number, None]
                given = replace(given, mean=latent, noise=0.0)
            values[:, positions, number], beyond = given.expected()[..., 0], beyond + outside
    yield Drawn(slice(None), values, beyond)


def simulate(
    model: JointModel, query: Query, of: str, draws: int, rng: Seed, progress: bool | None
) -> xr.DataArray:
    """Joint draws from the conditional distribution."""
    models, draws = models_for(model, query), check_draws(draws, of)
    sampler = partial(_sample, model.joint, models, query, of)
    batches = even_batches(sampler, draws, draws_at_once(models[0].conditional))
    shape = draws, query.layout.size, len(models)
    values, beyond = draw_all(shape, batches, streams_of(rng), progress)
    warn(*place_cautions(query, beyond))
    labelled = query.layout.label_draws(values, model.data.response, of)
    return labelled.assign_coords(_with_variables(model, labelled.drop_vars("variable")))
