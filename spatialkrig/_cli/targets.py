"""Where the command line's result is wanted: a grid, a mask, regions and blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.memory import check_memory, machine_memory
from spatialkrig._base.types import Floats
from spatialkrig._base.warnings import warn
from spatialkrig._cli import extents
from spatialkrig._cli.areas import Areas, read_areas
from spatialkrig._cli.lengths import block_of, sizes_of
from spatialkrig._cli.reading import Reading
from spatialkrig._cli.sources import GridFlags, Sources
from spatialkrig._data.crs import crs_coordinate, crs_text, is_geographic
from spatialkrig._data.frame import Frame, describe_frame
from spatialkrig._data.labels import Label, find_name
from spatialkrig._data.places.grids import even_axes, on_grid
from spatialkrig._data.reprojection import map_frame, system_of

# The levels of a third coordinate, where no flag gives them.
_LEVELS = 20


@dataclass(frozen=True)
class TargetFlags:
    """`mask` is "hull" or a file, and `label` the attribute that names the `regions`."""

    grid: GridFlags
    mask: str | None
    regions: Path | None
    label: str | None
    block: Sequence[str]

    @property
    def inputs(self) -> list[Path]:
        mask = None if self.mask in (None, "hull") else Path(self.mask)
        return [*self.grid.paths, *filter(None, [mask, self.regions])]

    @property
    def asks_for_a_grid(self) -> bool:
        grid = self.grid
        return any([self.mask, self.regions, grid.resolution, grid.shape, grid.levels, grid.crop])

    def check(self) -> None:
        """Refuse flags that contradict each other."""
        if self.grid.shape and (self.grid.paths or self.grid.resolution):
            raise ValueError(
                f"give {'--grid' if self.grid.paths else '--resolution'} or --shape, not both"
            )
        if self.label and not self.regions:
            raise ValueError("--region-name needs --regions FILE")
        if self.block and self.regions:
            raise ValueError("give --block or --regions, not both")


@dataclass(frozen=True, eq=False)
class Outline:
    """What is known of a fit, perhaps before it is made: its locations and its covariates."""

    frame: Frame
    x: Floats
    needed: Sequence[str]
    classes: Mapping[str, Any]

    @property
    def third(self) -> list[int]:
        """The coordinate that does not span the map, if there is one."""
        return [a for a in range(self.frame.dimension) if a not in self.frame.map_axes]

    @property
    def latitude(self) -> float:
        """The middle one, or 0."""
        up = self.x[:, self.frame.map_axes[-1]]
        return float(np.nanmin(up) + np.nanmax(up)) / 2 if self.frame.geographic else 0.0


@dataclass(frozen=True, eq=False)
class Target:
    """The `arguments` of `predict_grid` for the map, and the regions if there are any."""

    arguments: dict[str, Any]
    regions: Areas | None


def _shape(flags: GridFlags) -> list[int] | None:
    if not all(text.isdecimal() for text in flags.shape):
        raise ValueError(f"--shape takes whole numbers, not {listed(flags.shape)}")
    return [int(text) for text in flags.shape] or None


def _flat_frame(frame: Frame, crs: str | None) -> Frame:
    """That of a new grid: in the system `crs`, or else across and up as the fit has them."""
    if (crs := crs_text(crs)) is None:
        labels: dict[Any, Label] = {
            frame.names[axis]: Label(frame.units[axis], frame.kind(axis)) for axis in frame.map_axes
        }
        return describe_frame(labels, frame.crs)
    if system_of(frame) is None:
        raise ValueError("--grid-crs needs the stations' own reference system; give --crs too")
    return describe_frame(["lon", "lat"] if is_geographic(crs) else ["x", "y"], crs)


def _new_cells(
    own: Frame, box: Floats, flags: GridFlags, fitted: Outline, within: bool
) -> xr.Dataset:
    if flags.resolution:
        sizes = sizes_of("--resolution", flags.resolution[:2], own, fitted.latitude)
        axes = extents.even_cells(own, box, sizes, within)
    else:
        axes = even_axes(own, box, (_shape(flags) or [])[:2] or None)
    return xr.Dataset(coords=axes | crs_coordinate(own.crs))


def _given_cells(
    name: str, grid: xr.Dataset, flags: GridFlags, fitted: Outline, polygons: Any
) -> xr.Dataset:
    """Those of a file: cropped if it is asked for or needed, and at any other resolution."""
    if (own := map_frame(grid)) is None:
        if flags.crop or flags.resolution:
            raise ValueError(
                f"--crop and --resolution need {name} to have axes like lon and lat, or x and y"
            )
        return grid

    def count() -> float:
        return float(
            np.prod(list({**grid[own.names[0]].sizes, **grid[own.names[1]].sizes}.values()))
        )

    whole = count()
    if flags.crop or extents.BYTES_PER_CELL * whole > machine_memory():
        box = extents.area_of_interest(own, fitted.frame, fitted.x, polygons)
        grid = extents.cropped(name, grid, own, extents.grown(box, 0.05 * (polygons is None)))
        if not flags.crop:
            warn(
                f"{name} has {whole:,.0f} cells, too many for this machine's memory, so the map "
                f"has only those around the {'stations' if polygons is None else 'polygons'}"
            )
    if flags.resolution:
        return _new_cells(own, extents.extent_of(grid, own), flags, fitted, True)
    what = f"a map of {count():,.0f} cells of {name}"
    check_memory(extents.BYTES_PER_CELL * count(), what, "give a coarser --resolution")
    return grid


def _levels(flags: GridFlags, fitted: Outline, axis: int) -> xr.Variable:
    low, high = np.nanmin(fitted.x[:, axis]), np.nanmax(fitted.x[:, axis])
    if flags.levels:
        values = np.unique(flags.levels)
    elif len(flags.resolution) > 2:
        step = sizes_of("--resolution", flags.resolution, fitted.frame, fitted.latitude)[2]
        if not 0 < step <= high - low:
            raise ValueError(
                f"the third size of --resolution must be above 0 and at most {high - low:g}"
            )
        values = (np.arange(np.floor(low / step), np.ceil(high / step)) + 0.5) * step
    else:
        values = np.linspace(low, high, [*(_shape(flags) or [])[2:], _LEVELS][0])
    return xr.Variable(fitted.frame.names[axis], values, fitted.frame.attributes(axis))


def _of_known_classes(name: str, values: xr.Variable, known: Any) -> xr.Variable:
    cells = pd.Series(values.values.ravel())
    if (unseen := cells.notna() & ~cells.isin(known)).any():
        found = listed(cells[unseen].unique().tolist(), 8)
        if not cells.isin(known).any():
            raise ValueError(
                f"the grid's {name!r} has {found}, but the stations have {listed(known)}"
            )
        warn(
            f"no station has the {name!r} {found}, so the map is empty in "
            f"{counted(int(unseen.sum()), 'cell')}"
        )
    return values.copy(data=cells.mask(unseen).to_numpy().reshape(values.shape))


def _with_variables(
    cells: xr.Dataset, sources: Sources, names: Sequence[str], classes: Mapping[str, Any]
) -> xr.Dataset:
    """The cells with these variables from whichever grids have them, and with no others."""
    own = [find_name(name, cells.variables) for name in names]
    dims, grid = list(cells.dims), cells
    for name, found in zip(names, own, strict=True):
        way: Any = "classes" if name in classes else "values"
        values = None if found is None else cells.variables[found]
        for path in sources.holders(name)[found is not None :] if sources.holder(name) else []:
            given = sources.variable(path, name)
            steps = {
                d: given[d].variable
                for d in given.dims
                if d not in grid.dims and not _spans(given, d)
            }
            grid = grid.assign_coords(steps)
            added = on_grid(f"{name!r} in {path.name}", given, grid, dims, way)
            if values is not None and not added.broadcast_equals(values):
                raise ValueError(
                    f"{path.name} has {name!r}, and so has an earlier --grid; drop one"
                )
            values = added
        assert values is not None
        if name in classes:
            values = _of_known_classes(name, values, classes[name])
        if found not in grid.coords:
            grid = grid.assign({found or name: values})
    return grid


def _spans(values: xr.DataArray, dim: Any) -> bool:
    """Whether a dimension runs over the map, or has but one step."""
    own = map_frame(values)
    return own is None or values.sizes[dim] == 1 or any(dim in values[n].dims for n in own.names)


def _grid(
    flags: GridFlags, sources: Sources, fitted: Outline, areas: Sequence[Areas], has_mask: bool
) -> xr.Dataset | None:
    """None where the fit's own default will do."""
    polygons = next((one.polygons for one in areas if one.polygons is not None), None)
    rasters = {
        one.path: one.cells.to_dataset(name="`areas`") for one in areas if one.cells is not None
    }
    if flags.levels and not fitted.third:
        raise ValueError("--at gives levels of a third coordinate, but --coords names two")
    if given := dict(sources.grids) or ({} if flags.shape else rasters):
        path, grid = next(iter(given.items()))
        cells = _given_cells(path.name, grid, flags, fitted, polygons)
    elif (
        flags.resolution
        or flags.crs
        or flags.levels
        or rasters
        or (polygons is not None and (has_mask or flags.shape))
    ):
        own = _flat_frame(fitted.frame, flags.crs)
        box = extents.area_of_interest(own, fitted.frame, fitted.x, polygons)
        cells = _new_cells(own, box, flags, fitted, False)
    else:
        return None
    names = list(fitted.needed)
    for axis in fitted.third:
        name = fitted.frame.names[axis]
        if flags.levels or not sources.holders(name):
            cells = cells.drop_vars(name, errors="ignore").drop_dims(name, errors="ignore")
            cells = cells.assign_coords({name: _levels(flags, fitted, axis)})
        else:
            names.append(name)
    return _with_variables(cells, sources, names, fitted.classes)


def read_target(flags: TargetFlags, reading: Reading, sources: Sources, fitted: Outline) -> Target:
    """Read the mask and the regions, and bring all onto one grid."""
    frame, grid_crs = fitted.frame, flags.grid.crs
    is_file = flags.mask not in (None, "hull")
    mask = read_areas(Path(str(flags.mask)), reading, frame, grid_crs, None) if is_file else None
    path = flags.regions
    regions = read_areas(path, reading, frame, grid_crs, flags.label) if path else None
    grid = _grid(flags.grid, sources, fitted, list(filter(None, [mask, regions])), is_file)
    arguments: dict[str, Any] = {
        "grid": grid,
        "shape": _shape(flags.grid) if grid is None else None,
    }
    arguments["mask"] = flags.mask if mask is None else mask.as_mask(grid)
    if flags.block:
        arguments["block"] = block_of(flags.block, frame, fitted.latitude)
    return Target(arguments, regions)
