"""A problem whose observations need stand-ins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._families.family import Family
from spatialkrig._families.qualifiers import Qualifiers
from spatialkrig._inference.design import Design
from spatialkrig._inference.latent.evidence import Evidence, Latent, Propagated
from spatialkrig._inference.latent.separation import separated_rows
from spatialkrig._inference.observations import Observations

# Without noise, τ² is only the unit of the ratios. In this one, the automatic model's prior on
# them expects a field of variance 1.
_UNIT_WITHOUT_NOISE = float(np.exp(-2))


def needs_standins(family: Family, qualifiers: Qualifiers) -> bool:
    """Whether any row is more or less than a normal observation with the model's own noise."""
    others = qualifiers.censored, qualifiers.error
    return not family.is_exact or any(one is not None and one.any() for one in others)


def evidence_of(
    rows: Observations, design: Design, family: Family, y: Floats, qualifiers: Qualifiers
) -> tuple[Evidence, Design]:
    """Of the values `y` as given, which are `rows` as modelled; and the design for stand-ins."""
    evidence = Evidence(y, qualifiers, np.zeros(len(y), bool))
    trend = design.trend_columns(rows.x, rows.covariates, rows.operator)
    evidence = replace(evidence, separated=separated_rows(trend, evidence.bounds(family)))
    # Equal plain values do not make the latent ones equal.
    scale = evidence.scale(family) * design.mean_weight**0.5 if design.exact else design.scale
    return evidence, replace(design, exact=False, scale=scale)


def first_latent(family: Family, evidence: Sequence[Evidence]) -> Latent:
    """The start of all searches."""
    efforts = np.concatenate([np.ravel(one.qualifiers.effort) for one in evidence])
    family = family.for_efforts(efforts)
    greatest = max(float(np.abs(one.y).max()) for one in evidence)
    evidence = [replace(one, greatest=max(greatest, one.greatest)) for one in evidence]
    standins = tuple(one.first_standins(family) for one in evidence)
    return Latent(tuple(evidence), Propagated(family, standins, _UNIT_WITHOUT_NOISE))
