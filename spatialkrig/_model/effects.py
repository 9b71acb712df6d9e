"""What one covariate or term adds to the latent value, with its exact standard error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Floats
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._lattice.rows import Rows, averaging
from spatialkrig._model.fitted import Solved
from spatialkrig._model.slopes import slope_names, slope_targets, typical_rows
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.curve import Curve
from spatialkrig._terms.smooth import Smooth
from spatialkrig._terms.varying import VaryingSlope

# A curve's derivative is taken over this share of its range.
_STEP = 1e-5


def _moments(
    field: Conditional, rows: Rows, shared: Targets | None = None, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """The means and standard errors of `rows` plus these `weights` of a few `shared` functionals.

    Those touch every coefficient of a term, so they are solved for once, and not for each row.
    """
    solution, count = field.solution, rows.matrix.shape[0]
    moments = field.moments(Targets(rows, np.zeros((count, field.design.trend_size))))
    assert moments.variance is not None
    unseen = rows.unexplained @ (solution.ratios * solution.of_measurement)
    mean, variance = moments.mean, moments.variance + solution.noise * unseen
    if shared is not None and weights is not None:
        common = shared.rows.matrix
        # The covariance, over τ², of all coefficients with each shared functional.
        of_trend = solution.trend_covariance @ (shared.trend - common @ solution.absorbed).T
        of_terms = field.factored.factor.solve(common.T.toarray()) - solution.absorbed @ of_trend
        among = common @ of_terms + shared.trend @ of_trend
        added = (weights * (2 * rows.matrix @ of_terms + weights @ among)).sum(axis=1)
        mean = mean + weights @ field.moments(shared, variance=False).mean
        variance = variance + solution.noise * added
    return mean, np.sqrt(np.maximum(variance, 0)) * (not field.design.exact)


@dataclass(frozen=True, eq=False)
class Effect:
    """The part of a `model` in some `columns` of its covariates, and in the terms with `numbers`.

    It is a function of the caller's `variables`, and its mean over the observations is 0.
    """

    model: Solved
    name: str
    columns: tuple[int, ...]
    numbers: tuple[int, ...]

    @property
    def variables(self) -> tuple[str, ...]:
        """The caller's columns that its `columns` are made of."""
        known = self.model.data.covariates
        return tuple(dict.fromkeys(name for k in self.columns for name in known.variables_of(k)))

    @property
    def terms(self) -> dict[int, AddedTerm]:
        return {number: self.model.conditional.terms.used[number] for number in self.numbers}

    def _slopes(self, without: tuple[int, ...]) -> Targets:
        """The slope of each of its columns, apart from the terms with these numbers."""
        field, data = self.model.conditional, self.model.data
        names, slopes = slope_targets(field.design, field.terms, data, without)
        wanted = np.array([data.covariates.names[column] for column in self.columns], object)
        choosing = sparse.csr_array(1.0 * (wanted[:, None] == np.array(names, object)))
        return Targets(slopes.rows.combined(choosing), choosing @ slopes.trend)

    def _rows(self, x: Floats, covariates: Floats) -> Rows:
        parts = {number: term.rows(x, covariates) for number, term in self.terms.items()}
        return self.model.conditional.terms.only(parts, len(x))

    @cached_property
    def _shared(self) -> Targets:
        """The mean of its terms over the observations, and then the slopes."""
        x, covariates = typical_rows(self.model.data)
        mean = self._rows(x, covariates).combined(averaging(np.full((1, len(x)), 1 / len(x))))
        slopes = self._slopes(self.numbers)
        rows = replace(slopes.rows, matrix=sparse.vstack([mean.matrix, slopes.rows.matrix], "csr"))
        return Targets(rows, np.pad(slopes.trend, [(1, 0), (0, 0)]))

    @cached_property
    def _centre(self) -> Floats:
        """The mean of each of the effect's columns over the observations."""
        return np.asarray(typical_rows(self.model.data)[1][:, self.columns].mean(axis=0))

    def at(self, x: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        """The effect, as (rows, replicates), and its standard error; `x` is in model units."""
        weights = np.column_stack([-np.ones(len(x)), covariates[:, self.columns] - self._centre])
        return _moments(self.model.conditional, self._rows(x, covariates), self._shared, weights)


@dataclass(frozen=True, eq=False)
class LocalSlope(Effect):
    """The whole slope of one column at each place.

    If the column has a curve too, the slope takes in that curve's own at the place's value where
    it `follows_curve`, and otherwise its mean slope.
    """

    follows_curve: bool = False

    @property
    def curves(self) -> dict[int, Curve]:
        """Any curve in its column, by the number of that term."""
        terms = self.model.conditional.terms.used.items()
        return {k: t for k, t in terms if isinstance(t, Curve) and t.columns == self.columns}

    @cached_property
    def _shared(self) -> Targets:
        return self._slopes((*self.numbers, *(self.curves if self.follows_curve else ())))

    def at(self, x: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        field, (number,) = self.model.conditional, self.numbers
        term = self.terms[number]
        assert isinstance(term, VaryingSlope)
        parts = {number: term.slope_rows(x)}
        for number, curve in self.curves.items() if self.follows_curve else ():
            step = _STEP * np.ptp(curve.knots)
            low, high = (curve.rows(x, covariates + side * step) for side in (-1, 1))
            parts[number] = replace(low, matrix=(high.matrix - low.matrix) / (2 * step))
        return _moments(field, field.terms.only(parts, len(x)), self._shared, np.ones((len(x), 1)))


@dataclass(frozen=True, eq=False)
class GroupError(Effect):
    """What a term with a bar adds to an observation. That of a new group is 0 ± its spread."""

    @property
    def variables(self) -> tuple[str, ...]:
        groupings = self.model.data.covariates.groupings
        return next(grouping.variables for grouping in groupings if grouping.name == self.name)

    def at(self, x: Floats, covariates: Floats) -> tuple[Floats, Floats]:
        return _moments(self.model.conditional, self._rows(x, covariates))


def effects_of(model: Solved) -> dict[str, Effect]:
    """The effect of each added term, and then of each variable that acts alone, by name."""
    field, known, effects = model.conditional, model.data.covariates, dict[str, Effect]()
    for number, term in field.terms.used.items():
        kind = LocalSlope if isinstance(term, VaryingSlope) else Effect
        if not term.replaced:
            kind = GroupError if term.is_of_measurement else kind
            effects[term.name] = kind(model, term.name, term.columns, (number,))
    fitted = set(slope_names(field.design.trend, list(field.terms.of_map.values()), known.names))
    alone: dict[str, list[int]] = {}
    for column, name in enumerate(known.names):
        if name in fitted and len(variables := known.variables_of(column)) == 1:
            alone.setdefault(variables[0], []).append(column)
    bent = [pair for pair in field.terms.used.items() if isinstance(pair[1], Curve | Smooth)]
    for name, columns in alone.items():
        numbers = tuple(number for number, term in bent if set(term.columns) <= set(columns))
        effects.setdefault(name, Effect(model, name, tuple(columns), numbers))
    return effects


def effect_named(model: Solved, name: object) -> Effect:
    """The effect with this name, whatever spaces or backticks it has."""

    def bare(text: object) -> str:
        return str(text).replace(" ", "").replace("`", "")

    effects = effects_of(model)
    for effect in effects.values():
        if effect.name == name or (name not in effects and bare(effect.name) == bare(name)):
            return effect
    raise ValueError(
        f"the fit has no term or covariate {name!r}; it has {listed(effects, 12) or 'none'}"
    )
