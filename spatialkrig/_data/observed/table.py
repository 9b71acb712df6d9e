"""The caller's observations, checked once and turned into float64 arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spatialkrig._base.checks import as_floats, as_locations, counted, listed
from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._base.warnings import warn
from spatialkrig._data.crs import check_same_crs, crs_text, is_geographic
from spatialkrig._data.frame import Frame, describe_coordinates, find_name
from spatialkrig._data.response import Response, describe_response, unit_of


@dataclass(frozen=True, eq=False)
class Table:
    """Observations, one to a row.

    Attributes
    ----------
    x, y, covariates, weights
        Arrays of shape (n, d), (n, replicates), (n, q) and (n,).
    index, rows
        The caller's label and position of each row.
    """

    x: Floats
    y: Floats
    covariates: Floats
    weights: Floats
    index: pd.Index
    rows: Integers
    coordinates: Frame
    response: Response
    covariate_names: tuple[str, ...]

    def take(self, keep: Flags | Integers) -> "Table":
        """The table with some of its rows."""
        columns = ("x", "y", "covariates", "weights", "index", "rows")
        return replace(self, **{name: getattr(self, name)[keep] for name in columns})


def as_frame(value: Any) -> pd.DataFrame | None:
    """`value` as a DataFrame if its columns have names, otherwise None."""
    if isinstance(value, xr.DataArray):
        if value.ndim != 1 or value.name is None:
            return None
        value = value.to_dataset()
    if isinstance(value, xr.Dataset):
        value = dict(value.data_vars)
    if isinstance(value, Mapping):
        lengths = {str(name): np.size(column) for name, column in value.items()}
        if len(set(lengths.values())) > 1 or any(np.ndim(v) > 1 for v in value.values()):
            raise ValueError(
                f"columns must be flat and equally long, but their sizes are {lengths}"
            )
        typed = pd.Series | pd.api.extensions.ExtensionArray
        frame = pd.DataFrame(
            {n: c if isinstance(c, typed) else np.ma.atleast_1d(c) for n, c in value.items()}
        )
        frame.attrs["units"] = {name: unit_of(column, name) for name, column in value.items()}
        return frame
    if isinstance(value, pd.Series) and isinstance(value.name, str):
        return value.to_frame()
    if isinstance(value, pd.DataFrame) and all(isinstance(c, str) for c in value.columns):
        return value
    return None


def frame_as_floats(name: str, frame: pd.DataFrame) -> Floats:
    """The columns of `frame` as an array; an error names the column."""
    array = np.empty(frame.shape)
    for position, (label, column) in enumerate(frame.items()):
        array[:, position] = as_floats(f"{name} (column {label!r})", column)
    return array


def column_of(name: str, frame: pd.DataFrame, wanted: object) -> pd.Series:
    """The column called `wanted`, in any case; an error lists those that exist."""
    found = find_name(str(wanted), frame.columns)
    if found is None:
        problem = "more than one column" if wanted in frame.columns else "no column"
        raise ValueError(f"{name} has {problem} {wanted!r}; it has {listed(frame.columns)}")
    return frame[found]


def has_geometry(value: Any) -> bool:
    """Whether `value` is a GeoDataFrame or GeoSeries."""
    return isinstance(value, pd.DataFrame | pd.Series) and hasattr(type(value), "geom_type")


def point_coordinates(name: str, value: Any) -> tuple[pd.DataFrame, str | None]:
    """The coordinates and reference system of a GeoDataFrame or GeoSeries of points."""
    kinds = set(value.geom_type.dropna()) - {"Point"}
    if kinds:
        raise ValueError(
            f"{name} must hold points, not {listed(sorted(kinds))}; use their centroids, "
            "or operator= for averages over areas"
        )
    crs = crs_text(value.crs)
    across, up = ("lon", "lat") if crs is not None and is_geographic(crs) else ("x", "y")
    return pd.DataFrame({across: value.geometry.x, up: value.geometry.y}), crs


def read_locations(x: Any, crs: object = None) -> tuple[Floats, Frame]:
    """The caller's `x` as an (n, d) array, and what its columns mean."""
    system = crs_text(crs)
    if has_geometry(x):
        x, own = point_coordinates("x", x)
        check_same_crs("x", own, system)
        system = system or own
    frame = as_frame(x)
    if frame is None:
        array = as_locations("x", x)
        return array, describe_coordinates(array.shape[1], crs=system)
    units = [unit_of(frame, column) for column in frame.columns]
    coordinates = describe_coordinates(frame.shape[1], list(frame.columns), units, system)
    return frame_as_floats("x", frame), coordinates


def read_covariates(covariates: Any, rows: int) -> tuple[Floats, tuple[str, ...]]:
    """The covariates as an (n, q) array, and their names."""
    if covariates is None:
        return np.empty((rows, 0)), ()
    frame = as_frame(covariates)
    if frame is not None:
        return frame_as_floats("covariates", frame), tuple(frame.columns)
    array = as_locations("covariates", covariates)
    return array, tuple(f"covariate_{column + 1}" for column in range(array.shape[1]))


