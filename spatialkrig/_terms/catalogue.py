"""The kinds of term that can be added to the main field, by the names that model files use."""

from typing import Any

from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.groups import GroupOffsets

_KINDS: dict[str, type[AddedTerm]] = {GroupOffsets.kind: GroupOffsets}


def described_term(description: dict[str, Any]) -> AddedTerm:
    """The term whose `AddedTerm.description` this is."""
    arguments = dict(description)
    arguments["columns"] = tuple(map(int, description["columns"]))
    return _KINDS[arguments.pop("kind")](**arguments)
