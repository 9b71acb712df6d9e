"""Arrays that stay on disk, and are read a window at a time."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from spatialkrig._base.memory import check_memory

# An array of up to so many values is read at once.
_MOST_AT_ONCE = 2**24


@dataclass(eq=False)
class _OnDisk(BackendArray):
    """Floats, of which `read` gives the part within one slice for each axis."""

    source: str
    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Any]
    dtype = np.dtype(np.float64)

    def _window(self, key: tuple[Any, ...]) -> Any:
        steps = [range(size)[part] for part, size in zip(key, self.shape, strict=True)]
        runs = [range(one, one + 1) if isinstance(one, int) else one for one in steps]
        shape = [len(one) for one in steps if not isinstance(one, int)]
        count = float(np.prod(shape, dtype=float))
        remedy = "select the part that you need first, with .sel or .isel"
        check_memory(20 * count, f"reading {count:,.0f} cells of {self.source}", remedy)
        window = tuple(slice(run.start, run.stop, run.step) for run in runs)
        return np.asarray(self.read(window) if count else [], np.float64).reshape(shape)

    def __getitem__(self, key: Any) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._window)


def is_large(size: int) -> bool:
    """Whether an array of so many values stays on disk."""
    return size > _MOST_AT_ONCE


def on_disk(
    source: str,
    sizes: Mapping[Hashable, int],
    read: Callable[[tuple[slice, ...]], Any],
    attributes: Mapping[Any, Any],
) -> xr.Variable:
    """A Variable that calls `read` for the values that are used; a small one has them already."""
    array = indexing.LazilyIndexedArray(_OnDisk(source, tuple(sizes.values()), read))
    variable = xr.Variable(tuple(sizes), array, attributes)
    return variable if is_large(variable.size) else variable.load()
