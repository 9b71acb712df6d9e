"""Drawing on cartopy's axes. Only the owner of such axes needs cartopy."""

import json
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from spatialkrig._base.checks import listed
from spatialkrig._data.crs import axis_unit
from spatialkrig._data.frame import Frame
from spatialkrig._data.units import conversion, metres


def is_projecting(ax: Axes) -> bool:
    """Whether they are cartopy's."""
    return hasattr(ax, "projection") and hasattr(ax, "set_extent")


def placement(
    ax: Axes, frame: Frame, axes: tuple[int, ...], style: dict[str, Any]
) -> dict[str, Any]:
    """The keyword that puts the `axes` of `frame` in their place: the caller's, or else our own."""
    if "transform" in style or not is_projecting(ax):
        return {"transform": style["transform"]} if "transform" in style else {}
    from cartopy import crs as systems

    is_true = frame.geographic is not None and not frame.rotated
    if axes != frame.map_axes or len(axes) < 2 or not (is_true or frame.crs):
        raise ValueError(
            f"{listed(frame.names[axis] for axis in axes)} are not known to be places on the "
            "Earth, so they cannot be drawn on a map projection; fit with crs=, or pass transform="
        )
    if is_true:
        return {"transform": systems.PlateCarree()}
    own = systems.Projection(frame.crs)
    if frame.rotated:
        keys = (
            "grid_north_pole_longitude",
            "grid_north_pole_latitude",
            "north_pole_grid_longitude",
        )
        return {"transform": systems.RotatedPole(*(own.to_cf().get(key, 0) for key in keys))}
    if all(conversion(frame.units[a], axis_unit(str(frame.crs))) == 1 for a in axes):
        return {"transform": own}
    about = {key: value for key, value in own.to_json_dict().items() if key != "id"}
    unit = {
        "type": "LinearUnit",
        "name": "other",
        "conversion_factor": metres(frame.units[axes[0]]),
    }
    for axis in about.get("source_crs", about)["coordinate_system"]["axis"]:
        axis["unit"] = unit
    return {"transform": systems.Projection(json.dumps(about))}


def frame_map(ax: Any, points: Any, where: dict[str, Any], margin: float) -> None:
    """Show the `points`, unless the caller has set an extent, and add a labelled graticule."""
    transform = where["transform"]
    if hasattr(transform, "_as_mpl_transform"):
        transform = transform._as_mpl_transform(ax)
    places = (transform - ax.transData).transform(points)
    places = places[np.isfinite(places).all(axis=1)]
    if ax.get_autoscale_on() and len(places):
        reach = margin * np.ptp(places, axis=0).max() * np.array([-1, 1])
        limits = (ax.projection.x_limits, ax.projection.y_limits)
        across, up = (
            np.clip(reach + np.array([ends.min(), ends.max()]), *most)
            for ends, most in zip(places.T, limits, strict=True)
        )
        # A map that all but fills the projection fills it.
        pairs = zip((across, up), limits, strict=True)
        is_whole = all(np.ptp(ends) > 0.95 * np.ptp(most) for ends, most in pairs)
        ax.set(xlim=limits[0] if is_whole else across, ylim=limits[1] if is_whole else up)
    if not any(type(artist).__name__ == "Gridliner" for artist in ax.artists):
        sides = {"bottom": "x", "left": "y"}
        ax.gridlines(
            draw_labels=sides,
            x_inline=False,
            y_inline=False,
            rotate_labels=False,
            linewidth=0.3,
            color="0.4",
            alpha=0.6,
        )
