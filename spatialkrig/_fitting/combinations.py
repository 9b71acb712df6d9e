"""Values and options that a family cannot take, refused before any long work."""

from collections.abc import Iterator

import numpy as np

from spatialkrig._base.checks import counted, listed
from spatialkrig._base.types import Flags
from spatialkrig._data.observed.data import Data
from spatialkrig._families.catalogue import FAMILIES
from spatialkrig._families.family import Fault
from spatialkrig._inference.latent.start import needs_standins
from spatialkrig._model.options import Options


def _refusals(data: Data, options: Options) -> Iterator[str]:
    rows, family, name = data.source.sample, options.distribution, f"family={options.family!r}"
    given = rows.qualifiers.given
    for owner, other in FAMILIES.items():
        if other.effort_name in given and other.effort_name != family.effort_name:
            yield f"{other.effort_name} belongs to family={owner!r}, but this fit has {name}"
    if "error" in given and not family.is_exact:
        yield f"error cannot go with {name}; it is for family='gaussian', under any transform"
    if "censored" in given and family.effort_name:
        yield f"censored cannot go with {name}; it is for family='gaussian' and 'amount'"
    if family.effort_name and (rows.weights != 1).any():
        yield f"weights cannot go with {name}; {family.effort_name}= says what a count is out of"
    if options.lam is not None and not family.for_efforts(rows.qualifiers.effort).has_noise:
        yield "single trials have no noise apart from chance, so there is no lam to give"
    if rows.operator is not None and not family.is_linear:
        yield (
            f"{'transform' if options.transform else name} and operator cannot be combined: an "
            "average of the data is not an average of their transforms"
        )
    cause = name if not family.is_exact else "censored" if "censored" in given else "error"
    if options.robust and needs_standins(family, rows.qualifiers):
        yield f"robust=True cannot go with {cause}; look for outliers in the z_score of fit.loo()"
    if rows.y.shape[1] > 1 and (not family.is_exact or "censored" in given):
        yield f"{cause} takes one column of values, not replicates; use map_by, or a fit for each"


def _faults(data: Data, options: Options) -> Iterator[Fault | None]:
    rows, family = data.source.sample, options.distribution
    qualifiers = rows.qualifiers
    yield family.out_of(qualifiers.effort).fault(rows.y)
    if qualifiers.error is not None:
        yield Fault(qualifiers.error < 0, "error is negative, but must be a standard deviation")
    if (sides := qualifiers.censored) is not None:
        text = "censored must be True or -1 (at most y), +1 (at least y), or False or 0 (exactly y)"
        yield Fault(~np.isin(sides, (-1, 0, 1)), text)
        text = "censored says that a value is at least 0, as all are; leave it out"
        yield Fault((sides > 0) & (rows.y[:, 0] == 0) & (family.power is not None), text)


def _where(data: Data, flags: Flags) -> str:
    rows = np.flatnonzero(flags.reshape(len(flags), -1).any(axis=1))
    if data.index is None:
        return ""
    sample, others = data.source.sample, ""
    shown = {"y": sample.y[:, 0], **sample.qualifiers.given}
    values = ", ".join(f"{name} = {column[rows[0]]:g}" for name, column in shown.items())
    if len(rows) > 1:
        others = f", and {counted(len(rows) - 1, 'other')}"
    return f". See row {listed(data.index[rows[:1]])} ({values}){others}"


def check_combination(data: Data, options: Options) -> None:
    """Raise the first error that applies; one about values names their row."""
    for refusal in _refusals(data, options):
        raise ValueError(refusal)
    for fault in _faults(data, options):
        if fault is not None and fault.rows.any():
            raise ValueError(fault.message + _where(data, fault.rows))
