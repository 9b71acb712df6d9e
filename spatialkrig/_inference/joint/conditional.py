"""Each variable given the values of all."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.design import Design
from spatialkrig._inference.joint.factors import Factors, roots_of
from spatialkrig._inference.joint.stack import Stack, noise_covariances, patterns_of
from spatialkrig._inference.leave_one_out import left_out
from spatialkrig._inference.likelihood import Evaluation, Restriction
from spatialkrig._inference.same_place import KnownPlaces
from spatialkrig._lattice.rows import Rows
from spatialkrig._terms.sum import TermSum

# What is left of a value that alone determines a column of the trend is only rounding.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Joint:
    """All fields at these `covariances`, which are in the working units.

    A location is a sample's if it lies within the `tolerances` of it.
    """

    factors: Factors
    covariances: Floats
    restriction: Restriction
    tolerances: Floats

    @property
    def stack(self) -> Stack:
        return self.factors.stack

    @cached_property
    def _solved(self) -> tuple[Evaluation, sparse.csr_array]:
        factored, whitening = self.factors.at(self.roots)
        integrated = self.restriction.columns(*self.stack.designs)
        return Evaluation(factored.form.design, factored, integrated), whitening

    @cached_property
    def roots(self) -> Floats:
        return roots_of(self.covariances, self.stack)

    @cached_property
    def rows(self) -> sparse.csr_array:
        """The basis at all values."""
        return self.factors.rows(self.roots)

    def log_likelihood(self) -> float:
        """The log-likelihood, in the units of the latent values."""
        total = self._solved[0].log_likelihood()
        for design in self.stack.designs:
            integrated = self.restriction.columns(design)
            total -= (design.count - integrated.sum()) * np.log(design.scale)
            total += np.log(np.abs(design.whitening.diagonal()[integrated])).sum()
        return float(total)

    def field(self, variable: int, widening: float, margin: float) -> "VariableField":
        """One variable, with all its variances times `widening`, which includes the `margin`."""
        return VariableField(self._solved[0], widening, margin, joint=self, variable=variable)

    def left_out(self, rescaled: Floats) -> tuple[Floats, Floats, Floats]:
        """Predict each value from all others: the mean, its variance, and that of the noise.

        A value whose weight was lowered is predicted as it was given, with its noise `rescaled`.
        """
        evaluation, whitening = self._solved
        whole, y = Conditional(evaluation), self.stack.columns[:, -1]
        rows, columns, _ = whole.factored.form.held
        levels, noise = len(whole.terms.spans), 1 / whitening.power(2).sum(axis=0)
        # With the other values of its sample, a value is its `field` plus what their noise tells of
        # its own, plus a noise that is independent of all else.
        regressing = sparse.diags_array(noise) @ whitening.T
        told = regressing @ rows - self.rows, regressing @ columns - self.stack.columns

        def moments(share: Floats, of_field: Floats) -> tuple[Floats, Floats]:
            """The fit of a `share` of what is told, and so much `of_field`."""
            matrix = sparse.diags_array(share) @ told[0] + sparse.diags_array(of_field) @ self.rows
            both = share[:, None] * told[1] + of_field[:, None] * self.stack.columns
            basis = Rows(
                sparse.csr_array(matrix), (None,) * levels, np.zeros((len(y), levels)), 0 * y
            )
            fitted = whole.moments(Targets(basis, both[:, :-1]))
            return fitted.mean[:, 0] - share * told[1][:, -1], np.asarray(fitted.variance)

        ones, noise = np.ones(len(y)), noise * rescaled**2
        seen, seen_variance = moments(rescaled, rescaled)
        unfitted = 1 - seen_variance / noise
        errors = left_out((rescaled * y - seen)[:, None], seen_variance, unfitted, _ROUNDING)
        if (rescaled == 1).all():
            return y - errors.residuals[:, 0], errors.variances, noise
        # What is wanted differs from what the fit has seen, and moves with it as the two covary.
        mean, variance = moments(rescaled, ones)
        slopes = (variance + seen_variance - moments(0 * ones, 1 - rescaled)[1]) / 2 / noise
        mean -= slopes * errors.residuals[:, 0]
        return mean, variance + slopes**2 * (noise + errors.variances), noise

    @cached_property
    def _samples(self) -> KnownPlaces:
        return KnownPlaces(self.stack.x, self.tolerances, self.stack.x[:, :0])

    def values_at(self, x: Floats) -> Integers:
        """`Stack.values_of` the one sample at each place, or all −1 if there is none or several."""
        samples = self._samples.find(x, x[:, :0])
        return np.where(samples[:, None] >= 0, self.stack.values_of[samples], -1)

    def noise(self, x: Floats) -> Floats:
        """The noise's (places, k, k) covariances at a weight of 1."""
        return noise_covariances(self.roots[-1], self.stack.noise_factors(x))

    def noise_roots(self, x: Floats, are_samples: bool) -> Floats:
        """Square roots of the correlations of the noise of new observations at each place."""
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
    def terms(self) -> TermSum:
        return self.joint.factors.terms(self.variable, self.joint.roots)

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
            rows,
            plain.trend - columns[:, :-1],
            offset=plain.offset + self.design.scale * columns[:, -1:],
        )
