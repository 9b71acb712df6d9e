"""The ways to a `Fit`: three that share one path from the data, and one from a file."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar, overload

from spatialkrig._base.atomic import PathLike
from spatialkrig._base.checks import check_choice
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._chunks.data import chunked_data
from spatialkrig._chunks.graphs import is_lazy
from spatialkrig._data.observed.data import Data, array_data
from spatialkrig._data.observed.from_formula import formula_data
from spatialkrig._data.observed.from_grid import grid_columns, grid_data
from spatialkrig._data.observed.from_maps import covariates_at, table_with
from spatialkrig._data.observed.qualifying import taken_qualifiers
from spatialkrig._data.observed.summands import summands_of
from spatialkrig._data.time.clock import Clock
from spatialkrig._data.time.observed import timed_arrays, timed_cube, timed_table
from spatialkrig._fitting.path import fit_quietly
from spatialkrig._fitting.time.path import fit_time_quietly
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice
from spatialkrig._model.options import Options, formula_options, options_from, with_exposure
from spatialkrig._results.fit import Fit
from spatialkrig._results.kinds import AnyFit, fit_of
from spatialkrig._results.time_fit import TimeFit
from spatialkrig._storage.kinds import read_model

Fitted = TypeVar("Fitted", bound=AnyFit)


def with_warnings(data: Data, progress: bool | None, fitting: Callable[[], Fitted]) -> Fitted:
    """The result of `fitting`. What is known of the `data` is said before the long work."""
    check_choice("progress", progress, [None, True, False])
    warn(*data.notes)
    fitted = fitting()
    warn(*fitted.warnings[len(data.notes) :])
    return fitted


def fit_data(data: Data, options: Options, progress: bool | None) -> Fit:
    """Fit checked data, and give the warnings."""
    return with_warnings(data, progress, partial(fit_quietly, data, options, progress))


def _fit_in_time(
    timed: tuple[Data, Clock], options: Options, form: str | None, progress: bool | None
) -> TimeFit:
    fitting = partial(fit_time_quietly, *timed, options, form, progress)
    return with_warnings(timed[0], progress, fitting)


def _has_time(time: Any, form: str | None, *values: Any) -> bool:
    if time is None and form is not None:
        raise ValueError("time_form needs time=, the time of each observation")
    if time is not None and is_lazy(*values):
        raise ValueError("time needs the observations in memory; call .compute() on them first")
    return time is not None


@overload
def fit(x: Any, y: Any, *, time: None = None, **options: Any) -> Fit: ...
@overload
def fit(x: Any, y: Any, *, time: Any, **options: Any) -> TimeFit: ...
def fit(
    x: Any,
    y: Any,
    *,
    covariates: Any = None,
    weights: Any = None,
    lattice: Lattice | Geometry | None = None,
    degree: int | None = None,
    trend: Callable[[Floats], Any] | None = None,
    shared_trend: bool = False,
    lam: float | None = None,
    estimate: str | Iterable[str] = (),
    method: str = "ml",
    crs: object = None,
    transform: str | None = None,
    robust: bool = False,
    operator: Any = None,
    budget: Budget | None = None,
    progress: bool | None = None,
    stationary: bool = False,
    family: str = "gaussian",
    exposure: Any = None,
    trials: Any = None,
    censored: Any = None,
    error: Any = None,
    time: Any = None,
    time_form: str | None = None,
    effects: str = "linear",
    **misspelt: Any,
) -> Fit | TimeFit:
    """Fit a trend and a spatial field to scattered observations.

    Labelled arguments are matched by their row labels, and others by position. Rows with a missing
    value are dropped, with a warning. Dask arrays, Dask DataFrames and chunked
    xarray objects are read a chunk at a time, on the active scheduler.

    Parameters
    ----------
    x : array, DataFrame or GeoDataFrame
        The locations, (n,) or (n, d) with d up to 3. Columns with the usual names of longitude and
        latitude are taken as such.
    y : array, Series, DataFrame or DataArray
        The values, (n,), or (n, replicates) for several fields with one covariance.
    covariates : array, DataFrame or grid, optional
        Further columns of the trend. A column of type ``category`` is a factor. A grid, such as an
        elevation model from `read_grid`, is read at `x`, whatever its reference system.
    effects : {"linear", "auto"}
        With "linear", each covariate has one slope. With "auto", many or collinear ones are shrunk,
        and a covariate gets a curve, or a slope that changes from place to place, where held-out
        data confirm it. `Fit.terms` and `Fit.effect` show what was found.
    weights : array, optional
        Inverse relative error variances.
    lattice : Lattice or geometry, optional
        A `Lattice` is used as it is, but for what `estimate` names. Otherwise the model is chosen
        from the data: on the given geometry, or on one that suits the coordinates.
    degree : int, optional
        Of the trend's polynomial in the coordinates; −1 for none, not even a constant. By default
        1, on a sphere 0, and with `trend` −1.
    trend : function, optional
        Your own columns of the trend: it takes locations (k, d), written as in `x`, and returns
        (k, columns).
    shared_trend : bool
        Whether all replicates have the same trend coefficients.
    lam : float, optional
        τ² / σ², the ratio of noise to signal. By default it is estimated.
    estimate : sequence of {"alpha", "nu", "a_wght", "anisotropy"}
        Parameters of the lattice to estimate as well.
    method : {"ml", "reml"}
        Maximum likelihood, or its restricted form, which allows for the trend being estimated.
        It is the one that `llf` reports. The automatic model's error bars allow for the trend
        under either.
    crs : str or pyproj.CRS, optional
        The reference system of `x`. With it, later grids, masks and points may be in any other. If
        it is geographic, unnamed columns are longitude and latitude.
    transform : {"log", "sqrt", "auto"}, optional
        Model this transform of `y`. Results come back on the scale of `y`. "auto" fits with each
        that the values allow, and with none, and keeps the least `Fit.aic`; see `Fit.transform`.
    robust : bool
        Take the weight from outliers; see `Fit.outliers`.
    operator : matrix or RegionOperator, optional
        For observations of averages or integrals: y = operator @ field(x) + error. Then `x` and
        `covariates` have a row for each column of it, and `y` and `weights` for each row.
    budget : Budget, optional
        The time and memory that the automatic model may use. By default the time grows with the
        number of observations, up to that of ``Budget()``.
    stationary : bool
        Keep one variance for the field and one for the noise everywhere. Otherwise the automatic
        model learns how they change by place; see `Fit.variability`.
    family : {"gaussian", "amount", "poisson", "binomial"}
        What kind of values `y` holds: measurements with normal noise; amounts with true zeros, such
        as rain; counts; or cases among `trials`, presence and absence included.
    exposure : array or float, optional
        For "poisson": the time, area or population of each count. The map is a rate per unit of it.
    trials : array or int, optional
        For "binomial": how many were examined, by default 1. The map is a probability.
    censored : array, optional
        True or −1 where the value is at most `y`, as below a detection limit, and +1 where it is at
        least `y`. Text in `y` such as "<0.05" says the same.
    error : array or float, optional
        The known standard deviation of each value, in the units of `y`. Any further noise, `tau`,
        is estimated on top of it.
    time : array, optional
        Dates or numbers, one for each row; or for a `y` with a column for each step, one for each
        column. The result is then a `TimeFit`.
    time_form : {"stations", "axis"}, optional
        With `time`: a network of stations, or time as an axis of the lattice. By default it is the
        first where places repeat and are not too many.
    progress : bool, optional
        By default, long work shows its progress in a terminal or notebook.
    **misspelt
        Any other name is refused, with the nearest right one.

    Returns
    -------
    Fit or TimeFit

    Examples
    --------
    >>> x = np.linspace(0, 6, 60)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.1, 60)
    >>> sk.fit(x, y).predict([1.5, 4.5]).prediction.values.round(1)
    array([ 0.9, -0.9])
    """
    chosen = {"lattice": lattice, "budget": budget, "lam": lam, "estimate": estimate}
    fixed = {"degree": degree, "trend": trend, "shared_trend": shared_trend}
    others = {"method": method, "transform": transform, "robust": robust, "stationary": stationary}
    options = options_from(
        chosen | fixed | others | {"family": family, "effects": effects} | misspelt
    )
    covariates = covariates if is_lazy(x) else covariates_at(x, y, covariates, crs)
    arguments = {"x": x, "y": y, "covariates": covariates, "weights": weights, "crs": crs}
    arguments |= taken_qualifiers(
        {"exposure": exposure, "trials": trials, "censored": censored, "error": error}
    )
    if _has_time(time, time_form, x, y, covariates, weights):
        refuse("fit with time", {"operator": operator}, operator="it is for one time only")
        timed = timed_arrays(time, options.has_intercept, **arguments)
        return _fit_in_time(timed, options, time_form, progress)
    if is_lazy(x, y, covariates, weights):
        data = chunked_data("arrays", arguments, options, operator)
    else:
        data = array_data(**arguments, operator=operator, intercept=options.has_intercept)
    return fit_data(data, options, progress)


def refuse(function: str, options: dict[str, Any], **reasons: str) -> None:
    """Take the named options out, and refuse any that was given."""
    for name, reason in reasons.items():
        if options.pop(name, None) is not None:
            raise TypeError(f"{function} takes no {name}: {reason}")


@overload
def fit_formula(
    formula: str, data: Any, coords: Any = None, *, time: None = None, **options: Any
) -> Fit: ...
@overload
def fit_formula(
    formula: str, data: Any, coords: Any = None, *, time: Any, **options: Any
) -> TimeFit: ...
def fit_formula(
    formula: str,
    data: Any,
    coords: Any = None,
    *,
    weights: Any = None,
    crs: object = None,
    progress: bool | None = None,
    time: Any = None,
    time_form: str | None = None,
    covariates: Any = None,
    **options: Any,
) -> Fit | TimeFit:
    """Fit the columns of a table.

    Parameters
    ----------
    formula : str
        Such as ``"tmean ~ elev + C(cover)"``, or ``"tmean ~ 1"``. The polynomial in the
        coordinates is added to its terms; ``- 1`` removes that with the intercept. On the left, a
        plain sum of names lists replicates, and all else, such as ``tmax - tmin``, is computed.
        ``s(elev)`` is a curve, and ``s(a, b)`` a smooth function of two or three columns.
        ``varying(elev)`` is a slope that changes from place to place, and ``offset(a)`` one that is
        known to be 1. For counts, ``offset(log(e))`` is the same as ``exposure="e"``.
        ``(1 | ship)`` adds an offset for each group of rows that share an error, and
        ``(s(along) | line)`` an error that wanders along each group. These two are part of an
        observation, and never of the map. See `Fit.terms` and `Fit.effect`.
    data : DataFrame, GeoDataFrame or Dask DataFrame
        Units are read from ``data.attrs["units"]``, a mapping of column to text.
    coords : sequence of str, optional
        The coordinates' columns. By default the points of a GeoDataFrame, or else the two that
        are named like longitude and latitude, easting and northing, or x and y.
    weights : str or array, optional
        A column's name, or the weights.
    covariates : Dataset, DataArray or mapping, optional
        Grids, from which any variable of the formula that `data` lacks is read.
    crs, progress, time, time_form, **options
        As in `fit`. For `time`, `exposure`, `trials`, `censored` and `error`, a column's name will
        do.

    Returns
    -------
    Fit or TimeFit

    Examples
    --------
    >>> stations = sk.datasets.colorado_stations().dropna()
    >>> fit = sk.fit_formula("tmean ~ elev", stations, coords=["lon", "lat"])
    >>> print(f"{1000 * fit.params['elev']:.1f} °C per km")
    -6.5 °C per km
    """
    refuse("fit_formula", options, operator="use fit")
    if covariates is not None and is_lazy(data):
        raise ValueError("a grid as a covariate needs data in memory; call .compute() on it first")
    data = table_with(formula, data, coords, covariates, crs)
    formula = with_exposure(formula, options)
    arguments = {"formula": formula, "data": data, "coords": coords, "weights": weights, "crs": crs}
    arguments |= taken_qualifiers(options)
    checked = formula_options(formula, options_from(options))
    if _has_time(time, time_form, data, weights):
        for name in summands_of(formula).names:
            raise ValueError(f"the term {name} cannot go with time=")
        return _fit_in_time(timed_table(time, **arguments), checked, time_form, progress)
    lazy = is_lazy(data, weights)
    rows = chunked_data("formula", arguments, checked) if lazy else formula_data(**arguments)
    return fit_data(rows, checked, progress)


@overload
def fit_grid(dataarray: Any, *, time: None = None, **options: Any) -> Fit: ...
@overload
def fit_grid(dataarray: Any, *, time: Any, **options: Any) -> TimeFit: ...
def fit_grid(
    dataarray: Any,
    *,
    coords: Any = None,
    covariates: Any = None,
    weights: Any = None,
    crs: object = None,
    progress: bool | None = None,
    time: Any = None,
    time_form: str | None = None,
    **options: Any,
) -> Fit | TimeFit:
    """Fit a grid with gaps. `Fit.predict_grid` then fills it.

    Parameters
    ----------
    dataarray : xarray.DataArray
        The values, with NaN in the gaps. If it is chunked, it is read a chunk at a time.
    coords : sequence of str, optional
        Its coordinates, which may be two-dimensional. By default its numeric dimensions, in their
        order. One other dimension may remain, and counts the replicates.
    covariates : Dataset, DataArray or mapping, optional
        Grids. One on other cells is resampled onto these.
    weights : DataArray, optional
        Over the same grid.
    time : str, optional
        The coordinate of the steps in a cube, whose other dimensions are a grid or count stations.
        A cube is read whole, and its covariates may run along time.
    crs, progress, time_form, **options
        As in `fit`. The grid's own reference system is used if it declares one. `exposure`,
        `trials`, `censored` and `error` are over the same grid, or the names of its coordinates.

    Returns
    -------
    Fit or TimeFit

    Examples
    --------
    >>> heights = sk.datasets.colorado_elevation().elev[::6, ::6]
    >>> filled = sk.fit_grid(heights.where(heights.lon != heights.lon[10])).predict_grid()
    >>> filled.prediction.shape == heights.shape, bool(filled.prediction.notnull().all())
    (True, True)
    """
    refuse("fit_grid", options, operator="use fit")
    arguments = taken_qualifiers(options) | {
        "values": dataarray,
        "coords": coords,
        "covariates": covariates,
        "weights": weights,
        "crs": crs,
    }
    checked = options_from(options)
    if _has_time(time, time_form):
        return _fit_in_time(timed_cube(time, **arguments), checked, time_form, progress)
    if is_lazy(dataarray, getattr(dataarray, "coords", None), covariates, weights):
        data = chunked_data("grid", arguments, checked)
    else:
        data = grid_data(grid_columns(**arguments))
    return fit_data(data, checked, progress)


def load(path: PathLike) -> Any:
    """Read the fit that this or an earlier release saved at `path`. No code is run from the file.

    Examples
    --------
    >>> example_fit.save("colorado.nc")
    >>> sk.load("colorado.nc").nobs
    213
    """
    return fit_of(read_model(path))
