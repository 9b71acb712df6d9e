"""The places and times of a result, a bounded part at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.places.efforts import EFFORT
from spatialkrig._data.places.sites import SiteRun
from spatialkrig._inference.network.periods import Periods, single_steps
from spatialkrig._inference.same_place import place_numbers
from spatialkrig._model.queries import Query

# From locations and covariates, the station that each place is, or −1.
Recogniser = Callable[[Floats, Floats], Integers]
_PLACES = 4096


@dataclass(frozen=True, eq=False)
class Entries:
    """Values that are wanted: the step, the place in its patch, the position among the sites, the
    trend's covariates (NaN where missing) and the effort of each.
    """

    steps: Integers
    places: Integers
    positions: Integers
    columns: Floats
    effort: Floats


@dataclass(frozen=True, eq=False)
class Patch:
    """Places in the caller's terms, the `stations` that they are, and the `entries` at some steps.

    Unless it `is_moving`, each step has the same entries. A grid's cells are at `positions`.
    """

    x: Floats
    stations: Integers
    entries: Callable[[Integers], Entries]
    is_moving: bool
    positions: Integers | None = None


@dataclass(frozen=True, eq=False)
class Wanted(ABC):
    """Sums over `periods` at some places. A value's index is `stride` × period + position."""

    periods: Periods

    @property
    @abstractmethod
    def stride(self) -> int: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of values."""

    @property
    def operator(self) -> sparse.csc_array | None:
        """If there is one, its rows take the place of the positions."""
        return None

    @abstractmethod
    def patches(self, recognise: Recogniser) -> Iterator[Patch]: ...


@dataclass(frozen=True, eq=False)
class Scattered(Wanted):
    """Rows with a location, covariates, an effort and one of the `steps` each, or −1."""

    x: Floats
    columns: Floats
    effort: Floats
    steps: Integers

    @property
    def stride(self) -> int:
        return 0

    @property
    def size(self) -> int:
        return len(self.x)

    def _patch(self, rows: Integers, places: Integers, stations: Integers) -> Patch:
        firsts = rows[np.unique(places, return_index=True)[1]]
        at = sparse.csr_array(
            (np.ones(len(rows)), (self.steps[rows], np.arange(len(rows)))),
            (len(self.periods), len(rows)),
        )

        def entries(steps: Integers) -> Entries:
            found = at[steps].indices
            own = rows[found]
            return Entries(self.steps[own], places[found], own, self.columns[own], self.effort[own])

        return Patch(self.x[firsts], stations[firsts], entries, True)

    def patches(self, recognise: Recogniser) -> Iterator[Patch]:
        gaps = np.isnan(np.hstack([self.x, self.columns, self.effort])).any(axis=1)
        if not len(rows := np.flatnonzero(~gaps & (self.steps >= 0))):
            return
        stations = np.full(self.size, -1)
        stations[rows] = recognise(self.x[rows], self.columns[rows])
        parts, places = np.divmod(place_numbers(self.x[rows], stations[rows]), _PLACES)
        for part in range(parts.max() + 1):
            yield self._patch(rows[parts == part], places[parts == part], stations)


def scattered(x: Floats, columns: Floats, effort: Any, times: Floats) -> Scattered:
    """Rows with a time each, which may be missing."""
    distinct = np.unique(times[~np.isnan(times)])
    steps = np.where(np.isnan(times), -1, np.searchsorted(distinct, times))
    return Scattered(single_steps(distinct), x, columns, effort * np.ones((len(x), 1)), steps)


@dataclass(frozen=True, eq=False)
class Cube(Wanted):
    """Each site of a `query` in each period. Its covariates may have the dimension ``time``.

    With `are_stations`, a site at a station is that station, with its offset and drift.
    """

    query: Query
    are_stations: bool

    @cached_property
    def stride(self) -> int:
        return self.query.layout.size

    @property
    def size(self) -> int:
        return len(self.periods) * self.stride

    @cached_property
    def operator(self) -> sparse.csc_array | None:
        return None if self.query.operator is None else self.query.operator.tocsc()

    def whole(self) -> Flags:
        """For each row of the operator, whether none of its sites is masked or has no location."""
        assert self.query.operator is not None
        absent = np.ones(self.query.sites.size)
        for block in replace(self.query.sites, covariates={}).runs():
            absent[block.positions] = 0
        return np.asarray(abs(self.query.operator) @ absent == 0)

    def _patch(self, block: SiteRun, recognise: Recogniser) -> Patch:
        sites, count, x = self.query.sites, len(block.x), self.query.frame.in_convention(block.x)
        sizes = {"time": len(self.periods.times)} | dict(zip(sites.dims, sites.shape, strict=True))
        spread = {
            n: v.to_base_variable().set_dims(sizes).values for n, v in sites.covariates.items()
        }
        is_moving = any("time" in variable.dims for variable in sites.covariates.values())
        cells = np.unravel_index(block.positions, sites.shape)

        def read(steps: Integers) -> tuple[Floats, Floats]:
            given = {
                name: values[steps[:, None], *cells].ravel() for name, values in spread.items()
            }
            effort = given.get(EFFORT, np.ones(len(steps) * count))[:, None]
            return self.query.covariates.columns(np.tile(x, (len(steps), 1)), given), effort

        first = read(np.zeros(1, int))

        def entries(steps: Integers) -> Entries:
            places = np.tile(np.arange(count), len(steps))
            own = read(steps) if is_moving else (first[0][places], first[1][places])
            return Entries(np.repeat(steps, count), places, block.positions[places], *own)

        stations = recognise(block.x, first[0]) if self.are_stations else np.full(count, -1)
        return Patch(block.x, stations, entries, is_moving, block.positions)

    def patches(self, recognise: Recogniser) -> Iterator[Patch]:
        sites = self.query.sites
        covariates = {name: variable.compute() for name, variable in sites.covariates.items()}
        loaded = replace(
            self, query=replace(self.query, sites=replace(sites, covariates=covariates))
        )
        for block in replace(sites, covariates={}).runs(_PLACES):
            if self.operator is not None:
                used = np.diff(self.operator.indptr)[block.positions] > 0
                block = SiteRun(block.positions[used], block.x[used], {})
            if len(block.x):
                yield loaded._patch(block, recognise)
