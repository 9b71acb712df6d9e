"""Draws of a network's processes given the observations, coherent in space and time.

A draw from the prior is corrected by the smoother's estimate of how the data differ from it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._inference.network.posterior import group_sums
from spatialkrig._inference.network.regression import Regression
from spatialkrig._inference.network.spatial import Surroundings, Ties
from spatialkrig._inference.network.structure import GROUPS, TREND, Structure
from spatialkrig._lattice.rows import Rows


def _paths(
    structure: Structure, times: Floats, fresh: Callable[[int], Floats]
) -> Iterator[list[Floats]]:
    """For each of the ascending `times`, each group's value. `fresh` draws one from its prior."""
    states = [fresh(process.group) for process in structure.processes]
    loads = [process.load(times) for process in structure.processes]
    for step, lag in enumerate(np.diff(times, prepend=times[0])):
        totals = [np.zeros(())] * len(GROUPS)
        for number, process in enumerate(structure.processes):
            if lag and process.reach < np.inf:
                kept = np.exp(-lag / process.reach)
                states[number] = kept * states[number] + np.sqrt(1 - kept**2) * fresh(process.group)
            part = np.sqrt(process.factor) * loads[number][step] * states[number]
            totals[process.group] = totals[process.group] + part
        yield totals


def at_stations(
    fit: Regression, around: Surroundings, times: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, list[list[Floats]]]:
    """Draws of the fixed coefficients, and of each group at each of the ascending `times`."""
    structure, network = around.structure, around.structure.network

    def fresh(group: int) -> Floats:
        root = around.roots[group][0]
        return np.asarray(root @ rng.standard_normal((root.shape[1], count)))

    every, wanted, states = np.union1d(network.times, times), set(times.tolist()), []
    steps = {time: step for step, time in enumerate(network.times.tolist())}
    values = np.sqrt(structure.noise)[:, None] * rng.standard_normal((len(structure.noise), count))
    for time, groups in zip(every.tolist(), _paths(structure, every, fresh), strict=True):
        if time in wanted:
            states.append(groups)
        if time in steps:
            rows = slice(*network.starts[steps[time] : steps[time] + 2])
            values[rows] += (network.place @ groups[TREND] + sum(groups[1:]))[
                network.stations[rows]
            ]
    whitened, trend = fit.passes.whitened(fit.columns[:, -1:] - values), fit.orthogonal[:, :-1]
    fitted = trend.T @ whitened
    sums = structure.sums(fit.passes.solved(whitened - trend @ fitted))
    for time, groups in zip(times, states, strict=True):
        for group, own in enumerate(group_sums(structure, sums, np.array([time]), np.ones(1))):
            groups[group] = groups[group] + structure.covariances[group] @ own
    return fit.root @ fitted, states


def _unforeseen(
    around: Surroundings,
    rows: Rows,
    ties: Ties,
    is_new: Flags,
    count: int,
    streams: Sequence[np.random.Generator],
    group: int,
) -> Floats:
    """What a draw of the group's prior has at the places beyond what the stations predict of it;
    and beside that, what new stations there have to themselves.
    """
    structure, basis, (shared, apart) = around.structure, around.basis, streams
    found, spreads = np.zeros((2, len(is_new), count)), np.sqrt(structure.level_variances(group))
    if own := np.sqrt(structure.own_variance(group)):
        found[1] = own * apart.standard_normal(found[1].shape)
    if spreads.any():
        nodes = basis.per_function(spreads)[:, None] * basis.draw(count, shared)
        there = around.stations @ nodes
        there += own * shared.standard_normal(there.shape)
        found[0] = rows.matrix @ nodes - ties.weights[group - 1] @ there
        for spread, absent in zip(spreads, rows.absent, strict=True):
            seeds = shared.integers(2**62, size=count)
            found[0] += spread * absent.draw(seeds) if absent else 0
        if (lost := rows.lost @ spreads**2).any():
            found[0] += np.sqrt(lost)[:, None] * apart.standard_normal(found[0].shape)
    return np.asarray(found * is_new)


def at_places(
    around: Surroundings,
    rows: Rows,
    ties: Ties,
    stations: Integers,
    times: Floats,
    states: list[list[Floats]],
    streams: Sequence[np.random.Generator],
) -> Iterator[Floats]:
    """For each of the `times` of `at_stations`, two (places, draws) arrays: all processes but the
    trend, and what new stations would add to them besides their noise.

    Other places get the same fields from the same state of the first of the two `streams`.
    """
    is_new = (stations < 0)[:, None]
    fresh = partial(_unforeseen, around, rows, ties, is_new, states[0][0].shape[1], streams)
    for groups, rests in zip(states, _paths(around.structure, times, fresh), strict=True):
        found = np.sum(rests, axis=0)
        found[0] += sum(w @ state for w, state in zip(ties.weights, groups[1:], strict=True))
        yield found
