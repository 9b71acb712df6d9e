"""The public function, and the labels of its result."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import check_choice, check_integer
from spatialkrig._base.longitudes import central_meridian
from spatialkrig._base.types import Floats, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._data.observed.data import array_data
from spatialkrig._data.observed.variables import variable_table, variables_data
from spatialkrig._data.response import Response
from spatialkrig._families.catalogue import TRANSFORMS
from spatialkrig._fitting.entry_points import refuse
from spatialkrig._inference.trend import monomials
from spatialkrig._results.kinds import AnyFit, any_view
from spatialkrig._results.time_view import TimeView
from spatialkrig._results.variation import Variation, detrended
from spatialkrig._variogram.lags import read_lags
from spatialkrig._variogram.pairs import Ground, Lags, ground_of
from spatialkrig._variogram.sums import bin_sums

DRAWS = 200
_ENVELOPE = (0.025, 0.975)
_LONG_NAMES = {
    "semivariance": "semivariance of {}",
    "pairs": "number of pairs",
    "distance": "mean distance of the pairs",
    "model": "semivariance of {} that the model expects",
    "lower": "lower end of the 95% envelope of the semivariance",
    "upper": "upper end of the 95% envelope of the semivariance",
}


def _of_data(
    x: Any, y: Any, covariates: Any, degree: int, transform: str | None, crs: object
) -> Variation:
    check_choice("transform", transform, TRANSFORMS)
    if isinstance(y, Mapping) or np.shape(y)[1:] > (1,):
        data, units = variables_data(
            x, table := variable_table("y", y), covariates, None, crs, True
        )
        responses = list(map(Response, table, units))
    else:
        data = array_data(
            x, y.iloc[:, 0] if isinstance(y, pd.DataFrame) else y, covariates, None, crs, None, True
        )
        responses = [replace(data.response, replicates=None)]
    warn(*data.notes)
    rows, family, frame = data.source.sample, TRANSFORMS[transform], data.frame
    if fault := family.fault(rows.y[~np.isnan(rows.y)]):
        raise ValueError(fault.message)
    if frame.geographic is not None:
        frame = replace(frame, centre=central_meridian(rows.x[:, frame.geographic[0]]))
    columns = np.hstack([frame.in_one_run(rows.x), rows.covariates])
    columns = (columns - columns.mean(axis=0)) / np.where(
        np.ptp(columns, axis=0) > 0, np.ptp(columns, axis=0), 1
    )
    places, others = np.hsplit(columns, [frame.dimension])
    exponents = monomials(
        frame.dimension, range(frame.dimension), check_integer("degree", degree, 0)
    )
    trend = np.column_stack([*((places**term).prod(axis=1) for term in exponents), others])
    values = np.full(rows.y.shape, np.nan)
    for number, own in enumerate(~np.isnan(rows.y.T)):
        values[own, number] = detrended(family.forward(rows.y[own, number]), trend[own])
    return Variation(
        frame, tuple(one.under(family.scale) for one in responses), rows.x, values[..., None]
    )


def of_fit(fit: AnyFit, draws: int, rng: Seed) -> Variation:
    """A fit's rows less their trend, and so many `draws` like them. A fit with time is refused."""
    if isinstance(view := any_view(fit), TimeView):
        raise TypeError("this takes a fit without time=; give the rows of one step as x and y")
    return view.variation(check_integer("draws", draws, 2), np.random.default_rng(rng))


def _figures(
    variation: Variation, ground: Ground, lags: list[Lags], pair: tuple[int, int]
) -> tuple[dict[str, Floats], float]:
    """Over (directions, bins), for two variables or one twice; and the share of pairs used."""
    rows = np.flatnonzero(~np.isnan(variation.values[:, pair, 0]).any(axis=1))
    parts = [variation.values] + ([] if variation.simulated is None else [variation.simulated])
    sides = {own: np.hstack([part[rows, own] for part in parts]) for own in pair}
    sums, share = bin_sums(
        ground.take(rows), lags, sides[pair[0]], sides[pair[1]], variation.covariance
    )
    counts, replicates = sums[..., 0], variation.values.shape[2]
    means = sums[..., 1:] / np.where(counts > 0, counts, np.nan)[..., None]
    observed, simulated = np.split(means[..., 2:], [replicates], axis=-1)
    found = {
        "semivariance": observed.mean(axis=-1),
        "pairs": counts.astype(int),
        "distance": means[..., 0],
    }
    if variation.simulated is not None:
        found["model"] = simulated.mean(axis=-1) if variation.covariance is None else means[..., 1]
        # The mean of several fields strays less than one does.
        ends = (np.quantile(simulated, _ENVELOPE, axis=-1) - found["model"]) / np.sqrt(replicates)
        found["lower"], found["upper"] = found["model"] + ends
    return found, share


def _squared(unit: str | None) -> dict[str, str]:
    return {} if unit is None else {"units": f"{unit}^2" if unit.isalpha() else f"({unit})^2"}


