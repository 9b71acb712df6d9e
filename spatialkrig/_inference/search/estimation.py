"""Maximum likelihood for a given lattice."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from spatialkrig._base.types import Floats
from spatialkrig._inference.conditional import Conditional
from spatialkrig._inference.forms.contract import Form
from spatialkrig._inference.latent.evidence import Propagated
from spatialkrig._inference.likelihood import Evaluation, trend_only_log_likelihood
from spatialkrig._inference.problem import LARGEST_SIGNAL, SMALLEST_SIGNAL, Problem
from spatialkrig._inference.search.no_field import without_field_log_likelihood
from spatialkrig._inference.search.propagation import is_unbounded, propagate
from spatialkrig._inference.search.ratios import START_RATIO, Optimum, best_scale, fixed_ratios
from spatialkrig._inference.search.scoring import Scoring, best_ratios, scoring_for
from spatialkrig._inference.search.shape import Shape
from spatialkrig._lattice.lattice import Lattice, level_weights, reweighted
from spatialkrig._terms.contract import AddedTerm

ESTIMABLE = ("alpha", "nu", "a_wght", "anisotropy")

# A field must raise the log-likelihood by this much to count as found, and by one more if more
# than λ was free: pure noise then passes a few times in a hundred.
_SIGNAL_EVIDENCE = 2.0
# With fewer degrees of freedom than this left to the noise, it has vanished.
_NOISE_FREEDOM = 0.05
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Plan:
    """What to estimate.

    Attributes
    ----------
    lam
        λ, or None to estimate it.
    names
        The parameters of the lattice, from `ESTIMABLE`.
    spans_data
        Whether the domain came from the data, so that the nodes may follow them as the axes turn.
    smooth
        Whether the variances bear the automatic model's priors.
    """

    lam: float | None = None
    names: tuple[str, ...] = ()
    spans_data: bool = False
    smooth: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """A lattice and λ, and how the search for them ended.

    Attributes
    ----------
    ratios
        α / λ for each level of the lattice, and then the ratio of each level of the `added` terms
        to the noise, to the last digit as they were factored.
    parameters
        How many were estimated, besides the trend and σ².
    failures, remarks
        What the user is warned of. A failure means that the search has not converged.
    limited
        Whether the budget, or the digits of the coordinates, held an automatic lattice back.
    widening
        The factor on all variances that allows for their being estimated from few values.
    latent
        The stand-ins and τ², if the observations need them.
    added
        The terms beside the main field.
    margin
        The part of `widening` and of the variance surface's widening that means leave out.
    """

    lattice: Lattice
    lam: float
    ratios: Floats
    parameters: int = 0
    failures: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    limited: bool = False
    widening: float = 1.0
    latent: Propagated | None = None
    added: tuple[AddedTerm, ...] = ()
    margin: float = 1.0

    def conditional(self, evaluation: Evaluation) -> Conditional:
        """The terms given the data, with all that allows for the variances being estimated."""
        noise = evaluation.noise * self.widening * surface_widening(self.lattice)
        return Conditional(evaluation, noise, self.margin)


def surface_widening(lattice: Lattice) -> float:
    """The factor on all variances that allows for the lattice's variance surface being learned."""
    return lattice.surface.widening if lattice.surface else 1.0


def with_added(problem: Problem, lattice: Lattice, ratios: Floats) -> Floats:
    """The main field's `ratios`, and then ones that make each added level as large as the noise."""
    signal = problem.signal_per_ratio(lattice)[lattice.levels :]
    return np.append(ratios, problem.design.count / signal)


def ratios_of(lattice: Lattice, lam: float) -> Floats:
    """ρ = α / λ, with a vanishing stand-in for an α of zero."""
    weights = level_weights(lattice)
    return np.maximum(weights, 1e-40 * float(weights.max())) / lam


def check_estimable(lattice: Lattice, names: Collection[str]) -> None:
    """Refuse to estimate level weights twice over, or those that are functions."""
    if "alpha" in names and "nu" in names:
        raise ValueError("estimate takes 'alpha' or 'nu', not both: nu is one rule for alpha")
    if ("alpha" in names or "nu" in names) and any(map(callable, lattice.alpha)):
        raise ValueError("alpha holds functions, so neither 'alpha' nor 'nu' can be estimated")


