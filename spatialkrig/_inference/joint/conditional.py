"""Each variable given the values of all."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.design import Design
from spatialkrig._inference.joint.factors import Factors, roots_of
from spatialkrig._inference.joint.stack import Stack, noise_covariances, patterns_of
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._lattice.basis import Basis
from spatialkrig._lattice.rows import Rows

# A place is a sample's if it is within this share of the data's extent of it.
_SAME_PLACE = 1e-9


@dataclass(frozen=True, eq=False)
class Joint:
    """All fields at these `covariances`, which are in the working units."""

    factors: Factors
    covariances: Floats
    restricted: bool

    @property
    def stack(self) -> Stack:
        return self.factors.stack

    @cached_property
    def _solved(self) -> tuple[Evaluation, sparse.csr_array]:
        factored, whitening = self.factors.at(self.roots)
        return Evaluation(factored.form.design, factored, self.restricted), whitening

    @cached_property
    def roots(self) -> Floats:
        return roots_of(self.covariances, self.stack)

    @cached_property
    def rows(self) -> sparse.csr_array:
        """The basis at all values."""
        return self.factors.rows(self.roots)

    def log_likelihood(self) -> float:
        """In the units of the latent values."""
        total = self._solved[0].log_likelihood()
        for design in self.stack.designs:
            total -= (design.count - self.restricted * design.terms) * np.log(design.scale)
            total += self.restricted * np.log(np.abs(design.whitening.diagonal())).sum()
        return float(total)

    def field(self, variable: int, widening: float) -> "VariableField":
        """One variable, with all its variances times `widening`."""
        return VariableField(self._solved[0], widening, joint=self, variable=variable)

    def left_out(self) -> tuple[Floats, Floats]:
        """For each value: its error when predicted from all others, and that error's variance."""
        evaluation, whitening = self._solved
        whole = Conditional(evaluation)
        rows, columns, _ = whole.factored.form.held
        nothing = (
            (None,) * len(whole.basis.levels),
            np.zeros((len(columns), len(whole.basis.levels))),
        )
        through = Rows(sparse.csr_array(whitening.T @ rows), *nothing, np.ones(len(columns)))
        fitted = whole.moments(Targets(through, whitening.T @ columns[:, :-1]))
        own = whitening.power(2).sum(axis=0)
        precisions = own - fitted.variance
        # What is left of a value that alone determines a term of the trend is only rounding.
        precisions[precisions < 1e-11 * own] = np.nan
        return (whitening.T @ columns[:, -1] - fitted.mean[:, 0]) / precisions, 1 / precisions

    @cached_property
    def _finder(self) -> tuple[Any, Floats, Floats]:
        from scipy.spatial import KDTree

        x = self.stack.x
        low, sides = x.min(axis=0), np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1)
        return KDTree((x - low) / sides, balanced_tree=False), low, sides

    def values_at(self, x: Floats) -> Integers:
        """`Stack.values_of` the one sample at each place, or all −1 if there is none or several."""
        tree, low, sides = self._finder
        distances, samples = tree.query((x - low) / sides, 2, distance_upper_bound=_SAME_PLACE)
        is_one = np.isfinite(distances).sum(axis=1) == 1
        return np.where(is_one[:, None], self.stack.values_of[samples[:, 0] * is_one], -1)

    def noise(self, x: Floats) -> Floats:
        """Its (places, k, k) covariances at a weight of 1."""
        return noise_covariances(self.roots[-1], self.stack.noise_factors(x))

    def noise_roots(self, x: Floats, are_samples: bool) -> Floats:
        """Those of the correlations of the noise of new observations at each place."""
        noise = self.noise(x)
        for kind, places in patterns_of(self.values_at(x) >= 0) if are_samples else ():
            own, known = noise[places], np.flatnonzero(kind)
            given = own - own[:, :, known] @ np.linalg.solve(
                own[:, known[:, None], known], own[:, known]
            )
            # What is measured again comes from a new sample.
            given[:, known[:, None], known] = own[:, known[:, None], known]
            noise[places] = given
        return np.asarray(
            np.linalg.cholesky(noise) / np.sqrt(np.einsum("pii->pi", noise))[..., None]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableField(Conditional):
    """The `Conditional` of one `variable`. Equal generators give the variables joint draws.

    If it `fills_samples`, a target at a sample that lacks the variable is the value of that sample:
    the noise of its other values then tells a part of this one's.
    """

    joint: Joint
    variable: int
    fills_samples: bool = False

    @cached_property
    def basis(self) -> Basis:
        return self.joint.factors.basis(self.variable, self.joint.roots)

    @cached_property
    def design(self) -> Design:
        return self.joint.stack.design_of(self.variable)

    def targets(
        self, x: Floats, covariates: Floats, operator: sparse.csr_array | None = None
    ) -> Targets:
        plain, joint, own = super().targets(x, covariates, operator), self.joint, self.variable
        if not self.fills_samples:
            return plain
        values, stack = joint.values_at(x), joint.stack
        slopes, explained = np.zeros(values.shape), np.zeros(len(x))
        for kind, places in patterns_of(values >= 0):
            if kind.any() and not kind[own]:
                noise = joint.noise(x[places])[:, kind]
                slope = np.linalg.solve(noise[:, :, kind], noise[:, :, [own]])[..., 0]
                slopes[np.ix_(places, kind)] = slope
                explained[places] = (slope * noise[:, :, own]).sum(axis=1)
        slopes /= stack.spreads[values]
        places, others = np.nonzero(slopes)
        entries = slopes[places, others], (places, values[places, others])
        told = sparse.csr_array(entries, (len(x), len(stack.spreads)))
        matrix, columns = plain.rows.matrix - told @ joint.rows, told @ stack.columns
        rows = replace(plain.rows, matrix=matrix, noise=plain.rows.noise - explained)
        return Targets(
            rows, plain.trend - columns[:, :-1], offset=self.design.scale * columns[:, -1:]
        )
