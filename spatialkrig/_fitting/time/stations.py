"""Fitting the station form."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Integers
from spatialkrig._data.observed.covariates import PlainCovariates
from spatialkrig._data.observed.data import Data, Measurements
from spatialkrig._fitting.cautions import row_cautions
from spatialkrig._fitting.family_cautions import kind_cautions
from spatialkrig._fitting.path import search, search_start
from spatialkrig._fitting.pooling import bare_rows, pooled, spread_order
from spatialkrig._inference.few_values import widening
from spatialkrig._inference.latent.evidence import Evidence, Standins
from spatialkrig._inference.network.priors import Packing, first_parameters, two_way, widened
from spatialkrig._inference.network.rows import Readings
from spatialkrig._inference.network.search import likeliest, step_work
from spatialkrig._inference.network.structure import Structure
from spatialkrig._inference.search.automatic import propose
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, level_weights, supported
from spatialkrig._lattice.parameters import alpha_from_nu
from spatialkrig._lattice.spline_grid import Support
from spatialkrig._model.options import Options
from spatialkrig._model.time.stations import StationField
from spatialkrig._model.time.terms import TimeTerms
from spatialkrig._model.working import Working, working_rows
from spatialkrig._solver.threads import threads_for

# The smoother may take so many flops for each observation, or so many in all, and its state so
# many entries.
_WORK_PER_ROW, _WORK, _LARGEST_STATE = 4e7, 5e12, 5000
# The state has at least so many entries for each station, and more for a record of so many years.
_BLOCKS, _LONG_YEARS = 4, 1.9
# The lattice's directions, and an amount's power, come from so many steps.
_POOLED = 32
# The lattice is never factored, so by default it may be finer than a single map's.
_BUDGET = Budget(20)
# No variance starts below the square of this share of the values.
_ROUNDING = 1e-10
# Stand-ins are within this much log-likelihood of their end, for each row.
_SETTLED = 1e-5


def is_affordable(stations: int, steps: int, rows: int, blocks: int = _BLOCKS) -> bool:
    """Whether the smoother is quick enough for such a network."""
    state = blocks * stations
    work = steps * step_work(state, rows / steps)
    return state <= _LARGEST_STATE and work <= max(_WORK_PER_ROW * rows, _WORK)


def _usable_steps(
    data: Data, options: Options, geometry: Geometry, steps: Integers
) -> Iterator[Working]:
    for step in spread_order(int(steps.max()) + 1):
        with suppress(ValueError):
            working = working_rows(data.take(np.flatnonzero(steps == step)), options, geometry)
            is_vague = working.evidence is not None and working.evidence.separated.any()
            if not (is_vague or working.design.exact):
                yield working


def _with_lattice(
    field: StationField, options: Options, geometry: Geometry, working: Working, tick: Tick
) -> StationField:
    """From single steps under one covariance: of the anomalies, or of amounts, with their power."""
    data, family, rows = field.data, field.family, working.source.sample
    steps = np.searchsorted(field.times, field.row_times)
    typical = bare_rows(rows.x[field.first_rows])
    budget = (options.budget or _BUDGET) if options.automatic else None
    each = replace(options, budget=budget, stationary=True, estimate=())
    if family.has_fixed_power:
        values, given = working.design.columns(rows)[:, -1], data.source.sample
        of_stations = two_way(field.row_stations, steps, values, given.weights)[0]
        values = values - of_stations[field.row_stations]
        anomalies = Measurements(given.x, given.covariates[:, :0], values[:, None], given.weights)
        data = replace(data, source=anomalies, covariates=PlainCovariates(()))
        each = replace(each, family="gaussian", transform=None, trend=None, degree=0)
    start = search_start(typical, data.frame, geometry, each)
    sets = list(islice(_usable_steps(data, each, geometry, steps), _POOLED))
    problem = pooled(typical, sets or [working], each if sets else options, tick)
    nodes, limited = (start, False) if isinstance(start, Lattice) else propose(problem, start)
    if not family.has_fixed_power and sets:
        latent = search(problem, start, each.plan)[0].latent
        family = family if latent is None else latent.family
    nodes = supported(nodes, Support(typical.x)) if nodes.kernel == "spline" else nodes
    return replace(field, nodes=nodes, fitted_family=family, is_coarsened=limited)


def _packing(field: StationField, readings: Readings, options: Options) -> Packing:
    """Where the search starts."""
    given, family, cycles = field.data.source.sample, field.family, field.terms.cycles
    plain = family.out_of(given.qualifiers.effort).forward(given.y)[field.order, 0]
    least = _ROUNDING * (float(np.abs(plain).max()) or 1.0)
    if readings.evidence is not None:
        # Equal plain values do not make the latent ones equal.
        least = 0.1 * readings.evidence.scale(family)
    is_long = not cycles.harmonics or float(np.ptp(field.times)) >= _LONG_YEARS * cycles.year
    sizes = len(field.first_rows), len(field.times), given.count
    is_long = is_long and is_affordable(*sizes, _BLOCKS + 1 + 2 * bool(cycles.harmonics))
    nodes = field.nodes
    shares = alpha_from_nu(0.5, nodes.levels) if options.automatic else level_weights(nodes)
    first = first_parameters(
        readings.network,
        plain - readings.baseline,
        least**2,
        np.array(shares),
        is_long=is_long,
        has_noise=family.has_noise,
    )
    return Packing(first, not options.automatic and "alpha" not in options.estimate)


def _searched(
    field: StationField, evidence: Evidence | None, options: Options, tick: Tick
) -> tuple[StationField, bool]:
    """The field with its parameters and settled stand-ins, and whether both converged."""
    readings, stations = field.readings(evidence), len(field.first_rows)
    packing, tolerance = _packing(field, readings, options), max(_SETTLED * len(field.order), 1e-3)
    # The trend would otherwise take a part of the lasting field's variance with it.
    restricted = replace(readings, restricted=field.restricted or options.automatic)
    factor = widening(stations - 1 - len(field.terms.fixed)) if options.automatic else 1.0
    with threads_for(len(Structure(readings.network, packing.first).processes) * stations):
        parameters, converged = likeliest(restricted, packing, tick)
        parameters = widened(parameters, factor)
        readings, constant, is_settled = readings.settled(parameters, tolerance, tick)
    back, standins = np.argsort(field.order), readings.standins
    field = replace(field, standins=Standins(standins.values[back], standins.variances[back]))
    field = replace(field, parameters=parameters, constant=constant, free=packing.size)
    return replace(field, margin=factor), converged and is_settled


def fit_stations(
    data: Data, terms: TimeTerms, options: Options, geometry: Geometry, tick: Tick
) -> tuple[StationField, tuple[str, ...], tuple[str, ...]]:
    """The field, what kept it from converging, and what else the caller is warned of."""
    working, given = working_rows(data, options, geometry), data.source.sample
    family, evidence = options.distribution.for_efforts(given.qualifiers.effort), working.evidence
    remarks = (*row_cautions(data), *kind_cautions(data, options, evidence))
    standins = Standins(working.source.sample.y, np.zeros(given.count))
    bare = StationField(data, terms, Lattice(), family, standins, options.method == "reml", {})
    field, order = _with_lattice(bare, options, geometry, working, tick), bare.order
    if evidence is not None and not evidence.exact(family).all():
        field = replace(field, standins=evidence.first_standins(field.family))
        evidence = Evidence(given.y[order], given.qualifiers.take(order), evidence.separated[order])
    else:
        # Known errors go into the filter as they are.
        evidence = None
    field, converged = _searched(field, evidence, options, tick)
    failure = "the search for the variances in space and time did not converge"
    return field, () if converged else (failure,), remarks
