"""netCDF files that follow the CF conventions."""

import io
import re
import unicodedata
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._data.crs import crs_coordinate, is_grid_mapping, mapped_crs
from spatialkrig._data.nodata import decoded
from spatialkrig._data.units import unit_of
from spatialkrig._files.formats import reading
from spatialkrig._files.placing import placed
from spatialkrig._files.windows import is_large, on_disk

_LONGEST_NAME = 240


def _with_one_crs(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its grid mapping as ``spatial_ref``, and without cell bounds."""
    variables = dataset.variables
    mappings = [name for name, variable in variables.items() if is_grid_mapping(variable)]
    used = [variable.attrs.pop("grid_mapping", None) for variable in variables.values()]
    bounds = [variable.attrs.pop("bounds", None) for variable in variables.values()]
    chosen = [name for name in mappings if name in used] or mappings
    crs = mapped_crs(variables[chosen[0]].attrs) if chosen else None
    return dataset.drop_vars(mappings + bounds, errors="ignore").assign_coords(crs_coordinate(crs))


def _decoded(name: Hashable, variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "S":
        text = np.char.strip(np.char.decode(variable.values, "utf-8", "replace"))
        return variable.to_base_variable().copy(data=text)
    variable = decoded(variable, name, from_file=True)
    # Units such as "months since 1960", and model calendars, stay numbers with their unit.
    with suppress(ValueError, OverflowError):
        coder, alone = xr.coders.CFDatetimeCoder(use_cftime=False), xr.Dataset({"": variable})
        dates = xr.decode_cf(alone, decode_times=coder, decode_timedelta=False, decode_coords=False)
        return dates[""].variable.load()
    return variable


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[xr.Dataset]:
    with reading(path, kind), path.open("rb") as file, np.errstate(over="ignore"):
        if file.read(4) == b"CDF\x05":
            raise ValueError("it is CDF-5, which 'nccopy -k nc4' converts")
        file.seek(0)
        options: dict[str, Any] = {"engine": "h5netcdf", "phony_dims": "sort"}
        source: Any = file
        if kind == "netCDF-3":
            # SciPy reads all of an open file, and maps one that it gets by name.
            options, source = {"engine": "scipy"}, path if is_large(path.stat().st_size) else file
        options |= {"decode_times": False, "decode_timedelta": False, "mask_and_scale": False}
        with xr.open_dataset(source, **options) as stored:
            yield stored


def _read(path: Path, kind: str, name: Hashable, window: tuple[slice, ...]) -> Any:
    with _opened(path, kind) as stored:
        return decoded(stored.variables[name][window].load(), name, from_file=True).values


def read_netcdf(path: Path, kind: str) -> xr.Dataset:
    """The whole file, closed. Only its large arrays of numbers stay on disk."""
    variables = {}
    with _opened(path, kind) as stored:
        for name, variable in stored.variables.items():
            is_number = variable.dtype.kind in "fiu" and " since " not in str(unit_of(variable))
            if is_number and name not in stored.indexes and is_large(variable.size):
                first = decoded(variable[(slice(1),) * variable.ndim].load(), name, from_file=True)
                read = partial(_read, path.resolve(), kind, name)
                variables[name] = on_disk(path.name, variable.sizes, read, first.attrs)
            else:
                variables[name] = _decoded(name, variable.load())
        dataset = xr.Dataset(variables, attrs=stored.attrs).set_coords(list(stored.coords))
        return _with_one_crs(dataset)


def _allowed_names(names: list[Hashable]) -> dict[Hashable, str]:
    """Each name as netCDF allows it; those that need no change keep priority."""
    allowed: dict[Hashable, str] = {}
    for name in names:
        text = unicodedata.normalize("NFC", str(name)).strip()
        text = re.sub(r"^\W|[/\s\x00-\x1f\x7f]", "_", text) or "_"
        text = text.encode()[:_LONGEST_NAME].decode(errors="ignore")
        while text != name and (text in names or text in allowed.values()):
            text += "_"
        allowed[name] = text
    return allowed


def _storable_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    names = _allowed_names(list(attributes))
    return {
        names[name]: value if _is_numeric(value) else str(value)
        for name, value in attributes.items()
        if value is not None and name != "_FillValue"
    }


def _is_numeric(value: object) -> bool:
    array = np.asarray(value, dtype=object)
    return array.ndim < 2 and all(np.asarray(entry).dtype.kind in "fiu" for entry in array.flat)


def _storable_values(variable: xr.Variable) -> Any:
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind != "O":
        return variable.data
    values = pd.Series(np.asarray(variable.values).ravel()).infer_objects()
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        values = values.dt.tz_convert(None)
    if values.dtype.kind in "fiubmM":
        return values.to_numpy().reshape(variable.shape)
    texts = values.astype(object).where(values.notna(), "")
    return np.array([str(text) for text in texts], dtype=str).reshape(variable.shape)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write netCDF-4. A name that it forbids is changed, and kept in ``original_name``."""
    dataset = placed(dataset)
    names = _allowed_names(list(dict.fromkeys([*dataset.variables, *dataset.dims])))
    mapping = next((names[n] for n, v in dataset.variables.items() if "crs_wkt" in v.attrs), None)
    variables = {}
    for name, variable in dataset.variables.items():
        attributes = _storable_attributes(variable.attrs)
        if names[name] != name:
            attributes["original_name"] = str(name)
        encoding: dict[str, Any] = {}
        if name in dataset.coords:
            encoding["_FillValue"] = None
        elif mapping not in (None, names[name]):
            attributes["grid_mapping"] = mapping
        dims = [names[dim] for dim in variable.dims]
        variables[names[name]] = xr.Variable(dims, _storable_values(variable), attributes, encoding)
    attributes = {"Conventions": "CF-1.10"} | _storable_attributes(dataset.attrs)
    stored = xr.Dataset(variables, attrs=attributes).set_coords([names[n] for n in dataset.coords])
    # Through memory, because HDF5 does not survive a full disk.
    with io.BytesIO() as memory:
        stored.to_netcdf(memory, engine="h5netcdf")
        path.write_bytes(memory.getvalue())
