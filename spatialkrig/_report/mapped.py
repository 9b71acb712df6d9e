"""The one slice of a prediction that a report shows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig._data.conforming import frame_in
from spatialkrig._data.crs import declared_crs
from spatialkrig._data.labels import labels_of
from spatialkrig._data.places.grids import grid_locations
from spatialkrig._families.predictive import Predictive
from spatialkrig._report.parts import in_words
from spatialkrig._report.subject import Subject
from spatialkrig._validation.scores import distributions
from spatialkrig.plot._fields import variable_of
from spatialkrig.plot._plane import grid_over_data

# A printed page shows no more cells than this along an axis, nor more dots than the other.
_MOST_CELLS, _MOST_DOTS = 700, 20_000
_SHOWN = ("prediction", "se", "se_obs", "lower", "upper", "p_exceed")


@dataclass(frozen=True, eq=False)
class Mapped:
    """A `field` with no dimension but those of a map or a curve, or else `at_observations`.

    Attributes
    ----------
    x
        The caller's location of each of its entries.
    note
        Says which slice it is.
    measured
        The distribution of a new measurement at each entry that has a value, if that is known. A
        count is out of the typical `effort`.
    """

    field: xr.Dataset
    x: Floats
    at_observations: bool
    note: str
    measured: Predictive | None = None
    effort: float = 1.0

    @property
    def threshold(self) -> float | None:
        return self.field.attrs.get("threshold") if "p_exceed" in self.field else None

    @property
    def level(self) -> float | None:
        return self.field.attrs.get("level") if "lower" in self.field else None

    @property
    def of(self) -> str:
        return str(self.field.attrs.get("of", "field"))

    def spread(self, values: Any, like: str, title: str) -> xr.DataArray:
        """From one for each entry of `measured`, with the unit of the variable `like`."""
        array = xr.full_like(self.field[like], np.nan).assign_attrs(long_name=title)
        array.values[self.field["prediction"].notnull().values] = values
        return array


def _one_slice(subject: Subject, field: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The first replicate, the last time, the middle of a third axis, and what can be seen."""
    view, frame = subject.view, subject.view.frame
    variable_of(field, "prediction")
    field = field[[name for name in _SHOWN if name in field]]
    if "variable" in field.dims and view.selection:
        field = field.sel(view.selection)
    if "threshold" in field.coords:
        field = field.assign_attrs(threshold=field["threshold"].item()).drop_vars("threshold")
        field = field.drop_vars("p_exceed") if np.isnan(field.attrs["threshold"]) else field
    names, sizes = frame_in(frame, "field", labels_of(field), declared_crs(field))[0], field.sizes
    shown = {dim for axis in frame.map_axes for dim in field[names[axis]].dims}
    third = {dim for name in names for dim in field[name].dims} - shown
    spare = {dim: size for dim, size in sizes.items() if dim not in shown and size > 1}
    # A vertical section has its third coordinate in place of one of the map's.
    if sum(sizes[dim] > 1 for dim in shown) < len(frame.map_axes):
        spare = {dim: size for dim, size in spare.items() if dim not in third}
    chosen = {d: n // 2 if d in third else -(d not in view.response.dims) for d, n in spare.items()}
    field = field.isel(chosen).squeeze()
    if frame.dimension > 1:
        field = field.thin({dim: -(-size // _MOST_CELLS) for dim, size in field.sizes.items()})
    return field.compute(), f" It is one slice along {in_words(map(str, spare))}." if spare else ""


def _default_field(subject: Subject, asked: dict[str, Any]) -> tuple[xr.Dataset, bool]:
    """A prediction over the data, and whether for lack of covariates it is at the rows only."""
    view, asked = subject.view, asked | subject.view.selection
    if view.frame.dimension == 1 and asked["level"] is None:
        asked["level"] = 0.95
    rows = np.arange(len(view.rows.x))
    if (times := view.row_times) is not None:
        labels, last = times.labels.values, int(np.argmax(times.numbers))
        rows, asked["time"] = np.flatnonzero(labels == labels[last]), subject.fit.times[-1:]
    if view.data.grid is not None:
        return subject.fit.predict_grid(**asked), False
    if not view.data.covariates.needed:
        return subject.fit.predict_grid(grid_over_data(view), **asked), False
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_DOTS])
    covariates = subject.covariates().iloc[rows]
    return subject.fit.predict(view.rows.x[rows], covariates=covariates, **asked), True


def _of_counts(subject: Subject, rate: Floats, error: Floats, effort: float) -> Predictive:
    """Out of `effort`, from a rate and its error. A single trial's spread hides the latent one."""
    family, noise = subject.view.family, float(subject.fit.tau) ** 2
    variance = np.full(len(rate), 0.1)
    for _ in range(12):
        mean = family.latent_of_field(rate, variance + noise)
        found = family.field_spread(mean, variance, np.asarray(noise))
        with np.errstate(all="ignore"):
            variance = np.clip(variance * np.nan_to_num(error / found, nan=1) ** 1.5, 1e-12, 50)
    return Predictive(
        family, family.latent_of_field(rate, variance + noise), variance, noise, effort
    )


def _with_measurements(subject: Subject, mapped: Mapped) -> Mapped:
    field, view = mapped.field, subject.view
    effort, known = view.family.effort_name, field["prediction"].notnull().values
    is_mean = "cell_methods" in field["prediction"].attrs
    if "se_obs" not in field or is_mean or effort in field.coords:
        return mapped
    if effort is None:
        return replace(mapped, measured=next(distributions(field, known))[1])
    typical = float(np.quantile(view.rows.qualifiers.effort, 0.5, method="nearest"))
    rate, error = (field[name].values[known] for name in ("prediction", "se"))
    return replace(mapped, measured=_of_counts(subject, rate, error, typical), effort=typical)


def mapped_of(subject: Subject, field: xr.Dataset | None, asked: dict[str, Any]) -> Mapped:
    """From the caller's `field`, or from the fit alone with the `level` and `threshold` asked."""
    at_observations, frame = False, subject.view.frame
    if is_default := field is None:
        field, at_observations = _default_field(subject, asked)
    assert field is not None
    field, note = _one_slice(subject, field)
    if is_default and not (note or at_observations) and frame.dimension > 2:
        note = " It is one slice, through the middle of the data."
    if not field["prediction"].notnull().any():
        raise ValueError("field has no value to draw; check its mask and covariates")
    field = field.drop_vars(["units", "variable"], errors="ignore").copy(deep=True)
    for name, array in field.data_vars.items():
        about = subject.view.response.attributes(str(name), field.attrs.get("of", "field"))
        array.attrs["long_name"] = about["long_name"]
        if subject.unit and name != "p_exceed":
            array.attrs["units"] = subject.run.units or array.attrs.get("units", subject.unit)
    places = grid_locations("field", field.coords.to_dataset(), frame).values()
    sizes = field["prediction"].sizes
    x = np.column_stack([place.set_dims(sizes).values.ravel() for place in places])
    return _with_measurements(subject, Mapped(field, x, at_observations, note))
