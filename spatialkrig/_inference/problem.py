"""One set of observations, ready to be evaluated under any lattice."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from spatialkrig._base.progress import Tick, no_tick
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._inference.design import Design, build_design
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.forms.dense import (
    Covariances,
    DenseForm,
    dense_form,
    dense_work,
    level_covariances,
)
from spatialkrig._inference.forms.sparse import SparseForm, analyse_terms
from spatialkrig._inference.forms.statistics import Statistics, gather
from spatialkrig._inference.latent.evidence import Latent
from spatialkrig._inference.likelihood import Evaluation, Restriction
from spatialkrig._inference.observations import Observations, Source
from spatialkrig._inference.placing import placed_terms
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.lattice import (
    Lattice,
    basis_of,
    check_fits_in_memory,
    cost_of,
    cubes_of,
    nodes_of,
    supported,
)
from spatialkrig._lattice.spline_grid import Cubes, SplineGrid, Support
from spatialkrig._solver.analysis import Analysis
from spatialkrig._solver.blas import NotPositiveDefiniteError
from spatialkrig._solver.cost import Cost
from spatialkrig._solver.dissection import Front, dissect, joined
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.footprint import Footprint
from spatialkrig._terms.sum import TermSum

_DENSE_BYTES = 1.5e9
# Building K_l takes a solve with Q_l for each observation: about this many flops a function.
_SOLVE_FLOPS = 1500
# With independent coefficients it takes only this many for each pair of observations.
_PAIR_FLOPS = 400
# About how many factorisations an estimate takes, counting a gradient as three.
_FACTORISATIONS = 20
# V's largest eigenvalue is up to n times the signal-to-noise ratio. Beyond this, rounding leaves
# the likelihood and the standard errors fewer than three digits.
LARGEST_SIGNAL = 1e13
# Below this, the field changes the likelihood by less than any tolerance here.
SMALLEST_SIGNAL = 1e-6


def covariance_work(lattice: Lattice, count: int) -> float:
    """The time to build each K_l for so many observations, in flops."""
    if lattice.a_wght == np.inf:
        return _PAIR_FLOPS * lattice.levels * count**2
    return _SOLVE_FLOPS * cost_of(lattice)[0] * count


def _one_to_a_cell(cells: Cubes, x: Floats) -> Floats:
    return x[np.unique(cells.keys_at(cells.geometry.embed(x)), return_index=True)[1]]


def _thinned_chunk(cells: Cubes, chunk: Observations) -> Floats:
    return _one_to_a_cell(cells, chunk.x)


def _thinned_union(cells: Cubes, first: Floats, second: Floats) -> Floats:
    return _one_to_a_cell(cells, np.vstack([first, second]))


def prefers_dense(source: Source, lattice: Lattice, added_levels: int = 0) -> bool:
    """Whether the n × n form will be the quicker way to estimate, with so many further levels."""
    levels = lattice.levels + added_levels
    if not isinstance(source, Observations) or 8 * levels * source.count**2 > _DENSE_BYTES:
        return False
    functions, cost = cost_of(lattice)
    building = covariance_work(lattice, source.count) / _FACTORISATIONS
    # An operator's rows fill G in, by an amount that the lattice alone does not tell.
    wide = source.operator is not None and source.count < functions
    return wide or building + dense_work(levels, source.count) < cost.work


@dataclass(frozen=True, eq=False)
class Problem:
    """Observations, their design, and the `restriction` of their likelihood.

    `tick` is called at each evaluation, and `known` are statistics that need no pass. With
    `latent`, the source holds only plain values, and the searches are those of `propagation`.
    The model is the main field, whose lattice the methods take, plus the `added` terms.
    `footprints` are those of the terms on observations in chunks, as far as they are known.
    """

    source: Source
    design: Design
    restriction: Restriction
    tick: Tick = no_tick
    known: Mapping[Basis, Statistics] = field(default_factory=dict)
    latent: Latent | None = None
    added: tuple[AddedTerm, ...] = ()
    footprints: dict[str, Footprint] = field(default_factory=dict)
    # The latest results of the costly steps that neither the weights nor the ratios change.
    _analyses: dict[Hashable, Analysis] = field(default_factory=dict)
    _covariances: dict[Hashable, Covariances] = field(default_factory=dict)
    _supports: dict[Hashable, Support] = field(default_factory=dict)
    _trees: dict[Hashable, tuple[Front, Integers]] = field(default_factory=dict)

    @cached_property
    def placed(self) -> tuple[AddedTerm, ...]:
        """The `added` terms, with their coefficients for these observations."""
        return placed_terms(self.added, self.source, self.footprints)

    @cached_property
    def _layout(self) -> str:
        """What tells the coefficients of these `added` terms from those of any others."""
        return repr([replace(term, widening=1.0).description() for term in self.added])

    def with_terms(self, added: Sequence[AddedTerm]) -> Self:
        """The problem with other `added` terms, which leave the same columns to the trend."""
        return replace(self, added=tuple(added))

    @property
    def added_levels(self) -> int:
        """How many levels the `added` terms have in all."""
        return sum(term.levels for term in self.added)

    def terms(self, lattice: Lattice) -> TermSum:
        """All terms, with the main field on the nodes of `lattice` that are `near` the data."""
        return TermSum(basis_of(self.near(lattice)), self.placed)

    def _tree(self, lattice: Lattice) -> tuple[Front, Integers] | None:
        """The order of elimination for a lattice of splines, which `cost` and `sparse` share."""
        nodes = nodes_of(lattice)
        if nodes is None or not self.added:
            return None if nodes is None else nodes.tree
        if (key := (nodes, self._layout)) not in self._trees:
            _keep_latest(self._trees, 2)
            self._trees[key] = dissect(self.terms(lattice).boxes())
        return self._trees[key]

    def whole_cost(self, lattice: Lattice) -> Cost:
        """The cost of factoring all terms."""
        lattice = self.near(lattice)
        if not self.added:
            return cost_of(lattice)[1]
        root = (self._tree(lattice) or dissect(self.terms(lattice).boxes()))[0]
        nodes = nodes_of(lattice)
        return Cost(root.work, (nodes.cost_on(root) if nodes else cost_of(lattice)[1]).memory)

    def cost(self, lattice: Lattice) -> Cost:
        """The memory to factor all terms, and the work beyond what the added ones need anyway."""
        whole = self.whole_cost(lattice)
        if not self.added:
            return whole
        terms = self.terms(lattice)
        alone = dissect(joined([term.boxes(terms.field) for term in terms.beside_field]))[0]
        return replace(whole, work=whole.work - alone.work)

    @property
    def parts(self) -> Sequence["Problem"]:
        """Its independent sets of observations."""
        return [self]

    @property
    def integrated(self) -> Flags:
        """Which columns of the trend the likelihood integrates out."""
        return self.restriction.columns(*(part.design for part in self.parts))

    def near(self, lattice: Lattice) -> Lattice:
        """`lattice` with a node for every spline that these observations touch, and no other."""
        if lattice.kernel != "spline" or (self.known and basis_of(lattice) in self.known):
            return lattice
        cells = cubes_of(lattice, lattice.levels - 1)
        key = None if isinstance(self.source, Observations) else cells
        if key not in self._supports:
            _keep_latest(self._supports, 2)
            thinning = partial(_thinned_chunk, cells), partial(_thinned_union, cells)
            x = self.source.sample.x if key is None else self.source.reduce(*thinning)
            self._supports[key] = Support(x)
        return supported(lattice, self._supports[key])

    def with_observations(self, observations: Observations) -> "Problem":
        """The problem for other weights or values at the same locations."""
        design = build_design(observations, self.design.trend, self.design.shared)
        return replace(self, source=observations, design=design, known={})

    def form(self, lattice: Lattice) -> Form:
        """The cheaper of the two forms."""
        lattice = self.near(lattice)
        check_fits_in_memory(lattice)
        is_dense = prefers_dense(self.source, lattice, self.added_levels)
        return self.dense(lattice) if is_dense else self.sparse(lattice)

    def form_beside(self, form: Form, lattice: Lattice) -> Form:
        """A form of the same kind and structure as `form`, for a lattice on the same nodes."""
        assert isinstance(form, SparseForm | DenseForm)
        terms = replace(form.terms, field=basis_of(_on_nodes_of(form.terms.field, lattice)))
        if isinstance(form, SparseForm):
            return self._sparse_on(form.analysis, terms)
        covariances = level_covariances(terms, self.source.sample)
        return dense_form(covariances, self.design, self.source.sample)

    def dense(self, lattice: Lattice) -> DenseForm:
        """The n × n form."""
        terms = self.terms(lattice)
        if (key := (terms.field, self._layout)) not in self._covariances:
            _keep_latest(self._covariances, 0)
            self._covariances[key] = level_covariances(terms, self.source.sample)
        return dense_form(self._covariances[key], self.design, self.source.sample)

    def sparse(self, lattice: Lattice) -> SparseForm:
        """The m × m form."""
        lattice = self.near(lattice)
        check_fits_in_memory(lattice)
        terms = self.terms(lattice)
        reaches = tuple(level.profile.reach for level in terms.field.levels)
        key = nodes_of(lattice) or (lattice.geometry, reaches), self._layout
        if key not in self._analyses:
            _keep_latest(self._analyses, 0)
            self._analyses[key] = analyse_terms(terms, self.source.sample, self._tree(lattice))
        return self._sparse_on(self._analyses[key], terms)

    def _sparse_on(self, analysis: Analysis, terms: TermSum) -> SparseForm:
        statistics = self.known.get(terms.field) or gather(
            self.source, terms, self.design, analysis.pattern, self.latent is not None
        )
        return SparseForm(terms, self.design, analysis, statistics)

    def evaluate(self, form: Form, ratios: Floats) -> Evaluation | None:
        """The fit at these ratios, or None where rounding prevents it."""
        self.tick()
        try:
            evaluation = Evaluation(self.design, form.at(ratios), self.integrated)
            evaluation.log_likelihood()
        except NotPositiveDefiniteError:
            return None
        return evaluation

    def signal_per_ratio(self, lattice: Lattice) -> Floats:
        """For each level, the sum over the observations of its signal-to-noise ratio at ρ = 1."""
        sample = self.source.sample
        variances = self.terms(lattice).typical_variances(sample.x, sample.covariates)
        if sample.operator is not None:
            variances *= np.mean(abs(sample.operator).sum(axis=1) ** 2)
        if not variances[: lattice.levels].any():
            raise ValueError("alpha or variance is 0 wherever there are observations")
        total = self.design.count * self.design.mean_weight
        return np.asarray(total * np.maximum(variances, 1e-12 * variances.max()))


def _on_nodes_of(basis: Basis, lattice: Lattice) -> Lattice:
    """A derivative must not see the jump where an observation reaches a further spline."""
    finest = basis.levels[-1].grid
    if not isinstance(finest, SplineGrid):
        return lattice
    return supported(lattice, Support(finest.used_centres(), is_embedded=True))


def _keep_latest(cache: dict[Hashable, Any], count: int) -> None:
    for key in list(cache)[: max(len(cache) - count, 0)]:
        del cache[key]
