"""netCDF files that follow the CF conventions."""

import io
import re
import unicodedata
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._data.crs import crs_coordinate, is_grid_mapping, mapped_crs
from spatialkrig._data.nodata import decoded
from spatialkrig._files.formats import reading
from spatialkrig._files.placing import placed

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


def read_netcdf(path: Path, kind: str) -> xr.Dataset:
    """The whole file, in memory and closed."""
    with reading(path, kind), path.open("rb") as file:
        if file.read(4) == b"CDF\x05":
            raise ValueError("it is CDF-5, which 'nccopy -k nc4' converts")
        file.seek(0)
        options: dict[str, Any] = (
            {"engine": "scipy"}
            if kind == "netCDF-3"
            else {"engine": "h5netcdf", "phony_dims": "sort"}
        )
        with np.errstate(over="ignore"):
            stored = xr.load_dataset(
                file, decode_times=False, decode_timedelta=False, mask_and_scale=False, **options
            )
            variables = {
                name: _decoded(name, variable) for name, variable in stored.variables.items()
            }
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
