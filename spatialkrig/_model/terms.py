"""The terms beside the main field: those of a formula, and shrunk slopes."""

from collections.abc import Iterator

import numpy as np

from spatialkrig._data.observed.data import Data
from spatialkrig._data.observed.summands import Special
from spatialkrig._model.options import Options
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.curve import curve_for
from spatialkrig._terms.groups import offsets_for
from spatialkrig._terms.shrunk import shrunk_for
from spatialkrig._terms.smooth import smooth_for
from spatialkrig._terms.varying import varying_for
from spatialkrig._terms.wander import wander_for

# Free slopes add their number over that of the rows to the squared error, as a share of it. They
# are many if that is more than the first, and if there are at least the second.
_TOLERATED, _LEAST_SHRUNK = 0.02, 5
_COLLINEAR = 1e-8


def shrunk_terms(data: Data, free: tuple[int, ...] = ()) -> tuple[AddedTerm, ...]:
    """Shrunk slopes for the covariates if they are many or collinear, but for the `free` ones."""
    roles, covariates = data.covariates.roles, data.source.sample.covariates
    named, names = roles.columns_of("s", "varying", "offset"), data.covariates.names
    plain = [k for k, name in enumerate(names) if k not in named and name not in data.frame.names]
    # A class that no row has, as in a fold, is known only from the other classes.
    marks = {column for columns in roles.classes for column in columns}
    if not (plain := [k for k in plain if k in marks or np.ptp(covariates[:, k])]):
        return ()
    if len(plain) < max(_LEAST_SHRUNK, _TOLERATED * data.source.count):
        centred = covariates[:, plain] - covariates[:, plain].mean(axis=0)
        spreads = centred.std(axis=0)
        strengths = np.linalg.svd(centred / np.where(spreads, spreads, 1), compute_uv=False)
        if (strengths > _COLLINEAR * strengths[0]).sum() == len(plain):
            return ()
    return tuple(shrunk_for([k for k in plain if k not in free], roles.classes, covariates))


def _special_term(data: Data, special: Special, columns: tuple[int, ...]) -> AddedTerm:
    covariates = data.source.sample.covariates
    for column in columns:
        if not np.ptp(covariates[:, column]):
            raise ValueError(
                f"the term {special.name} cannot be fitted, because "
                f"{data.covariates.names[column]!r} is constant; leave it out"
            )
    if special.kind == "varying":
        return varying_for(special.name, columns[0], covariates)
    if len(columns) > 1:
        return smooth_for(special.name, columns, covariates)
    return curve_for(special.name, columns[0], covariates, data.source.count)


def _group_terms(data: Data, replaced: tuple[int, ...]) -> Iterator[AddedTerm]:
    covariates, first = data.source.sample.covariates, len(data.covariates.names)
    fixed = (*replaced, *data.covariates.roles.columns_of("offset"))
    free, count = np.delete(covariates[:, :first], fixed, axis=1), data.source.count
    for grouping in data.covariates.groupings:
        if grouping.along:
            yield wander_for(grouping.name, (first, first + 1), covariates, count)
        else:
            yield offsets_for(grouping.name, first, covariates, free, count)
        first += grouping.width


def terms_for(data: Data, options: Options, free: tuple[int, ...] = ()) -> tuple[AddedTerm, ...]:
    """The terms that need no search: any `shrunk_terms`, and then those of the formula."""
    shrunk = shrunk_terms(data, free) if options.effects == "auto" else ()
    specials = [pair for pair in data.covariates.roles.specials if pair[0].kind != "offset"]
    replaced = tuple(column for term in shrunk for column in term.replaced)
    declared = (_special_term(data, *pair) for pair in specials)
    return *shrunk, *declared, *_group_terms(data, replaced)
