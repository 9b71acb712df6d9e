"""One netCDF file that holds a JSON description and the arrays that it refers to."""

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialkrig._base.atomic import PathLike, as_path, atomic_path
from spatialkrig._version import __version__

FORMAT_VERSION = 3

_HDF5_SIGNATURE = b"\x89HDF"


@dataclass(frozen=True)
class Arrays:
    """The numeric arrays of a description, which refers to each by a small mapping.

    The description of a `pickled` fit may also hold the caller's own objects as they are.
    """

    stored: dict[str, Any] = field(default_factory=dict)
    pickled: bool = False
    prefix: str = ""

    def within(self, name: str) -> "Arrays":
        """The same arrays, for a part whose names must not meet those of the whole."""
        return Arrays(self.stored, self.pickled, f"{self.prefix}{name}_")

    def put(self, name: str, values: Any) -> dict[str, Any]:
        """Add an array, and return the reference to it."""
        array, name = np.asarray(values), self.prefix + name
        # netCDF has no booleans, no dates of its own, and no dimension of length zero.
        plain = array.view(np.int64) if array.dtype.kind in "mM" else array
        if array.size:
            self.stored[name] = np.atleast_1d(
                plain.astype(np.int8) if array.dtype == bool else plain
            )
        return {"variable": name, "dtype": array.dtype.name, "shape": array.shape}

    def get(self, reference: dict[str, Any]) -> Any:
        """The array that `put` was given."""
        dtype, shape = np.dtype(reference["dtype"]), tuple(reference["shape"])
        if dtype.kind not in "fiubmM":
            raise TypeError(f"an array has the type {dtype}")
        if 0 in shape:
            return np.empty(shape, dtype)
        return self.stored[reference["variable"]].astype(dtype, copy=False).reshape(shape)


def _checksum(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.stored.items()):
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data)
    return digest.hexdigest()


def write_file(path: PathLike, description: dict[str, Any], arrays: Arrays) -> None:
    """Write the whole file, or nothing."""
    import h5netcdf

    text = json.dumps(description, indent=1)
    # Through memory, because HDF5 does not survive a full disk.
    with atomic_path(path) as temporary, io.BytesIO() as memory:
        with h5netcdf.File(memory, "w") as file:
            file.attrs["title"] = "spatialkrig model"
            file.attrs["source"] = f"spatialkrig {__version__}"
            file.attrs["spatialkrig_format_version"] = FORMAT_VERSION
            file.attrs["spatialkrig_model"] = text
            file.attrs["spatialkrig_checksum"] = _checksum(text, arrays)
            for name, array in arrays.stored.items():
                dims = tuple(f"{name}_axis{axis}" for axis in range(array.ndim))
                file.dimensions.update(dict(zip(dims, array.shape, strict=True)))
                file.create_variable(name, dims, data=array, fletcher32=True, chunks=True)
        temporary.write_bytes(memory.getvalue())


def check_version(what: object, version: int) -> None:
    """Refuse what a later release wrote."""
    if not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"{what} has format version {version}, but spatialkrig {__version__} reads up to "
            f"version {FORMAT_VERSION}; upgrade spatialkrig to read a newer one"
        )


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[int, dict[str, Any], Arrays]]:
    """The version, description and arrays. A failure to make sense of them counts as damage."""
    import h5py

    foreign = ValueError(f"{path} is not a spatialkrig model; such a file comes from fit.save")
    with as_path(path).open("rb") as raw:
        if raw.read(4) != _HDF5_SIGNATURE:
            raise foreign
    with _damage_reported(path), h5py.File(as_path(path), "r") as file:
        version, text, checksum = (
            np.ravel(file.attrs.get(f"spatialkrig_{name}"))[0]
            for name in ("format_version", "model", "checksum")
        )
        version = None if version is None else int(version)
        # A link or an external data set could read from any other file.
        inside = [n for n in file if isinstance(file.get(n, getlink=True), h5py.HardLink)]
        checked = [n for n in inside if version and getattr(file[n], "fletcher32", False)]
        arrays = Arrays({name: file[name][...] for name in checked})
    if version is None:
        raise foreign
    check_version(path, version)
    with _damage_reported(path):
        yield version, json.loads(text), arrays
        # Last, so that a fault which can be named is.
        if (version > 1 or checksum is not None) and checksum != _checksum(text, arrays):
            raise ValueError("its content has changed since it was saved")


@contextmanager
def _damage_reported(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise ValueError(
            f"{path} is truncated or damaged ({cause}); copy it again, or refit and save"
        ) from error
