"""The contract between the likelihood and the two ways to compute it.

Level l of any term has the matrix Φ_l, and the variance ρ_l τ²; in the main field, ρ_l = α_l / λ.
With K_l = Φ_l Q_l⁻¹ Φ_lᵀ, the observations have the covariance τ² V, where

    V = W⁻¹ + Σ ρ_l K_l.

W holds the weights over the surface's factor on the noise, and Z the `Design`'s working columns.
"""

from typing import Any, Protocol

from spatialkrig._base.types import Floats


class Factorisation(Protocol):
    """V at one set of ratios ρ."""

    @property
    def ratios(self) -> Floats:
        """ρ."""

    @property
    def log_determinant(self) -> float:
        """log |V|."""

    @property
    def cross(self) -> Floats:
        """Zᵀ V⁻¹ Z."""

    @property
    def level_crosses(self) -> Floats:
        """Zᵀ V⁻¹ ρ_l K_l V⁻¹ Z, for each level."""

    @property
    def level_traces(self) -> Floats:
        """tr(V⁻¹ ρ_l K_l), for each level. This is the costly one."""

    @property
    def rough_traces(self) -> Floats:
        """`level_traces` to well within their statistical spread, for less than `Form.at` costs."""

    def level_products(self, combination: Floats) -> Floats:
        """tr(U_lᵀ V⁻¹ U_k) for each pair of levels, with U_l = ρ_l K_l V⁻¹ Z combination."""

    def linearised(self, other: Any) -> tuple[float, Floats]:
        """`log_determinant` and `cross` under a nearby form of the same kind.

        They are right to first order, up to constants that do not depend on `other`.
        """


class Form(Protocol):
    """One sum of terms with one set of observations."""

    @property
    def work(self) -> float:
        """The time that `at` takes, in flops."""

    def at(self, ratios: Floats) -> Factorisation:
        """Factor V. Raises `NotPositiveDefiniteError` where rounding prevents it."""