def labelled(
    variation: Variation, ground: Ground, lags: dict[Any, Lags], is_directed: bool
) -> xr.Dataset:
    """The variogram, with a dimension ``direction`` if it `is_directed`."""
    frame, responses, every = variation.frame, variation.responses, list(lags.values())
    pairs = [(own, own) for own in range(len(responses))] + list(
        combinations(range(len(responses)), 2)
    )
    figures, shares = zip(
        *(_figures(variation, ground, every, pair) for pair in pairs), strict=True
    )
    name = " and ".join(response.name for response in responses)
    unit = responses[0].units if len({response.units for response in responses}) == 1 else None
    result = xr.Dataset(attrs={"share_of_pairs": min(shares)})
    for key in figures[0]:
        attributes = {"long_name": _LONG_NAMES[key].format(name)} | _squared(
            None if key in ("pairs", "distance") else unit
        )
        result[key] = (
            ("variable", "direction", "bin"),
            np.array([one[key] for one in figures]),
            attributes,
        )
    lateral = "km" if frame.geographic else frame.units[frame.map_axes[-1]]
    vertical = next((u for axis, u in enumerate(frame.units) if axis not in frame.map_axes), None)
    units = [(vertical if one.kind == "vertical" else lateral) or "" for one in every]
    if len(set(units)) == 1 and units[0]:
        result["distance"].attrs["units"] = units[0]
    is_named = any(isinstance(one, str) for one in lags)
    edges = np.array([one.edges for one in every])
    result = result.assign_coords(
        variable=[" × ".join(responses[own].name for own in dict.fromkeys(pair)) for pair in pairs],
        direction=(
            "direction",
            [f"{one:g}" if is_named and not isinstance(one, str) else one for one in lags],
            {"long_name": "azimuth in degrees clockwise from north, or kind of pair"},
        ),
        start=(("direction", "bin"), edges[:, :-1], {"long_name": "lower edge of the bin"}),
        end=(("direction", "bin"), edges[:, 1:], {"long_name": "upper edge of the bin"}),
    )
    if len(set(units)) > 1:
        result = result.assign_coords(distance_units=("direction", units))
    if not result["pairs"].any():
        warn(
            f"no two rows lie within {edges.max():g} {units[0]} of each other in these directions; "
            "check the unit of bins, or raise cutoff"
        )
    single = (["variable"] if len(responses) == 1 else []) + ([] if is_directed else ["direction"])
    return result.squeeze(single, drop=True)


def variogram(
    x: Any,
    y: Any = None,
    *,
    bins: Any = 15,
    cutoff: float | None = None,
    directions: Any = None,
    tolerance: float | None = None,
    vertical_bins: Any = None,
    bandwidth: Any = None,
    covariates: Any = None,
    degree: int = 0,
    transform: str | None = None,
    crs: object = None,
    draws: int = DRAWS,
    rng: Seed = 0,
) -> xr.Dataset:
    """Half the mean squared difference of pairs of values, by the distance between them.

    The defaults, the bins and the directions are those of R's gstat. For longitude and latitude,
    distances are in km along great circles. `sk.plot.variogram` draws the result.

    Parameters
    ----------
    x : array, DataFrame, GeoDataFrame, Fit or JointFit
        The locations, as for `fit`. Or a fit, whose data are then taken on the latent scale and
        less the trend, beside what the model expects of them.
    y : array, Series or DataFrame
        The values. A table of several variables gives each one's variogram, and the cross-variogram
        of each two from the rows that have both.
    bins : int or sequence of float
        The number of equal classes of distance, or their edges. A class includes its upper edge.
    cutoff : float, optional
        Where the equal classes end. By default it is a third of the diagonal of the data.
    directions : sequence, int or str, optional
        Azimuths in degrees clockwise from north, such as [0, 45, 90, 135], or a number of even
        ones. With three coordinates there are also "lateral" and "vertical", which are the default,
        and "all" for the straight distance in space; an azimuth is lateral.
    tolerance : float, optional
        How many degrees a pair may be off its azimuth. By default it is 90 over their number.
    vertical_bins : int or sequence of float, optional
        As `bins`, and as many. By default they reach half the range of the third coordinate.
    bandwidth : (float, float), optional
        How far apart a vertical pair may be sideways, and a lateral pair up and down. By default
        that is a hundredth of the lateral cutoff, and a thirtieth of the vertical one.
    covariates, degree
        For data: first take out the least-squares fit of these columns, and of a polynomial of this
        degree in the coordinates.
    transform : {"log", "sqrt"}, optional
        For data: take this of the values first.
    crs : str or pyproj.CRS, optional
        For data: as in `fit`.
    draws, rng
        For a fit: the number of data sets that are simulated for the envelope, and their seed.

    Returns
    -------
    xarray.Dataset
        `semivariance`, the number of `pairs` and their mean `distance`, over ``bin``, and over
        ``direction`` and ``variable`` where there are such. An empty bin is NaN. A fit adds
        `model`, the expected value of the same statistic, and `lower` and `upper`, between which it
        lies in 95% of the simulated data sets. All pairs of up to 10,000 rows are used. Of more, a
        random share may be, which is the attribute ``share_of_pairs``.

    Examples
    --------
    >>> soil = sk.datasets.meuse_soil()
    >>> found = sk.variogram(soil[["x", "y"]], soil.zinc, transform="log", bins=3)
    >>> found.semivariance.values.round(2), found.pairs.values
    (array([0.36, 0.62, 0.62]), array([1779, 2803, 2301]))
    """
    if isinstance(x, AnyFit):
        given = {
            "y": y,
            "covariates": covariates,
            "degree": degree or None,
            "transform": transform,
            "crs": crs,
        }
        refuse("variogram of a fit", dict(given), **dict.fromkeys(given, "the fit has its own"))
        variation = of_fit(x, draws, rng)
    elif y is None:
        raise TypeError("variogram needs a fit, or the locations x and the values y")
    else:
        variation = _of_data(x, y, covariates, degree, transform, crs)
    frame = variation.frame
    if frame.dimension > 3:
        raise ValueError(f"x must have up to 3 coordinates, not {frame.dimension}")
    ground = ground_of(frame, variation.x, variation.period)
    lags = read_lags(frame, ground, bins, cutoff, directions, tolerance, vertical_bins, bandwidth)
    return labelled(variation, ground, lags, directions is not None or frame.dimension > 2)
