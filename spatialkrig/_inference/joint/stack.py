"""The values of all variables in one column, and the noise that ties those of a sample."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._inference.design import Design
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.same_place import place_numbers
from spatialkrig._lattice.surface import VarianceSurface
from spatialkrig._solver.threads import spans_of
from spatialkrig._terms.contract import AddedTerm


def sample_numbers(x: Floats, measured: Flags) -> Integers:
    """The sample of each row. Rows at one place are one, unless a variable is in two of them."""
    places = place_numbers(x)
    counts = np.column_stack([np.bincount(places, column) for column in measured.T])
    own = np.arange(len(x)) * (counts.max(axis=1) > 1)[places]
    return np.unique(places * len(x) + own, return_inverse=True)[1]


def noise_covariances(root: Floats, factors: Floats) -> Floats:
    """Among the variables that are the rows of `root`, for each row of `Stack.noise_factors`."""
    return np.asarray((root * factors[:, None]) @ root.T)


def patterns_of(present: Flags) -> list[tuple[Flags, Integers]]:
    """Each set of variables that some rows of `present` have, with those rows."""
    kinds, numbers = np.unique(present, axis=0, return_inverse=True)
    return [(kind, np.flatnonzero(numbers.ravel() == k)) for k, kind in enumerate(kinds)]


@dataclass(frozen=True, eq=False)
class Stack:
    """For each variable: its rows, their design, the sample of each, and its own field's surface.

    It also has its `added` terms, and the `term_variances` of their levels. All is in each design's
    working units.
    """

    parts: tuple[Observations, ...]
    designs: tuple[Design, ...]
    samples: tuple[Integers, ...]
    surfaces: tuple[VarianceSurface | None, ...]
    added: tuple[tuple[AddedTerm, ...], ...]
    term_variances: tuple[Floats, ...]

    @cached_property
    def spans(self) -> list[slice]:
        """The values of each variable."""
        return spans_of(part.count for part in self.parts)

    @cached_property
    def owners(self) -> Integers:
        """The variable of each value."""
        return np.repeat(np.arange(len(self.parts)), [part.count for part in self.parts])

    @cached_property
    def order(self) -> Integers:
        """The variables, from the one with most values down."""
        return np.argsort([-part.count for part in self.parts], kind="stable")

    @cached_property
    def values_of(self) -> Integers:
        """For each sample and variable, the number of its value, or −1."""
        samples = np.concatenate(self.samples)
        table = np.full((samples.max() + 1, len(self.parts)), -1)
        table[samples, self.owners] = np.arange(len(samples))
        return table

    @cached_property
    def patterns(self) -> list[tuple[Flags, Integers]]:
        return patterns_of(self.values_of >= 0)

    @cached_property
    def x(self) -> Floats:
        """The location of each sample."""
        return np.asarray(np.vstack([part.x for part in self.parts])[self.values_of.max(axis=1)])

    @cached_property
    def spreads(self) -> Floats:
        """What each value's weight makes of its noise."""
        return np.asarray(np.concatenate([part.weights for part in self.parts]) ** -0.5)

    @cached_property
    def field_surfaces(self) -> list[VarianceSurface | None]:
        """The `surfaces` in the `order` of the fields."""
        return [self.surfaces[variable] for variable in self.order]

    def noise_factors(self, x: Floats) -> Floats:
        """The surfaces' factors on the variance of each field's noise, as (places, k)."""
        logarithms = [one.of_noise(x) if one else np.zeros(len(x)) for one in self.field_surfaces]
        return np.asarray(np.exp(np.column_stack(logarithms)))

    @cached_property
    def sample_factors(self) -> Floats:
        """The `noise_factors` of the samples."""
        return self.noise_factors(self.x)

    @cached_property
    def columns(self) -> Floats:
        """Z: each variable's own trend, and then all values."""
        each = [d.columns(part) for d, part in zip(self.designs, self.parts, strict=True)]
        trends = linalg.block_diag(*(columns[:, :-1] for columns in each))
        return np.column_stack([trends, np.concatenate([columns[:, -1] for columns in each])])

    def design(self, log_weights: float) -> Design:
        """That of `columns`, whose noise is known."""
        terms, count = self.columns.shape[1] - 1, len(self.columns)
        plain = np.eye(terms), np.zeros((terms, 1)), 1.0, False, False, count, 1.0, log_weights
        return Design(self.designs[0].trend, *plain, noise=1.0)

    def design_of(self, variable: int) -> Design:
        """A variable's own, with zeros for the trends of the others."""
        terms, own = [design.trend_size for design in self.designs], self.designs[variable]
        around = sum(terms[:variable]), sum(terms[variable + 1 :])
        whitening = np.pad(own.whitening, [(0, 0), around])
        return replace(own, whitening=whitening, baseline=np.pad(own.baseline, [around, (0, 0)]))

    def whitening(self, root: Floats) -> sparse.csr_array:
        """The triangular W under which the noise, whose A is `root`, is standard normal."""
        rows, columns, entries = [], [], []
        for kind, samples in self.patterns:
            # A value then takes in only variables that have nodes wherever it has.
            chosen = self.order[kind[self.order]]
            noise = noise_covariances(root[chosen], self.sample_factors[samples])
            inverse = np.linalg.inv(np.linalg.cholesky(noise))
            values, (own, other) = self.values_of[samples][:, chosen], np.tril_indices(len(chosen))
            rows.append(values[:, own].ravel())
            columns.append(values[:, other].ravel())
            entries.append((inverse[:, own, other] / self.spreads[values[:, other]]).ravel())
        places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
        return sparse.csr_array((np.concatenate(entries), places), (len(self.spreads),) * 2)
