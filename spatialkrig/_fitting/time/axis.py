"""Fitting the axis form."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.observed.covariates import PlainCovariates
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._data.time.clock import Clock
from spatialkrig._fitting.family_cautions import kind_cautions
from spatialkrig._fitting.path import fitted_model
from spatialkrig._inference.latent.start import needs_standins
from spatialkrig._inference.network.priors import two_way
from spatialkrig._inference.search.resolution import default_budget
from spatialkrig._lattice.cartesian import Box
from spatialkrig._model.model import Model
from spatialkrig._model.options import Options
from spatialkrig._model.time.axis import AxisField
from spatialkrig._model.time.terms import TimeTerms

# A station's own mean is worth taking off from so many rows, and mapping from so many stations.
_LEAST_ROWS, _LEAST_STATIONS = 8, 20
# A lattice of the same spacing costs about this many times as much with an axis for time.
_MORE_TIME = 4


def _effects(data: Data, stations: Integers, values: Floats, columns: Floats) -> Floats:
    """How each station differs from the others at the same times, and from all the `columns`."""
    times = np.asarray(data.source.sample.qualifiers.time)
    residuals = values - columns @ np.linalg.lstsq(columns, values)[0]
    steps = np.unique(times, return_inverse=True)[1]
    is_shared = len(times) >= _LEAST_ROWS * (steps.max() + 1)
    return two_way(stations, steps * is_shared, residuals, data.source.sample.weights)[0]


def _lasting(
    data: Data,
    frame: Frame,
    terms: TimeTerms,
    stations: Integers,
    effects: Floats,
    options: Options,
    tick: Tick,
) -> Model:
    rows = data.source.sample.take(np.unique(stations, return_index=True)[1])
    fixed = [terms.trend.names[k] for k in terms.fixed]
    own = [k for k, name in enumerate(data.covariates.names) if name in fixed]
    source = Measurements(rows.x, rows.covariates[:, own], effects[:, None], np.ones(rows.count))
    names = PlainCovariates(tuple(data.covariates.names[k] for k in own))
    means = Data(
        source, replace(frame, covariates=()), data.response, names, None, np.arange(rows.count)
    )
    return fitted_model(
        means, Options(degree=min(options.degree or 0, 0), budget=options.budget), tick
    )


def fit_axis(
    data: Data, frame: Frame, terms: TimeTerms, clock: Clock, options: Options, tick: Tick
) -> tuple[AxisField, tuple[str, ...], tuple[str, ...]]:
    """As `fit_stations`. The `frame` is that of the data before it was placed."""
    if frame.dimension > 2:
        raise ValueError(
            "time can be an axis beside at most two coordinates; with three it needs stations that "
            "repeat, and few enough of them"
        )
    given, family, remarks = data.source.sample, options.distribution, tuple[str, ...]()
    x, times = data.frame.to_model(given.x), np.asarray(given.qualifiers.time)
    # The lattice's own polynomial has the straight line.
    terms = replace(terms, kept=terms.kept[np.array(terms.timed_names, str) != "time"])
    timed = terms.timed_at(x, given.covariates, times)
    in_space = terms.trend.columns(x, given.covariates)
    columns, qualifiers = np.hstack([given.covariates, timed]), replace(given.qualifiers, time=None)
    rows = Measurements(
        np.column_stack([given.x, times]), columns, given.y, given.weights, None, qualifiers
    )
    stations, lasting, effects = terms.stations(x, given.covariates), None, None
    counts = np.bincount(stations)
    if (
        options.automatic
        and not needs_standins(family, qualifiers)
        and (
            len(counts) >= _LEAST_STATIONS + len(terms.fixed)
            and np.median(counts[stations]) >= _LEAST_ROWS
        )
    ):
        values, remarks = family.forward(given.y), tuple(kind_cautions(data, options, None))
        effects = _effects(data, stations, values[:, 0], np.hstack([in_space, timed]))
        lasting = _lasting(data, frame, terms, stations, effects, options, tick)
        rows = replace(rows, y=values - effects[stations, None])
        options = replace(options, transform=None)
    units = (*frame.units, clock.length_unit or None)
    extended = replace(frame, names=(*frame.names, "time"), units=units, covariates=())
    names = PlainCovariates((*data.covariates.names, *terms.timed_names))
    inner = replace(data, source=rows, frame=extended, covariates=names, notes=(), grid=None)
    if options.automatic and options.budget is None:
        options = replace(options, budget=default_budget(given.count, Box(), _MORE_TIME))
    passing = fitted_model(inner, options, tick)
    field = AxisField(data, terms, passing, lasting, effects, family if lasting else None)
    failures = (*passing.estimate.failures, *(lasting.estimate.failures if lasting else ()))
    return field, failures, (*remarks, *passing.estimate.remarks)
