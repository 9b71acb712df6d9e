"""The places where a result is wanted, and the labelled result for them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats, as_locations, listed
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.crs import check_same_crs, grid_mapping
from spatialkrig._data.frame import Frame, find_name
from spatialkrig._data.observed.table import (
    as_frame,
    check_length,
    frame_as_floats,
    has_geometry,
    point_coordinates,
)
from spatialkrig._data.response import Response
from spatialkrig._version import __version__

Mask: TypeAlias = Callable[[Floats], Flags]

# A block's basis rows take about 1 kB a site.
BLOCK_SIZE = 65_536


@dataclass(frozen=True, eq=False)
class Block:
    """Some of the sites: their positions in the flattened result, locations and covariates."""

    positions: Any
    x: Floats
    covariates: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sites:
    """Points, or the cells of a grid.

    Attributes
    ----------
    dims, shape, coords
        Those of the result.
    locations, covariates
        One variable for each coordinate and covariate, over some or all of `dims`.
    keep, mask
        Cells to leave empty: where the variable is False, or the function of location is.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: Mapping[Hashable, xr.Variable]
    locations: tuple[xr.Variable, ...]
    covariates: Mapping[str, xr.Variable]
    keep: xr.Variable | None = None
    mask: Mask | None = None

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def tile(self, slices: Sequence[Any]) -> "Sites":
        """A rectangular part, with one slice or array of steps for each dimension."""

        def cut(variable: xr.Variable) -> xr.Variable:
            return variable.isel(dict(zip(self.dims, slices, strict=True)), missing_dims="ignore")

        return replace(
            self,
            shape=tuple(len(np.arange(n)[s]) for n, s in zip(self.shape, slices, strict=True)),
            coords={name: cut(variable) for name, variable in self.coords.items()},
            locations=tuple(map(cut, self.locations)),
            covariates={name: cut(variable) for name, variable in self.covariates.items()},
            keep=None if self.keep is None else cut(self.keep),
        )

    def blocks(self, size: int = BLOCK_SIZE) -> Iterator[Block]:
        """The sites in blocks, without those that are masked or have no location."""
        sizes = dict(zip(self.dims, self.shape, strict=True))

        def spread(variable: xr.Variable) -> Any:
            return variable.to_base_variable().compute().set_dims(sizes).values

        locations = [spread(variable) for variable in self.locations]
        covariates = {name: spread(variable) for name, variable in self.covariates.items()}
        keep = None if self.keep is None else spread(self.keep)
        for start in range(0, self.size, size):
            positions = np.arange(start, min(start + size, self.size))
            cells = np.unravel_index(positions, self.shape)
            x = np.column_stack([axis[cells] for axis in locations]).astype(np.float64)
            wanted = np.asarray(~np.isnan(x).any(axis=1))
            if keep is not None:
                wanted &= keep[cells]
            if self.mask is not None:
                wanted[wanted] = self.mask(x[wanted])
            columns = {name: values[cells][wanted] for name, values in covariates.items()}
            yield Block(positions[wanted], x[wanted], columns)

    def label(self, arrays: Mapping[str, Any], response: Response, of: str = "field") -> xr.Dataset:
        """A Dataset of `arrays`, each with the sites (flat or not) and then the replicates."""
        variables = {name: self._variable(name, a, response, of) for name, a in arrays.items()}
        attributes = {"Conventions": "CF-1.10", "source": f"spatialkrig {__version__}"}
        return xr.Dataset(variables, self._coords(response), attributes)

    def label_stack(
        self, name: str, array: Any, steps: Mapping[str, Any], response: Response, of: str
    ) -> xr.DataArray:
        """A DataArray that has the dimension of `steps`, then the sites and the replicates."""
        coords = self._coords(response)
        if taken := [dim for dim in steps if dim in (*coords, *self.dims)]:
            raise ValueError(f"the result needs the name {taken[0]!r}; rename that coordinate")
        variable = self._variable(name, array, response, of, tuple(steps))
        stack = xr.DataArray(variable, {**steps, **coords})
        stack.encoding = variable.encoding
        return stack

    def label_draws(self, array: Any, response: Response, of: str) -> xr.DataArray:
        """From an array with the draws, the sites and the replicates."""
        draws = self.label_stack("draw", array, {"draw": np.arange(len(array))}, response, of)
        draws.name = "simulation"
        return draws

    def _coords(self, response: Response) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = dict(self.coords)
        coords.update((name, (name, response.replicates)) for name in response.dims)
        return coords

    def _variable(
        self, name: str, array: Any, response: Response, of: str, leading: tuple[str, ...] = ()
    ) -> xr.Variable:
        replicates = () if response.replicates is None else (len(response.replicates),)
        shape = (*array.shape[: len(leading)], *self.shape, *replicates)
        # xarray moves the grid mapping from the encoding to the attributes when it writes.
        encoding = {"grid_mapping": "spatial_ref"} if "spatial_ref" in self.coords else {}
        dims = (*leading, *self.dims, *response.dims)
        return xr.Variable(dims, array.reshape(shape), response.attributes(name, of), encoding)


