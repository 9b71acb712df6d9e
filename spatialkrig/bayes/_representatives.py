"""A few draws that stand for all of them, since each costs a factorisation."""

import numpy as np
from scipy.spatial.distance import cdist

from spatialkrig._base.types import Floats

_MOST_CANDIDATES = 2000
_SWEEPS = 5


def representatives(vectors: Floats, count: int) -> Floats:
    """`count` of the rows, at the least energy distance from all that single exchanges can reach.

    Averages over them are several times more accurate than over as many random rows.
    """
    if count >= len(vectors):
        return vectors
    size = min(len(vectors), max(_MOST_CANDIDATES, count))
    vectors = vectors[np.linspace(0, len(vectors) - 1, size).astype(int)]
    # Whitened, so that no direction is neglected; tied parameters leave fewer directions.
    directions, spreads, _ = np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)
    white = directions[:, spreads >= 1e-8 * spreads[0]]
    distances = cdist(white, white)
    attraction = count * distances.mean(axis=1)
    chosen = np.linspace(0, size - 1, count).astype(int)
    repulsion = distances[chosen].sum(axis=0)
    for place in np.tile(np.arange(count), _SWEEPS):
        repulsion -= distances[chosen[place]]
        chosen[place] = np.argmin(attraction - repulsion)
        repulsion += distances[chosen[place]]
    return np.asarray(vectors[chosen])
