"""What a report is about: one variable of a fit of any kind, and the run that made it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.longitudes import unit_vectors
from spatialkrig._base.types import Floats, Integers
from spatialkrig._data.observed.terms import FormulaCovariates
from spatialkrig._data.units import metres
from spatialkrig._lattice.sphere import EARTH_RADIUS_KM
from spatialkrig._results.kinds import AnyView


@dataclass(frozen=True, eq=False)
class Run:
    """What only the caller knows.

    `rows` has the number in its file of each row that the fit was given, and `warnings` are all
    that were given so far.
    """

    title: str | None = None
    author: str | None = None
    units: str | None = None
    inputs: Sequence[Path] = ()
    command: str | None = None
    warnings: Sequence[str] = ()
    rows: Integers | None = None


@dataclass(frozen=True, eq=False)
class Subject:
    """A `fit` of any kind, with the `view` of one variable."""

    fit: Any
    view: AnyView
    run: Run

    @property
    def name(self) -> str:
        return self.view.response.name

    @property
    def unit(self) -> str | None:
        return self.run.units or self.view.response.units

    @property
    def latent_unit(self) -> str | None:
        return self.unit if self.view.family.is_linear else self.view.latent_response.units

    @property
    def distance_unit(self) -> str | None:
        frame = self.view.frame
        return "km" if frame.geographic else frame.units[frame.map_axes[0]]

    def on_ground(self, x: Floats) -> Floats:
        """The caller's locations as points whose distances are those on the map."""
        frame = self.view.frame
        flat = x[:, frame.map_axes]
        if frame.geographic is not None:
            return EARTH_RADIUS_KM * unit_vectors(flat)
        lengths = np.array([metres(frame.units[axis]) or np.nan for axis in frame.map_axes])
        return np.asarray(flat * np.nan_to_num(lengths / lengths[0], nan=1))

    def covariates(self) -> pd.DataFrame:
        """The covariates at each observed location, as the caller gave them."""
        view, known = self.view, self.view.data.covariates
        if not isinstance(known, FormulaCovariates):
            return pd.DataFrame(view.rows.covariates, columns=list(known.needed))
        return known.training[list(known.needed)].iloc[view.rows_in_whole].reset_index(drop=True)