def crs_coordinate(crs: str | None) -> dict[Hashable, xr.Variable]:
    """The scalar coordinate that carries `crs` into a result."""
    return {} if crs is None else {"spatial_ref": xr.Variable((), 0, grid_mapping(crs))}


def missing_covariate(name: str, available: Any) -> ValueError:
    """The error for a covariate that the fit needs and the caller has not given."""
    found = f" (found {listed(available)})" if len(available) else ""
    return ValueError(
        f"the fit uses the covariate {name!r}, which is missing{found}; pass its values at the "
        "new locations in covariates=, or under that name beside the coordinates"
    )


def check_covariates_used(covariates: Any, needed: Sequence[str]) -> None:
    """Refuse covariates for a fit that has none."""
    if covariates is not None and not needed:
        raise ValueError("covariates were given, but the fit has none; leave covariates= out")


def locate(x: Any, coordinates: Frame) -> Floats:
    """New locations as an (n, d) array; named columns are matched by name."""
    if has_geometry(x):
        frame, crs = point_coordinates("x", x)
        check_same_crs("x", crs, coordinates.crs)
        if coordinates.geographic is not None and crs is not None and "lon" not in frame:
            raise ValueError("x is projected, but the fit is in longitude and latitude; use to_crs")
        array = as_locations("x", frame_as_floats("x", frame), coordinates.dimension)
        return array[:, np.argsort(coordinates.map_axes)]
    frame = as_frame(x)
    if frame is None:
        return as_locations("x", x, coordinates.dimension)
    names = [coordinates.find(axis, frame.columns) for axis in range(coordinates.dimension)]
    if None not in names:
        return frame_as_floats("x", frame[names])
    if not coordinates.named and frame.shape[1] == coordinates.dimension:
        return frame_as_floats("x", frame)
    raise ValueError(
        f"x lacks the coordinate {coordinates.names[names.index(None)]!r}: "
        f"the fit uses {listed(coordinates.names)}, and x has {listed(frame.columns)}"
    )


def _point_covariates(x: Any, covariates: Any, needed: Sequence[str], rows: int) -> dict[str, Any]:
    check_covariates_used(covariates, needed)
    frame = as_frame(x if covariates is None else covariates)
    anonymous = all(name == f"covariate_{k + 1}" for k, name in enumerate(needed))
    if covariates is not None and (frame is None or anonymous):
        array = as_locations("covariates", covariates if frame is None else frame, len(needed))
        frame = pd.DataFrame(array, columns=list(needed))
    available = [] if frame is None else list(frame.columns)
    columns = {}
    for name in needed:
        found = find_name(name, available)
        if frame is None or found is None:
            raise missing_covariate(name, available)
        columns[name] = frame[found].to_numpy()
        check_length(f"the covariate {name!r}", columns[name], "x", rows)
    return columns


def point_sites(
    x: Any, coordinates: Frame, covariates: Any = None, needed: Sequence[str] = ()
) -> Sites:
    """Scattered locations, over the dimension ``point``."""
    array = locate(x, coordinates)
    columns = _point_covariates(x, covariates, needed, len(array))
    index = x.index if isinstance(x, pd.DataFrame | pd.Series) else None
    variables = {name: xr.Variable("point", values) for name, values in columns.items()}
    return replace(labelled_points(array, coordinates, index), covariates=variables)


def labelled_points(x: Floats, coordinates: Frame, index: pd.Index | None) -> Sites:
    """Checked locations over the dimension ``point``, labelled by `index` if it is flat."""
    locations = tuple(
        xr.Variable("point", x[:, axis], coordinates.attributes(axis)) for axis in range(x.shape[1])
    )
    coords = crs_coordinate(coordinates.crs) | _point_labels(index)
    coords.update(zip(coordinates.names, locations, strict=True))
    return Sites(("point",), (len(x),), coords, locations, {})


def row_sites(count: int, labels: pd.Index | None) -> Sites:
    """The rows of an operator, which have no location, over the dimension ``point``."""
    return Sites(("point",), (count,), _point_labels(labels), (), {})


def _point_labels(index: pd.Index | None) -> dict[Hashable, xr.Variable]:
    # netCDF could not store the tuples of a MultiIndex.
    flat = index is not None and index.nlevels == 1
    return {"point": xr.Variable("point", np.asarray(index))} if flat else {}


def numeric_columns(columns: Mapping[str, Any], rows: int) -> Floats:
    """A block's covariates as an (n, q) array."""
    arrays = [as_floats(f"the covariate {name!r}", values) for name, values in columns.items()]
    return np.column_stack(arrays) if arrays else np.empty((rows, 0))