def read_weights(weights: Any, rows: int) -> Floats:
    """The weights as an (n,) array; ones if there are none."""
    if weights is None:
        return np.ones(rows)
    array = as_floats("weights", weights)
    if array.ndim != 1:
        raise ValueError(f"weights must have shape ({rows},), one for each row, not {array.shape}")
    if (array < 0).any():
        row = int(np.argmax(array < 0))
        raise ValueError(
            f"weights must not be negative, but row {row} has {array[row]:g}; "
            "a weight is an inverse error variance, and 0 leaves a row out"
        )
    return array


def read_values(y: Any) -> tuple[Floats, Response]:
    """The caller's `y` as an (n, replicates) array, and what it is called."""
    array = frame_as_floats("y", y) if isinstance(y, pd.DataFrame) else as_floats("y", y)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"y must have shape (n,) or (n, replicates), not {array.shape}")
    return array[:, None] if array.ndim == 1 else array, describe_response(y, array.shape)


def check_length(name: str, array: Floats, other: str, rows: int) -> None:
    """Require as many rows in `array` as `other` has."""
    if len(array) != rows:
        transposed = array.ndim == 2 and array.shape[1] == rows
        hint = f"; its shape {array.shape} looks transposed" if transposed else ""
        raise ValueError(
            f"{name} has {counted(len(array), 'row')} but {other} has {rows:,}: "
            f"their lengths must be the same{hint}"
        )


def common_index(rows: int, **arguments: Any) -> pd.Index:
    """The row labels of the first pandas argument, after checking that none is shuffled."""
    indexes = {n: a.index for n, a in arguments.items() if isinstance(a, pd.Series | pd.DataFrame)}
    if not indexes:
        return pd.RangeIndex(rows)
    (first, index), *others = indexes.items()
    for name, other in others:
        if not other.equals(index) and other.isin(index).all() and index.isin(other).all():
            raise ValueError(
                f"{first} and {name} have the same row labels in a different order; "
                "align them, or pass arrays to match rows by position"
            )
    return index


def read_arrays(
    x: Any, y: Any, *, covariates: Any = None, weights: Any = None, crs: object = None
) -> Table:
    """Check the arguments and gather them in a table. Missing entries stay in it, as NaN."""
    locations, coordinates = read_locations(x, crs)
    values, response = read_values(y)
    rows = len(values)
    columns, names = read_covariates(covariates, rows)
    precisions = read_weights(weights, rows)
    for name, array in (("x", locations), ("covariates", columns), ("weights", precisions)):
        check_length(name, array, "y", rows)
    index = common_index(rows, y=y, x=x, covariates=covariates, weights=weights)
    return Table(
        locations, values, columns, precisions, index, np.arange(rows), coordinates, response, names
    )


@dataclass(frozen=True)
class Omissions:
    """How many rows there are, how many are usable or incomplete, and where values are missing."""

    rows: int
    usable: int
    incomplete: int
    causes: Mapping[str, int]

    def __add__(self, other: "Omissions") -> "Omissions":
        return Omissions(
            self.rows + other.rows,
            self.usable + other.usable,
            self.incomplete + other.incomplete,
            {name: count + other.causes[name] for name, count in self.causes.items()},
        )

    def note(self) -> str | None:
        """What the caller is warned of; an error if no row is left."""
        causes = ", ".join(f"{count:,} in {name}" for name, count in self.causes.items() if count)
        if not self.usable:
            reason = f"values are missing ({causes})" if causes else "every weight is zero"
            raise ValueError(
                f"there is no usable observation: {reason if self.rows else 'y is empty'}"
            )
        if not causes:
            return None
        return (
            f"dropped {self.incomplete:,} of {counted(self.rows, 'row')} "
            f"with missing values ({causes})"
        )


def usable_rows(**arrays: Floats) -> tuple[Flags, Omissions]:
    """The rows with nothing missing and a weight above zero, and what was left out."""
    missing = {n: np.isnan(a).any(axis=tuple(range(1, a.ndim))) for n, a in arrays.items()}
    incomplete = np.logical_or.reduce(list(missing.values()))
    keep = ~incomplete & (arrays["weights"] > 0)
    causes = {name: int(flags.sum()) for name, flags in missing.items()}
    return keep, Omissions(len(keep), int(keep.sum()), int(incomplete.sum()), causes)


def sifted(table: Table) -> tuple[Table, Omissions]:
    """The table without incomplete rows and rows of zero weight, even if that leaves none."""
    keep, omissions = usable_rows(
        y=table.y, x=table.x, covariates=table.covariates, weights=table.weights
    )
    return table if keep.all() else table.take(keep), omissions


def usable(table: Table) -> tuple[Table, str | None]:
    """The table without incomplete rows and rows of zero weight, and a note of the former."""
    table, omissions = sifted(table)
    return table, omissions.note()


def read_usable(x: Any, y: Any, *, weights: Any = None) -> Table:
    """The usable rows of the arguments, with one warning that counts those dropped."""
    table, note = usable(read_arrays(x, y, weights=weights))
    if note is not None:
        warn(note)
    return table
