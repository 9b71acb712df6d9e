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
from spatialkrig._families.latents import Latents
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional, Draws, Targets
from spatialkrig._lattice.cuboids import in_spacings, within_limit
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._model.distribution import drawn_latents, latents_at, predictive_at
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


def _blocks_beyond(field: Conditional, points: Targets, weights: Floats) -> int:
    """How many blocks lie wholly beyond the lattice."""
    return int(field.terms.beyond(points.rows).reshape(weights.shape).all(axis=1).sum())


def _exact(
    field: Conditional, family: Family, query: Query, batch: Batch, counts: Integers
) -> tuple[Predictive, Floats, Floats, int]:
    x, columns, weights = query.within(batch, counts)
    targets, members = field.targets(x, columns), weights.shape[1]
    covariances = field.covariances(targets, members) * (not field.design.exact)
    variance = np.maximum(np.einsum("gii->gi", covariances), 0)
    points = latents_at(field, targets, variance.ravel()).predictive(family)
    noise, means = points.noise.reshape(weights.shape), points.mean.T.reshape(-1, *weights.shape)
    each = [Predictive(family, mean, variance, noise) for mean in means]
    expected = np.column_stack([(one.expected() * weights).sum(axis=1) for one in each])
    spread = np.column_stack([spread_of_mean(one, covariances, weights) for one in each])
    rough = (np.atleast_2d((part * weights).sum(axis=-1)).T for part in (means, variance, noise))
    beyond = _blocks_beyond(field, targets, weights)
    return Predictive(family, *rough), expected, spread, beyond


def block_predictives(
    field: Conditional, family: Family, query: Query
) -> Iterator[tuple[Integers, Predictive, int]]:
    """For each batch of blocks: its positions, their distribution, and how many are far off."""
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
            rough, beyond = predictive_at(field, family, targets), field.beyond(targets)
            rough = replace(rough, variance=rough.variance + rough.noise)
            expected, spread = drawn[:2, batch.positions]
        matched = with_field_moments(rough, expected, spread)
        yield batch.positions, replace(matched, effort=batch.effort), beyond


def block_draws(
    field: Conditional, family: Family, query: Query, drawn: Draws, rng: np.random.Generator
) -> Iterator[tuple[Integers, Latents, Floats, int]]:
    """For each batch of blocks: positions, draws of latent values, efforts, and how many are beyond
    the lattice. A block has the latent value at which the field is the block's mean.
    """
    counts = _counts(field, query)
    for batch in _batches(field, query, counts.prod() * (1 + drawn.field.shape[1] // 256)):
        x, columns, weights = query.within(batch, counts)
        targets = field.targets(x, columns)
        points = drawn_latents(field, family, targets, drawn, rng).predictive(family)
        values = points.expected()
        values = values.reshape(len(values), *weights.shape, values.shape[2])
        noise = (points.noise.reshape(weights.shape) * weights).sum(axis=1, keepdims=True)
        latent = family.latent_of_field(np.einsum("dgir,gi->dgr", values, weights), noise)
        # All that an observation adds is its offset here, which also single trials have.
        latents = Latents(
            latent, 0.0, noise, 0.0, np.sqrt(noise) * rng.standard_normal(latent.shape)
        )
        yield batch.positions, latents, batch.effort, _blocks_beyond(field, targets, weights)
