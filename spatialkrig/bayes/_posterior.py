"""The result of sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialkrig._base.checks import check_integer, check_number
from spatialkrig._base.types import Floats, Seed
from spatialkrig._model.queries import Query
from spatialkrig._model.request import Request
from spatialkrig._storage import pickles
from spatialkrig.bayes import _mixture
from spatialkrig.bayes._groups import data_group
from spatialkrig.bayes._marginal import Likelihood
from spatialkrig.bayes._replicated import replicated_data
from spatialkrig.bayes._representatives import representatives
from spatialkrig.bayes._sampling.cost import cost_for
from spatialkrig.bayes._summary import summarise
from spatialkrig.bayes._versions import groups_of, inference_data


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """The posterior of a fit, as `sample` returns it.

    Given the covariance parameters the field is normal, so over their posterior it is a mixture.
    Each of its components costs a factorisation. The methods therefore take `components`: the
    number of draws, chosen to represent all, that the mixture is made of. By default it is from 8
    to 64, by their cost.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        With the groups ``posterior``, ``sample_stats``, ``observed_data`` and ``log_likelihood``.
    method : {"nuts", "laplace"}
        The one that was used.
    warnings : tuple of str
        What the sampler's diagnostics found.

    Examples
    --------
    >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
    >>> list(posterior.idata.posterior)
    ['tau', 'sigma', 'level_sigma', 'lam', 'trend']
    """

    idata: Any
    method: str
    warnings: tuple[str, ...]
    _likelihood: Likelihood
    _vectors: Floats
    _progress: bool | None

    def __repr__(self) -> str:
        name = self._likelihood.view.response.name
        return f"<Posterior of {name}: {len(self._vectors):,} draws, method={self.method!r}>"

    def _components(self, count: int | None) -> Floats:
        count = cost_for(self._likelihood).components if count is None else count
        return representatives(self._vectors, check_integer("components", count, 1))

    def _predict(self, query: Query, request: Request, components: int | None) -> xr.Dataset:
        vectors = self._components(components)
        return _mixture.predict(self._likelihood, vectors, query, request, self._progress)

    def _simulate(
        self, query: Query, of: str, draws: int, rng: Seed, components: int | None
    ) -> xr.DataArray:
        vectors, generator = self._components(components), np.random.default_rng(rng)
        return _mixture.simulate(
            self._likelihood, vectors, query, of, draws, generator, self._progress
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each parameter and coefficient of the trend.

        The columns are `mean`, `sd`, the central interval `lower` to `upper` that has the
        probability `level`, the effective sample size `ess`, and `r_hat` for NUTS or `pareto_k` for
        the Laplace method.

        Examples
        --------
        >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
        >>> print(f"{1000 * posterior.summary().loc['trend[elev]', 'mean']:.0f} °C per km")
        -7 °C per km
        """
        check_number("level (such as 0.95)", level, above=0, below=1)
        groups = groups_of(self.idata)
        return summarise(groups["posterior"], groups["sample_stats"], level)

    def predict(
        self,
        x: Any,
        *,
        covariates: Any = None,
        se: bool = True,
        level: float | None = None,
        threshold: float | None = None,
        operator: Any = None,
        components: int | None = None,
        of: str = "field",
        quantiles: ArrayLike | None = None,
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.Dataset:
        """As `Fit.predict`, with the uncertainty of the covariance parameters.

        `prediction`, `se` and `se_obs` are the mixture's mean and standard deviations, and `lower`,
        `upper` and `quantiles` its quantiles.

        Parameters
        ----------
        x, covariates, se, level, threshold, operator, of, quantiles, exposure, trials, block
            As in `Fit.predict`.
        components : int, optional
            How many sets of covariance parameters stand for the posterior. Each takes a
            factorisation, so by default there are fewer for a large lattice.

        Examples
        --------
        >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
        >>> denver = {"lon": -105.0, "lat": 39.7, "elev": 1600}
        >>> round(posterior.predict(denver, components=8).prediction.item())
        9
        """
        query = self._likelihood.view.point_query(
            x, covariates, operator, block, exposure=exposure, trials=trials
        )
        return self._predict(query, Request(se, level, threshold, of, quantiles), components)

    def predict_grid(
        self,
        grid: Any = None,
        *,
        shape: Any = None,
        mask: Any = None,
        covariates: Any = None,
        se: bool = True,
        level: float | None = None,
        threshold: float | None = None,
        operator: Any = None,
        components: int | None = None,
        of: str = "field",
        quantiles: ArrayLike | None = None,
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.Dataset:
        """`predict` on a grid.

        Parameters
        ----------
        grid, shape, mask, covariates, operator, exposure, trials, block
            As in `Fit.predict_grid`.
        se, level, threshold, of, quantiles, components
            As in `predict`.

        Examples
        --------
        >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
        >>> grid = sk.datasets.colorado_elevation().thin(10)
        >>> list(posterior.predict_grid(grid, level=0.9, components=8))
        ['prediction', 'se', 'se_obs', 'lower', 'upper']
        """
        query = self._likelihood.view.grid_query(
            grid, shape, mask, covariates, operator, block, exposure=exposure, trials=trials
        )
        return self._predict(query, Request(se, level, threshold, of, quantiles), components)

    def simulate(
        self,
        x: Any,
        *,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        components: int | None = None,
        of: str = "field",
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.DataArray:
        """Posterior draws of the field, as `Fit.simulate` gives them for fixed parameters.

        Parameters
        ----------
        x, covariates, draws, rng, of, exposure, trials, block
            As in `Fit.simulate`.
        components
            As in `predict`.

        Examples
        --------
        >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
        >>> places = {"lon": [-105.0, -104.8], "lat": [39.7, 38.8], "elev": [1600, 1840]}
        >>> dict(posterior.simulate(places, draws=5, rng=0).sizes)
        {'draw': 5, 'point': 2}
        """
        query = self._likelihood.view.point_query(
            x, covariates, None, block, exposure=exposure, trials=trials
        )
        return self._simulate(query, of, draws, rng, components)

    def simulate_grid(
        self,
        grid: Any = None,
        *,
        shape: Any = None,
        mask: Any = None,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        components: int | None = None,
        of: str = "field",
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.DataArray:
        """`simulate` on a grid.

        Parameters
        ----------
        grid, shape, mask, covariates, draws, rng, of, exposure, trials, block
            As in `Fit.simulate_grid`.
        components
            As in `predict`.

        Examples
        --------
        >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
        >>> posterior.simulate_grid(sk.datasets.colorado_elevation(), draws=2, rng=0).dims
        ('draw', 'lat', 'lon')
        """
        query = self._likelihood.view.grid_query(
            grid, shape, mask, covariates, None, block, exposure=exposure, trials=trials
        )
        return self._simulate(query, of, draws, rng, components)

    def posterior_predictive(
        self, *, draws: int = 200, rng: Seed = None, components: int | None = None
    ) -> Any:
        """New measurements of the same field at the data's locations, with the same weights.

        Parameters
        ----------
        draws, rng
            The number of new data sets, and their seed.
        components
            As in `predict`.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups ``posterior_predictive`` and ``observed_data``, for ArviZ's plots.

        Examples
        --------
        >>> posterior = sk.bayes.sample(example_fit, method="laplace", draws=100, rng=0)
        >>> posterior.posterior_predictive(draws=5, rng=0).posterior_predictive.tmean.shape
        (1, 5, 213)
        """
        likelihood, generator = self._likelihood, np.random.default_rng(rng)
        draws, vectors = check_integer("draws", draws, 1), self._components(components)
        values = replicated_data(likelihood, vectors, draws, generator, self._progress)
        replicated = data_group(likelihood.view, values, 1)
        observed = groups_of(self.idata)["observed_data"]
        return inference_data({"posterior_predictive": replicated, "observed_data": observed})


def _described(posterior: Posterior) -> dict[str, Any]:
    likelihood = posterior._likelihood
    return vars(posterior) | {"_likelihood": (likelihood.fit, likelihood.samples_a_wght)}


def restored_posterior(_: int, stored: dict[str, Any]) -> Posterior:
    """The posterior that a pickle of any version describes."""
    return Posterior(**dict[str, Any](stored, _likelihood=Likelihood(*stored["_likelihood"])))


pickles.register(Posterior, _described, restored_posterior)
