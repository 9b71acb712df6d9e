"""The kinds of term that can be added to the main field, by the names that model files use."""

from typing import Any

from spatialkrig._terms.contract import AddedTerm
from spatialkrig._terms.curve import Curve
from spatialkrig._terms.groups import GroupOffsets
from spatialkrig._terms.shrunk import ShrunkSlopes
from spatialkrig._terms.smooth import Smooth
from spatialkrig._terms.varying import VaryingSlope
from spatialkrig._terms.wander import Wander

_KINDS: dict[str, type[AddedTerm]] = {
    kind.kind: kind for kind in (Curve, GroupOffsets, ShrunkSlopes, Smooth, VaryingSlope, Wander)
}


def described_term(description: dict[str, Any]) -> AddedTerm:
    """The term whose `AddedTerm.description` this is. JSON has turned its tuples into lists."""
    arguments: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in description.items()
    }
    return _KINDS[arguments.pop("kind")](**arguments)
