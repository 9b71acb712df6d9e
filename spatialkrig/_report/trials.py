"""Observations that are held out and predicted: one by one, and in whole blocks."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._report.subject import Subject
from spatialkrig._results.joint_view import JointView
from spatialkrig._results.time_view import TimeView
from spatialkrig._results.view import FitView
from spatialkrig._validation.cross_validation import predict_folds
from spatialkrig._validation.folds import folds_of

FOLDS, SEED = 5, 0
# Below this many rows a fold is too small to refit on.
LEAST_ROWS = 30
# Above these, ten further fits take long: for one variable, for several, and with time.
_MOST_ROWS, _MOST_JOINT_ROWS, _MOST_TIMED_ROWS, _MOST_FUNCTIONS = 2000, 400, 3000, 30_000
# Above this, a second model may not fit in memory beside the first.
_LARGEST = 300_000
_LEAST_STATIONS, _LEAST_STEPS = 8, 6
_KEPT = "The variances were kept as fitted to all the data, which flatters the scores somewhat."


@dataclass(frozen=True, eq=False)
class Trial:
    """Predictions of some `rows` of the fit, each at a distance from the nearest that was kept.

    `every` has them all, and the rows that are `counted` are not outliers.
    """

    name: str
    method: str
    call: str
    every: xr.Dataset
    rows: Integers
    distances: Floats
    counted: Flags

    @property
    def trusted(self) -> xr.Dataset:
        return self.every.isel(point=self.counted)


def _distances(points: Floats, fold_of: Integers) -> Floats:
    distances = np.full(len(points), np.nan)
    for fold in range(fold_of.max() + 1):
        held, others = fold_of == fold, (fold_of != fold) & (fold_of >= 0)
        distances[held] = KDTree(np.unique(points[others], axis=0)).query(points[held])[0]
    return distances


def block_numbers(points: Floats, count: int) -> Integers:
    """For each point, one of up to `count` compact blocks that have equally many places."""
    places, owners = np.unique(points, axis=0, return_inverse=True)
    blocks = [np.arange(len(places))]
    while len(blocks) < min(count, len(places)):
        largest = blocks.pop(int(np.argmax(list(map(len, blocks)))))
        along = places[largest, np.ptp(places[largest], axis=0).argmax()]
        blocks += np.array_split(largest[np.argsort(along, kind="stable")], 2)
    numbers = np.empty(len(places), int)
    for number, block in enumerate(blocks):
        numbers[block] = number
    return np.asarray(numbers[owners.ravel()])


def _some_steps(view: TimeView) -> tuple[Flags, str]:
    """Evenly spread, so that they have all seasons."""
    times, steps = np.unique(view.row_numbers, return_inverse=True)
    count = max(_LEAST_STEPS, len(times) * _MOST_TIMED_ROWS // view.rows.count)
    if count >= len(times):
        return np.ones(view.rows.count, bool), ""
    chosen = np.isin(steps, np.linspace(0, len(times) - 1, count).round())
    return chosen, f" To save time, only {count:,} of the {len(times):,} steps took part."


def _in_folds(subject: Subject, in_blocks: bool, refit: bool) -> Trial:
    """An error if a fold cannot be predicted."""
    view = subject.view
    whole = view.of(None) if isinstance(view, JointView) else view
    points, note = subject.on_ground(whole.row_locations), ""
    count = 16 if len(np.unique(subject.places)) < 1000 else 32
    groups = block_numbers(points, count) if in_blocks else None
    fold_of = folds_of(whole, FOLDS, None, groups, SEED)
    if isinstance(view, TimeView):
        chosen, note = _some_steps(view)
        fold_of = np.where(chosen, fold_of, -1)
    found, own = predict_folds(whole, fold_of, subject.fit.warnings, refit), fold_of >= 0
    rows, distances = np.flatnonzero(own), _distances(points, fold_of)
    if isinstance(view, JointView):
        own, rows = ~np.isnan(whole.rows.y[:, view.number]), np.arange(view.rows.count)
        found, distances = found.sel(subject.own), _distances(points, np.where(own, fold_of, -1))
    found = found.isel(point=own)
    if found["prediction"].isnull().any():
        raise ValueError("see the warnings")
    what = {TimeView: "stations", JointView: "samples, with all their variables,"}.get(type(view))
    how = "a model fitted afresh to the others." if refit else f"the others. {_KEPT}"
    call = f"cross_validate(fit, folds={FOLDS}, rng={SEED})"
    if groups is None:
        name = "Single places"
        split = f"The {what or 'observations'} were split at random into {FOLDS} groups"
    else:
        name, call = "Whole blocks", f"{call} with groups= of {groups.max() + 1} compact blocks"
        split = (
            f"The area was cut into {groups.max() + 1} blocks, and these split into {FOLDS} groups"
        )
    method = f"{split}. Each group was predicted from {how}{note}"
    call += "" if refit else ", at the fitted variances"
    return Trial(name, method, call, found, rows, distances[own], ~view.outliers[rows])


def _one_by_one(subject: Subject, left_out: xr.Dataset, reason: str) -> Trial:
    view, points = subject.view, subject.on_ground(subject.view.row_locations)
    exact = "exact " if isinstance(view, FitView) and not view.has_standins else ""
    own = {TimeView: ", its own station's too", JointView: ", its own sample's too"}
    method = (
        f"Each observation was predicted from all the others{own.get(type(view), '')} ({exact}"
        f"leave-one-out). {_KEPT} The model was not refitted in groups, because {reason}."
    )
    distances, rows = KDTree(points).query(points, 2)[0][:, 1], np.arange(len(points))
    return Trial("Single places", method, "fit.loo()", left_out, rows, distances, ~view.outliers)


def _obstacle(subject: Subject) -> str | None:
    """Why no group can be held out."""
    view = subject.view
    if view.rows.count < LEAST_ROWS or len(np.unique(subject.places)) < _LEAST_STATIONS:
        return "there are too few observations to fit it on a part of them"
    if view.data.index is None:
        sample = f"; the scores are from a sample of {view.rows.count:,}"
        return "the data are not held in memory" + sample * (
            view.rows.count < view.data.source.count
        )
    if not isinstance(view, TimeView) and sum(subject.fit.lattice.n_basis) > _LARGEST:
        return "the model is too large"
    return None


def trials(subject: Subject, left_out: xr.Dataset) -> tuple[list[Trial], str]:
    """That of single places, and that of blocks or else a sentence on why there is none."""
    view = subject.view
    if reason := _obstacle(subject):
        return [_one_by_one(subject, left_out, reason)], "Nor were whole blocks held out."
    most = _MOST_JOINT_ROWS if isinstance(view, JointView) else _MOST_ROWS
    count = view.of(None).rows.count if isinstance(view, JointView) else view.rows.count
    refit = isinstance(view, TimeView) or (
        count <= most and sum(subject.fit.lattice.n_basis) <= _MOST_FUNCTIONS
    )
    try:
        if not refit and isinstance(view, FitView):
            single = _one_by_one(
                subject, left_out, "that would take several times as long as the fit"
            )
        else:
            single = _in_folds(subject, False, refit)
    except ValueError as error:
        single = _one_by_one(subject, left_out, f"that failed on a part of the data ({error})")
    try:
        return [single, _in_folds(subject, True, refit)], ""
    except ValueError as error:
        return [single], f"Whole blocks could not be held out ({error})."
