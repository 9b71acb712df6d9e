"""Where places lie on a grid, as a count of its cells from the first one's outer edge."""

from collections.abc import Callable

import numpy as np

from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Floats


def cell_edges(centres: Floats) -> Floats:
    """The corners of cells that meet halfway between the centres."""
    for axis in range(centres.ndim):
        rows = np.moveaxis(centres, axis, 0)
        rows = np.concatenate([2 * rows[:1] - rows[1:2], rows, 2 * rows[-1:] - rows[-2:-1]])
        centres = np.moveaxis((rows[1:] + rows[:-1]) / 2, 0, axis)
    return centres


def along_axis(centres: Floats) -> Callable[[Floats], Floats]:
    """For an axis that rises or falls. The count goes on beyond its ends."""
    from scipy.interpolate import make_interp_spline

    edges = cell_edges(centres)
    way = int(np.sign(edges[-1] - edges[0]))
    return make_interp_spline(edges[::way], np.arange(len(edges))[::way], k=1)  # type: ignore[no-any-return]


def on_curved_grid(across: Floats, up: Floats, is_geographic: bool) -> Callable[[Floats], Floats]:
    """For rows of places across and up, by a step from the nearest cell."""
    from scipy.spatial import KDTree

    def embedded(points: Floats) -> Floats:
        return unit_vectors(points) if is_geographic else points

    centres = embedded(np.column_stack([across.ravel(), up.ravel()]))
    slopes = np.moveaxis(np.gradient(centres.reshape(*across.shape, -1), axis=(0, 1)), 0, -1)
    tree = KDTree(np.nan_to_num(centres, nan=1e30), balanced_tree=False)

    def count(points: Floats) -> Floats:
        nearest = tree.query(embedded(points))[1]
        cells = np.unravel_index(nearest, across.shape)
        offsets = (embedded(points) - centres[nearest])[..., None]
        steps = np.linalg.pinv(np.nan_to_num(slopes[cells])) @ offsets
        return np.asarray(np.column_stack(cells) + 0.5 + steps[..., 0])

    return count
