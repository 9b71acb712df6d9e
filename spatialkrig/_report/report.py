"""The way in to the report."""

import xarray as xr

from spatialkrig._base.atomic import PathLike, atomic_path, check_writable
from spatialkrig._results.fit import Fit, view_of


def report(fit: Fit, path: PathLike, field: xr.Dataset | None = None) -> None:
    """Write a report on a fit, for a reader who is no statistician, as one HTML file.

    It has the maps, the data, the model in plain words, cross-validated scores, checks of the
    error bars, suspect observations, every warning, and what is needed to repeat the run. It loads
    nothing from elsewhere, and is laid out for printing too.

    Small fits are refitted in five folds for the scores, and large ones are scored by exact
    leave-one-out. The report says which.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    path : str or path
        The file, such as ``"report.html"``. It is written completely or not at all.
    field : xarray.Dataset, optional
        The map to show, from `Fit.predict_grid`. By default one is predicted over the data, or, if
        that would need covariates, at the observations. Of three dimensions or several replicates
        the report shows one slice; choose it with ``field.sel``.

    Examples
    --------
    >>> field = example_fit.predict_grid(sk.datasets.colorado_elevation())
    >>> sk.report(example_fit, "colorado.html", field)
    """
    view_of(fit)
    check_writable(path)
    from spatialkrig._report.page import render

    page = render(fit, field)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
