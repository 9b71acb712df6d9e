"""Each observation predicted by a fit to other folds."""

from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import as_floats, check_integer, counted, listed
from spatialkrig._base.progress import progress_line
from spatialkrig._base.types import Floats, Integers, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._families.predictive import Predictive
from spatialkrig._fitting.path import fit_quietly
from spatialkrig._model.request import with_powers
from spatialkrig._results.fit import Fit, view_of
from spatialkrig._results.residuals import judged
from spatialkrig._results.view import FitView


def _groups(x: Floats, block: Any) -> Integers:
    """For each row, the number of the group that is held out together."""
    if block is None:
        return np.arange(len(x))
    sides = as_floats("block", block)
    if sides.shape not in ((), x.shape[1:]) or not (sides > 0).all():
        raise ValueError(
            "block must be the side of a block in the coordinates' units: one number above 0, "
            f"or one for each coordinate, not {block!r}"
        )
    return np.unique(np.floor((x - x.min(axis=0)) / sides), axis=0, return_inverse=True)[1].ravel()


def _folds(view: FitView, folds: int, block: Any, rng: Seed) -> Integers:
    view.data.in_memory("cross_validate")
    groups = _groups(view.row_locations, block)
    count = int(groups.max()) + 1
    if check_integer("folds", folds, 2) > count:
        noun, way_out = ("row", "") if block is None else ("block", " or a smaller block")
        raise ValueError(
            f"folds={folds} is more than the {counted(count, noun)}; use fewer{way_out}"
        )
    return np.asarray(np.random.default_rng(rng).permutation(count)[groups] % folds)


def _held_out(
    view: FitView, training: Integers, held: Integers
) -> tuple[Predictive, tuple[str, ...]]:
    """The prediction of the `held` rows, and what the search warned of. The factor is let go."""
    refitted = view_of(fit_quietly(view.data.take(training), view.options, False))
    return refitted.predictive(view.rows.take(held)), refitted.search_warnings


def _which(affected: dict[int, str], folds: int) -> str:
    return f"{len(affected)} of {folds} folds ({listed(affected)})"


def cross_validate(fit: Fit, *, folds: int = 5, block: Any = None, rng: Seed = None) -> xr.Dataset:
    """Predict each observation from a fit to the other folds.

    Each fold is fitted from the start with the options of `fit`, so whatever was estimated or
    chosen from the data is estimated or chosen again. Only a transform that "auto" chose stays.

    Parameters
    ----------
    fit : Fit
        The data and the options to test.
    folds : int
        How many parts the rows are split into. A part that cannot be fitted is NaN, with a warning.
    block : float or sequence of float, optional
        Hold out whole blocks with this side, in the coordinates' units. That tests predictions
        into gaps, and is the fairer test for clustered data.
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
    view = view_of(fit)
    fold_of, rows = _folds(view, folds, block, rng), view.rows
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
