"""The way in to the report."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from spatialkrig._base.atomic import PathLike, as_path, atomic_path, check_writable
from spatialkrig._model.request import Request
from spatialkrig._report.subject import Run, Subject
from spatialkrig._results.kinds import AnyFit, one_view


def check_report_path(path: PathLike) -> None:
    """Refuse a file that cannot be written, or whose name promises another format."""
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"a report is a web page, so its name must end in .html, unlike {as_path(path).name}; "
            "for a PDF, print that page from a browser"
        )
    check_writable(path)


def write_report(
    subject: Subject, path: PathLike, field: xr.Dataset | None, asked: dict[str, Any]
) -> None:
    """`asked` has the options of a prediction, for when there is no `field`."""
    from spatialkrig._report.page import render

    page = render(subject, field, asked)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")


def _files(inputs: PathLike | Iterable[PathLike]) -> list[Path]:
    paths = list(map(as_path, inputs if isinstance(inputs, list | tuple | set) else [inputs]))
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"inputs has {path}, which does not exist")
    return paths


def report(
    fit: AnyFit,
    path: PathLike,
    field: xr.Dataset | None = None,
    *,
    title: str | None = None,
    author: str | None = None,
    units: str | None = None,
    level: float | None = None,
    threshold: float | None = None,
    variable: str | None = None,
    inputs: PathLike | Iterable[PathLike] | None = None,
) -> None:
    """Write a report on a fit, for a reader who is no statistician, as one HTML file.

    It has the map and its error bar, tests of that error bar by region and by distance from the
    data, the data and the model in plain words, suspect observations, every warning, and what is
    needed to repeat the run. It loads nothing from elsewhere, and suits a phone and paper too.

    The tests hold out single places and whole blocks. For a small fit that costs ten more fits; a
    large one keeps its variances, and the report says so.

    Parameters
    ----------
    fit : Fit, TimeFit or JointFit
        The fitted model.
    path : str or path
        The file, which must end in ``.html``. It is written completely or not at all.
    field : xarray.Dataset, optional
        The map to show, from `Fit.predict_grid`. If it has a `level` the report shows the bounds,
        and if a `threshold` the chances and the area above it. By default one is predicted over the
        data, or, if that would need covariates, at the observations. The report shows one slice:
        the last time, the first replicate, the middle of a third axis. Pass a slice for another.
    title, author : str, optional
        For the heading. The title is by default "Mapping" and the name of the values.
    units : str, optional
        What to call the unit of the values, if the data did not say. Nothing is converted.
    level, threshold : float, optional
        As in `Fit.predict_grid`, for when no `field` is given.
    variable : str, optional
        Which variable of a `JointFit` to report on. By default it is the field's, or the first.
    inputs : path or list of paths, optional
        The files that the data came from. The report gives the name and checksum of each.

    Examples
    --------
    >>> field = example_fit.predict_grid(sk.datasets.colorado_elevation(), threshold=0)
    >>> sk.report(example_fit, "colorado.html", field, title="Spring in Colorado")
    """
    view = one_view(fit, variable)
    check_report_path(path)
    asked = {"level": level, "threshold": threshold}
    Request(True, level, threshold)
    for name, value in {"title": title, "author": author, "units": units}.items():
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be text, not {value!r}")
    if isinstance(field, xr.Dataset):
        for name, number in asked.items():
            if number is not None and field.attrs.get(name) != number:
                raise ValueError(
                    f"field was not predicted with {name}={number}; give that to predict_grid"
                )
        is_of_one = "prediction" in field and "variable" not in field.dims
        if is_of_one and (shown := view.variable_in(field["prediction"])):
            if variable is not None and shown != view.response.name:
                raise ValueError(f"field is a map of {shown!r}, but variable={variable!r}")
            view = view.of(shown)
    write_report(
        Subject(fit, view, Run(title, author, units, _files(inputs or []))), path, field, asked
    )
