"""Drawing on cartopy's axes. Only the owner of such axes needs cartopy."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from spatialkrig._base.checks import listed
from spatialkrig._data.crs import axis_unit
from spatialkrig._data.frame import Frame
from spatialkrig._data.units import conversion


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
    from cartopy.mpl.geoaxes import InterProjectionTransform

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
        pole = own.to_cf()
        keys = (
            "grid_north_pole_longitude",
            "grid_north_pole_latitude",
            "north_pole_grid_longitude",
        )
        return {"transform": systems.RotatedPole(*(pole.get(key, 0) for key in keys))}
    factors = [conversion(frame.units[axis], axis_unit(str(frame.crs))) or 1 for axis in axes]
    way = InterProjectionTransform(own, ax.projection)  # type: ignore[attr-defined]
    return {"transform": Affine2D().scale(*factors) + way + ax.transData}


def frame_map(ax: Any, points: Any, where: dict[str, Any], margin: float) -> None:
    """Show the `points`, unless the caller has set an extent, and add a labelled graticule."""
    transform = where["transform"]
    if hasattr(transform, "transform_points"):
        places = ax.projection.transform_points(transform, *points.T)[:, :2]
    else:
        places = (transform - ax.transData).transform(points)
    places = places[np.isfinite(places).all(axis=1)]
    if ax.get_autoscale_on() and len(places):
        reach = margin * np.ptp(places, axis=0).max() * np.array([-1, 1])
        limits = (ax.projection.x_limits, ax.projection.y_limits)
        across, up = (
            np.clip(reach + np.array([ends.min(), ends.max()]), *most)
            for ends, most in zip(places.T, limits, strict=True)
        )
        ax.set(xlim=across, ylim=up)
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
