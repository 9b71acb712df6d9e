"""The families, by the names that callers and results use."""

from spatialkrig._families.amount import Amount, SquaredNormal
from spatialkrig._families.binomial import Binomial
from spatialkrig._families.family import Family
from spatialkrig._families.lognormal import LogNormal
from spatialkrig._families.normal import Normal
from spatialkrig._families.poisson import Poisson

TRANSFORMS: dict[str | None, Family] = {None: Normal(), "log": LogNormal(), "sqrt": SquaredNormal()}
FAMILIES: dict[str, Family] = {
    "gaussian": TRANSFORMS[None],
    "amount": Amount(),
    "poisson": Poisson(),
    "binomial": Binomial(),
}
DISTRIBUTIONS = {one.distribution: one for one in (*TRANSFORMS.values(), *FAMILIES.values())}
