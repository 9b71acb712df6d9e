"""Fitting the station form."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.observed.covariates import PlainCovariates
from spatialkrig._data.observed.data import Data
from spatialkrig._families.family import Family
from spatialkrig._fitting.cautions import row_cautions
from spatialkrig._fitting.family_cautions import kind_cautions
from spatialkrig._fitting.path import search, search_start
from spatialkrig._fitting.pooling import bare_rows, pooled, spread_order
from spatialkrig._inference.latent.evidence import Evidence, Standins
from spatialkrig._inference.network.kalman import threads_for
from spatialkrig._inference.network.priors import Packing, first_parameters, two_way, widened
from spatialkrig._inference.network.search import likeliest, settled, step_work
from spatialkrig._inference.network.structure import Structure
from spatialkrig._inference.search.automatic import propose
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice, level_weights, supported
from spatialkrig._lattice.parameters import alpha_from_nu
from spatialkrig._lattice.spline_grid import Support
from spatialkrig._model.options import Options
from spatialkrig._model.time.stations import StationField
from spatialkrig._model.time.terms import Terms
from spatialkrig._model.working import Working, working_rows

# The smoother may take so many flops for each observation, or so many in all, and its state so
# many entries.
_WORK_PER_ROW, _WORK, _LARGEST_STATE = 4e7, 5e12, 5000
# The state has at least so many entries for each station, and more for a record of so many years.
_BLOCKS, _LONG_YEARS = 4, 1.9
# The lattice's directions, and an amount's power, come from so many steps.
_POOLED = 32
# With fewer stations than this for each term, the trend would take a good part of the lasting
# field's variance with it, so the search is by the restricted likelihood.
_FEW_STATIONS = 30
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
            yield from [working] * (not (is_vague or working.design.exact))


def _lattice_and_family(
    field: StationField, options: Options, geometry: Geometry, working: Working, tick: Tick
) -> tuple[Lattice, Family]:
    """From single steps under one covariance: of the anomalies, or of amounts as they are."""
    data, family, rows = field.data, field.family, working.source.sample
    steps, typical = (
        np.searchsorted(field.times, field.row_times),
        bare_rows(rows.x[field.first_rows]),
    )
    # The lattice is never factored, so what it would cost hardly matters.
    budget = (options.budget or Budget(20)) if options.automatic else None
    each = replace(options, budget=budget, stationary=True, estimate=())
    if family.has_fixed_power:
        residuals = working.design.columns(rows)[:, -1]
        residuals = residuals - two_way(field.row_stations, steps, residuals)[0][field.row_stations]
        given = data.source.sample
        anomalies = type(given)(
            given.x, np.empty((given.count, 0)), residuals[:, None], given.weights
        )
        data = replace(data, source=anomalies, covariates=PlainCovariates(()))
        each = replace(each, family="gaussian", transform=None, trend=None, degree=0)
    start = search_start(typical, data.frame, geometry, each)
    sets = list(islice(_usable_steps(data, each, geometry, steps), _POOLED))
    problem = pooled(typical, sets or [working], each if sets else options, tick)
    lattice = start if isinstance(start, Lattice) else propose(problem, start)[0]
    if not family.has_fixed_power and sets:
        latent = search(problem, start, each.plan)[0].latent
        family = family if latent is None else latent.family
    return supported(lattice, Support(typical.x)) if lattice.kernel == "spline" else lattice, family


def _shares(lattice: Lattice, options: Options) -> Floats:
    return np.array(
        alpha_from_nu(0.5, lattice.levels) if options.automatic else level_weights(lattice)
    )


def fit_stations(
    data: Data, terms: Terms, options: Options, geometry: Geometry, tick: Tick
) -> tuple[StationField, tuple[str, ...], tuple[str, ...]]:
    """The field, what kept it from converging, and what else the caller is warned of."""
    working, given = working_rows(data, options, geometry), data.source.sample
    family, evidence = options.distribution.for_efforts(given.qualifiers.effort), working.evidence
    remarks = (*row_cautions(data), *kind_cautions(data, options, evidence))
    standins = Standins(working.source.sample.y, np.zeros(given.count))
    field = StationField(data, terms, Lattice(), family, standins, options.method == "reml", {})
    nodes, family = _lattice_and_family(field, options, geometry, working, tick)
    order, scale = field.order, float(np.abs(standins.values).max()) or 1.0
    plain = family.out_of(given.qualifiers.effort).forward(given.y)[order, 0]
    if evidence is not None and not evidence.exact(family).all():
        standins, scale = evidence.first_standins(family), 1e9 * evidence.scale(family)
        evidence = Evidence(given.y[order], given.qualifiers.take(order), evidence.separated[order])
    else:
        evidence = None
    field = replace(field, nodes=nodes, fitted_family=family, standins=standins)
    readings, cycles = field.readings(evidence), terms.cycles
    is_long = not cycles.harmonics or np.ptp(field.times) >= _LONG_YEARS * cycles.year
    blocks = _BLOCKS + 1 + 2 * bool(cycles.harmonics)
    sizes = len(field.first_rows), len(field.times), given.count
    first = first_parameters(
        readings.network,
        plain - readings.baseline,
        (1e-10 * scale) ** 2,
        _shares(nodes, options),
        is_long=bool(is_long and is_affordable(*sizes, blocks)),
        has_noise=family.has_noise,
    )
    is_small = options.automatic and len(field.first_rows) < _FEW_STATIONS * len(terms.trend.names)
    with threads_for(len(Structure(readings.network, first).processes) * sizes[0]):
        found = likeliest(
            replace(readings, restricted=readings.restricted or is_small),
            Packing(first, not options.automatic and "alpha" not in options.estimate),
            tick,
        )
        if options.automatic:
            freedom = len(field.first_rows) - 1 - len(terms.fixed)
            found = replace(found, parameters=widened(found.parameters, freedom))
        readings, constant = settled(
            readings, found.parameters, max(_SETTLED * given.count, 1e-3), tick
        )
    if evidence is not None and not family.has_fixed_power:
        constant += float(family.log_slope(evidence.y[evidence.exact(family)]).sum())
    back, own = np.argsort(order), readings.standins
    standins = Standins(own.values[back], own.variances[back])
    field = replace(
        field, standins=standins, parameters=found.parameters, constant=constant, free=found.free
    )
    failures = ("the search for the variances in space and time did not converge",)
    return field, failures * (not found.converged), remarks
