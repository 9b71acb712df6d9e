"""Each observation predicted by a fit to other folds."""

from functools import singledispatch
from typing import Any

import numpy as np
import xarray as xr

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.progress import no_tick, progress_line
from spatialkrig._base.types import Integers, Seed
from spatialkrig._base.warnings import warn
from spatialkrig._fitting.joint import joint_model
from spatialkrig._fitting.path import fit_quietly, fit_with_terms
from spatialkrig._fitting.time.path import fit_time_quietly
from spatialkrig._model.request import with_powers
from spatialkrig._results.joint_view import JointView
from spatialkrig._results.kinds import AnyFit, AnyView, any_view
from spatialkrig._results.time_view import TimeView
from spatialkrig._results.view import FitView
from spatialkrig._validation.folds import folds_of


@singledispatch
def _fitted_without(view: AnyView, held: Integers, others: Integers, refit: bool) -> AnyView:
    """The view of a fit to the `others`. Unless `refit`, it keeps the variances where it can."""
    raise NotImplementedError(type(view))


@_fitted_without.register
def _in_space(view: FitView, held: Integers, others: Integers, refit: bool) -> AnyView:
    data = view.data.take(others)
    if refit:
        return any_view(fit_quietly(data, view.options, False))
    return any_view(fit_with_terms(data, view.settled, view.added_terms))


@_fitted_without.register
def _in_time(view: TimeView, held: Integers, others: Integers, refit: bool) -> AnyView:
    data = view.data.take(others)
    return any_view(fit_time_quietly(data, view.clock, view.options, view.form, False))


@_fitted_without.register
def _jointly(view: JointView, held: Integers, others: Integers, refit: bool) -> AnyView:
    data = view.without(held)
    if not refit:
        return view.at_its_variances(data)
    return JointView(joint_model(data, view.options, view.variables, no_tick), view.number)


def _which(affected: dict[int, str], folds: int) -> str:
    return f"{len(affected)} of {folds} folds ({listed(affected)})"


def predict_folds(
    view: AnyView, fold_of: Integers, known: tuple[str, ...], refit: bool = True
) -> xr.Dataset:
    """The result of `cross_validate`. With time, rows of the fold −1 may take no part.

    `known` are the whole fit's warnings. Unless the folds are `refit`, they have its variances.
    """
    folds, rows = int(fold_of.max()) + 1, view.rows
    columns = np.full((rows.count, 3 * rows.y.shape[1]), np.nan)
    powers = np.full(rows.count, np.nan)
    lots = np.random.default_rng(0)
    failures, doubts = {}, {}
    with progress_line("cross-validating", None, folds) as tick:
        for fold in range(folds):
            held = np.flatnonzero(fold_of == fold)
            others = np.flatnonzero((fold_of != fold) & (fold_of >= 0))
            try:
                fitted = _fitted_without(view, held, others, refit)
                # Only the rows that are held out would have told its slope.
                for text in fitted.dropped_covariates:
                    if not any(warning.endswith(text) for warning in known):
                        raise ValueError(text.partition(", so it was")[0])
                columns[held], power = fitted.judge_held_out(rows.take(held), lots)
            except ValueError as error:
                failures[fold] = str(error)
            else:
                powers[held] = power or np.nan
                if new := [text for text in fitted.search_warnings if not text.startswith(known)]:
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


def cross_validate(
    fit: AnyFit,
    *,
    folds: int = 5,
    block: Any = None,
    groups: Any = None,
    rng: Seed = None,
    variable: str | None = None,
) -> xr.Dataset:
    """Predict each observation from a fit to the other folds.

    Each fold is fitted from the start with the options of `fit`, so whatever was estimated or
    chosen from the data is estimated or chosen again. Only a transform that "auto" chose stays.

    Parameters
    ----------
    fit : Fit, TimeFit or JointFit
        The data and the options to test.
    folds : int
        How many parts the rows are split into. A part that cannot be fitted is NaN, with a warning.
    block : float or sequence of float, optional
        Hold out whole blocks with this side, in the coordinates' units. That tests predictions
        into gaps, and is the fairer test for clustered data.
    groups : array or str, optional
        A label for each row, such as its drill hole; rows with one label are held out together. It
        may be the "ship" of a term ``(1 | ship)``. For
        a fit with time it may be "stations", the default, which tests the map; "steps", "month",
        "season", "year" or "decade", which hold out all places at those times; or "rows".
    rng : int or numpy.random.Generator, optional
        The seed of the random split.
    variable : str, optional
        For a `JointFit`: hold out only this variable, and keep the others of those rows. That tests
        the filling of gaps. By default whole rows are held out, which tests the map.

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
    view = any_view(fit, variable)
    return predict_folds(view, folds_of(view, folds, block, groups, rng), fit.warnings)
