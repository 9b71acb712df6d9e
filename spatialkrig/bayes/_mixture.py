"""Predictions and draws from an equal mixture of fields, with one factorisation at a time."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize.elementwise import find_root

from spatialkrig._base.memory import check_memory, empty_result
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional
from spatialkrig._model.draws import (
    Batch,
    Sampler,
    check_draws,
    draw_all,
    streams_of,
)
from spatialkrig._model.predictions import draws_at_once, place_cautions, predictives, sample
from spatialkrig._model.queries import Query
from spatialkrig._model.regions import region_layers
from spatialkrig._model.request import Request
from spatialkrig._solver.cholesky import column_blocks
from spatialkrig._solver.threads import slices
from spatialkrig.bayes._marginal import Likelihood


def _least_count(
    excess: Callable[[Floats, Integers], Floats], low: Floats, high: Floats, columns: Integers
) -> Floats:
    """The least whole number above `low` at which `excess` is not negative."""
    while (high - low > np.maximum(1e-12 * high, 1)).any():
        middle = np.ceil((low + high) / 2)
        enough = (excess(middle, columns) >= 0) | (middle == high)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def mixture_quantile(components: Predictive, probability: float, of: str) -> Floats:
    """For each column, that of the equal mixture of the distributions in its rows."""
    quantiles = np.full(components.mean.shape[1], np.nan)
    known = np.flatnonzero(~np.isnan(components.mean[0]))

    def at(columns: Integers) -> Predictive:
        return components.take((slice(None), columns))

    def excess(value: Floats, columns: Integers) -> Floats:
        return np.asarray(1 - at(columns).exceedance(value, of).mean(axis=0) - probability)

    for block in column_blocks(16 * len(components.mean), len(known)):
        each = at(known[block]).quantile(probability, of)
        low, high = each.min(axis=0), each.max(axis=0)
        if of == "observation" and components.family.effort_name:
            quantiles[known[block]] = _least_count(excess, low - 1, high, known[block])
            continue
        root = find_root(excess, (low, high), args=(known[block],), tolerances={"fatol": 1e-10})
        # No sign changes where the components agree to rounding, or the quantile is a dry day's 0.
        quantiles[known[block]] = np.where(root.success, root.x, low)
    return quantiles


def _component(
    likelihood: Likelihood, vector: Floats, query: Query, variance: bool
) -> tuple[Predictive, int]:
    """Over all sites and replicates, flat, and how many sites are beyond the lattice."""
    field, family, beyond = likelihood.conditional(vector), likelihood.view.family, 0
    arrays = empty_result(4, query.layout.size, field.design.replicates)
    for positions, found, count in predictives(field, family, query, variance):
        each = found.mean, found.variance, found.noise, found.effort
        arrays[:, positions], beyond = np.broadcast_arrays(*each), beyond + count
    return Predictive(family, *arrays.reshape(4, -1)), beyond


def predict(
    likelihood: Likelihood, vectors: Floats, query: Query, request: Request, progress: bool | None
) -> xr.Dataset:
    """The requested variables of the mixture over `vectors`."""
    view, beyond = likelihood.view, 0
    if query.operator is not None and not view.family.is_linear:
        fields = map(likelihood.conditional, vectors)
        layers, beyond = region_layers(fields, len(vectors), view.family, query, request, progress)
        warn(*place_cautions(query, beyond))
        return request.labelled(layers, query.layout, view.response, view.family)
    shape = query.layout.size, view.rows.y.shape[1]
    # Only quantiles need all components at once.
    held, size = len(vectors) if request.probabilities else 0, shape[0] * shape[1]
    check_memory(24.0 * held * size, "level or quantiles", "pass fewer components or locations")
    means, variances, noises = np.empty((3, held, size))
    sums = {name: np.zeros(size) for name in request.names if name not in request.probabilities}
    mean, scatter = sums.pop("prediction"), np.zeros(size)
    with progress_line("predicting", progress, len(vectors)) as tick:
        for number, vector in enumerate(vectors):
            one, beyond = _component(likelihood, vector, query, request.needs_variance(view.family))
            change = one.expected() - mean
            mean += change / (number + 1)
            scatter += change**2 * number / (number + 1)
            for name, total in sums.items():
                total += request.layer(one, name) ** (1 if name == "p_exceed" else 2)
            if held:
                means[number], variances[number], noises[number] = one.mean, one.variance, one.noise
            tick()
    found = {"prediction": mean}
    for name, total in sums.items():
        is_spread = name != "p_exceed"
        found[name] = (
            np.sqrt((total + scatter) / len(vectors)) if is_spread else total / len(vectors)
        )
    components = Predictive(view.family, means, variances, noises, one.effort)
    for name, probability in request.probabilities.items():
        found[name] = mixture_quantile(components, probability, request.of)
    warn(*place_cautions(query, beyond), *view.value_cautions(request, query, mean))
    layers = np.array([found[name].reshape(shape) for name in request.layers])
    return request.labelled(layers, query.layout, view.response, view.family)


def mixed_batches(
    likelihood: Likelihood,
    vectors: Floats,
    draws: int,
    sampler_for: Callable[[Conditional], Sampler],
    rng: np.random.Generator,
) -> Iterator[Batch]:
    """So many draws, shared evenly and at random among the components, which take turns."""
    owners = rng.permutation(rng.permutation(len(vectors))[np.arange(draws) % len(vectors)])
    for owner in np.unique(owners):
        numbers = np.flatnonzero(owners == owner)
        conditional = likelihood.conditional(vectors[owner])
        for run in slices(len(numbers), max(draws_at_once(conditional), 1)):
            yield numbers[run], sampler_for(conditional)
        # Only one factorisation is held at a time.
        del conditional


def simulate(
    likelihood: Likelihood,
    vectors: Floats,
    query: Query,
    of: str,
    draws: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> xr.DataArray:
    """Draws of the field or of observations."""
    view, draws, streams = likelihood.view, check_draws(draws, of), streams_of(rng)

    def sampler_for(conditional: Conditional) -> Sampler:
        return partial(sample, conditional, view.family, query, of)

    batches = mixed_batches(likelihood, vectors, draws, sampler_for, rng)
    shape = draws, query.layout.size, view.rows.y.shape[1]
    values, beyond = draw_all(shape, batches, streams, progress)
    warn(*place_cautions(query, beyond))
    return query.layout.label_draws(values, view.response, of)
