"""The caller's new locations, grid or operator, as batches of targets for the model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spatialkrig._base.types import Flags, Floats, Integers
from spatialkrig._data.frame import Frame
from spatialkrig._data.matching import row_labels
from spatialkrig._data.observed.covariates import Covariates
from spatialkrig._data.places.blocks import (
    are_blocks,
    check_one_mean,
    corners,
    longest_sides,
    reach_names,
    with_block,
)
from spatialkrig._data.places.cells import as_cells
from spatialkrig._data.places.efforts import EFFORT, with_effort
from spatialkrig._data.places.masks import masked_grid_sites
from spatialkrig._data.places.memberships import names_groups, with_groups
from spatialkrig._data.places.operators import (
    grid_operator,
    operator_grid,
    polygon_points,
    read_operator,
)
from spatialkrig._data.places.points import labelled_points, point_labels, point_sites, row_sites
from spatialkrig._data.places.ranges import with_extrapolation
from spatialkrig._data.places.sites import BATCH_SIZE, Sites
from spatialkrig._inference.conditional import Conditional, Targets
from spatialkrig._inference.marginals import Marginals
from spatialkrig._lattice.cuboids import Cuboids, in_spacings, within_limit
from spatialkrig._lattice.rows import averaging
from spatialkrig._lattice.shell import Shell
from spatialkrig._lattice.sphere import Sphere
from spatialkrig._model.fitted import Fitted

# The trend is smooth, so it needs only this many points along a side of a block.
_TREND_POINTS = 3
# Added terms are coarser than the main field, and need so many more for each of its finest
# spacings.
_TERM_POINTS = 1.0
# A block may have so many points, or a share of the second number if that is more.
_BLOCK_POINTS, _ALL_POINTS = 1000, 2e7


@dataclass(frozen=True, eq=False)
class Batch:
    """Sites at which nothing is missing.

    Attributes
    ----------
    positions, x, columns, effort
        Their places in the flattened result, and their locations and covariates as modelled.
    given
        Their covariates as the caller gave them.
    """

    positions: Integers
    x: Floats
    columns: Floats
    effort: Floats
    given: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Query:
    """Where a result is wanted, and how a fit reads those places.

    With an `operator`, the result is those functionals of the field at the `sites`, laid out as
    its `rows`.
    """

    sites: Sites
    frame: Frame
    covariates: Covariates
    operator: sparse.csr_array | None = None
    rows: Sites | None = None

    @property
    def layout(self) -> Sites:
        """The shape and labels of the result."""
        return self.rows or self.sites

    @property
    def has_blocks(self) -> bool:
        return are_blocks(self.sites)

    @cached_property
    def block_sides(self) -> Floats:
        """The longest, along the model's axes."""
        return longest_sides(self.sites, self.frame)[self.frame.model_order]

    @property
    def batch_count(self) -> int:
        return 1 if self.operator is not None else -(-self.sites.size // BATCH_SIZE)

    def batches(self, size: int = BATCH_SIZE) -> Iterator[Batch]:
        """The sites, so many at a time, without those that are masked or incomplete."""
        for some in self.sites.runs(size):
            columns = self.covariates.columns(self.frame.in_convention(some.x), some.covariates)
            effort = some.covariates.get(EFFORT, np.ones(len(columns)))[:, None]
            kept = ~np.isnan(np.hstack([columns, effort])).any(axis=1)
            given = {name: values[kept] for name, values in some.covariates.items()}
            x = self.frame.to_model(some.x[kept])
            yield Batch(some.positions[kept], x, columns[kept], effort[kept], given)

    @property
    def _most_points(self) -> float:
        return max(_BLOCK_POINTS, _ALL_POINTS / max(self.sites.size, 1))

    def _cuboids(self, x: Floats, given: dict[str, Any]) -> Cuboids:
        frame, most = self.frame, self._most_points
        order = frame.model_order
        low, high = (corner[:, order] for corner in corners(frame, x[:, order], given))
        latitude = None if frame.geographic is None else order.index(frame.geographic[1])
        return Cuboids(low, high, latitude, self.block_sides, most)

    def within(self, batch: Batch, counts: Integers) -> tuple[Floats, Floats, Floats]:
        """The points of a quadrature of each block in turn, their covariates, and their weights.

        A covariate has one value in a block, but a formula's coordinates vary.
        """
        points, weights = self._cuboids(batch.x, batch.given).quadrature(counts)
        x, each = points.reshape(-1, points.shape[2]), weights.shape[1]
        given = {name: batch.given[name].repeat(each) for name in self.covariates.needed}
        return x, self.covariates.columns(self.frame.from_model(x), given), weights

    def as_operator(self, counts: Integers) -> "Query":
        """The blocks as means of the points of a quadrature."""
        sites, each = self.sites, int(counts.prod())
        x, keep = np.zeros((sites.size, each, self.frame.dimension)), np.zeros(sites.size, bool)
        weights, names = np.ones((sites.size, each)), [*chain(*reach_names(self.frame.dimension))]
        reaches = {name: sites.covariates[name] for name in names}
        for some in replace(sites, covariates=reaches).runs():
            blocks = self._cuboids(self.frame.to_model(some.x), some.covariates)
            rows = some.positions
            (x[rows], weights[rows]), keep[rows] = blocks.quadrature(counts), True
        dims, shape = (*sites.dims, "`within`"), (*sites.shape, each)
        points = Sites(
            dims,
            shape,
            {},
            tuple(xr.Variable(dims, x[..., a].reshape(shape)) for a in self.frame.model_order),
            {name: one for name, one in sites.covariates.items() if name not in names},
            xr.Variable(sites.dims, keep.reshape(sites.shape)),
        )
        return Query(points, self.frame, self.covariates, averaging(weights), sites)

    def weighed_batches(self) -> Iterator[tuple[sparse.csr_array, Floats, Floats, Floats]]:
        """The operator's columns for the sites that it uses, and those sites as in a `Batch`."""
        assert self.operator is not None
        by_column = self.operator.tocsc()
        for batch in self.batches():
            used = np.diff(by_column.indptr)[batch.positions] > 0
            x, columns, effort = (array[used] for array in (batch.x, batch.columns, batch.effort))
            yield by_column[:, batch.positions[used]].tocsr(), x, columns, effort

    def are_whole(self, entries: Integers) -> Flags:
        """Which functionals have all their sites, if `weighed_batches` gave each so many."""
        assert self.operator is not None
        has_value = ~np.isnan(self.operator.sum(axis=1))
        return np.asarray((entries == np.diff(self.operator.indptr)) & has_value)

    def _added_counts(self, field: Conditional | Marginals, spans: Floats) -> Integers:
        """The points along each side of a block for all but the main field.

        The sides are so many of that field's finest spacings long, which its `spans` say.
        """
        changes = bool(field.terms.of_map)
        counts = np.where(self.block_sides > 0, _TREND_POINTS + changes * _TERM_POINTS * spans, 1)
        return within_limit(np.floor(counts), self._most_points)

    def _block_targets(
        self, field: Conditional | Marginals, batch: Batch, counts: Integers
    ) -> Targets:
        x, columns, weights = self.within(batch, counts)
        means, design = averaging(weights), field.design
        rows = field.terms.mean_rows(self._cuboids(batch.x, batch.given), x, columns, means)
        trend, offset = design.trend_columns(x, columns, means), design.known_part(columns, means)
        return Targets(rows, trend, batch.effort, True, offset)

    def targets(self, field: Conditional | Marginals) -> Iterator[tuple[Integers, Targets]]:
        """Positions in the flattened result, and their targets. Incomplete ones are left out."""
        if self.has_blocks:
            finest = min(level.spacing for level in field.basis.levels)
            spans = in_spacings(field.basis.geometry, self.block_sides, finest)
            counts = self._added_counts(field, spans)
            each = max(np.prod(1 + spans / 8), counts.prod() / _TREND_POINTS ** len(counts))
            for batch in self.batches(max(1, int(BATCH_SIZE / each))):
                yield batch.positions, self._block_targets(field, batch, counts)
            return
        if self.operator is None:
            for batch in self.batches():
                targets = field.targets(batch.x, batch.columns)
                yield batch.positions, replace(targets, effort=batch.effort)
            return
        count, nowhere = self.operator.shape[0], np.empty((0, self.frame.dimension))
        no_values = dict.fromkeys(self.covariates.needed, nowhere[:, 0])
        rows = field.terms.rows(nowhere, self.covariates.columns(nowhere, no_values)).combined(
            sparse.csr_array((count, 0))
        )
        trend, mass = np.zeros((count, field.design.trend_size)), np.zeros(count)
        entries, offset = np.zeros(count, int), np.zeros((count, 1))
        for weights, x, columns, _ in self.weighed_batches():
            part, added = field.targets(x, columns, weights), abs(weights).sum(axis=1)
            mass, entries = mass + added, entries + np.diff(weights.indptr)
            rows, trend = rows.plus(part.rows, added / np.maximum(mass, 1e-300)), trend + part.trend
            offset = offset + part.offset
        whole = np.flatnonzero(self.are_whole(entries))
        yield whole, Targets(rows.take(whole), trend[whole], offset=offset[whole])


def query_at(
    model: Fitted, sites: Sites, operator: Any = None, labels: pd.Index | None = None
) -> Query:
    """The query for checked `sites`, and perhaps an operator over them with its labels."""
    rows = None if operator is None else row_sites(operator.shape[0], point_labels(labels))
    if model.options.effects == "auto" or model.data.covariates.roles.columns_of("s", "varying"):
        sites = with_extrapolation(sites, model.data.frame)
    return Query(sites, model.data.frame, model.data.covariates, operator, rows)


def point_query(
    model: Fitted, x: Any, covariates: Any, operator: Any = None, block: Any = None, **efforts: Any
) -> Query:
    """What the arguments of `predict` ask for. Only a single point can be of a known group."""
    frame = model.data.frame
    check_one_mean(operator, block)
    known = model.data.covariates
    are_points = operator is None and block is None
    only_groups = not known.needed and names_groups(covariates, known.groupings)
    if only_groups and not are_points:
        raise ValueError("a block or an operator is a mean over the map, so it takes no group")
    sites = point_sites(x, frame, None if only_groups else covariates, known.needed, known.classes)
    sites = with_effort(sites, model.family, x, efforts)
    if are_points:
        sites = with_groups(sites, known.groupings, x, covariates)
    if operator is None:
        return query_at(model, with_block(sites, frame, block))
    locations = np.column_stack([variable.values for variable in sites.locations])
    return query_at(model, sites, *read_operator(operator, locations, frame, row_labels(x)))


def grid_query(
    model: Fitted,
    grid: Any,
    shape: Any,
    mask: Any,
    covariates: Any,
    operator: Any = None,
    block: Any = None,
    **efforts: Any,
) -> Query:
    """What the arguments of `predict_grid` ask for."""
    frame, needed = model.data.frame, model.data.covariates.needed
    check_one_mean(operator, block)
    if grid is None and shape is None:
        grid = model.data.grid if model.data.grid is not None else operator_grid(operator)
    if grid is None and isinstance(covariates, xr.Dataset | xr.DataArray) and shape is None:
        grid = covariates
    is_bare = not needed and all(given is None for given in (grid, shape, mask, covariates))
    if is_bare and (own := polygon_points(operator, frame)) is not None:
        sites = with_effort(labelled_points(own[0], frame, {}), model.family, None, efforts)
        return query_at(model, sites, own[1], operator.labels)
    grid = as_cells(grid, frame)
    sites = _grid_sites(model, grid, shape=shape, mask=mask, covariates=covariates, needed=needed)
    sites = with_effort(sites, model.family, grid, efforts)
    if operator is None:
        return query_at(model, with_block(sites, frame, block))
    return query_at(model, sites, *grid_operator(operator, sites, frame))


def bare_grid(
    model: Fitted, grid: Any, shape: Any, mask: Any, needed: tuple[str, ...] = ()
) -> Sites:
    """The sites of `grid_query`, for a result that needs only the covariates that are `needed`."""
    grid = model.data.grid if grid is None and shape is None else grid
    return _grid_sites(model, grid, shape=shape, mask=mask, needed=needed)


def _grid_sites(model: Fitted, grid: Any, **arguments: Any) -> Sites:
    frame, x = model.data.frame, model.data.source.sample.x
    spherical = isinstance(model.lattice.geometry, Sphere | Shell)
    classes = model.data.covariates.classes
    return masked_grid_sites(grid, frame, x, spherical=spherical, classes=classes, **arguments)
