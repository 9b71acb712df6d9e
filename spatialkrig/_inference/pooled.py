"""Independent sets of observations under one covariance, as one problem.

Together they have a block-diagonal V, and each keeps its own trend. So the working columns are each
set's T, which is zero in the others' rows, and then all the Y, one below the other.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.design import Design
from spatialkrig._inference.forms.contract import Factorisation, Form
from spatialkrig._inference.latent.evidence import Latent
from spatialkrig._inference.likelihood import Restriction
from spatialkrig._inference.observations import Source
from spatialkrig._inference.problem import Problem
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._solver.analysis import Analysis
from spatialkrig._terms.contract import AddedTerm


@dataclass(frozen=True, eq=False)
class PooledForm:
    """A `Form` for each set, and where that set's working columns stand among all."""

    forms: Sequence[Form]
    columns: Sequence[Integers]

    @property
    def work(self) -> float:
        return sum(form.work for form in self.forms)

    def at(self, ratios: Floats) -> "PooledFactorisation":
        return PooledFactorisation(self, ratios, [form.at(ratios) for form in self.forms])

    def assembled(self, crosses: Sequence[Floats]) -> Floats:
        """The sum of matrices over each set's columns, or of stacks of them."""
        size = int(self.columns[-1][-1]) + 1
        total = np.zeros((*crosses[0].shape[:-2], size, size))
        for columns, cross in zip(self.columns, crosses, strict=True):
            total[..., columns[:, None], columns] += cross
        return total


@dataclass(frozen=True, eq=False)
class PooledFactorisation:
    """A `Factorisation` that adds up those of the sets."""

    form: PooledForm
    ratios: Floats
    parts: Sequence[Factorisation]

    @property
    def log_determinant(self) -> float:
        return sum(part.log_determinant for part in self.parts)

    @cached_property
    def cross(self) -> Floats:
        return self.form.assembled([part.cross for part in self.parts])

    @cached_property
    def level_crosses(self) -> Floats:
        return self.form.assembled([part.level_crosses for part in self.parts])

    @cached_property
    def level_traces(self) -> Floats:
        return np.asarray(np.sum([part.level_traces for part in self.parts], axis=0))

    @cached_property
    def rough_traces(self) -> Floats:
        return np.asarray(np.sum([part.rough_traces for part in self.parts], axis=0))

    def level_products(self, combination: Floats) -> Floats:
        pairs = zip(self.parts, self.form.columns, strict=True)
        products = [part.level_products(combination[columns]) for part, columns in pairs]
        return np.asarray(np.sum(products, axis=0))

    def linearised(self, other: PooledForm) -> tuple[float, Floats]:
        each = [p.linearised(form) for p, form in zip(self.parts, other.forms, strict=True)]
        return sum(one[0] for one in each), self.form.assembled([one[1] for one in each])


@dataclass(frozen=True, eq=False)
class PooledProblem(Problem):
    """Serves the searches only. Its `source` merely tells where observations typically are."""

    members: Sequence[Problem] = ()

    @property
    def parts(self) -> Sequence[Problem]:
        return self.members

    def with_terms(self, added: Sequence[AddedTerm]) -> Self:
        def adapted(member: Problem) -> Problem:
            pairs = zip(added, member.added, strict=True)
            return member.with_terms([replace(new, columns=old.columns) for new, old in pairs])

        return replace(self, added=tuple(added), members=list(map(adapted, self.members)))

    def _pooled(self, forms: Sequence[Form]) -> PooledForm:
        ends = np.cumsum([member.design.trend_size for member in self.members])
        values = ends[-1] + np.arange(self.design.replicates)
        columns = [
            np.concatenate([np.arange(end - member.design.trend_size, end), values])
            for end, member in zip(ends, self.members, strict=True)
        ]
        return PooledForm(forms, columns)

    def form(self, lattice: Lattice) -> Form:
        return self._pooled([member.form(lattice) for member in self.members])

    def form_beside(self, form: Form, lattice: Lattice) -> Form:
        assert isinstance(form, PooledForm)
        pairs = zip(self.members, form.forms, strict=True)
        return self._pooled([member.form_beside(own, lattice) for member, own in pairs])

    def sparse(self, lattice: Lattice) -> Any:
        """The searches ask for this so that a map can follow. None does, so any form will do."""
        return self.form(lattice)


def pooled_problem(
    typical: Source,
    sets: Sequence[tuple[Source, Design]],
    restriction: Restriction,
    tick: Tick,
    latent: Latent | None = None,
    added: Sequence[tuple[AddedTerm, ...]] = (),
) -> PooledProblem:
    """The problem whose log-likelihood is the sum of those of `sets`, with one τ² for all.

    Each set has the same `added` terms, though perhaps in other columns; `typical` has the first's.
    """
    designs = [design for _, design in sets]
    count = sum(design.count for design in designs)

    def mean(of: Callable[[Design], float]) -> float:
        return sum(design.count * of(design) for design in designs) / count

    scale = mean(lambda design: design.scale**2) ** 0.5
    design = replace(
        designs[0],
        whitening=linalg.block_diag(*(design.whitening for design in designs)),
        baseline=np.vstack([design.baseline for design in designs]),
        scale=scale,
        exact=all(design.exact for design in designs),
        count=count,
        mean_weight=mean(lambda design: design.mean_weight),
        log_weights=sum(design.log_weights for design in designs),
    )
    # But for splines and terms, the sparse structure follows from the lattice, so one serves all.
    analyses: dict[Hashable, Analysis] = {}
    added = added or [()] * len(sets)
    members = [
        Problem(
            source,
            replace(own, scale=scale),
            restriction,
            latent=latent,
            added=terms,
            _analyses={} if terms else analyses,
        )
        for (source, own), terms in zip(sets, added, strict=True)
    ]
    return PooledProblem(typical, design, restriction, tick, {}, latent, added[0], members=members)
