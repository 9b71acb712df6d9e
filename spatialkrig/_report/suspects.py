"""The observations that disagree most with all the others."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtri

from spatialkrig._base.types import Flags
from spatialkrig._data.response import readable
from spatialkrig._report.parts import TextTable, number, to_precision
from spatialkrig._report.subject import Subject
from spatialkrig.plot._canvas import with_unit

_MOST_SUSPECTS, _MOST_OUTLIERS = 20, 200


@dataclass(frozen=True)
class Listing:
    """How many rows there are, and a table of the worst."""

    count: int
    table: TextTable


def suspect_limit(left_out: xr.Dataset) -> float:
    """The z score beyond which chance would put half an observation, and at least 3."""
    return max(3.0, float(-ndtri(0.25 / left_out["z_score"].size)))


def _listing(subject: Subject, left_out: xr.Dataset, chosen: Flags, most: int) -> Listing:
    view = subject.view
    data, response = view.data, view.response
    z, observed, predicted = (
        left_out[name].values.reshape(len(chosen), -1)
        for name in ("z_score", "observed", "prediction")
    )
    sizes = np.nan_to_num(np.abs(z))
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(-sizes[rows].max(axis=1), kind="stable")][:most]
    cells = rows, sizes[rows].argmax(axis=1)
    columns: list[tuple[str, list[str]]] = []
    if subject.run.rows is not None and data.rows is not None:
        columns.append(("Row", [str(row) for row in subject.run.rows[data.rows[rows]]]))
    if data.index is not None and not (columns and data.index.name is None):
        columns.append(
            (str(data.index.name or "Index"), [readable(key) for key in data.index[rows]])
        )
    if (times := view.row_times) is not None:
        columns.append(("Time", [readable(time) for time in times.labels.values[rows]]))
    if response.replicates is not None:
        columns.append((response.dims[0], [readable(key) for key in response.replicates[cells[1]]]))
    words = tuple(range(len(columns)))
    if data.source.sample.operator is None:
        for name, values in zip(data.frame.names, data.source.sample.x.T, strict=True):
            columns.append((name, [f"{value:.8g}".replace("-", "−") for value in values[rows]]))
    scale = float(np.nanmedian(left_out["se_obs"]))
    for name, values in (("Observed", observed), ("Expected", predicted)):
        texts = [to_precision(value, scale) for value in values[cells]]
        columns.append((with_unit(name, subject.unit), texts))
    columns.append(("Standard errors off", [number(value, 2) for value in z[cells]]))
    if (kept := view.kept_weights) is not None:
        columns.append(("Weight kept", [f"{factor:.0%}" for factor in kept[rows]]))
    header, texts_by_column = zip(*columns, strict=True)
    return Listing(
        int(chosen.sum()), TextTable(header, list(zip(*texts_by_column, strict=True)), words)
    )


def suspects(subject: Subject, left_out: xr.Dataset) -> Listing:
    """The rows beyond `suspect_limit` that are still in the fit."""
    far = abs(left_out["z_score"]) > suspect_limit(left_out)
    chosen = np.asarray(far.values.reshape(left_out.sizes["point"], -1).any(axis=1))
    return _listing(subject, left_out, chosen & ~subject.view.outliers, _MOST_SUSPECTS)


def outliers(subject: Subject, left_out: xr.Dataset) -> Listing | None:
    """The rows that a robust fit has set aside; None if the fit does not flag any such rows."""
    if not subject.view.flags_outliers:
        return None
    return _listing(subject, left_out, subject.view.outliers, _MOST_OUTLIERS)
