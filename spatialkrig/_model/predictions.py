"""Predictions and draws at the sites of a query, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import check_integer
from spatialkrig._base.memory import check_memory
from spatialkrig._base.progress import Tick, no_tick, progress_line
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import Covariates
from spatialkrig._data.places.sites import BLOCK_SIZE, Sites
from spatialkrig._data.response import Response
from spatialkrig._families.transforms import Transform
from spatialkrig._inference.conditional import Conditional, Targets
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


def targets_of(model: Model, query: Query) -> Iterator[tuple[Integers, Targets]]:
    """The query's blocks under this model."""
    data = model.data
    return query.targets(data.coordinates, data.covariates, model.conditional.basis, model.design)


@dataclass(frozen=True, eq=False)
class Predictor:
    """What a prediction needs besides the field. It holds no observations, so it travels light."""

    coordinates: Frame
    covariates: Covariates
    transform: Transform
    request: Request

    def arrays(
        self, field: Conditional | Marginals, query: Query, tick: Tick = no_tick
    ) -> tuple[Floats, int]:
        """The (variables, sites, replicates) values, and how many sites are beyond the lattice."""
        request, transform, beyond = self.request, self.transform, 0
        arrays = empty_result(len(request.names), query.layout.size, field.design.replicates)
        blocks = query.targets(self.coordinates, self.covariates, field.basis, field.design)
        for positions, targets in blocks:
            moments = field.moments(targets, variance=request.needs_variance(transform))
            noise = field.surface.noise
            variables = request.variables(moments.mean, moments.variance, noise, transform)
            arrays[:, positions] = list(variables.values())
            beyond += int(targets.rows.beyond.sum())
            tick()
        return arrays, beyond


def predictor_of(model: Model, request: Request) -> Predictor:
    """The predictor for this model's coordinates, covariates and scale."""
    return Predictor(model.data.coordinates, model.data.covariates, model.transform, request)


def labelled(arrays: Any, layout: Sites, response: Response, request: Request) -> xr.Dataset:
    """The Dataset of `arrays`, which has the requested variables along its first axis."""
    result = layout.label(dict(zip(request.names, arrays, strict=True)), response)
    return result.assign_attrs(request.attributes)


def predict(model: Model, query: Query, request: Request, progress: bool | None) -> xr.Dataset:
    """The requested variables."""
    with progress_line("predicting", progress, query.block_count) as tick:
        arrays, beyond = predictor_of(model, request).arrays(model.conditional, query, tick)
    warn_beyond(beyond)
    return labelled(arrays, query.layout, model.data.response, request)


def simulate(
    model: Model, query: Query, draws: int, rng: Seed, progress: bool | None
) -> xr.DataArray:
    """Draws from the conditional distribution of the field."""
    conditional, generator, beyond = model.conditional, np.random.default_rng(rng), 0
    replicates = model.design.replicates
    values = empty_result(check_integer("draws", draws, 1), query.layout.size, replicates)
    # One stream for the coefficients, so that a seed gives the same fields at any locations.
    for_coefficients, for_rest = generator.spawn(2)
    size = max(conditional.basis.size, BLOCK_SIZE) * replicates
    batches = slices(draws, max(1, _BATCH_ENTRIES // size))
    with progress_line("simulating", progress, len(batches) * query.block_count) as tick:
        for batch in batches:
            drawn, beyond = conditional.draw(len(values[batch]), for_coefficients), 0
            for positions, targets in targets_of(model, query):
                values[batch, positions] = model.transform.inverse(drawn.at(targets, for_rest))
                beyond += int(targets.rows.beyond.sum())
                tick()
    warn_beyond(beyond)
    return query.layout.label_draws(values, model.data.response)
