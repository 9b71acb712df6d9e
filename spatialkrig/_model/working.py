"""Data as a likelihood takes them: in the model's coordinates, and on its scale."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._data.frame import Frame
from spatialkrig._data.functions import for_model
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._families.family import Family
from spatialkrig._families.qualifiers import UNQUALIFIED
from spatialkrig._families.transformed import Transformed
from spatialkrig._inference.design import Design, build_design
from spatialkrig._inference.latent.evidence import Evidence
from spatialkrig._inference.latent.start import evidence_of, first_latent, needs_standins
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.trend import build_trend, monomials
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._model.options import Options
from spatialkrig._terms.contract import AddedTerm


def _modelled_chunk(frame: Frame, family: Family, chunk: Measurements) -> Observations:
    family = family.out_of(chunk.qualifiers.effort)
    if fault := family.fault(chunk.y):
        raise ValueError(fault.message)
    x, y = frame.to_model(chunk.x), family.forward(chunk.y)
    return Observations(x, chunk.covariates, y, chunk.weights, chunk.operator)


def as_modelled(data: Data, options: Options) -> Source:
    """The observations in the model's coordinates and on its scale."""
    change = partial(_modelled_chunk, data.frame, options.distribution)
    modelled: Source = data.source.map(change)
    return modelled


def design_for(
    source: Source,
    data: Data,
    options: Options,
    geometry: Geometry,
    added: tuple[AddedTerm, ...] = (),
) -> Design:
    """The working columns of `source`, which is `data` as modelled, beside the `added` terms."""
    default = geometry.default_degree if options.trend is None else -1
    degree = default if options.degree is None else options.degree
    exponents = monomials(geometry.dimension, geometry.trend_axes, degree)
    names = [data.frame.names[axis] for axis in data.frame.model_order]
    trend = build_trend(
        source.sample,
        exponents,
        for_model(data.frame, options.trend),
        names,
        data.covariates.names,
        data.covariates.roles.columns_of("offset"),
        tuple(column for term in added for column in term.replaced),
    )
    return build_design(source, trend, options.shared_trend)


@dataclass(frozen=True, eq=False)
class Working:
    """The rows as modelled, their design, their `evidence` if they need stand-ins, and the terms
    that are `added` to the main field.
    """

    source: Source
    design: Design
    evidence: Evidence | None
    added: tuple[AddedTerm, ...] = ()

    def exact_evidence(self, options: Options) -> Evidence:
        """The evidence of rows which need no stand-ins, to be pooled with others that do."""
        family, y = options.distribution, self.source.sample.y
        assert isinstance(family, Transformed)
        return Evidence(family.inverse(y), UNQUALIFIED, np.zeros(len(y), bool))

    def problem(self, options: Options, tick: Tick) -> Problem:
        """The likelihood, before any search."""
        latent = first_latent(options.distribution, [self.evidence]) if self.evidence else None
        return Problem(
            self.source, self.design, options.searched, tick, latent=latent, added=self.added
        )


def working_rows(
    data: Data, options: Options, geometry: Geometry, added: tuple[AddedTerm, ...] = ()
) -> Working:
    """`data`, whose frame is placed, as a likelihood with the `added` terms takes them."""
    source, given, family = as_modelled(data, options), data.source.sample, options.distribution
    design = design_for(source, data, options, geometry, added)
    if not needs_standins(family, given.qualifiers):
        return Working(source, design, None, added)
    evidence, fitting = evidence_of(source.sample, design, family, given.y, given.qualifiers)
    if design.exact and evidence.exact(family).all() and given.qualifiers.error is None:
        return Working(source, design, None, added)
    return Working(source, fitting, evidence, added)
