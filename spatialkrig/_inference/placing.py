"""Added terms with a coefficient for whatever the observations touch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from spatialkrig._inference.observations import Observations, Source
from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.footprint import Footprint
from spatialkrig._terms.keyed import KeyedTerm


def _of_rows(term: KeyedTerm, rows: Observations) -> Footprint:
    return Footprint(rows.covariates[:, term.columns], rows.x, rows.x)


def _of_chunk(term: KeyedTerm, chunk: Observations) -> Footprint:
    return term.merged(_of_rows(term, chunk))


def _of_both(term: KeyedTerm, first: Footprint, second: Footprint) -> Footprint:
    return term.merged(first + second)


def placed_terms(
    added: Sequence[AddedTerm], source: Source, footprints: dict[str, Footprint]
) -> tuple[AddedTerm, ...]:
    """The `added` terms on the observations of `source`.

    A term's footprint on chunks takes a pass, so it is kept in `footprints`, under the term's name.
    """

    def placed(term: AddedTerm) -> AddedTerm:
        if not isinstance(term, KeyedTerm):
            return term
        if term.name not in footprints:
            if isinstance(source, Observations):
                return replace(term, footprint=_of_rows(term, source))
            footprints[term.name] = source.reduce(partial(_of_chunk, term), partial(_of_both, term))
        return replace(term, footprint=footprints[term.name])

    return tuple(map(placed, added))
