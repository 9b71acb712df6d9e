"""The values of a formula's terms, at the observations and at new locations."""

import ast
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatialkrig._base.checks import as_floats, listed
from spatialkrig._base.types import Floats
from spatialkrig._data.observed.formula import (
    CONTEXT,
    code_of,
    coded_classes,
    expression,
    factors_of,
    has_intercept,
    is_code,
    parse,
    variables,
)
from spatialkrig._data.observed.groups import Grouping
from spatialkrig._data.observed.summands import Special, summands_of

# The warning filters belong to the whole process, and Dask runs its tasks on threads.
_FILTERS = threading.Lock()
# So many rows show whether a term depends on other rows.
_TRIAL_ROWS = 1000


def evaluate(specification: Any, table: pd.DataFrame) -> Any:
    """The model matrix of one side, or of a matrix's earlier specification, on complete rows."""
    from formulaic.errors import DataMismatchWarning, FormulaicError

    options = {} if hasattr(specification, "na_action") else {"na_action": "ignore"}
    try:
        with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
            # formulaic would count a category that it has not seen as the first one.
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = specification.get_model_matrix(table, context=CONTEXT, **options)
    except DataMismatchWarning:
        contrasts = specification.factor_contrasts
        known = "; ".join(f"{name} knows {listed(one.levels)}" for name, one in contrasts.items())
        raise ValueError(f"a covariate has a category that the fit has not seen: {known}") from None
    except FormulaicError as error:
        raise ValueError(f"the formula cannot be evaluated: {error}") from None
    for name, column in matrix.items():
        if not np.isfinite(column.to_numpy(dtype=float)).all():
            raise ValueError(
                f"the formula's term {name!r} is infinite or undefined in some rows; "
                "correct those values, or set them to NaN to leave them out"
            )
    return matrix


def plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Numbers as float64, text as objects, and categories without the unused ones."""
    columns = {}
    for name, column in table.reset_index(drop=True).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            columns[name] = column.cat.remove_unused_categories()
        elif pd.api.types.infer_dtype(column) in ("string", "mixed", "mixed-integer"):
            columns[name] = column.astype(str).astype(object)
        else:
            # Small integer types would overflow in a term such as I(elev**2).
            columns[name] = as_floats(f"the column {name!r}", column)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def depends_on_other_rows(values: Callable[[pd.DataFrame], Any], table: pd.DataFrame) -> bool:
    """Whether some rows get other `values` without the rest, as under ``rank`` or ``shift``."""
    trial = table.iloc[:: max(1, len(table) // _TRIAL_ROWS)]
    whole = np.asarray(values(trial), dtype=float)
    try:
        half = np.asarray(values(trial.iloc[::-2]), dtype=float)
    except ValueError:
        return True
    sizes = np.fmax.reduce(np.abs(whole), axis=0, initial=0)
    return bool((np.abs(half - whole[::-2]) > 1e-10 * sizes).any())


class _Summaries(ast.NodeTransformer):
    """Puts its value among the `columns` in place of each call that gives one number."""

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.names = {**CONTEXT, **columns}

    def visit_Call(self, node: ast.Call) -> ast.AST:
        try:
            with np.errstate(all="ignore"):
                value = eval(compile(ast.Expression(node), "formula", "eval"), dict(self.names))
        except Exception:
            # One of formulaic's own transforms, or a mistake that it will report.
            value = None
        if not isinstance(value, float | int | np.number):
            return self.generic_visit(node)
        return ast.copy_location(
            ast.parse(f"({np.asarray(value).item()!r})", mode="eval").body, node
        )


@dataclass(frozen=True)
class Roles:
    """What the columns of some covariates are there for, by their positions.

    Attributes
    ----------
    numeric
        Those that are each a term by themselves, with one number.
    classes
        For each covariate that has classes, those that mark them.
    specials
        Each term such as ``s(a, b)``, with those that hold its arguments.
    """

    numeric: tuple[int, ...]
    classes: tuple[tuple[int, ...], ...] = ()
    specials: tuple[tuple[Special, tuple[int, ...]], ...] = ()

    def columns_of(self, *kinds: str) -> tuple[int, ...]:
        """The columns that are arguments of special terms of these kinds."""
        each = (columns for special, columns in self.specials if special.kind in kinds)
        return tuple(dict.fromkeys(column for columns in each for column in columns))


def _code_of(factor: str) -> str:
    """How formulaic spells the text of one factor."""
    return str(next(iter(factors_of(parse(f"y ~ 0 + {factor}")[1]))).expr)


@dataclass(frozen=True, eq=False)
class FormulaCovariates:
    """The right side of `formula`.

    `training` holds the columns that it was first evaluated on. They fix its categories, knots,
    centres and summaries such as ``elev.mean()``, so they are all that a file needs to keep.
    `coordinates` are those of its variables that are read from the locations. Each of the
    `groupings` adds its `Grouping.numbers`, after those of the trend.
    """

    formula: str
    training: pd.DataFrame
    coordinates: tuple[str, ...]
    groupings: tuple[Grouping, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _fixed(self) -> dict[str, str]:
        """The code of each computed factor, with the training values of its summaries."""
        fixed = {}
        for factor in filter(is_code, factors_of(parse(self.formula)[1])):
            tree, aliases = expression(factor)
            columns = {**self.training, **{a: self.training.get(n) for a, n in aliases.items()}}
            before = ast.dump(tree)
            tree = _Summaries(columns).visit(tree)
            fixed[factor.expr] = factor.expr if ast.dump(tree) == before else code_of(tree, aliases)
        return fixed

    @cached_property
    def _specification(self) -> Any:
        side = parse(self.formula)[1]
        if any(code != fixed for code, fixed in self._fixed.items()):
            terms = [
                ":".join(
                    f"{{{self._fixed[f.expr]}}}" if is_code(f) else f"`{f.expr}`"
                    for f in term.factors
                )
                for term in side
                if str(term) != "1"
            ]
            side = parse(f"y ~ {' + '.join([str(int(has_intercept(side))), *terms])}")[1]
        return evaluate(side, self.training).model_spec

    @cached_property
    def is_row_by_row(self) -> bool:
        """Whether each row's terms follow from that row alone."""
        return not self._fixed or not depends_on_other_rows(self._values, self.training)

    @property
    def needed(self) -> tuple[str, ...]:
        return tuple(name for name in self.training.columns if name not in self.coordinates)

    @property
    def classes(self) -> Mapping[str, Any]:
        coded = coded_classes(parse(self.formula)[1])
        return {
            name: column.unique()
            for name, column in self.training.items()
            if column.dtype != np.float64 or name in coded
        }

    def _as_written(self, name: str) -> str:
        for code, fixed in self._fixed.items():
            name = name.replace(fixed, code)
        return name

    @cached_property
    def _spelt(self) -> list[str]:
        """The names of the columns, with those of offsets as formulaic spells them."""
        names = self._specification.column_names
        return [self._as_written(name) for name in names if name != "Intercept"]

    @cached_property
    def names(self) -> tuple[str, ...]:
        specials = self.roles.specials
        offsets = {columns[0]: one.name for one, columns in specials if one.kind == "offset"}
        return tuple(offsets.get(number, name) for number, name in enumerate(self._spelt))

    def _argument(self, special: Special, factor: str) -> int:
        if (code := _code_of(factor)) not in self._spelt:
            raise ValueError(
                f"the term {special.name} needs one number in each row, but {code!r} has classes "
                "or several columns"
            )
        return self._spelt.index(code)

    @cached_property
    def roles(self) -> Roles:
        specification, numeric, classes = self._specification, list[int](), []
        first = int("Intercept" in specification.column_names)
        for term, positions in specification.term_indices.items():
            columns = tuple(position - first for position in positions)
            if term.degree == 1 and term.factors[0] in specification.factor_contrasts:
                classes.append(columns)
            elif term.degree == 1 and len(columns) == 1:
                numeric += columns
        specials = tuple(
            (special, tuple(self._argument(special, factor) for factor in special.factors))
            for special in summands_of(self.formula).specials
        )
        return Roles(tuple(numeric), tuple(classes), specials)

    def _values(self, table: pd.DataFrame) -> Floats:
        matrix = evaluate(self._specification, table.reset_index(drop=True))
        return np.asarray(matrix.drop(columns="Intercept", errors="ignore"), dtype=float)

    def columns(self, x: Floats, given: Mapping[str, Any]) -> Floats:
        available = {**dict(zip(self.coordinates, x.T, strict=False)), **given}
        table = pd.DataFrame({n: available[n] for n in self.training}, index=pd.RangeIndex(len(x)))
        complete = table.notna().all(axis=1).to_numpy()
        result = np.full((len(x), len(self.names)), np.nan)
        if complete.any() and self.names:
            table = self._like_training(table[complete])
            if not (self.is_row_by_row or table.equals(self.training)):
                raise self.needs_all_rows()
            result[complete] = self._values(table)
        numbers = [grouping.numbers(given, len(x)) for grouping in self.groupings]
        return np.hstack([result, *numbers]) if numbers else result

    def columns_given(self, given: Mapping[str, Any], count: int) -> Floats:
        first = {
            name: column.to_numpy()[:1].repeat(count) for name, column in self.training.items()
        }
        return self.columns(np.empty((count, 0)), {**first, **given})

    @cached_property
    def _variables(self) -> list[tuple[str, ...]]:
        terms = self._specification.term_indices.items()
        each = (
            (tuple(variables([term], self.training)), len(at)) for term, at in terms if term.degree
        )
        return [names for names, count in each for _ in range(count)]

    def variables_of(self, column: int) -> tuple[str, ...]:
        return self._variables[column]

    def observed(self, variable: str, columns: Floats) -> pd.Series:
        return self.training[variable]

    def needs_all_rows(self) -> ValueError:
        """The error for any rows but the training ones, unless `is_row_by_row`."""
        return ValueError(
            f"the formula {self.formula!r} has a term that depends on other rows, so it has no "
            "value at new places or in chunks; compute that term as a column first"
        )

    def _like_training(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.reset_index(drop=True)
        for name, known in self.training.items():
            if known.dtype == np.float64:
                table[name] = as_floats(f"the covariate {name!r}", table[name])
                continue
            unknown = table[name][~table[name].isin(known.unique())].unique()
            if len(unknown):
                raise ValueError(
                    f"the covariate {name!r} has {listed(unknown)}, which the fit has not seen; "
                    f"it knows {listed(known.unique())}"
                )
            table[name] = table[name].astype(known.dtype)
        return table
