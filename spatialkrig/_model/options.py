"""What the caller asked of a fit, apart from the data."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from spatialkrig._base.checks import check_choice, check_flag, check_integer, check_number, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.observed.formula import has_intercept, parse
from spatialkrig._data.observed.summands import without_exposure
from spatialkrig._families.catalogue import FAMILIES, TRANSFORMS
from spatialkrig._families.family import Family
from spatialkrig._families.qualifiers import QUALIFIERS
from spatialkrig._inference.likelihood import Restriction
from spatialkrig._inference.search.estimation import ESTIMABLE, Plan
from spatialkrig._inference.search.resolution import Budget
from spatialkrig._lattice.geometry import Geometry
from spatialkrig._lattice.lattice import Lattice

_DATA_ARGUMENTS = ("covariates", "weights", "crs", "operator", "progress", "time_form", *QUALIFIERS)


@dataclass(frozen=True)
class Options:
    """See `fit` for what each means."""

    lattice: Lattice | Geometry | None = None
    degree: int | None = None
    trend: Callable[[Floats], Any] | None = None
    shared_trend: bool = False
    lam: float | None = None
    estimate: Any = ()
    method: str = "ml"
    transform: str | None = None
    robust: bool = False
    budget: Budget | None = None
    stationary: bool = False
    family: str = "gaussian"
    effects: str = "linear"

    def __post_init__(self) -> None:
        if not isinstance(self.lattice, Lattice | Geometry | None):
            raise TypeError(
                "lattice must be a Lattice, a geometry such as Ring(domain) on which to choose "
                f"one, or None, not {self.lattice!r}"
            )
        if not isinstance(self.budget, Budget | None):
            raise TypeError(f"budget must be a Budget(seconds, gigabytes), not {self.budget!r}")
        if self.budget is not None and not self.automatic:
            raise ValueError("budget limits the automatic model, but a lattice was given; drop one")
        if self.trend is not None and not callable(self.trend):
            raise TypeError(
                f"trend must be a function of location, not {self.trend!r}; pass columns as "
                "covariates, and degree=-1 to have no polynomial beside them"
            )
        single = isinstance(self.estimate, str) or not hasattr(self.estimate, "__iter__")
        names = [self.estimate] if single else list(self.estimate)
        for name in names:
            check_choice("estimate", name, ESTIMABLE)
        check_choice("method", self.method, ["ml", "reml"])
        check_choice("transform", self.transform, [*TRANSFORMS, "auto"])
        check_choice("family", self.family, FAMILIES)
        check_choice("effects", self.effects, ["linear", "auto"])
        if self.family != "gaussian" and self.transform is not None:
            raise ValueError(
                f"family={self.family!r} has a scale of its own, so it cannot go with "
                f"transform={self.transform!r}; drop either"
            )
        checked = {
            "estimate": tuple(dict.fromkeys(names)),
            "degree": None if self.degree is None else check_integer("degree", self.degree, -1),
            "lam": None if self.lam is None else check_number("lam", self.lam, above=0),
            "robust": check_flag("robust", self.robust),
            "stationary": check_flag("stationary", self.stationary),
            "shared_trend": check_flag("shared_trend", self.shared_trend),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def automatic(self) -> bool:
        """Whether the lattice is to be chosen from the data."""
        return not isinstance(self.lattice, Lattice)

    @property
    def reported(self) -> Restriction:
        """The restriction of the likelihood that `method` names, which `llf` and `aic` give."""
        return Restriction.TREND if self.method == "reml" else Restriction.NONE

    @property
    def searched(self) -> Restriction:
        """The restriction of the likelihood that the search maximises.

        The automatic model always allows for the covariates' slopes being estimated. The polynomial
        looks like its coarsest levels, whose variance the data would then no longer bound.
        """
        is_partial = self.automatic and self.method == "ml"
        return Restriction.COVARIATES if is_partial else self.reported

    @property
    def distribution(self) -> Family:
        """The family that `family` and `transform` name, before anything is estimated."""
        if self.family != "gaussian":
            return FAMILIES[self.family]
        return TRANSFORMS[None if self.transform == "auto" else self.transform]

    @property
    def geometry(self) -> Geometry | None:
        """The geometry that was given, if any."""
        return self.lattice.geometry if isinstance(self.lattice, Lattice) else self.lattice

    @property
    def has_intercept(self) -> bool:
        """Whether the trend has a constant of its own, or functions that may."""
        return self.degree != -1 or self.trend is not None

    @property
    def plan(self) -> Plan:
        """What is estimated."""
        given = self.geometry
        spans_data = getattr(given, "domain", None) is None or bool(getattr(given, "extent", None))
        smooth = self.automatic and not {"nu", "alpha"} & set(self.estimate)
        names = (*self.estimate, "alpha") if smooth else self.estimate
        return Plan(self.lam, names, spans_data, smooth)


def options_from(arguments: Mapping[str, Any]) -> Options:
    """`Options` from keyword arguments; a misspelt one gets an error that lists the valid ones."""
    valid = [field.name for field in fields(Options)]
    for name in arguments:
        if name not in valid:
            every = [*valid, *_DATA_ARGUMENTS]
            guess = "".join(f" (is it {m!r}?)" for m in difflib.get_close_matches(name, every, 1))
            raise TypeError(f"there is no option {name!r}{guess}; they are {listed(every, 99)}")
    return Options(**arguments)


def formula_options(formula: str, options: Options) -> Options:
    """A formula without an intercept asks for no polynomial at all."""
    if has_intercept(parse(formula)[1]):
        return options
    if options.degree not in (None, -1):
        raise ValueError(
            f"the formula removes the intercept, but degree={options.degree} has one; drop either"
        )
    return replace(options, degree=-1)


def with_exposure(formula: str, arguments: dict[str, Any]) -> str:
    """The formula without any ``offset(log(e))`` that its family takes as an exposure.

    That column is put among the caller's keyword `arguments`.
    """
    rest, exposure = without_exposure(formula)
    family = arguments.get("family", "gaussian")
    check_choice("family", family, FAMILIES)
    if exposure is None or FAMILIES[family].effort_name != "exposure":
        return formula
    if arguments.get("exposure") is not None:
        raise ValueError(
            f"the term offset(log({exposure})) and exposure= say the same; drop either"
        )
    arguments["exposure"] = exposure
    return rest
