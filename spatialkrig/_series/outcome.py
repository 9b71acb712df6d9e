"""Fitting and mapping one step. It never warns, and data that cannot be fitted raise nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatialkrig._base.types import Floats
from spatialkrig._data.places.sites import Sites
from spatialkrig._fitting.path import fit_quietly, fit_trend_only
from spatialkrig._fitting.placement import placed_like
from spatialkrig._model.options import Options
from spatialkrig._model.request import Request
from spatialkrig._results.fit import view_of
from spatialkrig._series.sharing import STEP_ERRORS, Shared
from spatialkrig._series.steps import Reader

# Told that these objects are text, xarray writes them without computing every step to find out.
# The mark is not documented, but its loss would only cost that time.
_TEXT = np.dtype(object, metadata={"element_type": str})
# The variables with one value for each step: their type and their long name.
FIGURES: dict[str, tuple[Any, str]] = {
    "nobs": (np.int64, "number of observations used"),
    "lam": (np.float64, "ratio of noise variance to field variance"),
    "tau": (np.float64, "standard deviation of the noise"),
    "sigma2": (np.float64, "variance of the field"),
    "power": (np.float64, "power of the amount"),
    "loo_rmse": (np.float64, "root mean squared leave-one-out error"),
    "loo_crps": (np.float64, "mean leave-one-out CRPS"),
    "loo_coverage": (np.float64, "share of observations within their leave-one-out 95% interval"),
    "converged": (np.bool_, "whether the search converged"),
    "failure": (_TEXT, "why there is no map"),
    "warnings": (_TEXT, "what the fit warned of"),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """One step's (layers, 1, grid…, replicates) `maps` and its `FIGURES`.

    `notes` tell of dropped rows, and `remarks` of all else. The `coefficients` are by term: one
    for each replicate, and their standard error.
    """

    maps: Floats
    nobs: int = 0
    lam: float = np.nan
    tau: float = np.nan
    sigma2: float = np.nan
    power: float = np.nan
    loo_rmse: float = np.nan
    loo_crps: float = np.nan
    loo_coverage: float = np.nan
    converged: bool = False
    failure: str = ""
    remarks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    coefficients: Mapping[str, tuple[Floats, float]] = field(default_factory=dict)

    @property
    def warnings(self) -> str:
        return "; ".join([*self.notes, *self.remarks])


@dataclass(frozen=True, eq=False)
class Mapper:
    """What is done with each step. An `operator` is over the cells of one step."""

    options: Options
    request: Request
    replicates: int
    shared: Shared | None
    operator: sparse.csr_array | None

    def shape(self, sites: Sites) -> tuple[int, ...]:
        """That of one step's `maps`."""
        places = sites.shape[1:] if self.operator is None else self.operator.shape[:1]
        return len(self.request.layers), 1, *places, self.replicates

    def outcome(self, read: Reader, sites: Sites) -> Outcome:
        """The step that `read` gives, mapped at `sites`."""
        shape = self.shape(sites)
        try:
            outcome = self._fitted(read, sites)
        except STEP_ERRORS as error:
            return Outcome(np.full(shape, np.nan), failure=str(error) or type(error).__name__)
        return replace(outcome, maps=outcome.maps.reshape(shape))

    def _fitted(self, read: Reader, sites: Sites) -> Outcome:
        data, options, shared = read(), self.options, self.shared
        if shared is None:
            fit = fit_quietly(data, options, False)
        else:
            placed = replace(data, frame=placed_like(data.frame, shared.frame))
            fit = fit_trend_only(
                placed, options, shared.estimate_for(data), shared.noise, shared.greatest
            )
        maps, cautions = view_of(fit).layers_at(sites, self.request, self.operator)
        converged = fit.converged if shared is None else not shared.estimate.failures
        remarks = (*fit.warnings[len(data.notes) :], *cautions)
        figures = fit.nobs, fit.lam, fit.tau, fit.sigma2, fit.power or np.nan
        rmse, crps, coverage = view_of(fit).left_out_scores()
        values = np.broadcast_to(pd.DataFrame(fit.params), (len(fit.bse), self.replicates))
        terms = {name: (values[k], error) for k, (name, error) in enumerate(fit.bse.items())}
        return Outcome(
            maps, *figures, rmse, crps, coverage, converged, "", remarks, data.notes, terms
        )
