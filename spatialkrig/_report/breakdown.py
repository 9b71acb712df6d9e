"""How well the error bars held in each part of the area, and at each distance from the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import binom

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._report.accuracy import coverage
from spatialkrig._report.mapped import Mapped
from spatialkrig._report.parts import TextTable, capitalised, in_words, number, quantity
from spatialkrig._report.subject import Subject
from spatialkrig._report.trials import Trial
from spatialkrig.plot._canvas import with_unit

# With fewer values than this, a part's coverage says next to nothing.
_LEAST_VALUES = 15
_MOST_DISTANCES = 4
_POOR, _SIGNIFICANT = 0.9, 0.01


@dataclass(frozen=True)
class Tally:
    """The scores of some rows of a trial. `bar` is the error that the model had stated."""

    count: int
    error: float
    bar: float
    coverage: float

    @property
    def is_poor(self) -> bool:
        """Whether its intervals held too seldom to be chance, and seldom enough to matter."""
        chance = binom.cdf(round(self.coverage * self.count), self.count, 0.95)
        return bool(self.coverage < _POOR and chance < _SIGNIFICANT)

    @property
    def cells(self) -> list[str]:
        held = f"{self.coverage:.0%}" + (" (low)" if self.is_poor else "")
        return [f"{self.count:,}", number(self.error), number(self.bar), held]


def _tally(trial: Trial, chosen: Flags) -> Tally | None:
    some = trial.every.isel(point=chosen & trial.counted)
    if not (count := int(some["z_score"].count())):
        return None
    sizes = (float(np.sqrt((some[name] ** 2).mean())) for name in ("resid", "se_obs"))
    return Tally(count, next(sizes), next(sizes), coverage(some["z_score"]))


def _header(unit: str | None) -> list[str]:
    return ["Values", with_unit("Error", unit), with_unit("Error bar", unit), "Coverage"]


@dataclass(frozen=True, eq=False)
class Regions:
    """The `numbers` of the fit's rows among the `names`, and each trial's part in each region."""

    names: list[str]
    numbers: Integers
    parts: list[list[Tally | None]]
    table: TextTable
    sentence: str


def _ranks(values: Floats, count: int) -> Integers:
    return np.searchsorted(np.quantile(values, np.arange(1, count) / count), values)


def _region_names(subject: Subject, columns: int, rows: int) -> list[str]:
    frame = subject.view.frame
    if frame.geographic or frame.crs:
        across = {1: [""], 2: ["west", "east"], 3: ["west", "", "east"]}[columns]
        up = {1: [""], 2: ["south", "north"], 3: ["south", "", "north"]}[rows]
        return [f"the {'-'.join(filter(None, [u, a])) or 'centre'}" for a in across for u in up]
    words = {1: [], 2: ["low", "high"], 3: ["low", "middle", "high"]}
    each = [
        [f"{word} {frame.names[axis]}" for word in words[count]] or [""]
        for axis, count in zip([*frame.map_axes, 0], (columns, rows), strict=False)
    ]
    return [", ".join(filter(None, [a, u])) for a in each[0] for u in each[1]]


def regions(subject: Subject, trials: Sequence[Trial]) -> Regions | None:
    """Two to nine parts with equally many observations; None if there are too few for two."""
    frame, places = subject.view.frame, len(np.unique(subject.view.row_stations))
    x = (subject.view.row_locations * frame.signs)[:, frame.map_axes]
    if trials[0].counted.sum() < 2 * _LEAST_VALUES:
        return None
    columns, rows = (3, 3) if places >= 360 else (2, 2) if places >= 4 * _LEAST_VALUES else (2, 1)
    columns, rows = (columns, rows) if x.shape[1] > 1 else (min(columns * rows, 3), 1)
    numbers = _ranks(x[:, 0], columns) * rows
    for column in np.unique(numbers) if rows > 1 else ():
        own = np.flatnonzero(_ranks(x[:, 0], columns) * rows == column)
        numbers[own] += _ranks(x[own, 1], rows)
    names = _region_names(subject, columns, rows)
    parts = [[_tally(t, numbers[t.rows] == k) for k in range(len(names))] for t in trials]
    lines = [
        [capitalised(name.removeprefix("the ")), *first.cells]
        + [other.cells[-1] if other else "–" for other in others]
        for name, first, *others in zip(names, *parts, strict=True)
        if first is not None
    ]
    header = ["Region", *_header(subject.unit), *["In blocks"] * (len(trials) - 1)]
    poor = {
        name: f"{part.coverage:.0%}{' in blocks' if own is not parts[0] else ''}"
        for own in reversed(parts)
        for name, part in zip(names, own, strict=True)
        if part and part.is_poor
    }
    sentence = ""
    if poor:
        listed = in_words(f"{name} ({held})" for name, held in poor.items())
        sentence = f"They held too seldom {'in' if names[0].startswith('the ') else 'at'} {listed}."
    return Regions(names, numbers, parts, TextTable(header, lines, title="By region"), sentence)


@dataclass(frozen=True, eq=False)
class Distances:
    """For each trial, its parts with their median distances; and the distances of the map."""

    parts: list[list[tuple[float, Tally]]]
    tables: list[TextTable]
    sentence: str
    reach: str


def _reach(subject: Subject, mapped: Mapped, trials: Sequence[Trial]) -> str:
    """How the distances that were tried compare with those that the map has."""
    cells = mapped.x[mapped.field["prediction"].notnull().values.ravel()]
    if mapped.at_observations or not len(cells):
        return ""
    tree = KDTree(np.unique(subject.on_ground(subject.view.locations), axis=0))
    own = tree.query(subject.on_ground(cells[:: max(1, len(cells) // 20_000)]))[0]
    tried, unit = max(float(trial.distances.max()) for trial in trials), subject.distance_unit
    text = f"Half of the map is within {quantity(np.median(own), unit, 2)} of an observation"
    if (beyond := float((own > tried).mean())) < 0.005:
        return f"{text}, and the tests reach as far as the map does."
    return (
        f"{text}. The tests reach to {quantity(tried, unit, 2)}; {beyond:.0%} of the map lies "
        "farther, and there the error bars rest on the model alone."
    )


def distances(subject: Subject, mapped: Mapped, trials: Sequence[Trial]) -> Distances | None:
    """Up to four classes of equal size in each trial; None if there are too few for two."""
    tables, parts, poor, unit = [], [], [], subject.distance_unit
    for trial in trials:
        count = min(
            _MOST_DISTANCES, len(np.unique(subject.view.row_stations[trial.rows])) // _LEAST_VALUES
        )
        classes, own = _ranks(trial.distances, max(count, 1)), []
        lines = []
        for chosen in (classes == k for k in np.unique(classes)):
            if (part := _tally(trial, chosen)) is not None:
                some = trial.distances[chosen]
                span = " to ".join(
                    dict.fromkeys(number(end, 2) for end in (some.min(), some.max()))
                )
                lines.append([span, *part.cells])
                own.append((float(np.median(some)), part))
                if part.is_poor:
                    poor.append((span, part))
        parts.append(own)
        header = [with_unit("Distance", unit), *_header(subject.unit)]
        tables.append(TextTable(header, lines, title=f"{trial.name}, by distance from the data"))
    if sum(map(len, parts)) < 2:
        return None
    sentence = ""
    if poor:
        span, worst = min(poor, key=lambda pair: pair[1].coverage)
        span = f"{span} {unit}" if unit else span
        sentence = f"At {span} from the data they held only {worst.coverage:.0%}."
    return Distances(parts, tables, sentence, _reach(subject, mapped, trials))
