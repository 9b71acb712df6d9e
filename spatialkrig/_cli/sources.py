"""The files of --grid, opened, and the covariates in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._cli.reading import Reading
from spatialkrig._data.conforming import names_in
from spatialkrig._data.crs import crs_coordinate, crs_name, crs_text, declared_crs
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name, labels_of
from spatialkrig._data.places.sampling import needs_resampling
from spatialkrig._data.reprojection import map_frame, system_of
from spatialkrig._files.formats import NETCDF, RASTERS
from spatialkrig._files.grids import read_grid
from spatialkrig._files.tables import kind_of_file


@dataclass(frozen=True)
class GridFlags:
    """The flags that say which cells a map has. `levels` are those of a third coordinate."""

    paths: Sequence[Path] = ()
    crs: str | None = None
    shape: Sequence[str] = ()
    resolution: Sequence[str] = ()
    levels: Sequence[float] = ()
    crop: bool = False


@dataclass(frozen=True, eq=False)
class Sources:
    """The grids, in their order."""

    grids: Mapping[Path, xr.Dataset]

    def holders(self, name: str) -> list[Path]:
        """Those that have a variable."""
        return [path for path, grid in self.grids.items() if find_name(name, grid.variables)]

    def holder(self, name: str) -> str:
        """The name of the first of those; an error if there is none."""
        if not self.holders(name):
            bands = [band for grid in self.grids.values() for band in grid.data_vars]
            raise ValueError(
                f"the covariate {name!r} is not in {listed(path.name for path in self.grids)}, "
                f"which has {listed(bands) or 'only coordinates'}"
            )
        return self.holders(name)[0].name

    def variable(self, path: Path, name: str) -> xr.DataArray:
        """One of a file's, under any case of its name."""
        return self.grids[path][find_name(name, self.grids[path].variables)]

    def maps(self, names: Sequence[str]) -> dict[str, xr.DataArray]:
        """Each of these, to be read at other places."""
        maps = {n: self.variable(self.holders(n)[0], n) for n in names if self.holder(n)}
        for name, values in maps.items():
            if map_frame(values) is None:
                raise ValueError(
                    f"{name!r} in {self.holder(name)} can only be read at other places over axes "
                    f"named like lon and lat, or x and y, but it has {listed(values.dims)}"
                )
        return maps


def has_axes(path: Path) -> bool:
    """Whether a file is of a kind that has axes of its own, and not just rows."""
    return kind_of_file(path) in (*NETCDF, *RASTERS)


def _table_grid(path: Path, names: Sequence[str], third: Sequence[str], options: Any) -> xr.Dataset:
    """Over the stations' own columns if it has those, and over the third if cells repeat."""
    choices = [names, None, *([[*names, *third]] if third else [])]
    errors = []
    for coords in choices:
        try:
            return read_grid(path, coords=coords, **options)
        except ValueError as error:
            errors.append(error)
    raise next((error for error in errors if "has no column " not in str(error)), errors[0])


def open_grid(
    path: Path, reading: Reading, frame: Frame, crs: str | None, third: Sequence[str] = ()
) -> xr.Dataset:
    """One grid for a fit of `frame`. It is in `crs` if it declares no system, or else the fit's."""
    names = [frame.names[axis] for axis in frame.map_axes]
    if has_axes(path):
        grid = read_grid(path, **reading.of(path))
    else:
        grid = reading.read(path, partial(_table_grid, path, names, third))
    own = map_frame(grid)
    if own is not None and system_of(own) is None:
        if crs is None and frame.geographic is not None and system_of(frame) is not None:
            crs = system_of(frame)
            if any(
                np.abs(grid[name]).max() > most
                for name, most in zip(own.names, (361, 91), strict=True)
            ):
                raise ValueError(
                    f"{path.name} declares no reference system, and is not in degrees as the "
                    "stations are; name its system with --grid-crs"
                )
            warn(
                f"{path.name} declares no reference system, and was taken to be in the stations' "
                f"({crs_name(str(crs))}); if it is in another, give --grid-crs"
            )
        grid = grid.assign_coords(crs_coordinate(crs_text(crs)))
    # A raster calls its axes x and y, whatever the stations call them.
    found = names_in(frame, labels_of(grid), declared_crs(grid))
    absent = {found[axis] for axis in frame.map_axes} == {None}
    if absent and frame.geographic is None and len(names) == 2 and {"x", "y"} <= set(grid.dims):
        grid = grid.rename(x=names[0], y=names[1])
        for name, axis in zip(names, "XY", strict=True):
            grid[name].attrs["axis"] = axis
    return grid


def open_sources(
    flags: GridFlags, reading: Reading, frame: Frame, wanted: Sequence[str], third: Sequence[str]
) -> Sources:
    """The grids, which should have the variables `wanted`, and may have a `third` coordinate."""
    grids = {path: open_grid(path, reading, frame, flags.crs, third) for path in flags.paths}
    for other in list(grids.values())[1:]:
        first = grids[flags.paths[0]]
        bands = list(other.data_vars.values())
        if declared_crs(first) is None and bands and not needs_resampling(bands[0], first):
            grids[flags.paths[0]] = first.assign_coords(crs_coordinate(declared_crs(other)))
    lacking = [name for name in wanted if not Sources(grids).holders(name)]
    spare = [
        path
        for path, grid in grids.items()
        if len(grid) == 1 and kind_of_file(path) in RASTERS
        if not any(find_name(name, grid) for name in wanted)
    ]
    if len(lacking) == len(spare) == 1:
        kind = "coordinate" if lacking[0] in third else "covariate"
        warn(f"the one band of {spare[0].name} is taken as the {kind} {lacking[0]!r}")
        grids[spare[0]] = grids[spare[0]].rename({next(iter(grids[spare[0]])): lacking[0]})
    return Sources(grids)
