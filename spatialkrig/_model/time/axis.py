"""The axis form: time is one more coordinate of a lattice."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._families.family import Family
from spatialkrig._families.latents import Latents
from spatialkrig._inference.conditional import Conditional, Draws, Targets
from spatialkrig._inference.leave_one_out import left_out_of_rows
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.distribution import latents_at
from spatialkrig._model.model import Model
from spatialkrig._model.time.field import Drawer, TimeField
from spatialkrig._model.time.patches import Entries, Patch, Wanted
from spatialkrig._solver.threads import slices

_BLOCK_ENTRIES = 2**16
# A sum over time takes a solve. For more sums than this, their variance comes from so many draws,
# which give a standard error to 3%.
_MOST_SOLVES, _DRAWS = 2000, 500
_DRAWN_ENTRIES = 2**25


def _added(first: Targets | None, second: Targets) -> Targets:
    if first is None:
        return second
    rows = first.rows.plus(second.rows, np.full(len(second.trend), 0.5))
    return Targets(rows, first.trend + second.trend)


def _flat_latents(field: Conditional, targets: Targets, variance: bool | Floats) -> Latents:
    """The latent values of one model, with an entry for each target."""
    columns = latents_at(field, targets, variance)
    names = ("mean", "variance", "offset_variance", "noise", "excess")
    return replace(columns, **{name: getattr(columns, name)[:, 0] for name in names})


@dataclass(frozen=True, eq=False)
class AxisField(TimeField):
    """The `passing` model has time as its last coordinate.

    Where places repeat, each station's mean is taken off first as one of the `effects`. Those are
    mapped by the `lasting` model, whose noise is a station's offset.
    """

    form = "axis"
    passing: Model
    lasting: Model | None = None
    effects: Floats | None = None
    transformed: Family | None = None

    @property
    def family(self) -> Family:
        return self.transformed or self.passing.family

    @property
    def lattice(self) -> Lattice:
        return self.passing.lattice

    @property
    def lattice_points(self) -> tuple[Frame, Floats]:
        return self.passing.data.frame, self.passing.source.sample.x

    @property
    def form_in_words(self) -> str:
        return "time as an axis of the lattice"

    @property
    def limited(self) -> bool:
        return self.passing.estimate.limited

    @property
    def _models(self) -> list[Model]:
        return [self.passing] if self.lasting is None else [self.passing, self.lasting]

    @property
    def log_likelihood(self) -> float:
        return self.passing.conditional.evaluation.log_likelihood()

    @property
    def parameter_count(self) -> int:
        passing, effects = self.passing, 0 if self.effects is None else len(self.effects)
        return (
            passing.design.trend_size
            + self.family.has_noise
            + passing.estimate.parameters
            + effects
        )

    @property
    def names(self) -> list[str]:
        return list(self.passing.design.trend.names)

    @property
    def coefficients(self) -> tuple[Floats, Floats]:
        values, variances = (pd.Series(0.0, self.names) for _ in range(2))
        for model in self._models:
            design, solution = model.design, model.conditional.solution
            names, matrix = list(design.trend.names), design.to_user
            values[names] += matrix @ solution.trend[:, 0]
            covariance = solution.noise * matrix @ solution.trend_covariance @ matrix.T
            variances[names] += covariance.diagonal()
        units = np.append(np.ones(len(values) - len(self.terms.kept)), self.terms.timed_units)
        return units * values.to_numpy(), units * np.sqrt(variances.to_numpy())

    @property
    def variances(self) -> pd.Series:
        parts: dict[str, Any] = {}
        pairs = [("passing field", "noise"), ("lasting field", "station's offset")]
        for model, (field, noise) in zip(self._models, pairs, strict=False):
            parts[field], parts[noise] = (
                model.level_variances.sum(),
                model.conditional.solution.noise,
            )
        parts["noise"] *= self.family.has_noise
        order = ["lasting field", "passing field", "station's offset", "noise"]
        return pd.Series({name: parts[name] for name in order if name in parts}, name="variance")

    def _passing(self, x: Floats, columns: Floats, times: Floats) -> Targets:
        timed = self.terms.timed_at(self.data.frame.to_model(x), columns, times)
        located = self.passing.data.frame.to_model(np.column_stack([x, times]))
        return self.passing.conditional.targets(located, np.hstack([columns, timed]))

    def _lasting(self, x: Floats, columns: Floats) -> Targets:
        assert self.lasting is not None
        own = [self.data.covariates.names.index(n) for n in self.lasting.data.covariates.names]
        return self.lasting.conditional.targets(
            self.lasting.data.frame.to_model(x), columns[:, own]
        )

    def beyond(self, x: Floats) -> int:
        columns = np.zeros((len(x), len(self.data.covariates.names)))
        times = np.full(len(x), self.times[len(self.times) // 2])
        return int(self._passing(x, columns, times).rows.beyond.sum())

    @cached_property
    def _effect_variances(self) -> Floats:
        """What the noise leaves of each station's effect."""
        weights = np.bincount(self.row_stations, self.data.source.sample.weights)
        return np.asarray(self.passing.conditional.solution.noise / weights)

    def _with_lasting(
        self, passing: Latents, targets: Targets, stations: Integers, total: Any, variance: bool
    ) -> Latents:
        """Add the lasting part at the `targets`, under weights in time that have this `total`."""
        assert self.lasting is not None and self.effects is not None
        lasting, is_new = _flat_latents(self.lasting.conditional, targets, variance), stations < 0
        mean = np.where(is_new, lasting.mean, self.effects[stations])
        spread = np.where(is_new, lasting.variance, self._effect_variances[stations])
        # The noise of the lasting model is a station's offset.
        excess = lasting.excess + lasting.noise * (1 - 1 / lasting.noise_margin)
        return replace(
            passing,
            mean=passing.mean + total * mean,
            variance=passing.variance + total**2 * spread,
            offset_variance=total**2 * lasting.noise * is_new,
            excess=passing.excess + total**2 * excess * is_new,
        )

    def _runs(self, patch: Patch, steps: int, draws: int = 1) -> Iterator[Entries]:
        is_cube = patch.positions is not None
        length = min(_BLOCK_ENTRIES, _DRAWN_ENTRIES // 8 // draws)
        each = len(patch.x) if is_cube else len(patch.entries(np.arange(steps)).steps) / steps
        return (
            patch.entries(np.arange(steps)[run])
            for run in slices(steps, max(1, int(length / each)))
        )

    def _at_steps(self, wanted: Wanted, variance: bool) -> Iterator[tuple[Integers, Latents, Any]]:
        field, periods = self.passing.conditional, wanted.periods
        times, numbers = periods.times, np.full(len(periods.times), -1)
        numbers[periods.weights.indices] = np.arange(len(periods))
        for patch in wanted.patches(self.recognise):
            for entries in self._runs(patch, len(times)):
                x, used = patch.x[entries.places], numbers[entries.steps] >= 0
                x, columns, steps = x[used], entries.columns[used], entries.steps[used]
                latents = _flat_latents(field, self._passing(x, columns, times[steps]), variance)
                if self.lasting is not None:
                    stations = patch.stations[entries.places[used]]
                    latents = self._with_lasting(
                        latents, self._lasting(x, columns), stations, 1, variance
                    )
                yield (
                    wanted.stride * numbers[steps] + entries.positions[used],
                    latents,
                    entries.effort[used, 0],
                )

    def _summed(self, patch: Patch, wanted: Wanted, period: int) -> list[Targets]:
        """For each model: the period's sum at the patch, or that of the operator's part there."""
        matrix = None if wanted.operator is None else wanted.operator[:, patch.positions].tocsr()
        matrix = sparse.eye_array(len(patch.x), format="csr") if matrix is None else matrix
        total, (steps, weights) = None, wanted.periods.entries(period)
        for run in slices(len(steps), max(1, _BLOCK_ENTRIES // len(patch.x))):
            entries = patch.entries(steps[run])
            each = self._passing(
                patch.x[entries.places], entries.columns, wanted.periods.times[entries.steps]
            )
            summing = sparse.kron(weights[run][None], matrix, format="csr")
            total = _added(total, Targets(each.rows.combined(summing), summing @ each.trend))
        assert total is not None
        if self.lasting is None:
            return [total]
        lasting = self._lasting(patch.x, patch.entries(steps[:1]).columns)
        return [total, Targets(lasting.rows.combined(matrix), matrix @ lasting.trend)]

    @cached_property
    def _fixed_draws(self) -> Draws:
        return self.passing.conditional.draw(_DRAWS, np.random.default_rng(0))

    def _of_sums(
        self,
        targets: list[Targets],
        stations: Integers,
        weights: Floats,
        variance: bool,
        is_exact: bool,
    ) -> Latents:
        latents = _flat_latents(self.passing.conditional, targets[0], variance and is_exact)
        latents = replace(latents, noise=latents.noise * (weights @ weights))
        if variance and not is_exact:
            drawn = self._fixed_draws.at(targets[0], np.random.default_rng(0))[..., 0]
            latents = replace(latents, variance=((drawn - latents.mean) ** 2).mean(axis=0))
        if self.lasting is None:
            return latents
        return self._with_lasting(latents, targets[1], stations, weights.sum(), variance)

    def latents(self, wanted: Wanted, variance: bool) -> Iterator[tuple[Integers, Latents, Any]]:
        if wanted.operator is None and wanted.periods.are_steps:
            yield from self._at_steps(wanted, variance)
            return
        patches, is_exact = list(wanted.patches(self.recognise)), wanted.size <= _MOST_SOLVES
        for period in range(len(wanted.periods)):
            weights = wanted.periods.entries(period)[1]
            start = wanted.stride * period
            totals = list[Targets]()
            for patch in patches:
                targets = self._summed(patch, wanted, period)
                if wanted.operator is None:
                    found = self._of_sums(targets, patch.stations, weights, variance, is_exact)
                    yield start + np.asarray(patch.positions), found, 1.0
                else:
                    totals = list(map(_added, totals, targets)) if totals else targets
            if totals:
                found = self._of_sums(
                    totals, np.full(wanted.stride, -1), weights, variance, is_exact
                )
                yield start + np.arange(wanted.stride), found, 1.0

    def draw_size(self, steps: int) -> int:
        return 2 * sum(model.conditional.basis.size for model in self._models)

    def drawer(self, times: Floats, count: int, rng: np.random.Generator) -> Drawer:
        drawn = [model.conditional.draw(count, rng) for model in self._models]
        apart = rng.spawn(1)[0]

        def draw(patch: Patch) -> Iterator[tuple[Entries, Latents]]:
            normal, is_known = apart.standard_normal((count, len(patch.x))), patch.stations >= 0
            for entries in self._runs(patch, len(times), count):
                x, places = patch.x[entries.places], entries.places
                targets = self._passing(x, entries.columns, times[entries.steps])
                # Only a logarithm needs the variances, for the share that its mean leaves out.
                needs_variance = self.family.is_logarithmic
                latents = _flat_latents(self.passing.conditional, targets, needs_variance)
                mean, offsets = drawn[0].at(targets, apart)[..., 0], 0.0
                if self.effects is not None:
                    targets, stations = self._lasting(x, entries.columns), patch.stations[places]
                    latents = self._with_lasting(latents, targets, stations, 1, needs_variance)
                    errors = normal[:, places] * self._effect_variances[stations] ** 0.5
                    elsewhere = drawn[1].at(targets, apart)[..., 0]
                    mean += np.where(is_known[places], self.effects[stations] + errors, elsewhere)
                    offsets = normal[:, places] * latents.offset_variance**0.5
                yield entries, replace(latents, mean=mean, variance=0.0, offsets=offsets)

        return draw

    def left_out(self) -> Latents:
        field, rows = self.passing.conditional, self.passing.source.sample
        left_out = left_out_of_rows(field, rows)
        residuals, variance = left_out.residuals[:, 0], left_out.variances
        mean, noise = rows.y[:, 0] - residuals, field.solution.noise * field.basis.noise(rows.x)
        if self.effects is not None:
            # A station's effect has the row in it, which is taken out again.
            others = np.maximum(np.bincount(self.row_stations)[self.row_stations] - 1, 1)
            mean = mean + self.effects[self.row_stations] - residuals / others
            variance = variance + self._effect_variances[self.row_stations]
        excess = left_out.variances * (1 - 1 / field.margin)
        return Latents(mean, variance, 0 * noise, noise, 0.0, excess, field.margin)
