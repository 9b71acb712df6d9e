"""Predictions and draws at the sites of a query, in bounded memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.random import Generator

from spatialkrig._base.checks import check_integer
from spatialkrig._base.memory import check_memory
from spatialkrig._base.progress import Tick, no_tick, progress_line
from spatialkrig._base.types import Floats, Seed
from spatialkrig._data.places.sites import BLOCK_SIZE, Sites
from spatialkrig._data.response import Response
from spatialkrig._families.transforms import Transform
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.marginals import Marginals
from spatialkrig._model.model import Model
from spatialkrig._model.queries import Query, warn_beyond
from spatialkrig._model.request import Request
from spatialkrig._solver.threads import slices

# Numbers in one batch of drawn coefficients.
_BATCH_ENTRIES = 2**25


def empty_result(*shape: int) -> Floats:
    """An array of NaN, unless the machine could not hold a few of them."""
    what = f"a result of {np.prod(shape, dtype=float):,.0f} values"
    check_memory(
        8 * np.prod(shape, dtype=float), what, "ask for fewer, or pass chunks= for a lazy map"
    )
    return np.full(shape, np.nan)


def predicted_arrays(
    field: Conditional | Marginals,
    transform: Transform,
    query: Query,
    request: Request,
    tick: Tick = no_tick,
) -> tuple[Floats, int]:
    """The (variables, sites, replicates) values, and how many sites are beyond the lattice."""
    arrays, beyond = empty_result(len(request.names), query.layout.size, field.design.replicates), 0
    for positions, targets in query.targets(field):
        moments = field.moments(targets, variance=request.needs_variance(transform))
        variables = request.variables(
            moments.mean, moments.variance, field.surface.noise, transform
        )
        arrays[:, positions] = list(variables.values())
        beyond += int(targets.rows.beyond.sum())
        tick()
    return arrays, beyond


def labelled(arrays: Any, layout: Sites, response: Response, request: Request) -> xr.Dataset:
    """The Dataset of `arrays`, which has the requested variables along its first axis."""
    result = layout.label(dict(zip(request.names, arrays, strict=True)), response)
    return result.assign_attrs(request.attributes)


def predict(model: Model, query: Query, request: Request, progress: bool | None) -> xr.Dataset:
    """The requested variables."""
    with progress_line("predicting", progress, query.block_count) as tick:
        arrays, beyond = predicted_arrays(model.conditional, model.transform, query, request, tick)
    warn_beyond(beyond)
    return labelled(arrays, query.layout, model.data.response, request)


def drawn_arrays(
    field: Conditional, transform: Transform, query: Query, count: int, streams: Sequence[Generator]
) -> tuple[Floats, int]:
    """(count, sites, replicates) draws, and how many sites are beyond the lattice.

    The coefficients take the first stream alone, so a seed gives the same fields at any locations.
    """
    drawn, beyond = field.draw(count, streams[0]), 0
    values = empty_result(count, query.layout.size, field.design.replicates)
    for positions, targets in query.targets(field):
        values[:, positions] = transform.inverse(drawn.at(targets, streams[1]))
        beyond += int(targets.rows.beyond.sum())
    return values, beyond


def simulate(
    model: Model, query: Query, draws: int, rng: Seed, progress: bool | None
) -> xr.DataArray:
    """Draws from the conditional distribution of the field."""
    field, streams, beyond = model.conditional, np.random.default_rng(rng).spawn(2), 0
    replicates = model.design.replicates
    values = empty_result(check_integer("draws", draws, 1), query.layout.size, replicates)
    batches = slices(
        draws, max(1, _BATCH_ENTRIES // (max(field.basis.size, BLOCK_SIZE) * replicates))
    )
    with progress_line("simulating", progress, len(batches)) as tick:
        for batch in batches:
            count = len(values[batch])
            values[batch], beyond = drawn_arrays(field, model.transform, query, count, streams)
            tick()
    warn_beyond(beyond)
    return query.layout.label_draws(values, model.data.response)
