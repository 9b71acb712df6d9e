"""The contract between a fit and the layers above it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.observed.covariates import PlainCovariates
from spatialkrig._data.observed.data import Measurements
from spatialkrig._data.places.grids import grid_sites
from spatialkrig._data.places.sites import Sites
from spatialkrig._inference.observations import weighted_centres
from spatialkrig._inference.problem import Problem
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.distribution import measured, predictive_of_rows
from spatialkrig._model.model import Model
from spatialkrig._model.options import Options
from spatialkrig._model.predictions import (
    place_cautions,
    requested_layers,
    value_cautions,
)
from spatialkrig._model.queries import Query, bare_grid, grid_query, point_query, query_at
from spatialkrig._model.request import Request
from spatialkrig._results import residuals, surface, terms
from spatialkrig._results.common import Shown, View
from spatialkrig._results.components import components
from spatialkrig._results.variation import Variation, variation_of
from spatialkrig._terms.contract import AddedTerm


@dataclass(frozen=True, eq=False)
class FitView(View):
    """The `View` of a fit of one variable without time."""

    _model: Model

    @property
    def transforms(self) -> tuple[tuple[str | None, float], ...]:
        return self._model.transforms

    @property
    def settled(self) -> Options:
        """The options that give its lattice and λ again, with no search."""
        lam = self._model.estimate.lam if self.family.has_noise else None
        lattice = self._model.callers_lattice
        return replace(self.options, lattice=lattice, lam=lam, estimate=(), budget=None)

    @property
    def has_standins(self) -> bool:
        """Whether the fit is by expectation propagation."""
        return self._model.estimate.latent is not None

    @property
    def lattice(self) -> Lattice:
        return self._model.lattice

    @property
    def row_locations(self) -> Floats:
        """The location of each row; for an average or integral, the centre of its weights."""
        if (operator := self.rows.operator) is None:
            return self.locations
        return weighted_centres(operator, self.locations)

    @property
    def outliers(self) -> Flags:
        return self._model.outliers

    @property
    def kept_weights(self) -> Floats | None:
        return self._model.factors

    @property
    def left_out_is_exact(self) -> bool:
        return not self.has_standins

    @property
    def exact(self) -> bool:
        return self._model.design.exact

    @property
    def limited(self) -> bool:
        return self._model.estimate.limited

    def variability(self, grid: Any) -> xr.Dataset | None:
        if self.lattice.surface is None:
            return None
        return surface.variability(self._model, bare_grid(self._model, grid, None, None))

    def shown_effects(self, names: Sequence[str] | None) -> list[Shown]:
        return terms.shown_effects(self._model, names)

    @property
    def dropped_covariates(self) -> tuple[str, ...]:
        return self._model.design.trend.dropped

    @property
    def shrunk_columns(self) -> int:
        return terms.shrunk_columns(self._model)

    def term_variance(self, name: str) -> float:
        return float(terms.terms_table(self._model).variance[name])

    def advice_on_effects(self) -> Iterable[str]:
        return terms.advice_on_effects(self._model)

    @property
    def added_terms(self) -> tuple[AddedTerm, ...]:
        """The terms beside the main field, as they were fitted."""
        return self._model.estimate.added

    @property
    def ratios(self) -> Floats:
        """The variance of each level of each term, over the noise's."""
        return self._model.estimate.ratios

    def measured(self, fields: Floats, noise: float, rng: np.random.Generator) -> Floats:
        """New values of the rows, given the (..., n, replicates) latent field there, and τ²."""
        return measured(self._model, fields, noise, rng)

    def problem(self) -> Problem:
        """The likelihood of the data as modelled, to evaluate at other parameters."""
        return self._model.problem()

    def point_query(self, *arguments: Any, **efforts: Any) -> Query:
        """From `x`, `covariates`, `operator`, `block`, `exposure` and `trials` of `Fit.predict`."""
        return point_query(self._model, *arguments, **efforts)

    def grid_query(self, *arguments: Any, **efforts: Any) -> Query:
        """From the arguments of `Fit.predict_grid` that say where and what to predict."""
        return grid_query(self._model, *arguments, **efforts)

    def value_cautions(self, request: Request, query: Query, prediction: Floats) -> list[str]:
        """What the caller should know of a prediction under a transform or a family."""
        return value_cautions(self._model, request, query, prediction)

    def layers_at(self, sites: Sites, request: Request, operator: Any) -> tuple[Floats, list[str]]:
        """The request's layers at checked sites, and the warnings, which are not given."""
        query = query_at(self._model, sites, operator)
        layers, beyond = requested_layers(self._model, query, request, False)
        return layers, [
            *place_cautions(query, beyond),
            *self.value_cautions(request, query, layers[0]),
        ]

    def judge_held_out(
        self, rows: Measurements, rng: np.random.Generator
    ) -> tuple[Floats, float | None]:
        predictive = predictive_of_rows(self._model.conditional, self.family, self.frame, rows)
        columns = residuals.judged(predictive, rows.y, rows.qualifiers.sides, rng)
        return columns, predictive.family.power

    def label_held_out(self, columns: Floats) -> xr.Dataset:
        return residuals.label_held_out(self._model, columns)

    def left_out(self) -> xr.Dataset:
        model = self._model
        if self.data.index is None:
            sampled = replace(self.data, source=self.rows, rows=np.arange(self.rows.count))
            model = replace(model, data=sampled, solved=model.conditional)
        return residuals.loo(model)

    def left_out_scores(self) -> tuple[float, float, float]:
        """The RMSE, the mean CRPS and the coverage of 95% intervals, each row from the others."""
        return residuals.left_out_scores(self._model)

    def variation(self, draws: int, rng: np.random.Generator) -> Variation:
        """The rows less their trend, and so many data sets like them from the model."""
        return variation_of(self._model, draws, rng)

    def levels(self, axes: dict[str, xr.Variable]) -> xr.DataArray:
        """Each level's part of the field over the `axes`. That needs no covariates."""
        unused = {f"`{number}`": 0.0 for number in range(self.rows.covariates.shape[1])}
        sites = grid_sites(
            axes, self.frame, np.empty(0), covariates=unused or None, needed=[*unused]
        )
        return components(
            self._model,
            Query(sites, replace(self.frame, covariates=()), PlainCovariates((*unused,))),
        )["levels"]
