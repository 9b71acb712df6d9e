"""Data that can be fitted, but that look like a slip which would spoil the map."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Floats
from spatialkrig._data.observed.data import Data
from spatialkrig._data.units import metres
from spatialkrig._fitting.family_cautions import family_cautions
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import Design
from spatialkrig._inference.few_values import spare_values
from spatialkrig._inference.latent.evidence import Evidence
from spatialkrig._model.options import Options
from spatialkrig._model.working import as_modelled

# Fewer rows than this say nothing of what is typical.
_LEAST_ROWS = 10
# A stray lies this many times as far from the middle as all but a few other locations.
_STRAY_DISTANCE, _MOST_STRAYS = 3.0, 10
# More values than this that stand out together are the tail of the data, and no slips.
_MOST_GROSS = 3
# Locations whose spread across a line is below this share of that along it lie on that line.
_THIN = 0.05
# Coarse readings of one place tie up to this many times as often as they differ by one step.
_TIES_PER_NEAR_MISS = 4
# Replicates whose spreads differ by this factor get error bars that are half or twice their own.
_UNLIKE_SPREADS = 4.0


def _near_misses(places: pd.DataFrame, y: Floats) -> int:
    """How many rows lie one step of rounding from another reading at their place."""
    values, ranks = np.unique(y[:, 0], return_inverse=True)
    if 2 * len(values) > len(y):
        return 0
    readings = places.groupby(list(places)).ngroup().to_numpy() * (len(values) + 1) + ranks
    return int((np.isin(readings + 1, readings) | np.isin(readings - 1, readings)).sum())


def _copied_rows(data: Data) -> Iterator[str]:
    rows = data.source.sample
    places = pd.DataFrame(rows.x)
    if rows.operator is not None or not (repeated := places.duplicated().to_numpy()).any():
        return
    from scipy.spatial import KDTree

    columns = np.column_stack([rows.y, rows.covariates, *rows.qualifiers.given.values()])
    values = pd.util.hash_pandas_object(pd.DataFrame(columns), index=False)
    copied = places.assign(value=values).duplicated().to_numpy()
    if copied.sum() <= _TIES_PER_NEAR_MISS * _near_misses(places, rows.y) or (~repeated).sum() < 2:
        return
    # Rounded readings also tie by chance, at least as often as those of neighbouring places do.
    x, y = rows.x[~repeated], rows.y[~repeated]
    probes = slice(None, None, max(1, len(x) // 5000))
    tie = (y[KDTree(x).query(x[probes], [2])[1][:, 0]] == y[probes]).all(axis=1).mean()
    earlier = places.groupby(list(places)).cumcount().to_numpy()[repeated]
    chance = float(np.mean(1 - (1 - tie) ** (2 * earlier)))
    if bdtrc(copied.sum() - 1, repeated.sum(), chance) < 0.01:
        yield (
            f"{counted(int(copied.sum()), 'row')} repeat an earlier one, value and all "
            f"({data.named(np.flatnonzero(copied))}), as after a join or a double export. Copies "
            "make the noise look smaller than it is, and the map too rough; drop them"
        )


def _spaces(data: Data) -> Iterator[Floats]:
    """The locations on the map, and along any other axis, each with even distances."""
    frame, x = data.frame, data.source.sample.x
    plane = x[:, frame.map_axes]
    yield plane if frame.geographic is None else unit_vectors(plane)
    yield from (x[:, [axis]] for axis in range(frame.dimension) if axis not in frame.map_axes)


def _stray_rows(data: Data) -> Iterator[str]:
    for points in _spaces(data):
        distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
        # A station with many rows is still one place.
        outermost = np.unique(distances)
        few = min(len(outermost) // _LEAST_ROWS, _MOST_STRAYS)
        outermost = outermost[-few - 1 :]
        for gap in np.flatnonzero(outermost[1:] > _STRAY_DISTANCE * outermost[:-1])[:1]:
            strays = np.flatnonzero(distances > outermost[gap])
            yield (
                f"far from all the others, {outermost[gap + 1] / outermost[gap]:,.0f} times as far "
                f"from their middle as any of them, there {'is' if len(strays) == 1 else 'are'} "
                f"{counted(len(strays), 'row')} ({data.located(strays)}). Check "
                f"{listed(data.frame.names)} there for a lost sign, swapped columns or a code for "
                "no value: a stray place stretches the map and bends the trend"
            )
            return


def _near_one_line(data: Data, conditional: Conditional) -> Iterator[str]:
    frame, exponents = data.frame, conditional.design.trend.exponents
    axes = [frame.model_order[axis] for axis in np.flatnonzero(exponents.any(axis=0))]
    x = frame.in_one_run(data.source.sample.x)
    if len(axes) < 2 or len(x) < _LEAST_ROWS:
        return
    # Axes may be in different units, so each is taken over its own range, unless they are known.
    views = [(x[:, axes] / np.ptp(x[:, axes], axis=0), "line" if len(axes) == 2 else "plane")]
    if set(frame.map_axes) <= set(axes):
        units = {metres(frame.units[axis]) for axis in frame.map_axes}
        if frame.geographic or (len(units) == 1 and None not in units):
            views.append((x[:, frame.map_axes], "line"))
    for points, shape in views:
        spreads = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if spreads[-1] < _THIN * spreads[0]:
            yield (
                f"the locations in {listed(frame.names[axis] for axis in sorted(axes))} lie close "
                f"to one {shape}, as along a road, so the trend across it is a guess and the map "
                f"is wild away from it; pass degree=0, or fit along that {shape} with fewer "
                "coordinates"
            )
            return


def _unlike_replicates(data: Data, options: Options, design: Design) -> Iterator[str]:
    labels, y = data.response.replicates, data.source.sample.y
    if labels is None or len(y) < _LEAST_ROWS:
        return
    rows = as_modelled(replace(data, source=data.source.sample), options).sample
    spreads = design.scale * design.columns(rows)[:, design.trend_size :].std(axis=0)
    if spreads.max() > _UNLIKE_SPREADS * spreads.min():
        low, high = (listed(labels[[end]]) for end in (spreads.argmin(), spreads.argmax()))
        yield (
            f"the replicates {low} and {high} differ in scale (scatter "
            f"{spreads.min():.3g} and {spreads.max():.3g}), but replicates share one variance, so "
            "their error bars are wrong; fit different variables one at a time"
        )


def _gross_values(data: Data, options: Options, conditional: Conditional) -> Iterator[str]:
    """A surface, or a fine level, takes a slip for a rough place, so no residual gives it away."""
    has_surface = conditional.basis.surface is not None
    if not (has_surface or options.automatic) or options.robust:
        return
    design = conditional.design
    rows = as_modelled(replace(data, source=data.source.sample), options)
    residuals = design.columns(rows.sample)[:, design.trend_size :]
    sizes = np.abs(residuals - np.median(residuals, axis=0)).max(axis=1)
    order = np.argsort(-sizes)[: _MOST_GROSS + 1]
    for last in np.flatnonzero(sizes[order[:-1]] > _STRAY_DISTANCE * sizes[order[1:]])[-1:]:
        worst = rows.sample.take(order[:1])
        targets = conditional.targets(worst.x, worst.covariates, worst.operator)
        missed = np.abs(worst.y - conditional.moments(targets, variance=False).mean).max()
        if not has_surface and missed > design.scale * sizes[order[0]] / 2:
            return
        yield (
            f"the values of {counted(int(last) + 1, 'row')} ({data.named(order[: last + 1])}) "
            f"lie over {_STRAY_DISTANCE:g} times as far from the trend as any other, and the map "
            "follows them. Check them for a slipped sign or decimal point, or pass robust=True"
        )


def _one_spare_value(design: Design) -> Iterator[str]:
    """No widening saves a variance that rests on a single square: it can be near 0 by chance."""
    if spare_values(design) == 1:
        yield (
            f"there is only one value beyond the trend's {counted(design.trend_size, 'term')}, so "
            "the error bars may be far too narrow; use a lower degree or fewer covariates"
        )


def row_cautions(data: Data) -> list[str]:
    """Those of the `cautions` that need no fit."""
    return [*_stray_rows(data), *_copied_rows(data)]


def cautions(
    data: Data, options: Options, conditional: Conditional, evidence: Evidence | None
) -> list[str]:
    """What the caller is warned of, apart from how the search ended."""
    # One stray makes any other places look like a line.
    found = list(_stray_rows(data)) or list(_near_one_line(data, conditional))
    found += conditional.design.trend.dropped
    if not conditional.design.exact:
        found += [*_copied_rows(data), *_unlike_replicates(data, options, conditional.design)]
        found += _one_spare_value(conditional.design)
        found += _gross_values(data, options, conditional) if options.family == "gaussian" else ()
        found += family_cautions(data, options, conditional, evidence)
    return found
