"""Each observation predicted by a fit to other folds."""

from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Integers, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._families.predictive import Predictive
from spatialkrig._fitting.path import fit_quietly
from spatialkrig._fitting.time.path import fit_time_quietly
from spatialkrig._model.request import with_powers
from spatialkrig._results.fit import Fit
from spatialkrig._results.residuals import judged
from spatialkrig._results.time_fit import AnyView, TimeFit, any_view
from spatialkrig._results.time_view import TimeView
from spatialkrig._validation.folds import folds_of


def _held_out(
    view: AnyView, training: Integers, held: Integers
) -> tuple[Predictive, tuple[str, ...]]:
    """The prediction of the `held` rows, and what the search warned of. The factor is let go."""
    data, refitted = view.data.take(training), view
    if isinstance(view, TimeView):
        refitted = any_view(fit_time_quietly(data, view.clock, view.options, view.form, False))
    else:
        refitted = any_view(fit_quietly(data, view.options, False))
    return refitted.predictive(view.rows.take(held)), refitted.search_warnings


def _which(affected: dict[int, str], folds: int) -> str:
    return f"{len(affected)} of {folds} folds ({listed(affected)})"


def cross_validate(
    fit: Fit | TimeFit, *, folds: int = 5, block: Any = None, groups: Any = None, rng: Seed = None
) -> xr.Dataset:
    """Predict each observation from a fit to the other folds.

    Each fold is fitted from the start with the options of `fit`, so whatever was estimated or
    chosen from the data is estimated or chosen again. Only a transform that "auto" chose stays.

    Parameters
    ----------
    fit : Fit or TimeFit
        The data and the options to test.
    folds : int
        How many parts the rows are split into. A part that cannot be fitted is NaN, with a warning.
    block : float or sequence of float, optional
        Hold out whole blocks with this side, in the coordinates' units. That tests predictions
        into gaps, and is the fairer test for clustered data.
    groups : array or str, optional
        A label for each row, such as its drill hole; rows with one label are held out together. For
        a fit with time it may be "stations", the default, which tests the map; "steps", "month",
        "season", "year" or "decade", which hold out all places at those times; or "rows".
    rng : int or numpy.random.Generator, optional
        The seed of the random split.

    Returns
    -------
    xarray.Dataset
        Over ``point``: `prediction`, `se_obs` and `resid` as in `Fit.loo`, `observed`, `fold`,
        and `z_score`, the residual in standard deviations on the model's scale. For a count, a
        zero or a censored value it is drawn from the range that the value leaves open, with a fixed
        seed, so that it is standard normal if the model is right.

    Examples
    --------
    >>> held_out = sk.cross_validate(example_fit, rng=0)
    >>> round(float(sk.scores(held_out.observed, held_out).rmse), 1)
    0.8
    """
    view = any_view(fit)
    fold_of, rows = folds_of(view, folds, block, groups, rng), view.rows
    columns, powers = (
        np.full((rows.count, 3 * rows.y.shape[1]), np.nan),
        np.full(rows.count, np.nan),
    )
    lots = np.random.default_rng(0)
    failures, doubts = {}, {}
    with progress_line("cross-validating", None, folds) as tick:
        for fold in range(folds):
            held = np.flatnonzero(fold_of == fold)
            try:
                found, troubles = _held_out(view, np.flatnonzero(fold_of != fold), held)
            except ValueError as error:
                failures[fold] = str(error)
            else:
                sides, powers[held] = rows.qualifiers.take(held).sides, found.family.power or np.nan
                columns[held] = judged(found, rows.y[held], sides, lots)
                if new := [text for text in troubles if not text.startswith(fit.warnings)]:
                    doubts[fold] = new[0]
            tick()
    if len(failures) == folds:
        raise ValueError(f"no fold can be fitted: {failures[0]}")
    if failures:
        lost = counted(int(np.isin(fold_of, list(failures)).sum()), "row")
        warn(
            f"{_which(failures, folds)} cannot be fitted, so {lost} have no prediction; in the "
            f"first, {next(iter(failures.values()))}"
        )
    if doubts:
        warn(
            f"{_which(doubts, folds)} gave a warning that the whole fit does not; in the first, "
            f"{next(iter(doubts.values()))}"
        )
    result = view.label_held_out(columns).assign(fold=("point", fold_of))
    return result if view.family.has_fixed_power else with_powers(result, "point", powers)
