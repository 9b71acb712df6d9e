"""Fitting and mapping one step. It never warns, and data that cannot be fitted raise nothing."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
    "converged": (np.bool_, "whether the search converged"),
    "failure": (_TEXT, "why there is no map"),
    "warnings": (_TEXT, "what the fit warned of"),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """One step's (layers, 1, grid…, replicates) `maps` and its `FIGURES`.

    `notes` tell of dropped rows, and `remarks` of all else.
    """

    maps: Floats
    nobs: int = 0
    lam: float = np.nan
    tau: float = np.nan
    sigma2: float = np.nan
    power: float = np.nan
    converged: bool = False
    failure: str = ""
    remarks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> str:
        return "; ".join([*self.notes, *self.remarks])


@dataclass(frozen=True, eq=False)
class Mapper:
    """What is done with each step."""

    options: Options
    request: Request
    replicates: int
    shared: Shared | None

    def outcome(self, read: Reader, sites: Sites) -> Outcome:
        """The step that `read` gives, mapped at `sites`."""
        shape = (len(self.request.layers), *sites.shape, self.replicates)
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
            fit = fit_trend_only(placed, options, shared.estimate, shared.noise, shared.greatest)
        maps, cautions = view_of(fit).layers_at(sites, self.request)
        converged = fit.converged if shared is None else not shared.estimate.failures
        remarks = (*fit.warnings[len(data.notes) :], *cautions)
        figures = fit.nobs, fit.lam, fit.tau, fit.sigma2, fit.power or np.nan, converged
        return Outcome(maps, *figures, remarks=remarks, notes=data.notes)
