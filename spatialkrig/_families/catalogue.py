"""The families, by the names that callers and results use."""

from spatialkrig._families.family import Family
from spatialkrig._families.lognormal import LogNormal
from spatialkrig._families.normal import Normal
from spatialkrig._families.squared_normal import SquaredNormal

TRANSFORMS: dict[str | None, Family] = {None: Normal(), "log": LogNormal(), "sqrt": SquaredNormal()}
DISTRIBUTIONS = {family.distribution: family for family in TRANSFORMS.values()}
