"""Latent values and predictive distributions at targets, or at rows like the observations."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Measurements
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional, Draws, Targets
from spatialkrig._inference.latent.evidence import known_variances
from spatialkrig._inference.marginals import Marginals
from spatialkrig._lattice.lattice import basis_of
from spatialkrig._model.model import Model


def latents_at(
    field: Conditional | Marginals, targets: Targets, variance: bool | Floats = True
) -> Latents:
    """The latent values over (targets, replicates).

    `variance` says whether to compute their variances or to take them as 0, or else it holds them.
    """
    moments = field.moments(targets, variance=variance is True)
    solution, terms = field.solution, field.terms
    spread = np.zeros(len(moments.mean)) + (
        variance if moments.variance is None else moments.variance
    )
    # Where the data lie on the trend, the variances are only rounding.
    noise, spread = (0.0, 0 * spread) if field.design.exact else (solution.noise, spread)
    offsets, unwidened = np.zeros((2, len(spread)))
    if solution.of_measurement.any():
        unseen = noise * targets.rows.unexplained * (solution.ratios * solution.of_measurement)
        widenings = terms.per_level([term.widening for term in terms.each])
        offsets, unwidened = unseen.sum(axis=1), unseen @ (1 / widenings)
    excess = spread + offsets - (spread + unwidened) / solution.margin
    return Latents(
        moments.mean,
        spread[:, None],
        offsets[:, None],
        noise * targets.rows.noise[:, None],
        excess=excess[:, None],
        noise_margin=solution.margin,
    )


def drawn_latents(
    field: Conditional, family: Family, targets: Targets, drawn: Draws, rng: np.random.Generator
) -> Latents:
    """Draws over (draws, targets, replicates), from the coefficients that were `drawn`."""
    # Only a logarithm needs the variances, for the share of them that its mean leaves out.
    latents = latents_at(field, targets, family.is_logarithmic and bool(field.margin != 1))
    mean = drawn.at(targets, rng)
    return replace(latents, mean=mean, variance=0.0, offsets=drawn.new_offsets(targets, rng))


def predictive_at(
    field: Conditional | Marginals, family: Family, targets: Targets, variance: bool = True
) -> Predictive:
    """The distribution over (targets, replicates), for observations of weight 1."""
    return latents_at(field, targets, variance).predictive(family, targets.effort)


def as_observed(latents: Latents, family: Family, rows: Measurements) -> Predictive:
    """The distribution of `rows` with these latent values, under their weights and qualifiers."""
    known = known_variances(family, rows.y, rows.qualifiers)[:, None]
    return latents.predictive(family, rows.qualifiers.effort, rows.weights[:, None], known)


def predictive_of_rows(
    field: Conditional | Marginals,
    family: Family,
    frame: Frame,
    rows: Measurements,
    variance: bool = True,
) -> Predictive:
    """The distribution of observations like `rows`."""
    targets = field.targets(frame.to_model(rows.x), rows.covariates, rows.operator)
    return as_observed(latents_at(field, targets, variance), family, rows)


def measured(model: Model, fields: Floats, noise: float, rng: np.random.Generator) -> Floats:
    """New values of the rows in memory, given the latent field there and τ² as `noise`.

    They are censored as the data were: at a row's own limit, or else at the outermost of any.
    """
    rows = model.data.source.sample
    factors = basis_of(model.lattice).noise(model.data.frame.to_model(rows.x), rows.operator)
    given = as_observed(Latents(fields, 0.0, 0.0, noise * factors[:, None]), model.family, rows)
    values, sides = given.draw("observation", rng), rows.qualifiers.sides
    for side in (-1, 1):
        if np.any(sides == side):
            outermost = np.maximum(
                (side * rows.y).max(where=sides == side, initial=-np.inf), side * rows.y
            )
            values = side * np.minimum(
                side * values, np.where(sides == side, side * rows.y, outermost)
            )
    return values
