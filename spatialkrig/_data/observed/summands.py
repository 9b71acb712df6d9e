"""A formula's terms that formulaic does not know: ``s``, ``varying``, ``offset`` and groups."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

_QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
_NAME = r"`[^`]+`|[^\W\d][\w.]*"
_GROUPED = re.compile(
    rf"\(\s*(?:1|s\(\s*({_NAME})\s*\))\s*\|((?:\s*(?:{_NAME})\s*[:/])*\s*(?:{_NAME}|1)\s*)\)"
)
_SPECIAL = re.compile(r"(?<![\w.])(s|varying|offset)\s*\(")
_LOGARITHM = re.compile(rf"(?:np\.)?log\(\s*({_NAME})\s*\)")
_MOST_ARGUMENTS = {"s": 3, "varying": 1, "offset": 1}


@dataclass(frozen=True)
class Grouped:
    """A term with a bar. The labels in `columns` make its groups; with none, all rows are one.

    Each group has an offset, or an error that wanders `along` a further column.
    """

    columns: tuple[str, ...]
    along: str | None = None

    @property
    def name(self) -> str:
        """The term as a formula writes it. Its labels travel with the covariates by this name."""
        return f"({f's({self.along})' if self.along else 1} | {':'.join(self.columns) or 1})"

    @property
    def places_name(self) -> str:
        """The name under which the places `along` the groups travel with the covariates."""
        return f"{self.name}, along"

    @property
    def variables(self) -> tuple[str, ...]:
        """All the columns that it reads."""
        return (*self.columns, self.along) if self.along else self.columns


@dataclass(frozen=True)
class Special:
    """A call of "s", "varying" or "offset", which is its `kind`, as it was `written`."""

    kind: str
    arguments: tuple[str, ...]
    written: str

    @property
    def name(self) -> str:
        """What results call it."""
        return f"{self.kind}({', '.join(self.arguments)})".replace("`", "")

    @property
    def factors(self) -> tuple[str, ...]:
        """The formulaic terms that turn this term's arguments into columns, one for each."""
        if self.kind == "offset":
            # The sum keeps it apart from a plain term of the same column.
            return (f"I(({self.arguments[0]}) + 0)",)
        plain = rf"{_NAME}|[\w.]+\([^()]*\)"
        return tuple(one if re.fullmatch(plain, one) else f"I({one})" for one in self.arguments)


@dataclass(frozen=True)
class Summands:
    """A formula taken apart. Each of the `specials` has left its factors in the `rest`."""

    rest: str
    groups: tuple[Grouped, ...] = ()
    specials: tuple[Special, ...] = ()

    @property
    def names(self) -> list[str]:
        """The names of the terms that were taken out."""
        return [*(special.name for special in self.specials), *(one.name for one in self.groups)]


def is_of_groups(name: object) -> bool:
    """Whether a column of covariates with this name belongs to a `Grouped` term."""
    return re.match(r"\((1|s\(.*\)) \| ", str(name)) is not None


def _cut_before(signs: str, text: str) -> list[str]:
    """`text`, cut before each of the `signs` that stands outside all brackets and quotes."""
    cuts, depth = [0], 0
    for token in re.finditer(rf"{_QUOTED}|[{signs}()\[\]{{}}]", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if not depth and token[0] in signs:
            cuts.append(token.start())
    return [text[start:stop] for start, stop in pairwise([*cuts, len(text)])]


def _outline(term: str) -> str:
    """The term without the text in its quotes, and without the arguments of its calls."""
    outline = re.sub(_QUOTED, "name", term)
    while (inner := re.sub(r"(?<=\w)\s*\([^()]*\)|\{[^{}]*\}|\[[^][]*\]", "", outline)) != outline:
        outline = inner
    return outline


def _groups_in(term: str) -> list[Grouped]:
    """What a term such as ``(1 | a/b)`` stands for; nothing for a term without a bar."""
    if "|" not in _outline(term) or "(" not in _outline(term):
        return []
    if (match := _GROUPED.fullmatch(term)) is None:
        raise ValueError(
            f"the formula's term {term!r} is not one that can be fitted. An offset for each group "
            "is added as (1 | g), or for two columns as (1 | a:b) or (1 | a/b); an error that "
            "wanders along the column a, within each group, as (s(a) | g)"
        )
    parts, along = re.findall(rf"{_NAME}|/", match[2]), match[1] and match[1].strip("`")
    ends = [number for number, part in enumerate([*parts, "/"]) if part == "/"]
    return [
        Grouped(tuple(part.strip("`") for part in parts[:end] if part != "/"), along)
        for end in ends
    ]


def _special_in(term: str, written: str) -> Special | None:
    """The call that a `term` is, if it has one of the special functions."""
    if (found := _SPECIAL.search(re.sub(_QUOTED, "name", term))) is None:
        return None
    kind, opening = found[1], term.find("(")
    if _outline(term) != kind or not term.endswith(")"):
        raise ValueError(
            f"the formula's term {term!r} cannot be fitted: {kind}() must stand alone, added to "
            "the other terms"
        )
    arguments = tuple(part.strip(", ") for part in _cut_before(",", term[opening + 1 : -1]))
    if any(re.match(r"\w+\s*=(?!=)", argument) for argument in arguments):
        raise ValueError(
            f"the formula's term {term!r} has an option, but {kind}() takes only columns. The "
            "data choose how far a curve bends, and a slope that changes by place is varying(a)"
        )
    most = _MOST_ARGUMENTS[kind]
    if not all(arguments) or not len(set(arguments)) == len(arguments) <= most:
        columns = "one to three different columns" if most > 1 else "one column"
        raise ValueError(f"the formula's term {term!r} must have {columns}")
    return Special(kind, arguments, written)


@lru_cache
def _taken_apart(formula: str) -> Summands:
    if (sides := re.fullmatch(rf"((?:{_QUOTED}|[^~`])*~)(.*)", formula, re.DOTALL)) is None:
        return Summands(formula)
    rest, groups, specials = [], dict[object, Grouped](), {}
    for summand in _cut_before("-+", sides[2]):
        term = summand.strip().removeprefix("+").strip()
        if grouped := _groups_in(term):
            groups |= {(frozenset(one.columns), one.along): one for one in grouped}
        elif special := _special_in(term, summand):
            specials[special.name] = special
            rest += [f" + {factor}" for factor in special.factors]
        elif term:
            rest.append(f" {term}" if term.startswith("-") else f" + {term}")
    if not groups and not specials:
        return Summands(formula)
    return Summands(f"{sides[1]} 1{''.join(rest)}", (*groups.values(),), (*specials.values(),))


def summands_of(formula: str) -> Summands:
    """The caller's formula, taken apart. Nothing in it is run."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be a text like 'tmean ~ elev', not {formula!r}")
    return _taken_apart(formula)


def without_exposure(formula: str) -> tuple[str, str | None]:
    """The formula without its first ``offset(log(e))``, and the column e, if it has such a term."""
    for special in summands_of(formula).specials:
        if special.kind == "offset" and (found := _LOGARITHM.fullmatch(special.arguments[0])):
            left, written, right = formula.partition(special.written)
            is_first = not written.lstrip().startswith("+")
            return f"{left}{' 1 ' * is_first}{right}", found[1].strip("`")
    return formula, None
