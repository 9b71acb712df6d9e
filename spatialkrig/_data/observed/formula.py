"""Reading a formula such as ``tmean ~ elev + C(cover)``, through formulaic, without running it."""

import ast
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from spatialkrig._base.checks import listed
from spatialkrig._data.observed.summands import summands_of

_FUNCTIONS = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan", "tanh")
_NUMPY = (*_FUNCTIONS, "clip", "maximum", "minimum", "radians", "where", "pi", "e")
_SUMMARIES = ("max", "mean", "median", "min", "quantile", "std", "sum", "var")
_TRANSFORMS = ("C", "I", "bs", "cr", "cc", "center", "poly", "scale", "standardize")
_ARITHMETIC = (
    ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple,
    ast.keyword, ast.operator, ast.unaryop, ast.cmpop, ast.Load,
)  # fmt: skip
CONTEXT = {"np": np, **{name: getattr(np, name) for name in _FUNCTIONS}}


def factors_of(side: Any) -> Iterable[Any]:
    """The factors of all the terms of one side."""
    return (factor for term in side for factor in term.factors)


def _without_backticks(code: str) -> tuple[str, dict[str, str]]:
    """Python for code with `quoted names`, and the column that each stand-in means."""
    quoted = dict.fromkeys(re.findall(r"`([^`]*)`", code))
    aliases = {f"_column_{number}_": name for number, name in enumerate(quoted)}
    for alias, name in aliases.items():
        code = code.replace(f"`{name}`", alias)
    return code.strip(), aliases


def code_of(tree: ast.AST, aliases: Mapping[str, str]) -> str:
    """The reverse of `expression`."""
    return re.sub(r"_column_\d+_", lambda found: f"`{aliases[found[0]]}`", ast.unparse(tree))


def _is_list_of_responses(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _is_list_of_responses(node.left) and _is_list_of_responses(node.right)
    return isinstance(node, ast.Name | ast.Attribute | ast.Call | ast.Set)


def _with_arithmetic(formula: str) -> str:
    """Left of ~, only a plain sum lists replicates. Any other sign is arithmetic, as in R."""
    code, aliases = _without_backticks(formula)
    left, tilde, right = code.partition("~")
    try:
        tree = ast.parse(left.replace("^", "**"), mode="eval").body
    except SyntaxError:
        return formula
    if not tilde or _is_list_of_responses(tree):
        return formula
    right = re.sub(r"_column_\d+_", lambda found: f"`{aliases[found[0]]}`", right)
    return f"{{{code_of(tree, aliases)}}} ~{right}"


def parse(formula: str) -> tuple[Any, Any]:
    """The left side, and the right side as far as formulaic knows it. Nothing in them is run."""
    return _parsed(formula, _with_arithmetic(summands_of(formula).rest))


@lru_cache(maxsize=16)
def _parsed(formula: str, spelt: str) -> tuple[Any, Any]:
    """The sides of a `formula`, as `spelt` for formulaic. Hundreds of terms are slow to read."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    try:
        parsed = Formula(spelt)
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"the formula {formula!r} cannot be read: {cause}") from None
    sides = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not all(isinstance(side, SimpleFormula) for side in sides):
        raise ValueError(
            f"the formula {formula!r} must be like 'tmean ~ elev', or 'tmean ~ 1' for no covariate"
        )
    return sides


def has_intercept(side: Any) -> bool:
    """Whether the right side keeps its intercept, which ``- 1`` removes."""
    return any(str(term) == "1" for term in side)


def is_code(factor: Any) -> bool:
    """Whether a factor is computed, and not a column's name or a number."""
    return bool(factor.eval_method.value == "python")


def expression(factor: Any) -> tuple[ast.Expression, dict[str, str]]:
    """A factor's syntax tree, and the column that each stand-in for a `quoted name` means."""
    code, aliases = _without_backticks(factor.expr)
    return ast.parse(code, mode="eval"), aliases


def check_columns(user: str, names: Iterable[str], available: Iterable[Any]) -> None:
    """Require that the columns which `user`, a formula or a term of one, names are `available`."""
    available = list(available)
    for name in names:
        if name not in available:
            raise ValueError(
                f"{user} uses {name!r}, but data has no such column; it has "
                f"{listed(available)}. Write a name with spaces or signs in `backticks`"
            )


def variables(side: Any, available: Iterable[Any], user: str = "the formula") -> list[str]:
    """The columns that one side uses; an error names its `user`, if one is not `available`."""
    from formulaic.transforms import TRANSFORMS

    available, names = list(available), []
    for factor in factors_of(side):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif is_code(factor):
            tree, aliases = expression(factor)
            called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
            nodes = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
            used = [aliases.get(node.id, node.id) for node in nodes]
            names += [n for n in used if n in available or n not in {*TRANSFORMS, *CONTEXT}]
    check_columns(user, names, available)
    return list(dict.fromkeys(names))


def coded_classes(side: Any) -> set[str]:
    """The columns that stand as ``C(name)``, whose numbers are therefore codes."""
    names = set()
    for tree, aliases in map(expression, filter(is_code, factors_of(side))):
        for node in ast.walk(tree):
            match node:
                case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *_]):
                    names.add(aliases.get(name, name))
    return names


def _is_plain(node: ast.AST, columns: Iterable[str], aliases: Mapping[str, str]) -> bool:
    if isinstance(node, ast.Name):
        return aliases.get(node.id, node.id) in columns
    if isinstance(node, ast.Attribute):
        if isinstance(node.value, ast.Name) and node.value.id == "np":
            return node.attr in (*_NUMPY, *_SUMMARIES)
        return node.attr in _SUMMARIES and _is_plain(node.value, columns, aliases)
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        if isinstance(node.func, ast.Name) and node.func.id in (*_FUNCTIONS, *_TRANSFORMS):
            children.remove(node.func)
        elif not isinstance(node.func, ast.Attribute):
            return False
    elif not isinstance(node, _ARITHMETIC):
        return False
    return all(_is_plain(child, columns, aliases) for child in children)


def check_plain(formula: str, columns: Iterable[str]) -> None:
    """Require a right side of only column names, arithmetic and a fixed list of transforms."""
    for factor in factors_of(parse(formula)[1]):
        if is_code(factor):
            tree, aliases = expression(factor)
            if not _is_plain(tree, list(columns), aliases):
                raise ValueError(
                    f"the formula's term {factor.expr!r} cannot be stored, because a model file "
                    "runs no code. It may use column names, arithmetic and "
                    f"{', '.join([*_FUNCTIONS, *_SUMMARIES, *_TRANSFORMS])}; put anything else in "
                    "a column"
                )
