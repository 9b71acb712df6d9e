"""What either sampler hands on."""

from dataclasses import dataclass

import xarray as xr

from spatialkrig._base.types import Floats
from spatialkrig.bayes._sampling.pointwise import Implied


@dataclass(frozen=True, eq=False)
class Samples:
    """Draws, chain after chain.

    Attributes
    ----------
    variables, implied
        The PyMC model's named variables, and what each draw of them implies.
    statistics
        The group ``sample_stats``.
    problems
        What the user is warned of.
    """

    variables: dict[str, Floats]
    implied: list[Implied]
    statistics: xr.Dataset
    problems: tuple[str, ...]
