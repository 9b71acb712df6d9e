"""The one rule by which the automatic model allows for variances that rest on few values."""

from spatialkrig._inference.design import Design
from spatialkrig._inference.likelihood import degrees_of_freedom
from spatialkrig._inference.problem import Problem

# Student's t alone would ask for about 2.4. The rest is for not knowing how the variance divides
# among the levels and the noise; `benchmarks/calibration.py` is its judge.
_ALLOWANCE = 6.0


def widening(freedom: float) -> float:
    """The factor on an unbiased variance that rests on so many degrees of freedom."""
    return 1 + _ALLOWANCE / max(freedom, 1)


def spare_values(design: Design) -> int:
    """How many more values there are than the trend has coefficients."""
    return design.count * design.replicates - design.trend_size * design.trends


def widening_for(problem: Problem, borrowed: int = 0) -> float:
    """The factor on all variances that maximise the likelihood of `problem`.

    It first makes them unbiased. Each variable that is `borrowed` from costs a degree of freedom.
    """
    freedom = max(spare_values(problem.design) - borrowed, 1)
    return degrees_of_freedom(problem.design, problem.integrated) / freedom * widening(freedom)
