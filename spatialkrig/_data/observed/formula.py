"""Formulas such as ``tmean ~ elev + C(cover)``, through formulaic."""

import ast
import threading
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._base.types import Floats

_FUNCTIONS = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt", "tan", "tanh")
_NUMPY = (*_FUNCTIONS, "clip", "maximum", "minimum", "radians", "where", "pi", "e")
_TRANSFORMS = ("C", "I", "bs", "cr", "cc", "center", "poly", "scale", "standardize")
_ARITHMETIC = (
    ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Constant, ast.List, ast.Tuple,
    ast.keyword, ast.operator, ast.unaryop, ast.cmpop, ast.Load,
)  # fmt: skip
_CONTEXT = {"np": np, **{name: getattr(np, name) for name in _FUNCTIONS}}
# The warning filters belong to the whole process, and Dask runs its tasks on threads.
_FILTERS = threading.Lock()


def _terms(side: Any) -> Iterable[Any]:
    return (factor for term in side for factor in term.factors)


def parse(formula: str) -> tuple[Any, Any]:
    """The left and right sides. Nothing in the formula is run."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise TypeError(f"formula must be a text like 'tmean ~ elev', not {formula!r}")
    try:
        parsed = Formula(formula)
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


def _expression(factor: Any) -> tuple[ast.Expression, dict[str, str]]:
    """A factor's syntax tree, and the column that each stand-in for a `quoted name` means."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    return ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval"), aliases


def variables(side: Any, available: Iterable[Any]) -> list[str]:
    """The columns that one side uses; an error names any that is not `available`."""
    from formulaic.transforms import TRANSFORMS

    available, names = list(available), []
    for factor in _terms(side):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            tree, aliases = _expression(factor)
            called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
            nodes = [n for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called]
            used = [aliases.get(node.id, node.id) for node in nodes]
            names += [n for n in used if n in available or n not in {*TRANSFORMS, *_CONTEXT}]
    for name in names:
        if name not in available:
            raise ValueError(
                f"the formula uses {name!r}, but data has no such column; it has "
                f"{listed(available)}. Write a name with spaces or signs in `backticks`"
            )
    return list(dict.fromkeys(names))


def _is_plain(node: ast.AST, columns: Iterable[str], aliases: Mapping[str, str]) -> bool:
    if isinstance(node, ast.Name):
        return aliases.get(node.id, node.id) in columns
    if isinstance(node, ast.Attribute):
        return isinstance(node.value, ast.Name) and node.value.id == "np" and node.attr in _NUMPY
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
    for factor in _terms(parse(formula)[1]):
        if factor.eval_method.value == "python":
            tree, aliases = _expression(factor)
            if not _is_plain(tree, list(columns), aliases):
                raise ValueError(
                    f"the formula's term {factor.expr!r} cannot be stored, because a model file "
                    "runs no code. It may use column names, arithmetic and "
                    f"{', '.join([*_FUNCTIONS, *_TRANSFORMS])}; put anything else in a column"
                )


def evaluate(specification: Any, frame: pd.DataFrame) -> Any:
    """The model matrix of one side, or of a matrix's earlier specification, on complete rows."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    options = {} if hasattr(specification, "na_action") else {"na_action": "ignore"}
    try:
        with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic would count a category that it has not seen as the first one.
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = specification.get_model_matrix(frame, context=_CONTEXT, **options)
    except DataMismatchWarning as mismatch:
        unknown = str(mismatch).partition("). ")[0]
        raise ValueError(
            f"a covariate has a category that the fit has not seen: {unknown}"
        ) from None
    except FormulaicError as error:
        raise ValueError(f"the formula cannot be evaluated: {error}") from None
    for name, column in matrix.items():
        if not np.isfinite(column.to_numpy(dtype=float)).all():
            raise ValueError(
                f"the formula's term {name!r} is infinite or undefined in some rows; "
                "correct those values, or set them to NaN to leave them out"
            )
    return matrix


def plain_types(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers as float64, text as objects, and categories without the unused ones."""
    columns = {}
    for name, column in frame.reset_index(drop=True).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            columns[name] = column.cat.remove_unused_categories()
        elif pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer"):
            columns[name] = column.astype(str).astype(object)
        else:
            # Small integer types would overflow in a term such as I(elev**2).
            columns[name] = as_floats(f"the column {name!r}", column)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)))


@dataclass(frozen=True, eq=False)
class FormulaCovariates:
    """The right side of `formula`.

    `training` holds the columns that it was first evaluated on. They fix its categories, knots and
    centres, so they are all that a file or a pickle needs to keep.
    """

    formula: str
    training: pd.DataFrame
    coordinates: tuple[str, ...]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_specification"}

    @cached_property
    def _specification(self) -> Any:
        return evaluate(parse(self.formula)[1], self.training).model_spec

    @property
    def needed(self) -> tuple[str, ...]:
        return tuple(name for name in self.training.columns if name not in self.coordinates)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name in self._specification.column_names if name != "Intercept")

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        available = {**dict(zip(self.coordinates, x.T, strict=True)), **given}
        frame = pd.DataFrame({n: available[n] for n in self.training}, index=pd.RangeIndex(len(x)))
        complete = frame.notna().all(axis=1).to_numpy()
        result = np.full((len(x), len(self.names)), np.nan)
        if complete.any() and self.names:
            matrix = evaluate(self._specification, self._like_training(frame[complete]))
            result[complete] = matrix[list(self.names)].to_numpy(dtype=float)
        return result

    def _like_training(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.reset_index(drop=True)
        for name, known in self.training.items():
            if known.dtype == np.float64:
                frame[name] = as_floats(f"the covariate {name!r}", frame[name])
                continue
            unknown = frame[name][~frame[name].isin(known.unique())].unique()
            if len(unknown):
                raise ValueError(
                    f"the covariate {name!r} has {listed(unknown)}, which the fit has not seen; "
                    f"it knows {listed(known.unique())}"
                )
            frame[name] = frame[name].astype(known.dtype)
        return frame
