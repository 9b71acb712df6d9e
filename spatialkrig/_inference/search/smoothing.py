"""A smooth fit to one noisy value in each cell, as values at the nodes of a variance surface.

It is a small lattice model of its own, so the data decide how rough it is, and it fades away
from them.
"""

from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.design import build_design
from spatialkrig._inference.leave_one_out import left_out_of_rows
from spatialkrig._inference.likelihood import Restriction, trend_only_log_likelihood
from spatialkrig._inference.observations import Observations
from spatialkrig._inference.problem import Problem
from spatialkrig._inference.search.ratios import fixed_ratios
from spatialkrig._inference.search.scoring import best_ratios, scoring_for
from spatialkrig._inference.trend import build_trend
from spatialkrig._lattice.lattice import Lattice, geometry_of
from spatialkrig._lattice.spline_grid import SplineGrid, Support, spline_grids
from spatialkrig._lattice.surface import SURFACE_WIDTH

LEAST_CELLS = 16
# A fit must raise the log-likelihood of the cells by so much. A few heavy-tailed errors can reach
# a lower figure, and a surface that follows them does harm.
_EVIDENCE = 7.0
_TOLERANCE = 1.0
# Away from the cells, the fit stays within this share of its range beyond that range, and its
# variance within this many times its own over the cells, or than 1.
_MARGIN, _MOST_VARIANCE = 0.25, 3.0


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A fit's ratios and its effective number of parameters.

    `optimism` is how much better it suits its own cells than new ones, as a logarithm of variance.
    For each level and each of its nodes, `means` has the fit down to that level, and `variances`
    how much the cells have changed its variance.
    """

    ratios: Floats
    freedom: float
    optimism: float
    means: list[Floats]
    variances: list[Floats]


def _with_noise_returned(variances: Floats, growth: float) -> Floats:
    """Level variances over the noise's, after that has grown at the cost of the finest levels.

    Those can pass for noise, and the surface would then follow every chance square.
    """
    finer = np.cumsum(variances[::-1])[::-1] - variances
    taken = np.clip(growth - 1 - finer, 0, 0.95 * variances)
    return np.asarray((variances - taken) / growth)


@dataclass(frozen=True, eq=False)
class Smoother:
    """The cells as a `problem`, the splines that are fitted, and the surface's `grids`."""

    problem: Problem
    lattice: Lattice
    grids: tuple[SplineGrid, ...]

    def fit(
        self, values: Floats, weights: Floats, least_noise: float, earlier: Smoothed | None
    ) -> Smoothed | None:
        """The fit, from an `earlier` one if there is any; None if the values are only noise.

        A value of weight 1 is known to have a noise of at least the variance `least_noise`.
        """
        if (weights > 0).sum() < LEAST_CELLS:
            return None
        rows = replace(self.problem.source.sample, y=values[:, None], weights=weights)
        problem = self.problem.with_observations(rows)
        if problem.design.exact:
            return None
        scoring = scoring_for(problem, self.lattice, smooth=True)
        typical, form = scoring.typical, problem.sparse(self.lattice)
        start = 0.3 / typical if earlier is None else earlier.ratios
        best = best_ratios(problem, form, start, scoring, _TOLERANCE).evaluation
        noise = max(best.noise, least_noise / problem.design.scale**2)
        if noise > best.noise:
            variances = _with_noise_returned(best.factored.ratios * typical, noise / best.noise)
            best = fixed_ratios(problem, form, variances / typical).evaluation
        plain = trend_only_log_likelihood(problem.design, problem.integrated)
        if best.log_likelihood(noise) - plain < _EVIDENCE:
            return None
        conditional = Conditional(best, noise)
        left_out = np.nan_to_num(left_out_of_rows(conditional, rows).variances)
        within = left_out / (1 + left_out * weights / conditional.solution.noise)
        optimism = float(np.average(left_out + within, weights=weights)) / 2
        nodes = self._at_nodes(conditional)
        return Smoothed(best.factored.ratios, conditional.edf - 1, optimism, *nodes)

    def _at_nodes(self, conditional: Conditional) -> tuple[list[Floats], list[Floats]]:
        """A smooth fit has vast prior variances, and would run wild beyond the cells. But a new
        place is much like some observed one, so both results are held to what the cells show.
        """
        basis, solution, factored = conditional.basis, conditional.solution, conditional.factored
        pattern, cells = factored.form.analysis.pattern, basis.rows(self.problem.source.sample.x)
        most = _MOST_VARIANCE * max(float((cells.matrix @ solution.field).var()), 1.0)
        means, variances = [], []
        for count, grid in enumerate(self.grids, start=1):
            rows = replace(basis, levels=basis.levels[:count]).rows(grid.locations())
            size, ratios = rows.matrix.shape[1], solution.ratios[:count]
            seen = cells.matrix[:, :size] @ solution.field[:size, 0]
            reach = seen.min() - _MARGIN * np.ptp(seen), seen.max() + _MARGIN * np.ptp(seen)
            means.append(np.clip(rows.matrix @ solution.field[:size, 0], *reach) - seen.mean())
            absent = rows.unexplained @ ratios
            before = absent + rows.matrix.power(2) @ basis.per_function(solution.ratios)[:size]
            after = absent + pattern.quadratic_forms(factored.inverse, rows.matrix)
            # One prior variance for all nodes, or the splines' ripple would show in the surface.
            prior = min(solution.noise * float(before.mean()), most)
            learned = np.maximum(1 / after - 1 / before, 0) / solution.noise
            variances.append(1 / (learned + 1 / prior) - prior)
        return means, variances


def smoother_for(x: Floats, field: Lattice, levels: int) -> Smoother:
    """The smoother for cells at `x`, on the coarsest `levels` of the `field`'s lattice."""
    (count, dimension), geometry = x.shape, geometry_of(field)
    rows = Observations(x, np.empty((count, 0)), np.zeros((count, 1)), np.ones(count))
    constant = build_trend(rows, np.zeros((1, dimension), int), None, "xyz"[:dimension], ())
    problem = Problem(rows, build_design(rows, constant, False), Restriction.TREND)
    # Unscaled rows sum to 1, so that the fit shows no ripple of the lattice.
    own = replace(field, levels=levels, normalize=False, alpha=(1,) * levels, nu=None, surface=None)
    # In three dimensions, quadratic splines would cost more than the field's own fit.
    lattice = problem.near(replace(own, overlap=1.5 if geometry.embedded_axes < 3 else 1))
    grids = spline_grids(geometry, field.spacing_factor, (SURFACE_WIDTH,) * levels, Support(x))
    return Smoother(problem, lattice, grids)
