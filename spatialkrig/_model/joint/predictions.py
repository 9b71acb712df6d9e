"""Predictions and draws of several variables, over the dimension ``variable``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import check_choice, check_integer
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Seed
from spatialkrig._base.warnings import warn
from spatialkrig._families.predictive import SUBJECTS
from spatialkrig._model.joint.model import JointModel, VariableModel
from spatialkrig._model.predictions import draw_batches, empty_result, given_draws, place_cautions
from spatialkrig._model.queries import Query
from spatialkrig._model.request import BY_VARIABLE, DISTRIBUTION, Request


def models_for(model: JointModel, query: Query) -> list[VariableModel]:
    """Only scattered points can be samples: a map is of the field."""
    are_points = query.sites.dims == ("point",) and query.operator is None and not query.has_blocks
    return [one.at_samples if are_points else one for one in model.each]


def requests_for(model: JointModel, request: Request, threshold: Any) -> list[Request]:
    """Each variable's, with its own `threshold` if that is a mapping."""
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


def simulate(
    model: JointModel, query: Query, of: str, draws: int, rng: Seed, progress: bool | None
) -> xr.DataArray:
    """Joint draws from the conditional distribution."""
    check_choice("of", of, SUBJECTS)
    models, streams, beyond = models_for(model, query), np.random.default_rng(rng).spawn(2), 0
    values = empty_result(check_integer("draws", draws, 1), query.layout.size, len(models))
    roots = np.zeros((query.layout.size * (of == "observation"), len(models), len(models)))
    for batch in query.batches() if of == "observation" else ():
        roots[batch.positions] = model.joint.noise_roots(
            batch.x, models[0].conditional.fills_samples
        )
    runs = draw_batches(models[0].conditional, draws)
    with progress_line("simulating", progress, len(runs)) as tick:
        for run in runs:
            some, seed = values[run], streams[0].integers(2**62)
            if of == "observation":
                noise = np.einsum("pij,dpj->dpi", roots, streams[1].standard_normal(some.shape))
            for number, one in enumerate(models):
                field, family, beyond = one.conditional, one.family, 0
                drawn = field.draw(len(some), np.random.default_rng(seed))
                for positions, given, outside in given_draws(
                    field, family, query, drawn, streams[1]
                ):
                    if of == "observation":
                        latent = (
                            given.mean + np.sqrt(given.noise) * noise[:, positions, number, None]
                        )
                        given = replace(given, mean=latent, noise=0.0)
                    some[:, positions, number], beyond = given.expected()[..., 0], beyond + outside
            tick()
    warn(*place_cautions(query, beyond))
    labelled = query.layout.label_draws(values, model.data.response, of)
    return labelled.assign_coords(_with_variables(model, labelled.drop_vars("variable")))
