"""The derivative of log |V| by any parameter, from one pass backwards."""

from dataclasses import dataclass

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.network.kalman import Filter
from spatialkrig._inference.network.structure import Structure


@dataclass(frozen=True, eq=False)
class Traces:
    """The derivatives of log |V| by each process's covariance in `space`, by the logarithms of its
    `decays` into each step and of its `loads` there, and by each observation's `noise`.
    """

    space: list[Floats]
    decays: Floats
    loads: Floats
    noise: Floats

    def at(self, structure: Structure) -> float:
        """log |V| under a nearby structure, to first order and up to a constant."""
        total, lags = float(self.noise @ structure.noise), np.diff(structure.network.times)
        for number, process in enumerate(structure.processes):
            covariance = structure.covariances[process.group]
            total += process.factor * float((self.space[number] * covariance).sum())
            if process.reach < np.inf:
                total -= float(self.decays[number, 1:] @ lags) / process.reach
                total += float(self.loads[number] @ np.log(structure.loads[number]))
        return total


def traces_of(passes: Filter) -> Traces:
    """P = φ P′ φ + (1 − φ²) K at each step, and N is the derivative of log |V| by that P."""
    structure, changing = passes.structure, list[Floats]()
    processes, times = structure.processes, structure.network.times
    space = [np.zeros_like(structure.covariances[process.group]) for process in processes]
    whole, carried, decays = np.zeros((3, len(processes), len(times) + 1))
    information, noise = np.zeros((passes.size, passes.size)), np.empty(len(structure.noise))
    for step, gain in passes.backwards(changing):
        passes.decay(information, passes.lag(step), both=True)
        noise[gain.rows], covariance = gain.inform(information), changing.pop()
        for number, (process, span) in enumerate(zip(processes, passes.spans, strict=True)):
            if process.reach == np.inf:
                space[number] += information[span, span] if step == 0 else 0
                continue
            kept = np.exp(-2 * passes.lag(step - 1) / process.reach) if step else 0.0
            renewal = np.einsum(
                "ij,ij", information[span, span], structure.covariances[process.group]
            )
            space[number] += (1 - kept) * information[span, span]
            whole[number, step] = np.einsum("ij,ij", information[span], covariance[span])
            carried[number, step] = whole[number, step] - (1 - kept) * renewal
            decays[number, step] = 2 * (carried[number, step] - kept * renewal)
    # A larger load is a state that is scaled up at that step, and down again for the next.
    return Traces(space, decays[:, :-1], 2 * (whole[:, :-1] - carried[:, 1:]), noise)
