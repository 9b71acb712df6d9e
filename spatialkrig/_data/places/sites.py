"""The places where a result is wanted, and the labelled result for them."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from spatialkrig._base.checks import listed
from spatialkrig._base.types import Flags, Floats
from spatialkrig._data.response import Response
from spatialkrig._version import __version__

Mask: TypeAlias = Callable[[Floats], Flags]

# A batch's basis rows take about 1 kB a site.
BATCH_SIZE = 65_536
# CF allows a coordinate no fill value, and xarray would write one.
_NO_FILL = {"_FillValue": None}


@dataclass(frozen=True, eq=False)
class SiteRun:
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

    def thinned(self, count: int) -> "Sites":
        """About so many of the sites, evenly spread and with those on the edges, unlabelled."""
        each = round(count ** (1 / len(self.dims)))
        steps = [np.unique(np.linspace(0, n - 1, min(n, each)).astype(int)) for n in self.shape]
        return replace(self, coords={}).tile(steps)

    def runs(self, size: int = BATCH_SIZE) -> Iterator[SiteRun]:
        """The sites so many at a time, without those that are masked or have no location."""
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
            yield SiteRun(positions[wanted], x[wanted], columns)

    def label(self, arrays: Mapping[str, Any], response: Response, of: str = "field") -> xr.Dataset:
        """A Dataset of `arrays`, each with the sites (flat or not) and then the replicates."""
        variables = {name: self._variable(name, a, response, of) for name, a in arrays.items()}
        source = f"spatialkrig {__version__}"
        attributes = {"Conventions": "CF-1.10", "title": f"estimates of {response.name}"}
        attributes |= {"source": source, "history": f"made by {source}"}
        return xr.Dataset(variables, self._coords(response), attributes)

    def label_stack(
        self, name: str, array: Any, steps: Mapping[str, Any], response: Response, of: str
    ) -> xr.DataArray:
        """A DataArray that has the dimension of `steps`, then the sites and the replicates."""
        coords = self._coords(response)
        if taken := [dim for dim in steps if dim in (*coords, *self.dims)]:
            raise ValueError(f"the result needs the name {taken[0]!r}; rename that coordinate")
        variable = self._variable(name, array, response, of, tuple(steps))
        for dim, values in steps.items():
            coords = {dim: xr.Variable(dim, values, {"long_name": dim}, _NO_FILL)} | coords
        stack = xr.DataArray(variable, coords)
        stack.encoding = variable.encoding
        return stack

    def label_draws(self, array: Any, response: Response, of: str) -> xr.DataArray:
        """From an array with the draws, the sites and the replicates."""
        draws = self.label_stack("draw", array, {"draw": np.arange(len(array))}, response, of)
        draws.name = "simulation"
        return draws

    def _coords(self, response: Response) -> dict[Hashable, Any]:
        coords: dict[Hashable, Any] = {
            name: xr.Variable(v.dims, v.data, v.attrs, _NO_FILL) if v.dtype.kind == "f" else v
            for name, v in self.coords.items()
        }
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
