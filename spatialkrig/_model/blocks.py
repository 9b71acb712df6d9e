"""Means over blocks, where the field is not normal on the data's scale.

The mean and its standard deviation are exact for the points of a quadrature. All else comes from
the distribution of the family that has those two.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.places.efforts import EFFORT
from spatialkrig._families.averages import spread_of_mean, with_field_moments
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional, Draws
from spatialkrig._lattice.cuboids import in_spacings, within_limit
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._model.distribution import predictive_at
from spatialkrig._model.queries import Batch, Query
from spatialkrig._model.regions import region_layers
from spatialkrig._model.request import Request

# Along each side there is a point, and so many more for each spacing of the finest level.
_POINTS_PER_CELL = 2.5
# The covariance of a block's points grows as their square, so with more than these it is drawn.
_MOST_EXACT = 100
# The most points of all wide blocks together, and the limits of those at a time.
_ALL_POINTS, _BATCH_POINTS = 3e5, (2**13, 2**16)


def point_counts(query: Query, geometry: Geometry, finest: float) -> Integers:
    """Along each of the model's axes in space, under a lattice with this `finest` spacing."""
    sides = np.pad(query.block_sides, (0, geometry.dimension - query.frame.dimension))
    spans = in_spacings(geometry, sides, finest)[: query.frame.dimension]
    most = max(_MOST_EXACT, _ALL_POINTS / max(query.sites.size, 1))
    return within_limit(1 + _POINTS_PER_CELL * spans, most)


def _counts(field: Conditional, query: Query) -> Integers:
    finest = min(level.spacing for level in field.basis.levels)
    return point_counts(query, field.basis.geometry, finest)


def _batches(field: Conditional, query: Query, each: int) -> Iterator[Batch]:
    """Small ones stay in the processor's cache, but each takes a pass over the factor."""
    return query.batches(max(1, int(np.clip(field.basis.size, *_BATCH_POINTS)) // each))


def _exact(
    field: Conditional, family: Family, query: Query, batch: Batch, counts: Integers
) -> tuple[Predictive, Floats, Floats, int]:
    x, columns, weights = query.within(batch, counts)
    targets, members = field.targets(x, columns), weights.shape[1]
    covariances = field.covariances(targets, members) * (not field.design.exact)
    found = predictive_at(field, family, targets, variance=False)
    variance = np.maximum(np.einsum("gii->gi", covariances), 0)
    noise, means = found.noise.reshape(weights.shape), found.mean.T.reshape(-1, *weights.shape)
    each = [Predictive(family, mean, variance, noise) for mean in means]
    expected = np.column_stack([(one.expected() * weights).sum(axis=1) for one in each])
    spread = np.column_stack([spread_of_mean(one, covariances, weights) for one in each])
    rough = (np.atleast_2d((part * weights).sum(axis=-1)).T for part in (means, variance, noise))
    beyond = int(targets.rows.beyond.reshape(weights.shape).all(axis=1).sum())
    return Predictive(family, *rough), expected, spread, beyond


def block_predictives(
    field: Conditional, family: Family, query: Query
) -> Iterator[tuple[Integers, Predictive, int]]:
    """As `predictives`."""
    counts, drawn = _counts(field, query), None
    if counts.prod() > _MOST_EXACT:
        rates = {name: one for name, one in query.sites.covariates.items() if name != EFFORT}
        means = replace(query, sites=replace(query.sites, covariates=rates)).as_operator(counts)
        drawn = region_layers([field], 1, family, means, Request(), False)[0]
    for batch in _batches(field, query, counts.prod() if drawn is None else 1):
        if drawn is None:
            rough, expected, spread, beyond = _exact(field, family, query, batch, counts)
        else:
            targets = field.targets(batch.x, batch.columns)
            rough, beyond = predictive_at(field, family, targets), int(targets.rows.beyond.sum())
            rough = replace(rough, variance=rough.variance + rough.noise)
            expected, spread = drawn[:2, batch.positions]
        found = with_field_moments(rough, expected, spread)
        yield batch.positions, replace(found, effort=batch.effort), beyond


def block_draws(
    field: Conditional, family: Family, query: Query, drawn: Draws, rng: np.random.Generator
) -> Iterator[tuple[Integers, Predictive, int]]:
    """As `given_draws`. A block has the latent value at which the field is the block's mean."""
    counts = _counts(field, query)
    for batch in _batches(field, query, counts.prod() * (1 + drawn.field.shape[1] // 256)):
        x, columns, weights = query.within(batch, counts)
        targets = field.targets(x, columns)
        noise = field.surface.noise * targets.rows.noise[:, None]
        values = Predictive(family, drawn.at(targets, rng), 0.0, noise).expected()
        values = values.reshape(len(values), *weights.shape, values.shape[2])
        noise = (noise.reshape(weights.shape) * weights).sum(axis=1, keepdims=True)
        mean = np.einsum("dgir,gi->dgr", values, weights)
        latent = family.latent_of_field(mean, noise * family.has_noise)
        beyond = int(targets.rows.beyond.reshape(weights.shape).all(axis=1).sum())
        yield batch.positions, Predictive(family, latent, 0.0, noise, batch.effort), beyond
