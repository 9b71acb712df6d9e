"""Predictions and draws at the sites of a query, in bounded memory."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import counted
from spatialkrig._base.memory import empty_result
from spatialkrig._base.progress import Tick, no_tick, progress_line
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._data.places.efforts import EFFORT
from spatialkrig._data.places.ranges import range_cautions
from spatialkrig._data.places.sites import BATCH_SIZE
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional, Draws
from spatialkrig._inference.marginals import Marginals
from spatialkrig._model.blocks import block_draws, block_predictives
from spatialkrig._model.distribution import drawn_latents, predictive_at
from spatialkrig._model.draws import Drawn, Streams, check_draws, draw_all, even_batches, streams_of
from spatialkrig._model.fitted import Fitted, Solved
from spatialkrig._model.queries import Query
from spatialkrig._model.regions import region_layers
from spatialkrig._model.request import Request

# Numbers in one batch of drawn coefficients.
_BATCH_ENTRIES = 2**25
# A back-transformed prediction is suspect at this multiple of the greatest observation.
_OVERSHOOT = 2.0


def predictives(
    field: Conditional | Marginals, family: Family, query: Query, variance: bool
) -> Iterator[tuple[Integers, Predictive, int]]:
    """For each batch: its positions, their distribution, and how many are beyond the lattice."""
    if query.has_blocks and not family.is_linear:
        assert isinstance(field, Conditional)
        yield from block_predictives(field, family, query)
        return
    for positions, targets in query.targets(field):
        yield positions, predictive_at(field, family, targets, variance), field.beyond(targets)


def predicted_layers(
    field: Conditional | Marginals,
    family: Family,
    query: Query,
    request: Request,
    tick: Tick = no_tick,
) -> tuple[Floats, int]:
    """The (layers, sites, replicates) values, and how many sites are beyond the lattice."""
    layers = empty_result(len(request.layers), query.layout.size, field.design.replicates)
    beyond = 0
    for positions, predictive, count in predictives(
        field, family, query, request.needs_variance(family)
    ):
        layers[:, positions] = [request.layer(predictive, name) for name in request.layers]
        beyond += count
        tick()
    return layers, beyond


def place_cautions(query: Query, beyond: int) -> list[str]:
    """What the caller should know of the places of any result."""
    return [*range_cautions(query.sites, query.frame), *beyond_cautions(beyond)]


def beyond_cautions(beyond: int) -> list[str]:
    """What is said of so many places that no basis function reaches."""
    if not beyond:
        return []
    return [
        f"{counted(beyond, 'location')} beyond the lattice, far outside the data, get the trend "
        "alone, with the field's full standard deviation. Check the coordinates' order and "
        "units, or widen the geometry's domain"
    ]


def value_cautions(model: Fitted, request: Request, query: Query, prediction: Floats) -> list[str]:
    """What the caller should know of a prediction under a transform or a family."""
    family, rows, cautions = model.family, model.data.source.sample, []
    if family.is_linear or model.exact or query.operator is not None:
        return []
    highest = np.fmax.reduce(prediction, None, initial=0)
    observed = np.where(rows.qualifiers.sides > 0, np.inf, rows.y / rows.qualifiers.effort).max()
    if highest >= _OVERSHOOT * observed > 0 and EFFORT not in query.sites.covariates:
        options = model.options
        cause = (
            f"transform={options.transform!r}" if family.is_exact else f"family={options.family!r}"
        )
        cautions.append(
            f"under {cause} the prediction reaches {highest:.3g}, far past the greatest "
            f"observation, {observed:.3g}. Going back to the data's scale magnifies a wide error "
            "bar or a steep trend, as outside the data; use a mask, degree=0, or quantiles=0.5"
        )
    if request.threshold == 0 and request.of == "field" and family.fault(np.zeros(1)) is None:
        cautions.append(
            "p_exceed is 1 everywhere, because the field is an expected value, which is always "
            "above 0; for the chance of more than nothing, pass of='observation'"
        )
    return cautions


def requested_layers(
    model: Solved, query: Query, request: Request, progress: bool | None
) -> tuple[Floats, int]:
    """`predicted_layers`, or for regions that are not normal `region_layers`."""
    field, family = model.conditional, model.family
    if query.operator is not None and not family.is_linear:
        return region_layers([field], 1, family, query, request, progress)
    with progress_line("predicting", progress, query.batch_count) as tick:
        return predicted_layers(field, family, query, request, tick)


def predict(model: Solved, query: Query, request: Request, progress: bool | None) -> xr.Dataset:
    """The requested variables."""
    layers, beyond = requested_layers(model, query, request, progress)
    warn(*place_cautions(query, beyond), *value_cautions(model, request, query, layers[0]))
    return request.labelled(layers, query.layout, model.data.response, model.family)


def latent_draws(
    field: Conditional, family: Family, query: Query, drawn: Draws, rng: np.random.Generator
) -> Iterator[tuple[Integers, Latents, Any, int]]:
    """For each batch of sites, given the coefficients that were `drawn`: its positions, its latent
    values over (draws, sites, replicates), its efforts, and how many are beyond the lattice.
    """
    if query.has_blocks and not family.is_linear:
        yield from block_draws(field, family, query, drawn, rng)
        return
    for positions, targets in query.targets(field):
        latents = drawn_latents(field, family, targets, drawn, rng)
        yield positions, latents, targets.effort, field.beyond(targets)


def sample(
    field: Conditional, family: Family, query: Query, of: str, count: int, streams: Streams
) -> Iterator[Drawn]:
    """So many draws of the field or of an observation, at the sites of the query."""
    drawn, rng = field.draw(count, streams.coefficients), streams.by_place
    for positions, latents, effort, beyond in latent_draws(field, family, query, drawn, rng):
        yield Drawn(positions, latents.drawn(family, effort, of, rng), beyond)


def draws_at_once(field: Conditional) -> int:
    """How many draws take a bounded amount of memory."""
    return _BATCH_ENTRIES // (max(field.terms.size, BATCH_SIZE) * field.design.replicates)


def simulate(
    model: Solved, query: Query, of: str, draws: int, rng: Seed, progress: bool | None
) -> xr.DataArray:
    """Draws from the conditional distribution."""
    field, draws = model.conditional, check_draws(draws, of)
    sampler = partial(sample, field, model.family, query, of)
    batches = even_batches(sampler, draws, draws_at_once(field))
    shape = draws, query.layout.size, field.design.replicates
    values, beyond = draw_all(shape, batches, streams_of(rng), progress)
    warn(*place_cautions(query, beyond))
    return query.layout.label_draws(values, model.data.response, of)