def likeliest_ratios(
    problem: Problem, form: Form, start: Floats, scoring: Scoring, tolerance: float
) -> Optimum:
    """The best ratios that `scoring` allows, for normal observations or for stand-ins."""
    search = best_ratios if problem.latent is None else propagate
    return search(problem, form, start, scoring, tolerance)


def search_ratios(
    problem: Problem, form: Form, lattice: Lattice, plan: Plan, start: Floats | None
) -> Optimum:
    """The best ratios that `plan` allows, from a `start` near them if one is known."""
    shares, levels = ratios_of(lattice, 1.0), lattice.levels
    is_free = "alpha" in plan.names and levels > 1
    has_one_variance = problem.latent is None and not problem.added
    if has_one_variance and not is_free:
        if plan.lam is not None:
            return fixed_ratios(problem, form, shares / plan.lam)
        multiple = None if start is None else float(start.sum() / shares.sum())
        return best_scale(problem, form, shares, problem.signal_per_ratio(lattice), multiple)
    if is_free:
        # No level starts so low that the data could not raise it.
        shares = np.maximum(shares / shares.sum(), 1e-4)
    if start is not None and not is_free:
        start = np.append(shares * (start[:levels].sum() / shares.sum()), start[levels:])
    elif start is None and has_one_variance and plan.lam is None:
        start = best_scale(problem, form, shares, problem.signal_per_ratio(lattice)).ratios
    elif start is None:
        signal = problem.signal_per_ratio(lattice)[:levels] @ shares / problem.design.count
        start = with_added(problem, lattice, shares * START_RATIO / signal)
    total = plan.lam and (1 if is_free else shares.sum()) / plan.lam
    tied = None if is_free else shares
    scoring = scoring_for(
        problem, lattice, total=total, smooth=plan.smooth and is_free, shares=tied
    )
    return likeliest_ratios(problem, form, start, scoring, _TOLERANCE)


def _search_shape(
    problem: Problem, shape: Shape, plan: Plan, start: Floats | None
) -> tuple[Lattice, Optimum, tuple[str, ...]]:
    """Quasi-Newton steps on the shape, with the ratios at their best for each."""
    from scipy.optimize import minimize

    seen: dict[tuple[float, ...], tuple[float, Floats, Floats]] = {}
    forms: dict[object, Form] = {}

    def best() -> tuple[float, ...]:
        return max(seen, key=lambda key: seen[key][0])

    def search(vector: Floats) -> tuple[Lattice, Form, Optimum]:
        lattice = shape.at(vector)
        # Only nu leaves the basis as it is.
        key = lattice.geometry, lattice.a_wght
        if key not in forms:
            forms.clear()
            forms[key] = problem.form(lattice)
        near = seen[best()][2] if seen else start
        return lattice, forms[key], search_ratios(problem, forms[key], lattice, plan, near)

    def profile(vector: Floats) -> tuple[float, Floats]:
        if tuple(vector) not in seen:
            _, form, optimum = search(vector)
            normal = problem if optimum.sweep is None else optimum.sweep.problem
            gradient = shape.gradient(normal, form, optimum.evaluation, vector)
            seen[tuple(vector)] = optimum.value, gradient, optimum.ratios
        return seen[tuple(vector)][:2]

    origin, slope = profile(shape.start)
    # The first step is as long as the gradient, so bring that to a moderate size.
    scale = max(float(np.linalg.norm(slope)) * 2, 1e-3)

    def objective(vector: Floats) -> tuple[float, Floats]:
        value, gradient = profile(vector)
        return (origin - value) / scale, -gradient / scale

    options = {"ftol": _TOLERANCE / scale, "gtol": 1e-3 / scale, "maxfun": 100, "maxls": 6}
    result = minimize(
        objective, shape.start, jac=True, method="L-BFGS-B", bounds=shape.limits, options=options
    )
    vector = np.array(best())
    at_limit = np.abs(shape.limits - vector[:, None]).min(axis=1) < 1e-3
    failures = tuple(
        f"the estimate of {name} is at the limit of its range, so the data do not determine it"
        for name in dict.fromkeys(np.array(shape.names)[at_limit].tolist())
    )
    lattice, _, optimum = search(vector)
    # A line search also ends where a turn of the axes adds nodes, or in rounding; that is no fault.
    return lattice, replace(optimum, converged=optimum.converged and result.status != 1), failures


