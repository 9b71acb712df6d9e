"""The choice of a form, and the path from data with times to a model."""

from dataclasses import replace
from functools import partial

import numpy as np

from spatialkrig._base.checks import check_choice, counted
from spatialkrig._base.progress import Tick, progress_line
from spatialkrig._data.observed.data import Data
from spatialkrig._data.time.clock import Clock
from spatialkrig._fitting.combinations import check_combination
from spatialkrig._fitting.placement import place
from spatialkrig._fitting.time.axis import fit_axis
from spatialkrig._fitting.time.stations import fit_stations, is_affordable
from spatialkrig._fitting.transforms import with_likeliest_transform
from spatialkrig._inference.network.cycles import cycles_for
from spatialkrig._inference.same_place import place_numbers
from spatialkrig._model.options import Options
from spatialkrig._model.time.field import TimeField
from spatialkrig._model.time.model import TimeModel
from spatialkrig._model.time.terms import terms_for
from spatialkrig._model.working import as_modelled, design_for
from spatialkrig._results.time_fit import TimeFit

# Places repeat if they have so many rows on average.
_ROWS_PER_STATION = 3


def _only_for_axis(options: Options) -> str | None:
    """The first option that the station form cannot take."""
    asked = {
        "robust=True": options.robust,
        "lam": options.lam,
        "estimate": set(options.estimate) - {"alpha"},
    }
    return next((name for name, value in asked.items() if value), None)


def _chosen_form(data: Data, options: Options, given: str | None) -> tuple[str, str]:
    """The form, and the reason for it."""
    check_choice("time_form", given, [None, "stations", "axis"])
    rows, geometry = data.source.sample, options.geometry
    stations = int(place_numbers(rows.x).max()) + 1
    steps = len(np.unique(np.asarray(rows.qualifiers.time)))
    if steps < 2:
        raise ValueError("all observations have the same time; leave time= out")
    if rows.y.shape[1] > 1:
        raise ValueError("time takes one column of values, not replicates; make a fit for each")
    is_spatial = geometry is not None and geometry.dimension == data.frame.dimension
    has_axis = geometry is not None and geometry.dimension == data.frame.dimension + 1
    if cause := "a lattice with an axis for time" if has_axis else _only_for_axis(options):
        if is_spatial or given == "stations" or (given is None and not has_axis):
            raise ValueError(
                f"{cause} cannot go with the station form; drop it, or pass time_form='axis'"
            )
        return "axis", "as it was asked for"
    if is_spatial and given == "axis":
        raise ValueError("with time_form='axis', a lattice needs one more axis, the last, for time")
    if given is not None or is_spatial:
        return given or "stations", "as it was asked for"
    if rows.count < _ROWS_PER_STATION * stations:
        return "axis", "because places hardly repeat"
    if not is_affordable(stations, steps, rows.count):
        return "axis", f"because {counted(stations, 'station')} are too many for the station form"
    return "stations", "because places repeat"


def _fitted(
    data: Data, clock: Clock, options: Options, form: str, reason: str, tick: Tick
) -> TimeModel:
    given, times = data.source.sample, np.asarray(data.source.sample.qualifiers.time)
    in_space = options if form == "stations" else Options(degree=options.degree)
    frame, geometry = place(data.frame, given.x, in_space)
    placed = replace(data, frame=frame)
    rows = as_modelled(placed, options).sample
    trend = design_for(rows, placed, in_space, geometry).trend
    terms = terms_for(
        trend, rows.x, rows.covariates, times, cycles_for(np.unique(times), clock.year)
    )
    field: TimeField
    if form == "stations":
        field, *notes = fit_stations(placed, terms, options, geometry, tick)
    else:
        field, *notes = fit_axis(placed, data.frame, terms, clock, options, tick)
    remarks = tuple(dict.fromkeys([*trend.dropped, *notes[1]]))
    return TimeModel(field, clock, options, reason, notes[0], remarks)


def _fitted_in_time(
    data: Data, clock: Clock, options: Options, form: str | None, tick: Tick
) -> TimeModel:
    """It warns of nothing; see `TimeModel.warnings`."""
    check_combination(data, options)
    if options.effects == "auto":
        raise ValueError("effects='auto' cannot go with time=; use map_by, or effects='linear'")
    if "time" in data.frame.names or clock.name in (*data.frame.names, *data.covariates.needed):
        raise ValueError(
            f"{clock.name!r} is the time, so it cannot be a coordinate or a covariate as well; the "
            "trend has a straight line in time, and the seasons, already"
        )
    form, reason = _chosen_form(data, options, form)
    fitted = partial(_fitted, data, clock, form=form, reason=reason, tick=tick)
    return with_likeliest_transform(data, options, fitted)


def fit_time_quietly(
    data: Data, clock: Clock, options: Options, form: str | None, progress: bool | None
) -> TimeFit:
    """`_fitted_in_time` as a `TimeFit`."""
    with progress_line("fitting", progress) as tick:
        return TimeFit(_fitted_in_time(data, clock, options, form, tick), progress)
