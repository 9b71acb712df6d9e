"""The result of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialkrig._base.checks import check_number
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Seed
from spatialkrig._data.places.points import point_sites
from spatialkrig._inference.search.profile_interval import lam_interval
from spatialkrig._lattice.anisotropy import Anisotropy
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model import predictions
from spatialkrig._model.model import Model
from spatialkrig._model.queries import bare_grid, grid_query, point_query
from spatialkrig._model.request import Request
from spatialkrig._results import residuals, scales
from spatialkrig._results.common import OfOneVariable
from spatialkrig._results.components import components
from spatialkrig._results.effect_methods import WithEffects
from spatialkrig._results.joint_fit import JointFit
from spatialkrig._results.surface import variability
from spatialkrig._results.terms import terms_table
from spatialkrig._results.time_fit import TimeFit
from spatialkrig._results.view import FitView
from spatialkrig._storage import pickles


@dataclass(frozen=True, eq=False, repr=False)
class Fit(OfOneVariable, WithEffects):
    """A fitted model, as `fit`, `fit_formula`, `fit_grid` and `load` return it.

    With a `transform` or a `family`, the parameters are those of the latent value.
    Whatever has a value at a location is on the data's own scale, and the field there is the
    expected value of an observation.

    Examples
    --------
    >>> stations = sk.datasets.colorado_stations().dropna()
    >>> fit = sk.fit_formula("tmean ~ elev", stations, coords=["lon", "lat"], lattice=sk.Lattice())
    >>> round(fit.tau, 2), round(fit.edf, 1)
    (0.75, 18.3)
    """

    _model: Model
    _progress: bool | None = None

    def __repr__(self) -> str:
        return (
            f"<Fit of {self._model.data.response.name}: {self.nobs:,} observations, "
            f"{type(self.lattice.geometry).__name__} with {sum(self.lattice.n_basis):,} functions, "
            f"lam={self.lam:.4g}>"
        )

    def _solved(self, variable: str | None) -> Model:
        FitView(self._model).of(variable)
        return self._model

    @property
    def lattice(self) -> Lattice:
        """The model, with everything settled and estimated."""
        return self._model.callers_lattice

    @property
    def lam(self) -> float:
        """λ = τ² / σ²."""
        return self._model.estimate.lam * self._model.family.has_noise

    @property
    def tau(self) -> float:
        """The standard deviation of the error of an observation of weight 1.

        Under a variance surface it is a typical one; see `variability`. For counts it is their
        overdispersion, of which single trials have none.
        """
        return float(np.sqrt(self._model.conditional.solution.noise * self._model.family.has_noise))

    @property
    def sigma2(self) -> float:
        """The field's variance, where `alpha` sums to 1 and the basis is normalised."""
        return self._model.conditional.solution.noise / self._model.estimate.lam

    @property
    def llf(self) -> float:
        """The log-likelihood; the restricted one for ``method="reml"``.

        Under a `transform` it is that of the transformed data.
        """
        return self._model.conditional.evaluation.log_likelihood()

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the trend, σ² and whatever else was estimated.

        It is on the data's own scale, so it compares transforms and families; less is better.
        """
        return self._model.criterion

    @property
    def edf(self) -> float:
        """The effective degrees of freedom: the exact trace of the hat matrix."""
        return self._model.conditional.edf

    @property
    def gcv(self) -> float:
        """Generalised cross-validation: the weighted mean squared residual over (1 − edf/n)²."""
        design = self._model.design
        mean_square = self._model.conditional.residual_squares / (design.count * design.replicates)
        return mean_square / max(1 - self.edf / design.count, 1e-16) ** 2

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The trend's coefficients; a column for each replicate that has its own.

        A covariate with a curve or a varying slope has its mean slope over the observations.
        """
        design, replicates = self._model.design, self._model.data.response.replicates
        values, names = self._model.slopes.values, self._model.slopes.names
        if replicates is None or design.shared:
            return pd.Series(values[:, 0], names, name="params", copy=True)
        return pd.DataFrame(values, names, replicates, copy=True)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return pd.Series(self._model.slopes.errors, self._model.slopes.names, name="bse", copy=True)

    @cached_property
    def _fitted_and_residuals(self) -> tuple[Any, Any]:
        return residuals.fitted_and_residuals(self._model)

    @property
    def fittedvalues(self) -> Any:
        """The expected value of each row that was used, under the caller's row labels.

        A Series; for replicates a DataFrame; for Dask input a lazy DataArray.
        """
        return residuals.by_row(self._model, self._fitted_and_residuals[0], "fittedvalues")

    @property
    def resid(self) -> Any:
        """The observations minus `fittedvalues`."""
        return residuals.by_row(self._model, self._fitted_and_residuals[1], "resid")

    @property
    def weights(self) -> pd.Series:
        """The weight of each row: as given, and in a robust fit times a factor from 0 to 1."""
        given, factors = residuals.given_weights(self._model), self._model.factors
        return residuals.by_row(
            self._model, given if factors is None else given * factors, "weights"
        )

    @property
    def outliers(self) -> pd.Series:
        """For each row, whether a robust fit has left it less than a tenth of its weight."""
        flags = np.zeros(self.nobs, bool) if self._model.factors is None else self._model.outliers
        return residuals.by_row(self._model, flags, "outliers")

    @property
    def terms(self) -> pd.DataFrame:
        """A row for the main "field", and for each term such as ``s(elev)`` or ``(1 | ship)``.

        The columns are its `variance` at a typical observation, its effective degrees of freedom
        `edf`, and its number of functions or groups, `n_basis`.
        """
        return terms_table(self._model)

    @property
    def scales(self) -> pd.DataFrame:
        """Each level's `spacing` (in km for degrees), `n_basis`, `variance` and `share` of it."""
        return scales.scales(self._model)

    @property
    def ranges(self) -> pd.Series:
        """Along each coordinate, the distance at which the field's correlation falls to 5%.

        It is in km for longitude and latitude, and infinite if it is wider than the data.
        """
        return scales.ranges(self._model)

    @property
    def nugget(self) -> float:
        """The variance of the noise at a weight of 1, which is `tau` squared.

        It holds the errors of measurement, and whatever varies over less than the finest level.
        """
        return self.tau**2

    @property
    def partial_sill(self) -> float:
        """The variance of the field around the trend, at a typical observation."""
        return float(self._model.level_variances.sum())

    @property
    def sill(self) -> float:
        """Where the variogram levels off: `nugget` plus `partial_sill`."""
        return self.nugget + self.partial_sill

    @property
    def practical_range(self) -> float:
        """Where the field's correlation falls to 5%, in the map's longest direction.

        It is in km for longitude and latitude. In the automatic model, scales that are too wide for
        the data to tell from the trend count for little. Where it is near the width of the data,
        it and the sill are only roughly known, and matter little to the map. `ranges` has each
        coordinate's.
        """
        lattice, model = scales.range_lattice(self._model), self._model
        return scales.practical_range(lattice, model.data.frame, model.source.sample.x)

    @property
    def anisotropy(self) -> Anisotropy:
        """The direction on the map in which the range is longest, and its ratio to the shortest.

        The angle is anticlockwise from the east, so the azimuth is 90 minus it. Without a direction
        the ratio is 1.
        """
        model, x = self._model, self._model.source.sample.x
        return scales.anisotropy(model.lattice, model.data.frame, x, model.options.automatic)

    def summary(self) -> Any:
        """The fit as statsmodels tables, which print as text and show as HTML in a notebook.

        Examples
        --------
        >>> print(example_fit.summary())
        <BLANKLINE>
        ...No. observations:...213...
        """
        from spatialkrig._results.summary import summarise

        return summarise(self, self._model)

    def lam_interval(self, level: float = 0.95) -> tuple[float, float]:
        """The profile-likelihood interval for λ; an end that the data leave open is 0 or infinity.

        `level` is its confidence. The level variances, and whatever `estimate` named, are maximised
        again at each λ.

        Examples
        --------
        >>> [round(end, 3) for end in example_fit.lam_interval()]
        [0.006, 0.053]
        """
        check_number("level (such as 0.95)", level, above=0, below=1)
        model = self._model
        if model.options.lam is not None:
            raise ValueError(f"lam was given as {self.lam:g}; fit without it to get its interval")
        if not model.family.has_noise:
            raise ValueError("single trials have no noise apart from chance, so there is no lam")
        with progress_line("profiling", self._progress) as tick:
            return lam_interval(model.problem(tick), model.estimate, model.options.plan, level)

    def predict(
        self,
        x: Any,
        *,
        covariates: Any = None,
        se: bool = True,
        level: float | None = None,
        threshold: float | None = None,
        operator: Any = None,
        of: str = "field",
        quantiles: ArrayLike | None = None,
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.Dataset:
        """Predict at scattered locations.

        Parameters
        ----------
        x : array, DataFrame or GeoDataFrame
            The locations. A table's coordinates and covariates are found by name. A GeoDataFrame
            may be in any reference system, if the fit's is known. Under a term such as
            ``(1 | ship)``, a row that names a known ship gets its offset. Any other row is of a
            new ship, whose offset is in `se_obs` alone.
        covariates : array, DataFrame, mapping or grid, optional
            The covariates there, if `x` does not hold them. A grid is read at `x`.
        se : bool
            Whether to give `se`, of the field, and `se_obs`, of a new observation of weight 1.
        level : float, optional
            Such as 0.95: adds `lower` and `upper`, the central interval.
        threshold : float, optional
            Adds `p_exceed`, the probability of a value above it.
        operator : matrix or RegionOperator, optional
            Predict these linear functionals of the field at `x`, one for each row. Under a
            transform or a family, all but their `prediction` comes from draws.
        of : {"field", "observation"}
            What `lower`, `upper`, `p_exceed` and `quantiles` are about: the field, or a new
            observation of weight 1, which has noise too. Use "observation" to ask what a gauge or
            a sample would show.
        quantiles : sequence of float, optional
            Probabilities, such as [0.05, 0.5, 0.95]: adds `quantiles`, over a first dimension
            ``quantile``.
        exposure, trials : array, float or str, optional
            What a new count is out of, under the family "poisson" or "binomial"; a name is that of
            a column of `x`. By default it is 1, so that the prediction is a rate or a probability.
        block : float, sequence or mapping, optional
            Predict the mean over a block with these sides, centred on each location. They are in
            the order and the units of `coords`, and a covariate counts as the block's mean. `se` is
            that of the mean, as in block kriging; `se_obs` adds the noise of one observation.

        Returns
        -------
        xarray.Dataset
            Over ``point``, and the replicates' dimension if there is one. It is NaN where a
            coordinate or covariate is missing. With curves, varying slopes or automatic effects,
            the coordinate `extrapolated` marks where a covariate is outside its observed range.

        Examples
        --------
        >>> denver = example_fit.predict({"lon": -105.0, "lat": 39.7, "elev": 1600})
        >>> round(denver.prediction.item(), 1), round(denver.se.item(), 2)
        (8.9, 0.17)
        """
        request = Request(se, level, threshold, of, quantiles)
        query = point_query(
            self._model, x, covariates, operator, block, exposure=exposure, trials=trials
        )
        return predictions.predict(self._model, query, request, self._progress)

    def predict_grid(
        self,
        grid: Any = None,
        *,
        shape: Any = None,
        mask: Any = None,
        chunks: Any = None,
        covariates: Any = None,
        se: bool = True,
        level: float | None = None,
        threshold: float | None = None,
        operator: Any = None,
        of: str = "field",
        quantiles: ArrayLike | None = None,
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.Dataset:
        """Predict on a grid, in bounded memory.

        Parameters
        ----------
        grid : mapping, xarray object or DataFrame, optional
            Axes by coordinate name, or a table with a row for each cell that is wanted. An xarray
            object or a table also supplies covariates by name. By default it is the grid of
            `fit_grid`, or else an even one over the data. It may be in another reference system
            than the fit, if both are known; the map is then on that grid.
        shape : sequence of int, optional
            The points of that even grid along each coordinate, in the order of `coords`.
        mask : "hull", polygon or boolean array, optional
            Keep only the data's convex hull, a shapely polygon or GeoDataFrame, or the cells that
            are True; the rest is NaN.
        chunks : int or mapping, optional
            Return a lazy Dataset with these Dask chunks, by dimension.
        covariates : mapping or array, optional
            Covariates over the grid, if `grid` does not hold them. One on other cells, or in
            another system, is resampled.
        se, level, threshold, of, quantiles, exposure, trials
            As in `predict`. The last two may be over the grid, or the name of its variable.
        operator : RegionOperator or matrix, optional
            Predict functionals of the cells, over ``point``. A matrix has a column for each cell,
            with the grid's last dimension running fastest.
        block : "cell", float, sequence or mapping, optional
            Give the mean over each cell, or over a block as in `predict`.

        Returns
        -------
        xarray.Dataset
            In the caller's order and direction of the axes.

        Examples
        --------
        >>> dict(example_fit.predict_grid(sk.datasets.colorado_elevation()).se.sizes)
        {'lat': 119, 'lon': 205}
        """
        request = Request(se, level, threshold, of, quantiles)
        query = grid_query(
            self._model,
            grid,
            shape,
            mask,
            covariates,
            operator,
            block,
            exposure=exposure,
            trials=trials,
        )
        if chunks is None:
            return predictions.predict(self._model, query, request, self._progress)
        from spatialkrig._chunks.maps import predict_lazily

        return predict_lazily(self._model, query, request, chunks)

    def simulate(
        self,
        x: Any,
        *,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        of: str = "field",
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.DataArray:
        """Draws of trend and field given the data, over ``draw`` and ``point``.

        Parameters
        ----------
        x, covariates, exposure, trials, block
            As in `predict`. With `block`, the values are the blocks' means.
        draws : int
            The number of fields.
        rng : int or numpy.random.Generator, optional
            The seed. With the same number of draws it gives the same fields, at whatever places.
        of : {"field", "observation"}
            With "observation", each value has the noise of an observation of weight 1 too, or is a
            count out of `exposure` or `trials`.

        Examples
        --------
        >>> places = {"lon": [-105.0, -104.8], "lat": [39.7, 38.8], "elev": [1600, 1840]}
        >>> dict(example_fit.simulate(places, draws=50, rng=0).sizes)
        {'draw': 50, 'point': 2}
        """
        query = point_query(
            self._model, x, covariates, None, block, exposure=exposure, trials=trials
        )
        return predictions.simulate(self._model, query, of, draws, rng, self._progress)

    def simulate_grid(
        self,
        grid: Any = None,
        *,
        shape: Any = None,
        mask: Any = None,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        of: str = "field",
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.DataArray:
        """Draws of whole maps, over ``draw`` and the grid.

        Parameters
        ----------
        grid, shape, mask, covariates, exposure, trials, block
            As in `predict_grid`.
        draws, rng, of
            As in `simulate`.

        Examples
        --------
        >>> example_fit.simulate_grid(sk.datasets.colorado_elevation(), draws=3, rng=0).dims
        ('draw', 'lat', 'lon')
        """
        query = grid_query(
            self._model,
            grid,
            shape,
            mask,
            covariates,
            None,
            block,
            exposure=exposure,
            trials=trials,
        )
        return predictions.simulate(self._model, query, of, draws, rng, self._progress)

    def components(self, x: Any, *, covariates: Any = None) -> xr.Dataset:
        """The parts that add up to the prediction; under a transform or family, to the latent mean.

        They are `polynomial` (with any `trend` function), `covariates`, and each of the `levels`.
        A fit with terms such as ``s(elev)`` also has `terms`, over a dimension ``term``. Some of a
        curve's straight part is then in `covariates`; `effect` gives the whole curve.
        The places `x` and their `covariates` are given as for `predict`.

        Examples
        --------
        >>> parts = example_fit.components({"lon": -105.0, "lat": 39.7, "elev": 1600})
        >>> round((parts.polynomial + parts.covariates + parts.levels.sum("level")).item(), 1)
        8.9
        """
        return components(self._model, point_query(self._model, x, covariates))

    def components_grid(
        self, grid: Any = None, *, shape: Any = None, mask: Any = None, covariates: Any = None
    ) -> xr.Dataset:
        """`components` as maps. `grid`, `shape`, `mask` and `covariates` are `predict_grid`'s.

        Examples
        --------
        >>> example_fit.components_grid(sk.datasets.colorado_elevation()).levels.dims
        ('level', 'lat', 'lon')
        """
        return components(self._model, grid_query(self._model, grid, shape, mask, covariates))

    def variability(self, x: Any) -> xr.Dataset:
        """How much the field and the noise vary at each place: the variance surface.

        It is the same everywhere unless the automatic model has learned otherwise, or the lattice
        has functions of location. Under a transform or family it is on the latent scale.

        Parameters
        ----------
        x : array, DataFrame or GeoDataFrame
            The locations, as for `predict`. No covariates are needed.

        Returns
        -------
        xarray.Dataset
            `field_sd` and `noise_sd` are the standard deviations of the field around the trend, and
            of the noise at weight 1. `roughness` is the size of the field's finest variation, over
            that at a typical observation.

        Examples
        --------
        >>> example_fit.variability({"lon": -105.0, "lat": 39.7}).noise_sd.values.round(2)
        array([0.75])
        """
        return variability(self._model, point_sites(x, self._model.data.frame, None, ()))

    def variability_grid(
        self, grid: Any = None, *, shape: Any = None, mask: Any = None
    ) -> xr.Dataset:
        """`variability` as maps. `grid`, `shape` and `mask` are as in `predict_grid`.

        Examples
        --------
        >>> field = example_fit.variability_grid(shape=(40, 30))
        >>> ax = sk.plot.surface(field, example_fit, variable="noise_sd", contours=False)
        """
        return variability(self._model, bare_grid(self._model, grid, shape, mask))

    def loo(self) -> xr.Dataset:
        """Each observation predicted from all the others, at the fitted variances.

        That is exact, or for counts, amounts and censored values very nearly so.

        Returns
        -------
        xarray.Dataset
            `prediction`, `se_obs` (for that row's weight) and `resid`, over ``point``.

        Examples
        --------
        >>> round(example_fit.loo().resid.std().item(), 2)
        0.78
        """
        return residuals.loo(self._model)[["prediction", "se_obs", "resid"]]


def view_of(fit: Fit) -> FitView:
    """What the layers above may know of a fit besides its public attributes."""
    if isinstance(fit, TimeFit):
        raise TypeError("this takes a fit without time=; fit one step, or use map_by")
    if isinstance(fit, JointFit):
        raise TypeError("this takes a fit of one variable, not the result of cokrige")
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be the result of spatialkrig.fit, not {type(fit).__name__}")
    return FitView(fit._model)


pickles.register(
    Fit,
    lambda fit: pickles.describe_model(fit._model) | {"progress": fit._progress},
    lambda version, stored: Fit(pickles.restore_model(version, stored), stored["progress"]),
)
