"""The likeliest parameters of a network, by Newton's method with the average information."""

from dataclasses import replace

import numpy as np

from spatialkrig._base.progress import Tick
from spatialkrig._base.types import Flags, Floats
from spatialkrig._inference.network.priors import Packing
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.rows import Readings
from spatialkrig._inference.network.structure import Network, Parameters, Structure
from spatialkrig._inference.network.traces import Traces, traces_of
from spatialkrig._inference.search.newton import Proposal, climb, newton_step

_LONGEST_STEP, _DIFFERENCE = 1.5, 2e-6
# A search ends within this share of a unit of log-likelihood for each observation, within limits.
_TOLERANCE, _TOLERANCES = 2e-5, (0.01, 0.5)
# A few dozen parameters are well determined by a part of a long or large record: so many stations,
# and as many steps as take so many flops a pass, within limits and in so many runs.
_MOST_STATIONS, _PASS_WORK, _STEPS, _WINDOWS = 200, 1.2e11, (72, 600), 6


def step_work(state: float, rows: float) -> float:
    """The time of one step forwards and backwards, in flops. Much of it is bound by memory."""
    return (5 * rows + 500) * state**2 + 3e7


def _steps_used(network: Network, state: int) -> Flags:
    count = len(network.times)
    wanted = np.clip(_PASS_WORK / step_work(state, len(network.steps) / count), *_STEPS)
    if count <= 1.25 * wanted:
        return np.ones(count, bool)
    # Spread as the observations are, and unevenly, so that they do not all meet the same season.
    shares = (np.arange(_WINDOWS) + 0.1 + 0.8 * (np.arange(_WINDOWS) * 0.618 % 1)) / _WINDOWS
    length, used = int(wanted / _WINDOWS), np.zeros(count, bool)
    for middle in network.steps[(shares * len(network.steps)).astype(int)]:
        start = int(np.clip(middle - length // 2, 0, count - length))
        used[start : start + length] = True
    return used


def _stations_used(network: Network) -> Flags:
    """Some at random, each with its nearest, since close pairs tell the field from the noise."""
    count = len(network.place)
    if count <= 1.25 * _MOST_STATIONS:
        return np.ones(count, bool)
    likeness, used = network.levels.sum(axis=0), np.zeros(count, bool)
    np.fill_diagonal(likeness, -np.inf)
    lots = np.random.default_rng(0).exponential(size=count) / np.bincount(network.stations)
    for station in np.argsort(lots):
        used[[station, likeness[station].argmax()]] |= used.sum() < _MOST_STATIONS
    return used


def _part_of(readings: Readings, first: Parameters) -> Readings:
    rows = _stations_used(readings.network)[readings.network.stations]
    some = readings if rows.all() else readings.take(rows)
    state = len(Structure(some.network, first).processes) * len(some.network.place)
    rows = _steps_used(some.network, state)[some.network.steps]
    return some if rows.all() else some.take(rows)


def derivatives(
    fit: Regression, traces: Traces, packing: Packing, vector: Floats
) -> tuple[Floats, Floats]:
    """The gradient of the log-likelihood by `vector`, and its average information."""
    base, solved = fit.passes.structure, fit.solved[:, -1 * (not fit.restricted) :]
    network, cells = base.network, base.network.in_cells(solved)
    gradient, changes = np.empty(len(vector)), np.empty((len(solved), len(vector)))
    products, trace = [base.product(k, cells) for k in range(len(base.processes))], traces.at(base)
    for entry, step in enumerate(_DIFFERENCE * np.eye(len(vector))):
        near = Structure(network, packing.at(vector + step))
        noise, change = near.noise - base.noise, np.zeros_like(cells)
        for number in base.changed(near):
            change += near.product(number, cells) - products[number]
        squares = np.vdot(cells, change) + noise @ (solved**2).sum(axis=1)
        gradient[entry] = (squares - traces.at(near) + trace) / 2 / _DIFFERENCE
        own = change[network.steps, network.stations, -1] + noise * solved[:, -1]
        changes[:, entry] = own / _DIFFERENCE
    whitened, trend = fit.passes.whitened(changes), fit.orthogonal[:, :-1]
    whitened -= trend @ (trend.T @ whitened)
    return gradient, whitened.T @ whitened / 2


def likeliest(readings: Readings, packing: Packing, tick: Tick) -> tuple[Parameters, bool]:
    """The parameters, from a part of the readings if they are many, and whether they converged."""
    readings, (prior, offsets) = _part_of(readings, packing.first), packing.prior()
    tolerance = float(np.clip(_TOLERANCE * len(readings.baseline), *_TOLERANCES))
    readings = readings.settled(packing.first, 100 * tolerance, tick)[0]

    def evaluate(vector: Floats) -> tuple[Regression, float]:
        tick()
        fit, residuals = readings.regression(packing.at(vector)), prior @ vector + offsets
        return fit, fit.log_likelihood - float(residuals @ residuals) / 2

    def propose(vector: Floats, fit: Regression) -> Proposal:
        nonlocal readings
        traces = traces_of(fit.passes)
        limits = np.maximum(packing.lowest - vector, -_LONGEST_STEP), _LONGEST_STEP
        slopes = derivatives(fit, traces, packing, vector)
        step, gain = newton_step(*slopes, prior @ vector + offsets, prior, limits)
        if readings.evidence is None:
            return Proposal(step, gain)
        # Each step is a sweep too. Other stand-ins have another likelihood, so measure from theirs.
        matched = readings.matched(fit, traces.noise)
        readings = replace(readings, standins=matched.improved())
        unsettled = float(matched.mismatch @ matched.mismatch) / 2
        return Proposal(step, gain + unsettled, slack=unsettled, height=evaluate(vector)[1])

    summit = climb(np.zeros(packing.size), evaluate, propose, np.add, tolerance)
    return packing.at(summit.point), summit.converged
