"""The predictive distribution at targets, or at rows like the observations."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.data import Measurements
from spatialkrig._families.family import Family
from spatialkrig._families.predictive import Predictive
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.latent.evidence import known_variances
from spatialkrig._inference.marginals import Marginals
from spatialkrig._lattice.lattice import basis_of
from spatialkrig._model.model import Model


def predictive_at(
    field: Conditional | Marginals,
    family: Family,
    targets: Targets,
    weights: Floats | None = None,
    variance: bool = True,
) -> Predictive:
    """Over (targets, replicates), for observations of these `weights`, by default 1."""
    moments = field.moments(targets, variance=variance)
    # Where the data lie on the trend, the variances are only rounding.
    noise = 0.0 if field.design.exact else field.surface.noise
    known = moments.variance is None or field.design.exact
    spread = np.zeros(len(moments.mean)) if known else np.asarray(moments.variance)
    each = noise * (targets.rows.noise if weights is None else targets.rows.noise / weights)
    return Predictive(family, moments.mean, spread[:, None], each[:, None], targets.effort)


def predictive_of_rows(
    field: Conditional | Marginals,
    family: Family,
    frame: Frame,
    rows: Measurements,
    variance: bool = True,
) -> Predictive:
    """Of observations like `rows`, each with its own weight, effort and known error."""
    targets = field.targets(frame.to_model(rows.x), rows.covariates, rows.operator)
    found = predictive_at(field, family, targets, rows.weights, variance)
    noise = found.noise + known_variances(family, rows.y, rows.qualifiers)[:, None]
    return replace(found, noise=noise, effort=rows.qualifiers.effort)


def measured(model: Model, fields: Floats, noise: float, rng: np.random.Generator) -> Floats:
    """New values of the rows in memory, given the latent field there and τ² as `noise`.

    They are censored as the data were: at a row's own limit, or else at the outermost of any.
    """
    rows, family = model.data.source.sample, model.family
    factors = basis_of(model.lattice).noise(model.data.frame.to_model(rows.x), rows.operator)
    noises = noise * factors / rows.weights + known_variances(family, rows.y, rows.qualifiers)
    given = Predictive(family, fields, 0.0, noises[:, None], rows.qualifiers.effort)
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
