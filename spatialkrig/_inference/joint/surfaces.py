"""The variance surface of what a variable has of its own."""

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.joint.factors import Factors, roots_of
from spatialkrig._inference.likelihood import Evaluation, Restriction
from spatialkrig._inference.search.scatter import balanced, located
from spatialkrig._inference.search.variances import learn
from spatialkrig._lattice.lattice import basis_of
from spatialkrig._lattice.surface import VarianceSurface


def own_surfaces(factors: Factors, covariances: Floats) -> list[VarianceSurface | None]:
    """Each variable's surface, after one step from the present ones. The first field's stays.

    A variable alone is rough wherever the others are, but what they leave of it may not be.
    """
    stack, surfaces = factors.stack, list(factors.stack.surfaces)
    factored = factors.at(roots_of(covariances, stack))[0]
    combination = Evaluation(
        factored.form.design, factored, Restriction.NONE.columns(*stack.designs)
    ).combination
    of_nodes = np.array(factored.node_squares(combination))
    of_rows = np.array([(factored.solved @ combination)[:, 0] ** 2, factored.diagonal.clip(0)])
    first = 0
    for number, (variable, lattice) in enumerate(zip(stack.order, factors.lattices, strict=True)):
        basis, x = basis_of(lattice), stack.parts[variable].x
        nodes, first = slice(first, first + basis.size), first + basis.size
        if number and lattice.surface is not None:
            sums = np.hstack([of_nodes[:, nodes], of_rows[:, stack.spans[variable]]])
            learned = learn(lattice, balanced([located(basis, x, *sums)]), None)
            surfaces[variable] = learned.surface if learned else None
    return surfaces
