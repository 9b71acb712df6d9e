"""The model's own structure: its nodes, and each level's part of the field."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from spatialkrig._base.checks import check_integer, counted
from spatialkrig._base.types import Floats
from spatialkrig._data.frame import Frame, default_names, describe_frame
from spatialkrig._lattice.cartesian import Cartesian, bounding_box
from spatialkrig._lattice.lattice import Lattice, geometry_of
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._results.fit import Fit, view_of
from spatialkrig.plot import _canvas as canvas
from spatialkrig.plot._fields import layer_of
from spatialkrig.plot._maps import draw_map
from spatialkrig.plot._marks import choose_replicate
from spatialkrig.plot._plane import grid_over_data, map_plane
from spatialkrig.plot._projections import frame_map, is_projecting

# More nodes than this merge into one patch of colour, which hides the other levels.
_MOST_NODES = 6000


def _lattice_and_coordinates(model: Fit | Lattice) -> tuple[Lattice, Frame, Floats | None]:
    """The lattice, what its coordinates are, and for a fit the observed locations."""
    if isinstance(model, Fit):
        view = view_of(model)
        return model.lattice, view.frame, view.locations
    if not isinstance(model, Lattice):
        raise TypeError(f"model must be a Fit or a Lattice, not a {type(model).__name__}")
    geometry = geometry_of(model)
    names = default_names(geometry.dimension)
    names = ("lon", "lat", *names[2:]) if isinstance(geometry, Sphere | Shell) else names
    return model, describe_frame(names), None


def lattice(model: Fit | Lattice, *, ax: Axes | None = None) -> Axes:
    """The nodes of each level, and for a fit the box around its data.

    Three dimensions are seen from above. Finer levels that are too dense to show are only counted
    in the legend.

    Parameters
    ----------
    model : Fit or Lattice
        A `Lattice` needs its domain and `nc` (or `start_level`); see `Lattice.settle`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Examples
    --------
    >>> ax = sk.plot.lattice(sk.Lattice(sk.Rectangle([(0, 2), (0, 1)], nc=5, buffer=0), levels=2))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['level 0: 15 nodes', 'level 1: 45 nodes']
    """
    settled, frame, observed = _lattice_and_coordinates(model)
    geometry, plane, ax = geometry_of(settled), map_plane(frame), canvas.axes_or_new(ax)
    centre = None
    if not isinstance(geometry, Cartesian) or geometry.wraps:
        centre = frame.centre and frame.centre * frame.signs[frame.map_axes[0]]
    if centre is None and isinstance(geometry, Sphere | Shell):
        centre = float(np.mean(geometry.domain[0]))
    colours = colormaps[canvas.VALUE_COLOURS](np.linspace(0, 0.85, settled.levels))
    extents, where = [], plane.placement(ax, {})
    for number, centres in enumerate(settled.nodes()):
        nodes = plane.project(centres[:, frame.model_order], centre)
        nodes = np.unique(nodes, axis=0) if frame.dimension > 2 else nodes
        extents.append(bounding_box(nodes))
        if is_projecting(ax):
            frame_map(ax, nodes, where, 0.04)
        name = f"level {number}: {counted(len(centres), 'node')}"
        size = max(22 / 2.4**number, 2.5)
        if frame.dimension == 1:
            nodes, size = np.column_stack([nodes, np.full(len(nodes), number)]), 14
        elif number and len(nodes) > _MOST_NODES:
            nodes, name = nodes[:0], f"{name}, not drawn"
        canvas.dots(
            ax, nodes, size, color=colours[number], label=name, zorder=2 - number / 99, **where
        )
    bounds = extents[-1]
    if observed is not None:
        bounds = bounding_box(plane.project(observed))
        rows = bounds[1] if len(bounds) > 1 else np.array([-0.5, settled.levels - 0.5])
        outline = bounds[0, [0, 1, 1, 0, 0]], rows[[0, 0, 1, 1, 0]]
        ax.plot(*outline, color=canvas.RED, linewidth=1.2, label="extent of the data", **where)
    if frame.dimension == 1:
        ax.set(yticks=range(settled.levels), ylabel="level")
    plane.draw_axes(ax, bounds)
    canvas.legend(ax, loc="upper left", bbox_to_anchor=(1, 1) if canvas.makes_room(ax) else None)
    return ax


def level(
    fit: Fit,
    level: int,
    *,
    replicate: Any = None,
    at: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """One level's part of the fitted field. The levels and the trend add up to the prediction.

    Parameters
    ----------
    fit : Fit
        With a `transform`, the parts are those of the transformed values.
    level : int
        From 0, the coarsest, as in `Fit.scales`.
    replicate : label, optional
        Which replicate to show; by default the first.
    at : float, optional
        In three dimensions, the value of the coordinate that is not mapped; by default its median.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    **style
        For ``pcolormesh``, or in one dimension for ``plot``. Give all levels the same `vmin` and
        `vmax` to compare their sizes.

    Examples
    --------
    >>> sk.plot.level(example_fit, 0).figure.savefig("coarsest.png")
    """
    view = view_of(fit)
    if check_integer("level", level, 0) >= fit.lattice.levels:
        raise ValueError(
            f"level={level} does not exist; the fit has the levels 0 to {fit.lattice.levels - 1}"
        )
    column, title = choose_replicate(view, replicate)
    dimension = min(view.frame.dimension, 2)
    part = view.levels(grid_over_data(view, at))[level].isel(
        dict.fromkeys(view.response.dims, column)
    )
    part.attrs["long_name"] = f"level {level}'s part of {view.latent_response.name}"
    named = [name for name in part.coords if name not in view.frame.names]
    layer = layer_of(part.drop_vars(named), view, dimension)
    ax = canvas.axes_or_new(ax)
    if dimension == 1:
        ax.plot(*layer.positions, layer.values, **dict[str, Any](label=f"level {level}") | style)
        layer.plane.draw_axes(ax, layer.bounds)
        canvas.label(ax, up=layer.name)
    else:
        reach = float(np.abs(layer.values).max()) or 1.0
        limits = {} if "norm" in style else {"vmin": -reach, "vmax": reach}
        draw_map(ax, layer, None, False, **{"cmap": canvas.SIGNED_COLOURS, **limits} | style)
    canvas.label(ax, title=", ".join(filter(None, [title, layer.held])))
    return ax