def _has_signal(problem: Problem, optimum: Optimum, plan: Plan) -> bool:
    """Whether the log-likelihood is clearly above that of the trend alone."""
    if optimum.sweep is None:
        plain = trend_only_log_likelihood(problem.design, problem.integrated)
    else:
        plain = without_field_log_likelihood(optimum.sweep)
    return optimum.evaluation.log_likelihood() - plain > _SIGNAL_EVIDENCE + bool(plan.names)


def conclude(problem: Problem, lattice: Lattice, optimum: Optimum, plan: Plan) -> Estimate:
    """Put the best ratios into the lattice and λ, and say what is amiss."""
    ratios, evaluation = optimum.ratios, optimum.evaluation
    parameters, of_field = int(plan.lam is None) + problem.added_levels, ratios[: lattice.levels]
    if "alpha" in plan.names and lattice.levels > 1:
        lattice = reweighted(lattice, alpha=of_field / of_field.sum())
        parameters += lattice.levels - 1
    lam = plan.lam or float(level_weights(lattice).sum() / of_field.sum())
    signal = float(ratios @ problem.signal_per_ratio(lattice))
    failures, remarks = [], []
    if not optimum.converged:
        failures.append("the search for the maximum likelihood did not converge")
    if plan.lam is not None:
        if signal > 10 * LARGEST_SIGNAL:
            remarks.append(f"lam={lam:.3g} is so small that rounding may spoil the standard errors")
    elif not _has_signal(problem, optimum, plan):
        message = "no spatial signal was found beyond the trend"
        if signal < 1e3 * SMALLEST_SIGNAL and optimum.sweep is None:
            failures.append(f"{message}, so the map is the trend; lam is at its upper limit")
        else:
            remarks.append(f"{message}, so any further detail in the map may be noise")
    elif optimum.sweep is None and (
        signal > 0.9 * LARGEST_SIGNAL
        or evaluation.freedom - evaluation.level_squares().sum() < _NOISE_FREEDOM
    ):
        failures.append(
            "no measurement noise was found: lam is at its lower limit, and the map passes "
            "through the data. If they do have errors, give lam, or look for a gross one with "
            "robust=True"
        )
    if optimum.sweep is not None and is_unbounded(problem):
        remarks.append(
            "the field parts the high values from the low ones almost perfectly, so the data do "
            "not determine its variance. It was held down, which softens the map's sharp edges"
        )
    return Estimate(
        problem.near(lattice),
        lam,
        ratios,
        parameters,
        tuple(failures),
        tuple(remarks),
        latent=optimum.latent,
        added=problem.added,
        margin=surface_widening(lattice),
    )


def _on_the_trend(
    problem: Problem, lattice: Lattice, lam: float | None
) -> tuple[Estimate, Optimum]:
    """The fit of values that lie exactly on the trend, at the least variances unless λ is given."""
    shares = with_added(problem, lattice, ratios_of(lattice, 1.0))
    ratios = shares * SMALLEST_SIGNAL / (shares @ problem.signal_per_ratio(lattice))
    if lam is not None:
        ratios[: lattice.levels] = ratios_of(lattice, lam)
    failure = (
        "y is constant or lies exactly on the trend, so the map is that surface, with no "
        "spatial signal and no noise; their variances are at the lower limit"
    )
    lam = lam or float(level_weights(lattice).sum() / ratios[: lattice.levels].sum())
    exact = Estimate(problem.near(lattice), lam, ratios, failures=(failure,), added=problem.added)
    return exact, fixed_ratios(problem, problem.sparse(lattice), ratios)


def estimate(
    problem: Problem, lattice: Lattice, plan: Plan, start: Floats | None = None
) -> tuple[Estimate, Optimum]:
    """The maximum of the likelihood over what `plan` names."""
    check_estimable(lattice, plan.names)
    shape = Shape(lattice, plan.names, problem.source.sample.x if plan.spans_data else None)
    if problem.design.exact:
        return _on_the_trend(problem, lattice, plan.lam)
    failures: tuple[str, ...] = ()
    if shape.names:
        lattice, optimum, failures = _search_shape(problem, shape, plan, start)
    else:
        once = plan.lam is not None and "alpha" not in plan.names and problem.latent is None
        once = once and not problem.added
        form = problem.sparse(lattice) if once else problem.form(lattice)
        optimum = search_ratios(problem, form, lattice, plan, start)
    best = conclude(problem, lattice, optimum, plan)
    parameters = best.parameters + len(shape.names)
    return replace(best, parameters=parameters, failures=failures + best.failures), optimum
