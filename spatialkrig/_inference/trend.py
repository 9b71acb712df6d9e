"""The fixed part of the model: monomials, the user's own functions, and covariates."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spatialkrig._base.checks import as_floats
from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.observations import Observations


def monomials(dimension: int, axes: Sequence[int], degree: int) -> Integers:
    """The exponents of 1, x, y, x², xy, y², … in the given axes; none for a degree of −1."""
    terms = [
        np.bincount(np.array(factors, dtype=int), minlength=dimension)
        for order in range(degree + 1)
        for factors in itertools.combinations_with_replacement(axes, order)
    ]
    return np.array(terms, dtype=int).reshape(-1, dimension)


def monomial_names(exponents: Integers, coordinates: Sequence[str]) -> list[str]:
    """Names as statsmodels' formulas write them."""
    return [
        ":".join(
            n + (f"^{e}" if e > 1 else "") for n, e in zip(coordinates, term, strict=True) if e
        )
        or "Intercept"
        for term in exponents
    ]


@dataclass(frozen=True, eq=False)
class Trend:
    """The trend's columns, centred so that large coordinates and covariates lose no digits.

    Attributes
    ----------
    exponents
        One row for each monomial.
    function
        The user's further columns as a function of location.
    centre, offsets
        What is subtracted from the coordinates, and from the further columns and covariates.
    names
        One for each column.
    left_out, known
        The covariates that are not among the columns; and those of them whose slope is 1.
    dropped
        For each covariate that was left out because it repeats other columns, what to tell of it.
    function_columns
        How many columns `function` gives.
    """

    exponents: Integers
    function: Callable[[Floats], Any] | None
    centre: Floats
    offsets: Floats
    names: tuple[str, ...]
    left_out: tuple[int, ...] = ()
    known: tuple[int, ...] = ()
    dropped: tuple[str, ...] = ()
    function_columns: int = 0

    def columns(self, x: Floats, covariates: Floats) -> Floats:
        """The centred columns at the locations `x`. Covariates past its own are other terms'."""
        shifted = x - self.centre
        powers = [
            math.prod((shifted[:, a] ** e for a, e in enumerate(row) if e), start=np.ones(len(x)))
            for row in self.exponents
        ]
        others = self._others(x, covariates)[:, : len(self.offsets)]
        return np.column_stack([*powers, others - self.offsets])

    def known_part(self, covariates: Floats) -> Floats:
        """The sum of the offsets, as a column."""
        return np.asarray(covariates[:, self.known].sum(axis=1, keepdims=True))

    def _others(self, x: Floats, covariates: Floats) -> Floats:
        covariates = np.delete(covariates, self.left_out, axis=1) if self.left_out else covariates
        if self.function is None:
            return covariates
        own = as_floats("trend", self.function(x.copy()))
        if own.ndim not in (1, 2) or len(own) != len(x) or np.isnan(own).any():
            raise ValueError(
                f"trend must return a row of numbers for each of {len(x)} locations, "
                f"not shape {own.shape} with {int(np.isnan(own).sum())} missing"
            )
        return np.column_stack([own, covariates])

    def without(self, column: int, remark: str | None) -> "Trend":
        """The trend without one of its columns that is a covariate, and with a `remark` on that."""
        kept = [k for k in range(len(self.names) + len(self.left_out)) if k not in self.left_out]
        covariate = kept[column - len(self.exponents) - self.function_columns]
        return replace(
            self,
            offsets=np.delete(self.offsets, column - len(self.exponents)),
            names=self.names[:column] + self.names[column + 1 :],
            left_out=(*self.left_out, covariate),
            dropped=(*self.dropped, remark) if remark else self.dropped,
        )

    def uncentring(self) -> Floats:
        """C such that the centred columns are the plain ones times C."""
        count = len(self.exponents)
        matrix = np.eye(len(self.names))
        for (row, lower), (column, upper) in itertools.product(enumerate(self.exponents), repeat=2):
            matrix[row, column] = math.prod(
                math.comb(n, k) * (-shift) ** max(n - k, 0)
                for n, k, shift in zip(upper, lower, self.centre, strict=True)
            )
        if count:
            matrix[0, count:] = -self.offsets
        return matrix


def build_trend(
    sample: Observations,
    exponents: Integers,
    function: Callable[[Floats], Any] | None,
    coordinates: Sequence[str],
    covariates: Sequence[str],
    known: tuple[int, ...] = (),
    replaced: tuple[int, ...] = (),
) -> Trend:
    """The trend for observations like `sample`, whose columns have the given names.

    The covariates that are `known` have the slope 1, and other terms have `replaced` some.
    """
    centre = (sample.x.min(axis=0) + sample.x.max(axis=0)) / 2
    trend = Trend(exponents, function, centre, np.zeros(0), (), (*known, *replaced), known)
    others = trend._others(sample.x, sample.covariates[:, : len(covariates)])
    # Only an intercept can take up a shift.
    offsets = (others.min(axis=0) + others.max(axis=0)) / 2 * (len(exponents) > 0)
    kept = [name for number, name in enumerate(covariates) if number not in trend.left_out]
    own = [f"trend_{k + 1}" for k in range(others.shape[1] - len(kept))]
    names = (*monomial_names(exponents, coordinates), *own, *kept)
    return replace(trend, offsets=offsets, names=names, function_columns=len(own))
