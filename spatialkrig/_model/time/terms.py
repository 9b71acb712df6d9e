"""The trend of a model with time: that in space, its yearly cycle, and a straight line."""

from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats, Integers
from spatialkrig._inference.network.cycles import Cycles
from spatialkrig._inference.same_place import place_numbers
from spatialkrig._inference.trend import Trend

# A column belongs to the place if it makes no more than this many stations of one location.
_SPLIT = 1.2
# What is left of a column after the earlier ones, as a share of it, below which it is left out.
_COLLINEAR = 1e-5


@dataclass(frozen=True, eq=False)
class TimeTerms:
    """The columns of a `trend` that are `fixed` at each place get the `cycles`, once they are less
    their `centre` and over their `spread`. Of the columns that this gives, some are `kept`.
    """

    trend: Trend
    fixed: Integers
    centre: Floats
    spread: Floats
    cycles: Cycles
    kept: Integers

    def place(self, columns: Floats) -> Floats:
        """A constant, and the fixed ones of the trend's `columns`."""
        own = (columns[:, self.fixed] - self.centre) / self.spread
        return np.column_stack([np.ones(len(columns)), own])

    def stations(self, x: Floats, covariates: Floats) -> Integers:
        """Of rows as modelled: a station is a location together with the fixed covariates."""
        return place_numbers(x, self.place(self.trend.columns(x, covariates)))

    def timed(self, place: Floats, features: Floats) -> Floats:
        """The columns that time adds, for `Cycles.features` or any sum of them."""
        return self.cycles.columns(place, features)[:, self.kept]

    def timed_at(self, x: Floats, covariates: Floats, times: Floats) -> Floats:
        """`timed` for single rows, whose `x` is as modelled."""
        return self.timed(
            self.place(self.trend.columns(x, covariates)), self.cycles.features(times)
        )

    @property
    def timed_names(self) -> list[str]:
        names = self.cycles.names(["Intercept", *(self.trend.names[k] for k in self.fixed)])
        return [names[k] for k in self.kept]

    @property
    def timed_units(self) -> Floats:
        """What turns their coefficients into those for a unit of each covariate, and of time."""
        sizes = np.ones(len(self.cycles.names(["Intercept", *map(str, self.fixed)])))
        if self.cycles.harmonics:
            sizes[2 : 2 + 2 * len(self.fixed)] = np.repeat(self.spread, 2)
        if self.cycles.spread:
            sizes[-1] = self.cycles.spread
        return np.asarray(1 / sizes[self.kept])


def _independent(earlier: Floats, columns: Floats) -> Integers:
    """Those of the `columns` that neither the `earlier` ones nor each other determine."""
    triangle = np.asarray(np.linalg.qr(np.hstack([earlier, columns]), mode="r"))
    rests, kept = triangle[earlier.shape[1] :, earlier.shape[1] :], []
    # Some rows must be left over for the variances.
    for column in range(min(columns.shape[1], (len(columns) - earlier.shape[1]) // 2)):
        if (size := np.linalg.norm(rest := rests[:, column])) > _COLLINEAR * len(columns) ** 0.5:
            kept.append(column)
            rests = rests - np.outer(rest, rest @ rests) / size**2
    return np.array(kept, dtype=int)


def terms_for(
    trend: Trend, x: Floats, covariates: Floats, times: Floats, cycles: Cycles
) -> TimeTerms:
    """For observations whose `x` is as modelled."""
    columns, locations = trend.columns(x, covariates), place_numbers(x)
    most, spreads = _SPLIT * (locations.max() + 1), columns.std(axis=0)
    varying = np.flatnonzero(np.ptp(columns, axis=0))
    fixed = np.array(
        [k for k in varying if place_numbers(locations, columns[:, k]).max() < most], np.int64
    )
    terms = TimeTerms(
        trend, fixed, columns.mean(axis=0)[fixed], spreads[fixed], cycles, np.zeros(0, int)
    )
    every = cycles.columns(terms.place(columns), cycles.features(times))
    return replace(terms, kept=_independent(columns, every))
