"""Labels of rows, replicates, categories and grid axes, in and out of a model file."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._storage.container import Arrays


def plain(value: Any, what: str) -> Any:
    """One label as JSON, with a tag for what JSON has no type for."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, tuple | list | np.ndarray):
        return [plain(part, what) for part in value]
    if isinstance(value, datetime.date):
        return {"time" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if isinstance(value, pd.Interval):
        return {"interval": plain((value.left, value.right, value.closed), what)}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    raise ValueError(
        f"{what} holds a {type(value).__name__}, which a model file cannot store; "
        "convert such labels to text or numbers before fitting"
    )


def restored(value: Any) -> Any:
    """The label that `plain` was given."""
    if isinstance(value, list):
        return tuple(map(restored, value))
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in ("interval", "period"):
        return (pd.Interval if tag == "interval" else pd.Period)(*restored(content))
    return {"time": pd.Timestamp, "date": datetime.date.fromisoformat}[tag](content)


def write_values(name: str, values: Any, arrays: Arrays) -> dict[str, Any]:
    """A flat column of any type."""
    if arrays.pickled:
        return {"kept": pd.Index(values, tupleize_cols=False)}
    if isinstance(values.dtype, pd.CategoricalDtype):
        column = pd.Categorical(values)
        categories = write_values(f"{name}_categories", column.categories, arrays)
        codes = arrays.put(name, column.codes)
        return {"codes": codes, "categories": categories, "ordered": bool(column.ordered)}
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        times = pd.DatetimeIndex(values)
        return {"utc": arrays.put(name, times.tz_convert(None)), "zone": str(times.tz)}
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiubmM":
        return {"array": arrays.put(name, values)}
    return {"objects": [plain(value, name.replace("_", " ")) for value in values]}


def read_values(stored: dict[str, Any], arrays: Arrays) -> pd.Index:
    """What `write_values` was given."""
    if "kept" in stored:
        return stored["kept"]
    if "codes" in stored:
        categories = read_values(stored["categories"], arrays)
        codes = arrays.get(stored["codes"])
        return pd.Index(pd.Categorical.from_codes(codes, categories, stored["ordered"]))
    if "utc" in stored:
        return pd.DatetimeIndex(arrays.get(stored["utc"]), tz="UTC").tz_convert(stored["zone"])
    if "array" in stored:
        return pd.Index(arrays.get(stored["array"]))
    return pd.Index([restored(value) for value in stored["objects"]], tupleize_cols=False)


def read_columns(stored: dict[str, Any], rows: int, arrays: Arrays) -> pd.DataFrame:
    """A table, from the `write_values` of each column."""
    columns = {name: read_values(values, arrays).array for name, values in stored.items()}
    return pd.DataFrame(columns, pd.RangeIndex(rows))


def write_index(name: str, index: pd.Index | None, arrays: Arrays) -> Any:
    """A name and values for each level."""
    if index is None or arrays.pickled:
        return index
    return [
        [plain(title, name), write_values(f"{name}_{k}", index.get_level_values(k), arrays)]
        for k, title in enumerate(index.names)
    ]


def read_index(stored: Any, arrays: Arrays) -> pd.Index | None:
    """What `write_index` was given."""
    if stored is None or arrays.pickled:
        return stored
    levels = [read_values(values, arrays).rename(restored(title)) for title, values in stored]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def write_grid(grid: xr.Dataset | None, arrays: Arrays) -> Any:
    """A grid's coordinates and covariates. Lazy covariates may be of any size, and stay out."""
    if grid is None or arrays.pickled:
        return grid
    return [
        {
            "name": str(name),
            "coordinate": name in grid.coords,
            "sizes": {str(dim): size for dim, size in variable.sizes.items()},
            "attrs": {str(k): v for k, v in variable.attrs.items() if isinstance(v, str)},
            "values": write_values(f"grid_{number}", variable.values.ravel(), arrays),
        }
        for number, (name, variable) in enumerate(grid.variables.items())
        if variable.chunks is None or name in grid.coords
    ]


def read_grid(stored: Any, arrays: Arrays) -> xr.Dataset | None:
    """What `write_grid` was given."""
    if stored is None or isinstance(stored, xr.Dataset):
        return stored
    variables = {}
    for entry in stored:
        values = read_values(entry["values"], arrays).to_numpy()
        sizes = entry["sizes"]
        variables[entry["name"]] = (
            tuple(sizes),
            values.reshape(tuple(sizes.values())),
            entry["attrs"],
        )
    return xr.Dataset(variables).set_coords([e["name"] for e in stored if e["coordinate"]])
