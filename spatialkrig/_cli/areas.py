"""The files of --mask and --regions: polygons, or a grid of labels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.warnings import warn
from spatialkrig._cli.reading import Reading
from spatialkrig._cli.sources import has_axes, open_grid
from spatialkrig._data.crs import crs_coordinate, crs_text
from spatialkrig._data.frame import Frame
from spatialkrig._data.labels import find_name
from spatialkrig._data.places.grids import on_grid
from spatialkrig._data.places.regions import RegionOperator, region_operator
from spatialkrig._data.reprojection import map_frame
from spatialkrig._data.tables import column_of, has_geometry
from spatialkrig._files.columns import is_identifier
from spatialkrig._files.formats import FEATURES
from spatialkrig._files.tables import kind_of_file, read_rows


@dataclass(frozen=True, eq=False)
class Areas:
    """A GeoDataFrame of `polygons`, or else `cells`. `label` is what was named in either."""

    path: Path
    polygons: Any
    cells: xr.DataArray | None
    label: str | None

    def _on(self, grid: xr.Dataset | None) -> xr.DataArray:
        assert grid is not None and self.cells is not None
        values = on_grid(self.path.name, self.cells, grid, list(grid.dims), "classes")
        return grid.coords.to_dataset().assign(region=values)["region"]

    def as_mask(self, grid: xr.Dataset | None) -> Any:
        """Of a grid, the cells that are neither empty nor 0 are kept."""
        if self.cells is None:
            return self.polygons
        values = self._on(grid)
        return values.notnull() & (values != 0)

    def _labels(self) -> pd.Series:
        table = pd.DataFrame(self.polygons.drop(columns=self.polygons.geometry.name))
        if self.label is not None:
            return column_of(self.path.name, table, self.label)
        distinct = [n for n, c in table.items() if c.is_unique and c.notna().all()]
        texts = [name for name in distinct if pd.api.types.is_string_dtype(table[name])]
        named = [name for name in texts if "name" in name.lower()]
        for name in [*named, *filter(is_identifier, distinct), *texts][:1]:
            return table[name]
        return pd.Series(np.arange(len(table)) + 1, name="region")

    def operator(self, grid: xr.Dataset | None) -> RegionOperator:
        """For the means of the regions."""
        if self.cells is not None:
            return region_operator(self._on(grid))
        return region_operator(self.polygons, labels=self._labels())

    def labelled(self, means: xr.Dataset, with_shapes: bool) -> xr.Dataset:
        """The means under the regions' own name, and perhaps with their polygons."""
        name = "region" if self.cells is not None else str(self._labels().name)
        name = f"{name}_input" if name in means.variables and name != "point" else name
        if with_shapes and self.cells is not None:
            raise ValueError("only regions that are polygons can be written to a GeoPackage")
        if with_shapes:
            shapes = self.polygons.geometry.make_valid().groupby(self._labels().values, sort=False)
            whole = np.array([part.union_all() for _, part in shapes], dtype=object)
            means = means.assign_coords(
                {"geometry": ("point", whole), **crs_coordinate(crs_text(self.polygons.crs))}
            )
        return means.rename(point=name) if name != "point" else means


def read_areas(
    path: Path, reading: Reading, frame: Frame, crs: str | None, label: str | None
) -> Areas:
    """For a fit of `frame`. A file that declares no system is in `crs`, or else in the fit's."""
    if not has_axes(path) and kind_of_file(path) in (*FEATURES, "Parquet"):
        table = reading.read(
            path, lambda given: read_rows(path, given, prefer="Polygon"), "Polygon"
        ).frame
        if has_geometry(table):
            if table.crs is None and crs is not None:
                table = table.set_crs(crs)
            return Areas(path, table, None, label)
        if kind_of_file(path) in FEATURES:
            raise ValueError(
                f"{path.name} holds no polygons; a mask or regions are those, or a grid"
            )
    grid = open_grid(path, reading, frame, crs)
    bands = [name for name, values in grid.items() if map_frame(values) is not None]
    name = next(iter(bands), None) if label is None else find_name(label, bands)
    if name is None:
        raise ValueError(
            f"{path.name} has no map{f' {label!r}' if label else ''}; it has "
            f"{listed(grid.variables)}"
        )
    if label is None and len(bands) > 1:
        warn(f"{path.name}: read {name!r} and not {listed(bands[1:])}")
    return Areas(path, None, grid[name], label)
