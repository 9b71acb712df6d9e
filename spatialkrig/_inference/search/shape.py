"""The lattice's nu, a_wght and anisotropy, as one vector to search over."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialkrig._base.types import Floats
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.likelihood import Evaluation
from spatialkrig._inference.problem import Problem
from spatialkrig._lattice.anisotropy import stretches
from spatialkrig._lattice.cartesian import Cartesian
from spatialkrig._lattice.lattice import Lattice, geometry_of, level_weights, reweighted
from spatialkrig._lattice.parameters import is_per_level

_LIMITS = {
    "nu": (-2.0, 6.0),
    # log(a_wght − floor): from a range of 300 spacings to none to speak of.
    "a_wght": (float(np.log(1e-5)), float(np.log(1e3))),
    # Up to about 50 to 1.
    "anisotropy": (-2.0, 2.0),
}
# Central differences of the entries of Φ and Q over these steps are right to about 1e-7. A turn
# of the axes moves far locations across many fine nodes, so it takes the smaller step.
_STEPS = {"a_wght": 2e-4, "anisotropy": 1e-5}


@dataclass(frozen=True, eq=False)
class Shape:
    """The parameters of `lattice` that are named in `estimated`.

    `outline` are the locations that the nodes must span, or None if the domain says it.
    """

    lattice: Lattice
    estimated: Collection[str]
    outline: Floats | None

    @cached_property
    def _stretches(self) -> Floats:
        geometry = self.lattice.geometry
        if not isinstance(geometry, Cartesian) or geometry.dimension == 1:
            raise ValueError(
                f"anisotropy cannot be estimated on {type(geometry).__name__}; it needs a "
                "Rectangle, Box, Ring or Cylinder"
            )
        return stretches(geometry.dimension, geometry.wraps)

    @cached_property
    def _starts(self) -> dict[str, Floats]:
        lattice, starts = self.lattice, {}
        if "nu" in self.estimated and lattice.levels > 1:
            starts["nu"] = np.array([1.0 if lattice.nu is None else lattice.nu])
        if "a_wght" in self.estimated:
            centres = lattice.a_wght if is_per_level(lattice.a_wght) else [lattice.a_wght]
            if not all(isinstance(centre, float) for centre in centres):
                raise ValueError(
                    "a_wght can be estimated only as numbers, not as a stencil or function"
                )
            floor = geometry_of(lattice).floor
            # The likelihood has no slope at independence, so start where neighbours matter.
            starts["a_wght"] = np.log(np.nan_to_num(centres, posinf=2.5 * floor) - floor)
        if "anisotropy" in self.estimated:
            starts["anisotropy"] = np.zeros(len(self._stretches))
        return starts

    @property
    def names(self) -> list[str]:
        """What each entry of the vector belongs to."""
        return [name for name, values in self._starts.items() for _ in values]

    @property
    def limits(self) -> Floats:
        """(entries, 2)."""
        return np.array([_LIMITS[name] for name in self.names]).reshape(-1, 2)

    @property
    def start(self) -> Floats:
        return np.asarray(np.clip(np.concatenate([[], *self._starts.values()]), *self.limits.T))

    def at(self, vector: Floats) -> Lattice:
        """The lattice with these parameters."""
        lattice, names = self.lattice, np.array(self.names)
        if "a_wght" in names:
            centres = geometry_of(lattice).floor + np.exp(vector[names == "a_wght"])
            lattice = replace(
                lattice, a_wght=centres if is_per_level(lattice.a_wght) else centres[0]
            )
        if "anisotropy" in names and isinstance(lattice.geometry, Cartesian):
            stretch = linalg.expm(np.tensordot(vector[names == "anisotropy"], self._stretches, 1))
            lattice = replace(lattice, geometry=lattice.geometry.stretched(stretch, self.outline))
        return reweighted(lattice, nu=float(vector[0])) if "nu" in names else lattice

    def gradient(
        self,
        problem: Problem,
        form: Form,
        evaluation: Evaluation,
        vector: Floats,
        noise: float | None = None,
    ) -> Floats:
        """The derivative of the log-likelihood by each entry, at a fixed λ."""
        centre, gradient = self.at(vector), np.empty(len(vector))
        for entry, (name, step) in enumerate(zip(self.names, np.eye(len(vector)), strict=True)):
            if name == "nu":
                depth = np.arange(centre.levels)
                change = -np.log(4) * (depth - level_weights(centre) @ depth)
                gradient[entry] = evaluation.gradient(noise)[: centre.levels] @ change
                continue
            beside = [
                _on_nodes_of(self.at(vector + s * _STEPS[name] * step), centre) for s in (-0.5, 0.5)
            ]
            below, above = (problem.form_beside(form, lattice) for lattice in beside)
            gradient[entry] = evaluation.slope(below, above, _STEPS[name], noise)
        return gradient


def _on_nodes_of(lattice: Lattice, other: Lattice) -> Lattice:
    """A derivative must not see the jump where a turn of the axes adds a row of nodes."""
    first, second = lattice.geometry, other.geometry
    if first == second or not (isinstance(first, Cartesian) and isinstance(second, Cartesian)):
        return lattice
    return replace(lattice, geometry=first.on_nodes_of(second))
