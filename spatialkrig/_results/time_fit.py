"""The result of a fit with time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spatialkrig._base.types import Seed
from spatialkrig._base.warnings import warn
from spatialkrig._data.time.steps import as_trend, over_periods
from spatialkrig._model.request import Request
from spatialkrig._model.time import predictions
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.queries import TimeQuery, cube_of, grid_places, points_query
from spatialkrig._results import residuals, scales
from spatialkrig._results.common import OfOneVariable
from spatialkrig._results.time_view import TimeView
from spatialkrig._results.trends import as_trend_result, season_cautions
from spatialkrig._storage import pickles


@dataclass(frozen=True, eq=False, repr=False)
class TimeFit(OfOneVariable):
    """A fitted model in space and time, as `fit`, `fit_formula` and `fit_grid` give with `time`.

    What has the name of something in `Fit` means the same.

    Examples
    --------
    >>> ozone = sk.datasets.midwest_ozone().dropna().query("date < '1987-06-13'")
    >>> fit = sk.fit_formula("ozone ~ 1", ozone, time="date")
    >>> fit.time_form, dict(fit.predict_grid(shape=(30, 20)).sizes)
    ('stations', {'time': 10, 'lat': 20, 'lon': 30})
    """

    _model: TimeModel
    _progress: bool | None = None

    def __repr__(self) -> str:
        field = self._model.field
        return (
            f"<TimeFit of {self._model.data.response.name}: {self.nobs:,} observations at "
            f"{len(field.first_rows):,} places and {len(field.times):,} times>"
        )

    @property
    def time_form(self) -> str:
        """Either "stations" or "axis"."""
        return self._model.field.form

    @property
    def times(self) -> xr.DataArray:
        """The observed times, each once and in order."""
        labels = self._model.clock.labels(self._model.field.times)
        return xr.Dataset(coords={"time": labels})["time"]

    @property
    def llf(self) -> float:
        """The log-likelihood; under a `transform`, that of the transformed data."""
        return self._model.field.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion on the data's own scale, to compare fits of one `time_form`."""
        return self._model.criterion

    @property
    def params(self) -> pd.Series:
        """The trend's coefficients, with their yearly cycles and the slope in ``time``.

        The cycles start on 1 January, and a slope through dates is for one day.
        """
        field = self._model.field
        return pd.Series(field.coefficients[0], field.names, name="params")

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        field = self._model.field
        return pd.Series(field.coefficients[1], field.names, name="bse")

    @property
    def variances(self) -> pd.Series:
        """The typical variance of each part of an observation, such as the lasting field."""
        return self._model.field.variances

    @property
    def tau(self) -> float:
        """The typical standard deviation of the noise, at a weight of 1."""
        return float(np.sqrt(self.variances["noise"]))

    @property
    def ranges(self) -> pd.Series:
        """Where the passing field's correlation falls to 5%, along each coordinate and ``time``.

        It is in km for longitude and latitude, in days for dates, and infinite beyond the data.
        """
        field = self._model.field
        reaches = scales.ranges_of(field.lattice, *field.lattice_points)
        for axis, reach in field.ranges_off_lattice(scales.RANGE_CORRELATION).items():
            reaches[axis] = reach
        return reaches

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """The expected value of each row that was used, under the caller's row labels."""
        field, rows = self._model.field, self._model.data.source.sample
        found = predictions.predictive_of_rows(field, rows, not field.family.is_linear)
        return residuals.by_row(self._model, found.expected(), "fittedvalues")

    @property
    def resid(self) -> pd.Series:
        """The observations minus `fittedvalues`."""
        return (self._model.data.source.sample.y[:, 0] - self.fittedvalues).rename("resid")

    def summary(self) -> Any:
        """The form and why it was chosen, the trend, the variances and the ranges."""
        from spatialkrig._results.time_summary import summarise_time

        return summarise_time(self, self._model)

    def _predict(self, query: TimeQuery, request: Request, chunks: Any = None) -> xr.Dataset:
        if chunks is None:
            return predictions.predict(self._model, query, request, self._progress)
        from spatialkrig._chunks.cubes import predict_cube_lazily

        return predict_cube_lazily(self._model, query, request, chunks)

    def predict(
        self,
        x: Any,
        *,
        time: Any = None,
        period: Any = None,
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
        """Predict at places and times. At a station this fills a gap, with the station's offset.

        Parameters
        ----------
        x, covariates, se, level, threshold, operator, of, quantiles, exposure, trials, block
            As in `Fit.predict`.
        time : dates, numbers, str or slice, optional
            One for each place, one for all, or many for a single place. By default it is the column
            of `x` that has the name of the fit's. With a slice, `period`, `operator` or `block`, it
            is the steps as in `predict_grid`, and each place gets all of them. A block has no
            `se_obs`.
        period : str, float or array, optional
            As in `predict_grid`.

        Returns
        -------
        xarray.Dataset
            Over ``point``; or with steps, over ``time`` and ``point``.

        Examples
        --------
        >>> chicago = {"lon": -87.6, "lat": 41.9}
        >>> example_time_fit.predict(chicago, time=["1987-06-04", "1987-06-05"]).se.shape
        (2,)
        """
        request = Request(se, level, threshold, of, quantiles)
        efforts = {"exposure": exposure, "trials": trials, "block": block}
        return self._predict(
            points_query(self._model, x, time, period, covariates, operator, **efforts), request
        )

    def predict_grid(
        self,
        grid: Any = None,
        *,
        time: Any = None,
        period: Any = None,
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
        """Predict a cube, or with an `operator` a series of area means.

        Parameters
        ----------
        grid, shape, mask, chunks, covariates
            As in `Fit.predict_grid`. Covariates may run along time. By default a fit from
            `fit_grid` fills its own cube, in which each place keeps its offset.
        time : dates, numbers or slice, optional
            The steps. By default they are the grid's if it has any, or else the observed ones. A
            slice takes those between two times, both included, as ``slice("1991", "2020")``.
        period : {"month", "season", "year", "decade", "all"}, float or array, optional
            Give the mean of the steps in each such period, with an error that allows for their
            correlation. A number is a length of time, and an array has a label for each step.
            A season starts in December, March, June or September.
        se, level, threshold, operator, of, quantiles, exposure, trials, block
            As in `Fit.predict_grid`.

        Returns
        -------
        xarray.Dataset
            With ``time`` first. A period has the time of its first step; periods from labels are
            over ``period``.

        Examples
        --------
        >>> dict(example_time_fit.predict_grid(shape=(30, 20), period=5).se.sizes)
        {'time': 2, 'lat': 20, 'lon': 30}
        """
        request = Request(se, level, threshold, of, quantiles)
        others = {"shape": shape, "mask": mask, "exposure": exposure, "trials": trials}
        others["block"] = block
        query, line, is_own = grid_places(self._model, grid, time, covariates, operator, **others)
        line = over_periods(line, period, self._model.clock)
        return self._predict(cube_of(query, line, is_own), request, chunks)

    def trend_grid(
        self,
        grid: Any = None,
        *,
        time: Any = None,
        per: str | float = "decade",
        period: Any = None,
        shape: Any = None,
        mask: Any = None,
        chunks: Any = None,
        covariates: Any = None,
        level: float | None = None,
        threshold: float | None = None,
        operator: Any = None,
    ) -> xr.Dataset:
        """The slope of the least-squares line through the field's values at the steps.

        Its `se` is the uncertainty of what happened: how far this slope may be from the one that
        complete records would give. It is no test against natural variability.

        Parameters
        ----------
        grid, time, shape, mask, chunks, covariates, operator
            As in `predict_grid`.
        per : {"day", "month", "year", "decade", "century"} or float
            The length of time that the change is for. A number is in the unit of the times.
        period : str, float or array, optional
            Draw the line through the means of these periods. "year" keeps the seasons out of it.
        level, threshold : float, optional
            Add `lower` and `upper`, and `p_exceed`: with a threshold of 0, the chance of a rise.

        Returns
        -------
        xarray.Dataset
            `trend` and `se`, over the grid or the operator's rows.

        Examples
        --------
        >>> example_time_fit.trend_grid(shape=(30, 20), per="day").trend.dims
        ('lat', 'lon')
        """
        model, request = self._model, Request(True, level, threshold)
        query, line, is_own = grid_places(
            model, grid, time, covariates, operator, shape=shape, mask=mask
        )
        line = over_periods(line, period, model.clock)
        slope, name = as_trend(line, per, model.clock)
        warn(*season_cautions(model, line, slope, period is not None))
        result = self._predict(cube_of(query, slope, is_own), request, chunks)
        return as_trend_result(result, model, line, name)

    def simulate(
        self,
        x: Any,
        *,
        time: Any = None,
        covariates: Any = None,
        draws: int = 1,
        rng: Seed = None,
        of: str = "field",
        exposure: Any = None,
        trials: Any = None,
        block: Any = None,
    ) -> xr.DataArray:
        """Draws that are coherent in space and in time.

        Parameters
        ----------
        x, time, covariates, exposure, trials, block
            As in `predict`.
        draws, rng, of
            As in `Fit.simulate`.

        Examples
        --------
        >>> example_time_fit.simulate({"lon": -87.6, "lat": 41.9}, time=slice(None), draws=3).dims
        ('draw', 'time', 'point')
        """
        query = points_query(
            self._model, x, time, None, covariates, exposure=exposure, trials=trials, block=block
        )
        return predictions.simulate(self._model, query, of, draws, rng, self._progress)

    def simulate_grid(
        self,
        grid: Any = None,
        *,
        time: Any = None,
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
        """Draws of whole cubes.

        Parameters
        ----------
        grid, time, shape, mask, covariates, exposure, trials, block
            As in `predict_grid`.
        draws, rng, of
            As in `Fit.simulate`.

        Examples
        --------
        >>> example_time_fit.simulate_grid(shape=(6, 4), draws=2, rng=0).dims
        ('draw', 'time', 'lat', 'lon')
        """
        others = {"shape": shape, "mask": mask, "exposure": exposure, "trials": trials}
        others["block"] = block
        query = cube_of(*grid_places(self._model, grid, time, covariates, None, **others))
        return predictions.simulate(self._model, query, of, draws, rng, self._progress)

    def loo(self) -> xr.Dataset:
        """Each observation predicted from all the others, its own station's too.

        That tells how well a single gap is filled. For the map, see `cross_validate`.

        Examples
        --------
        >>> list(example_time_fit.loo())
        ['prediction', 'se_obs', 'resid']
        """
        return TimeView(self._model).left_out()[["prediction", "se_obs", "resid"]]


pickles.register(
    TimeFit,
    lambda fit: pickles.describe_model(fit._model) | {"progress": fit._progress},
    lambda version, stored: TimeFit(pickles.restore_model(version, stored), stored["progress"]),
)
