"""The calling convention that every interpolator's result shares."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import check_flag, counted
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._data.frame import Frame
from spatialkrig._data.places.masks import masked_grid_sites
from spatialkrig._data.places.points import locate
from spatialkrig._data.places.sites import BATCH_SIZE
from spatialkrig._data.response import Response

# The entries of one block of a design or kernel matrix: 16 MB.
BLOCK_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class FittedFunction:
    """A fitted function and what its arguments and values are called.

    Attributes
    ----------
    function
        From (n, d) locations to (n, components) values.
    data
        Locations whose bounds and hull are those of the data.
    reach
        The (d, 2) box beyond which the function is not to be trusted, if there is one.
    width
        How many numbers `function` holds for each location while it works.
    """

    function: Callable[[Floats], Floats]
    frame: Frame
    response: Response
    data: Floats
    reach: Floats | None = None
    width: int = 1

    def blank(self, rows: int) -> Floats:
        """NaN for each of `rows` locations and each component."""
        components = self.response.replicates
        return np.full((rows, 1 if components is None else len(components)), np.nan)

    def evaluate(self, x: Floats, extrapolate: bool = True) -> tuple[Floats, int]:
        """The values at `x`, and how many locations were left out for being out of reach."""
        x = self.frame.to_model(x)
        known = wanted = ~np.isnan(x).any(axis=1)
        if self.reach is not None and not extrapolate:
            wanted = ((x >= self.reach[:, 0]) & (x <= self.reach[:, 1])).all(axis=1)
        values, rows = self.blank(len(x)), np.flatnonzero(wanted)
        step = min(BATCH_SIZE, max(1, BLOCK_ENTRIES // self.width))
        for start in range(0, len(rows), step):
            block = rows[start : start + step]
            values[block] = self.function(x[block])
        return values, int(known.sum()) - len(rows)

    def warn_beyond(self, count: int) -> None:
        """Say how many locations were out of reach, if any were."""
        if count and self.reach is not None:
            box = ", ".join(
                f"{name} {low:.8g} to {high:.8g}"
                for name, (low, high) in zip(self.frame.names, self.reach, strict=True)
            )
            warn(
                f"the result is NaN at {counted(count, 'location')} beyond the fitted range "
                f"({box}); pass extrapolate=True to continue the function there"
            )


def like_y(array: Floats, response: Response) -> Floats:
    """`array` without its last axis, that of the components, if the caller's `y` had none."""
    return array[..., 0] if response.replicates is None else array


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A fitted function of location: the base of every result in `spatialkrig.interpolate`.

    It is made by those functions, not by hand. It cannot be changed, nor can its arrays.

    Examples
    --------
    >>> from spatialkrig import interpolate
    >>> plane = interpolate.grid_spline({"x": [0, 1], "y": [0, 1]}, [[0, 1], [2, 3]])
    >>> isinstance(plane, interpolate.Interpolant)
    True
    >>> plane([[0.5, 0.5], [1, 0.25]])
    array([1.5 , 2.25])
    """

    _surface: FittedFunction = field(repr=False)

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __call__(self, x: Any, *, extrapolate: bool = False) -> Floats:
        """The function at new locations.

        Parameters
        ----------
        x : array_like or DataFrame
            Shape (n, d), or (n,) in one dimension. Named columns are matched by name.
        extrapolate : bool
            Splines and compactly supported bases reach half a knot interval beyond their
            domain. Farther out they give NaN and a warning, unless this is True.

        Returns
        -------
        ndarray
            Shape (n,), or (n, components) for vector values; NaN where `x` has a NaN.
        """
        surface = self._surface
        extrapolate = check_flag("extrapolate", extrapolate)
        values, beyond = surface.evaluate(locate(x, surface.frame), extrapolate)
        surface.warn_beyond(beyond)
        return like_y(values, surface.response)

    def predict_grid(
        self, grid: Any = None, *, shape: Any = None, mask: Any = None, extrapolate: bool = False
    ) -> xr.Dataset:
        """The function on a grid.

        Parameters
        ----------
        grid : mapping of coordinate names to axes, or xarray object, optional
            Axes are matched by name and keep their order and direction. The default is an even
            grid over the data.
        shape : int or sequence of int, optional
            The points along each coordinate of the default grid.
        mask : "hull", polygon or boolean array, optional
            Cells outside the data's convex hull or the polygon, or where False, are left NaN.
        extrapolate : bool
            As when the function is called.

        Returns
        -------
        xarray.Dataset
            With the variable ``prediction``.

        Examples
        --------
        >>> from spatialkrig import interpolate
        >>> plane = interpolate.grid_spline({"x": [0, 1], "y": [0, 1]}, [[0, 1], [2, 3]])
        >>> dict(plane.predict_grid(shape=(5, 3)).prediction.sizes)
        {'y': 3, 'x': 5}
        """
        surface = self._surface
        extrapolate = check_flag("extrapolate", extrapolate)
        sites = masked_grid_sites(grid, surface.frame, surface.data, mask=mask, shape=shape)
        values, beyond = surface.blank(sites.size), 0
        for block in sites.runs():
            values[block.positions], count = surface.evaluate(block.x, extrapolate)
            beyond += count
        surface.warn_beyond(beyond)
        return sites.label({"prediction": values}, surface.response)
