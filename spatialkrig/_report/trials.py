"""Observations that are held out and predicted: one by one, and in whole blocks."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._report.subject import Subject
from spatialkrig._results.common import RowTimes
from spatialkrig._results.kinds import AnyView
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


def _some_steps(row_times: RowTimes) -> tuple[Flags, str]:
    """The rows of some steps, evenly spread to have all seasons; and a sentence if not all."""
    times, steps = np.unique(row_times.numbers, return_inverse=True)
    count = max(_LEAST_STEPS, len(times) * _MOST_TIMED_ROWS // len(steps))
    if count >= len(times):
        return np.ones(len(steps), bool), ""
    chosen = np.isin(steps, np.linspace(0, len(times) - 1, count).round())
    return chosen, f" To save time, only {count:,} of the {len(times):,} steps took part."


def _in_folds(subject: Subject, in_blocks: bool, refit: bool) -> Trial:
    """Cross-validate single places or whole blocks. A ValueError if a fold cannot be predicted."""
    view, whole = subject.view, subject.view.whole
    points, note = subject.on_ground(whole.row_locations), ""
    count = 16 if len(np.unique(view.row_stations)) < 1000 else 32
    groups = block_numbers(points, count) if in_blocks else None
    fold_of = folds_of(whole, FOLDS, None, groups, SEED)
    if (times := view.row_times) is not None:
        chosen, note = _some_steps(times)
        fold_of = np.where(chosen, fold_of, -1)
    held_out = predict_folds(whole, fold_of, subject.fit.warnings, refit).sel(view.selection)
    in_whole = view.rows_in_whole
    rows = np.flatnonzero(fold_of[in_whole] >= 0)
    held_out = held_out.isel(point=in_whole).isel(point=rows)
    distances = _distances(points[in_whole], fold_of[in_whole])[rows]
    if held_out["prediction"].isnull().any():
        raise ValueError("see the warnings")
    what = f"{view.place_noun or 'observation'}s"
    what += ", with all their variables," if view.other_variables else ""
    how = "a model fitted afresh to the others." if refit else f"the others. {_KEPT}"
    call = f"cross_validate(fit, folds={FOLDS}, rng={SEED})"
    if groups is None:
        name = "Single places"
        split = f"The {what} were split at random into {FOLDS} groups"
    else:
        name, call = "Whole blocks", f"{call} with groups= of {groups.max() + 1} compact blocks"
        split = (
            f"The area was cut into {groups.max() + 1} blocks, and these split into {FOLDS} groups"
        )
    method = f"{split}. Each group was predicted from {how}{note}"
    call += "" if refit else ", at the fitted variances"
    return Trial(name, method, call, held_out, rows, distances, ~view.outliers[rows])


def _one_by_one(subject: Subject, left_out: xr.Dataset, reason: str) -> Trial:
    """Leave-one-out as the trial of single places, with the `reason` for not using folds."""
    view, points = subject.view, subject.on_ground(subject.view.row_locations)
    exact = "exact " if view.left_out_is_exact else ""
    same_place = f", its own {view.place_noun}'s too" if view.place_noun else ""
    method = (
        f"Each observation was predicted from all the others{same_place} ({exact}"
        f"leave-one-out). {_KEPT} The model was not refitted in groups, because {reason}."
    )
    distances, rows = KDTree(points).query(points, 2)[0][:, 1], np.arange(len(points))
    return Trial("Single places", method, "fit.loo()", left_out, rows, distances, ~view.outliers)


def _has_more_functions(view: AnyView, limit: int) -> bool:
    """Whether the fit is known to have more basis functions than the `limit`."""
    return view.lattice is not None and sum(view.lattice.n_basis) > limit


def _obstacle(subject: Subject) -> str | None:
    """Why no group can be held out."""
    view = subject.view
    if view.rows.count < LEAST_ROWS or len(np.unique(view.row_stations)) < _LEAST_STATIONS:
        return "there are too few observations to fit it on a part of them"
    if view.data.index is None:
        sample = f"; the scores are from a sample of {view.rows.count:,}"
        return "the data are not held in memory" + sample * (
            view.rows.count < view.data.source.count
        )
    if _has_more_functions(view, _LARGEST):
        return "the model is too large"
    return None


def trials(subject: Subject, left_out: xr.Dataset) -> tuple[list[Trial], str]:
    """The trials of single places and of blocks, and a sentence if the second is missing."""
    view = subject.view
    if reason := _obstacle(subject):
        return [_one_by_one(subject, left_out, reason)], "Nor were whole blocks held out."
    most = _MOST_JOINT_ROWS if view.other_variables else _MOST_ROWS
    is_large = view.whole.rows.count > most or _has_more_functions(view, _MOST_FUNCTIONS)
    refit = not (is_large and view.can_keep_variances)
    try:
        # Leave-one-out tests the map only if it leaves no other observation at the same place.
        if not refit and view.place_noun is None:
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
