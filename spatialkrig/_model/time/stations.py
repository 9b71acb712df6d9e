"""The station form: processes that are separable in space and time, and a Kalman smoother."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._inference.latent.evidence import Evidence, Standins, known_variances
from spatialkrig._inference.network.draws import at_places, at_stations
from spatialkrig._inference.network.periods import Periods, batches
from spatialkrig._inference.network.posterior import NetworkSmoother
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.rows import Readings
from spatialkrig._inference.network.spatial import Surroundings, Ties
from spatialkrig._inference.network.structure import (
    DRIFT,
    GROUPS,
    LASTING,
    PASSING,
    TREND,
    Network,
    Parameters,
)
from spatialkrig._lattice.lattice import Lattice, basis_of
from spatialkrig._model.time.field import Drawer, TimeField
from spatialkrig._model.time.patches import Cube, Entries, Patch, Wanted

# The memory for the ties of all places, if they are kept from one batch of periods to the next.
_KEPT_BYTES = 1e9


@dataclass(frozen=True, eq=False)
class _Sum:
    """One period at some places: which of their ties, the indices within it, the columns whose
    coefficients change, the trend in space summed over it, and the efforts.
    """

    places: Integers | slice
    positions: Integers
    place: Floats
    columns: Floats
    effort: Any


@dataclass(frozen=True, eq=False)
class StationField(TimeField):
    """Fields on the lattice `nodes` under some `parameters`, of which so many were `free`.

    The `standins` are in the order of the data, and `constant` is what their log-likelihood lacks.
    The lasting variances include the factor `margin`, which is only there to widen error bars.
    """

    form = "stations"
    nodes: Lattice
    fitted_family: Family
    standins: Standins
    restricted: bool
    parameters: Parameters
    constant: float = 0.0
    free: int = 0
    is_coarsened: bool = False
    margin: float = 1.0

    @property
    def limited(self) -> bool:
        return self.is_coarsened

    @property
    def family(self) -> Family:
        return self.fitted_family

    @cached_property
    def lattice(self) -> Lattice:
        variances = self.parameters["passing"]
        if any(map(callable, np.atleast_1d(self.nodes.alpha))):
            return self.nodes
        return replace(self.nodes, alpha=tuple((variances / variances.sum()).tolist()), nu=None)

    @property
    def lattice_points(self) -> tuple[Frame, Floats]:
        frame = self.data.frame
        return frame, frame.to_model(self.data.source.sample.x[self.first_rows])

    @property
    def form_in_words(self) -> str:
        return "a network of stations"

    @property
    def seasonal_cycles(self) -> dict[str, Floats]:
        names = {part: f"{part} seasons" for part in ("field", "noise")}
        return {
            part: self.parameters[name] for part, name in names.items() if name in self.parameters
        }

    def ranges_off_lattice(self, correlation: float) -> dict[str, float]:
        reach = -np.log(correlation) * self.parameters["reaches"][1]
        return {"time": reach if reach <= np.ptp(self.times) else np.inf}

    @cached_property
    def order(self) -> Integers:
        """The rows as the network has them."""
        return np.argsort(self.row_times, kind="stable")

    @cached_property
    def _station_rows(self) -> sparse.csr_array:
        x = self.data.frame.to_model(self.data.source.sample.x[self.first_rows])
        return basis_of(self.nodes).rows(x).matrix

    @cached_property
    def _design(self) -> tuple[Floats, Floats, Floats]:
        """What makes the fixed columns orthonormal; those; and their first coefficients."""
        rows = self.data.source.sample.take(self.order)
        columns = self.trend_columns(rows.x, rows.covariates)
        features = self.terms.cycles.features(self.row_times[self.order])
        columns = np.hstack([columns, self.terms.timed(self.terms.place(columns), features)])
        columns, triangle = np.linalg.qr(columns)
        plain = self.family.out_of(rows.qualifiers.effort).forward(rows.y)[:, 0]
        return linalg.solve_triangular(triangle, np.eye(len(triangle))), columns, plain @ columns

    def readings(self, evidence: Evidence | None = None) -> Readings:
        """What a search takes. The `evidence` is in the `order` of the network."""
        given, basis, order = self.data.source.sample, basis_of(self.nodes), self.order
        firsts, (_, columns, first) = given.take(self.first_rows), self._design
        levels = [
            level.precision.covariances(self._station_rows[:, span], self._station_rows[:, span])
            for level, span in zip(basis.levels, basis.spans, strict=True)
        ]
        network = Network(
            self.times,
            self.row_stations[order],
            np.searchsorted(self.times, self.row_times[order]),
            given.weights[order],
            known_variances(self.family, given.y, given.qualifiers)[order],
            self.terms.place(self.trend_columns(firsts.x, firsts.covariates)),
            np.array(levels),
            self.terms.cycles,
        )
        standins = Standins(self.standins.values[order], self.standins.variances[order])
        return Readings(
            network, columns, columns @ first, standins, self.family, evidence, self.restricted
        )

    @cached_property
    def regression(self) -> Regression:
        return self.readings().regression(self.parameters)

    @cached_property
    def _smoother(self) -> NetworkSmoother:
        return NetworkSmoother(self.regression)

    @cached_property
    def _around(self) -> Surroundings:
        return Surroundings(
            self.regression.passes.structure, basis_of(self.nodes), self._station_rows
        )

    @property
    def log_likelihood(self) -> float:
        return self.regression.log_likelihood + self.constant

    @property
    def parameter_count(self) -> int:
        return len(self._design[0]) + self.free

    @property
    def coefficients(self) -> tuple[Floats, Floats]:
        whitening, _, first = self._design
        units = linalg.block_diag(self.terms.trend.uncentring(), np.diag(self.terms.timed_units))
        to_user, fit = units @ whitening, self.regression
        return to_user @ (first + fit.coefficients), np.linalg.norm(to_user @ fit.root, axis=1)

    @property
    def variances(self) -> pd.Series:
        structure, sizes = self._around.structure, np.zeros(len(GROUPS))
        network = structure.network
        for process, load in zip(structure.processes, structure.loads, strict=True):
            sizes[process.group] += process.factor * (load**2).mean()
        typical = network.levels.diagonal(0, 1, 2).mean(axis=1)
        parts = {
            "trend's changes": sizes[TREND]
            * (network.place**2).mean(axis=0)
            @ self.parameters["trend"],
            "lasting field": sizes[LASTING] * structure.level_variances(LASTING) @ typical,
            "passing field": sizes[PASSING] * structure.level_variances(PASSING) @ typical,
            "station's offset": sizes[LASTING] * structure.own_variance(LASTING),
            "station's drift": sizes[DRIFT] * structure.own_variance(DRIFT),
            "noise": structure.noise_at(network.times).mean(),
        }
        return pd.Series(parts, name="variance")

    def beyond(self, x: Floats) -> int:
        return int(basis_of(self.nodes).rows(self.data.frame.to_model(x)).beyond.sum())

    def _sum(self, patch: Patch, periods: Periods, period: int) -> _Sum:
        steps, weights = periods.entries(period)
        first = patch.entries(steps[:1])
        columns = self.trend_columns(patch.x[first.places], first.columns)
        place, total = self.terms.place(columns), weights.sum() * columns
        for step, weight in zip(steps[1:], weights[1:], strict=True) if patch.is_moving else ():
            change = self.trend_columns(patch.x, patch.entries(step[None]).columns) - columns
            if (moved := (np.abs(change[:, self.terms.fixed]) > 0).any(axis=0)).any():
                names = [self.terms.trend.names[k] for k in self.terms.fixed[moved]]
                raise ValueError(
                    f"{listed(names)} was fixed at each station, so it cannot change within a "
                    "period or a trend; give it without the dimension of time"
                )
            total += weight * change
        places = slice(None) if patch.positions is not None else first.places
        return _Sum(places, first.positions, place, total, first.effort)

    def _at_sites(
        self, patches: Iterable[Patch], periods: Periods, groups: int
    ) -> Iterator[tuple[Ties, Callable[[int], _Sum]]]:
        for patch in patches:
            rows = self._around.basis.rows(self.data.frame.to_model(patch.x))
            yield (
                self._around.ties(rows, patch.stations, groups),
                partial(self._sum, patch, periods),
            )

    def _of_operator(self, cube: Cube) -> tuple[Ties, Callable[[int], _Sum]]:
        """Functionals are of the map, wherever their sites lie."""
        assert cube.operator is not None
        basis, count, terms = self._around.basis, cube.stride, self.terms
        rows = basis.rows(np.empty((0, self.data.frame.dimension))).combined(
            sparse.csr_array((count, 0))
        )
        place = np.zeros((len(cube.periods), count, 1 + len(terms.fixed)))
        columns = np.zeros((len(cube.periods), count, len(terms.trend.names)))
        for patch in cube.patches(self.recognise):
            weights = cube.operator[:, patch.positions].tocsr()
            own = basis.rows(self.data.frame.to_model(patch.x)).combined(weights)
            rows = rows.plus(own, np.zeros(count))
            for period in range(len(cube.periods)):
                one = self._sum(patch, cube.periods, period)
                place[period] += weights @ one.place
                columns[period] += weights @ one.columns
        ties = self._around.ties(rows, np.full(count, -1), DRIFT)
        return ties, lambda k: _Sum(slice(None), np.arange(count), place[k], columns[k], 1.0)

    def latents(self, wanted: Wanted, variance: bool) -> Iterator[tuple[Integers, Latents, Any]]:
        fit, periods, (whitening, _, first) = self.regression, wanted.periods, self._design
        patches = [] if wanted.operator is not None else list(wanted.patches(self.recognise))
        groups = len(GROUPS) if any((one.stations >= 0).any() for one in patches) else DRIFT
        places, kept = sum(len(one.x) for one in patches), None
        if isinstance(wanted, Cube) and wanted.operator is not None:
            kept = [self._of_operator(wanted)]
        elif 16 * groups * places * len(self.first_rows) < _KEPT_BYTES:
            kept = list(self._at_sites(patches, periods, groups))
        features = periods.weights @ self.terms.cycles.features(periods.times)
        for batch in batches(fit.passes, periods):
            found = self._smoother.periods(periods.take(batch), GROUPS[:groups], variance)
            for ties, summed in kept or self._at_sites(patches, periods, groups):
                for number, period in zip(batch.tolist(), found, strict=True):
                    one = summed(number)
                    timed = self.terms.timed(one.place, features[[number]])
                    trend = np.hstack([one.columns, timed]) @ whitening
                    some = ties.take(one.places)
                    mean, spread, offset = some.moments(period, fit, one.place, trend)
                    excess = some.lasting * (1 - 1 / self.margin)
                    latents = Latents(
                        mean + trend @ first, spread, offset, period.noise, 0.0, excess
                    )
                    yield wanted.stride * number + one.positions, latents, np.ravel(one.effort)

    def draw_size(self, steps: int) -> int:
        cells = (steps + len(self.times)) * len(self.first_rows)
        return int(3 * (len(self.order) + cells) + 2 * self._around.basis.size)

    def drawer(self, times: Floats, count: int, rng: np.random.Generator) -> Drawer:
        (distinct, numbers), around = np.unique(times, return_inverse=True), self._around
        coefficients, states = at_stations(self.regression, around, distinct, count, rng)
        whitening, _, first = self._design
        coefficients, seed = whitening @ (first[:, None] + coefficients), rng.integers(2**62)
        apart = np.random.default_rng([int(seed), 1])
        features = self.terms.cycles.features(distinct)
        owns, noises = around.structure.own_at(distinct), around.structure.noise_at(distinct)

        def draw(patch: Patch) -> Iterator[tuple[Entries, Latents]]:
            rows = around.basis.rows(self.data.frame.to_model(patch.x))
            streams = np.random.default_rng(seed), apart
            ties = around.ties(rows, patch.stations, len(GROUPS))
            excess = ties.lasting * (1 - 1 / self.margin)
            paths = at_places(around, rows, ties, patch.stations, distinct, states, streams)
            for step, (fields, own) in enumerate(paths):
                entries = patch.entries(np.flatnonzero(numbers == step))
                columns = self.trend_columns(patch.x[entries.places], entries.columns)
                place, is_new = self.terms.place(columns), patch.stations[entries.places] < 0
                trend = np.hstack([columns, self.terms.timed(place, features[[step]])])
                mean = trend @ coefficients + place @ states[step][TREND] + fields[entries.places]
                spreads = owns[step] * is_new, noises[step]
                offsets = own[entries.places].T
                yield entries, Latents(mean.T, 0.0, *spreads, offsets, excess[entries.places])

        return draw

    def left_out(self) -> Latents:
        fit, back = self.regression, np.argsort(self.order)
        left_out, noise = fit.left_out(fit.passes.precisions), fit.passes.structure.noise_at
        mean = self.standins.values[:, 0] - left_out.residuals[back, 0]
        return Latents(mean, left_out.variances[back], 0 * mean, noise(self.row_times))
