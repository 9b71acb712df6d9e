"""The profile-likelihood interval for λ."""

from dataclasses import replace
from functools import cache
from statistics import NormalDist

import numpy as np

from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.search.estimation import Estimate, Plan, estimate, search_ratios


def lam_interval(problem: Problem, best: Estimate, plan: Plan, level: float) -> tuple[float, float]:
    """The λ whose likelihood, maximised over all else in `plan`, is not rejected against `best`.

    An end that the data do not bound is 0 or infinity.
    """
    from scipy.optimize import brentq

    critical = NormalDist().inv_cdf((1 + level) / 2)
    per_ratio = problem.signal_per_ratio(best.lattice)
    peak = estimate(problem, best.lattice, plan, best.ratios)[1].value
    same_basis = set(plan.names) <= {"alpha"}
    form = problem.form(best.lattice) if same_basis else None

    @cache
    def excess(shift: float) -> float:
        """The root of the deviance, which is nearly linear in log λ, over its critical value."""
        if shift == 0:
            return -critical
        fixed = replace(plan, lam=best.lam * float(np.exp(shift)))
        if form is None:
            optimum = estimate(problem, best.lattice, fixed, best.ratios)[1]
        else:
            optimum = search_ratios(problem, form, best.lattice, fixed, best.ratios)
        return float(np.sqrt(2 * max(peak - optimum.value, 0))) - critical

    def end(limit: float) -> float:
        inner, outer = 0.0, np.sign(limit) * min(8 / np.sqrt(problem.design.count), 1)
        while abs(inner) < abs(limit):
            outer = np.sign(limit) * min(abs(outer), abs(limit))
            if excess(outer) > 0:
                return best.lam * float(np.exp(brentq(excess, inner, outer, xtol=1e-5)))
            inner, outer = outer, 2.5 * outer
        return np.inf if limit > 0 else 0.0

    signal = float(best.ratios[: best.lattice.levels] @ per_ratio[: best.lattice.levels])
    down, up = np.log(signal / LARGEST_SIGNAL), np.log(signal / SMALLEST_SIGNAL)
    return end(down) if down < 0 else 0.0, end(up) if up > 0 else np.inf
