"""From a formula and its variables to a design matrix, through formulaic."""

import functools
import math
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfast.arrays import Floats
from qfast.errors import InputError
from qfast.records.columns import Column, as_numbers, is_number
from qfast.records.covariates import CALENDAR_TERMS, Variables

# formulaic itself offers np, log and exp.
_CONTEXT = {"sin": np.sin, "cos": np.cos, "sqrt": np.sqrt, "log1p": np.log1p, "pi": math.pi}


@dataclass(frozen=True)
class Formula:
    """A formula with all that it learnt from the record, such as levels and knots."""

    argument: str
    text: str
    given: tuple[str, ...]  # the user's columns that it needs
    derived: tuple[str, ...]  # the calendar terms that it needs
    terms: tuple[str, ...]  # one for each coefficient
    spec: Any  # formulaic's; None if every term is a product of numeric variables

    def matrix(self, variables: Variables) -> Floats:
        """For other intervals than those of the record. It has a row for each term."""
        for name in self.given:
            if name not in variables.given:
                raise InputError(f"covariates has no column {name!r}, which {self.argument} needs")
        columns = _columns(self.given + self.derived, variables, self.text, self.argument)
        if self.spec is None:
            matrix = _multiply_out(_parse(self.argument, self.text)[1], columns, len(variables))
        else:
            matrix = _evaluate(self.argument, self.spec, columns, len(variables))[0]
        return _require_finite(self, matrix, variables)


def read_formula(argument: str, text: Any, variables: Variables) -> tuple[Formula, Floats]:
    if not isinstance(text, str):
        raise InputError(f'{argument} must be text, such as "x + C(hour)", not {text!r}')
    parsed, products = _parse(argument, text)
    factors = " + ".join(factor for product in products for factor in product)
    given, derived = (named_in(factors, names) for names in (variables.given, variables.derived))
    columns = _columns(given + derived, variables, text, argument)

    def is_plain(name: str) -> bool:
        column = columns.get(name)
        return column is not None and column.values.dtype.kind == "f" and column.levels is None

    # formulaic takes longer to copy plain numbers than a fit takes.
    if all(is_plain(name) for product in products for name in product):
        terms = tuple(":".join(product) or "Intercept" for product in products)
        matrix, spec = _multiply_out(products, columns, len(variables)), None
    else:
        try:
            matrix, spec = _evaluate(argument, parsed, columns, len(variables))
        except InputError as error:
            raise InputError(f"{error}. {_what_is_on_offer(text, variables)}") from error
        terms = tuple(spec.column_names)
    formula = Formula(argument, text, given, derived, terms, spec)
    return formula, _require_finite(formula, matrix, variables)


@functools.lru_cache(maxsize=256)
def _parse(argument: str, text: str) -> tuple[Any, list[tuple[str, ...]]]:
    """formulaic's form, and the factors of each term."""
    import formulaic

    try:
        parsed: Any = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise InputError(f"{argument} {text!r} is not valid: {_first_line(error)}") from error
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise InputError(f"{argument} {text!r} must be a right-hand side alone, such as 'x + z'")
    if not len(parsed):
        raise InputError(f"{argument} {text!r} has no terms; '1' is a constant rate")
    return parsed, [tuple(f.expr for f in term.factors if f.expr != "1") for term in parsed]


def named_in(text: str, names: list[Any]) -> tuple[str, ...]:
    """Those that are not part of a longer name, a function or a keyword."""
    return tuple(
        name
        for name in names
        if isinstance(name, str)
        and name
        and name in text
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(]|\s*=[^=])", text)
    )


def _columns(
    names: tuple[str, ...], variables: Variables, text: str, argument: str
) -> dict[str, Column]:
    factors = {factor for product in _parse(argument, text)[1] for factor in product}
    columns = {}
    for name in names:
        column = variables.column(name)
        uses = [factor for factor in factors if named_in(factor, [name])]
        if not all(re.search(r"\.(fillna|isna|notna)\(", factor) for factor in uses):
            column.require(True, f"{argument} needs one for each interval")
        columns[name] = _typed(column, any(factor.startswith("C(") for factor in uses))
    return columns


def _typed(column: Column, is_category: bool) -> Column:
    """Numbers become floats, whose powers cannot wrap round, unless they name categories."""
    if column.levels is not None or column.values.dtype.kind not in "Oiuf":
        return column
    if column.values.dtype.kind == "O":
        present = column.values[~column.missing]
        numbers = sum(map(is_number, present))
        # Most values decide, so that a stray word is an error rather than a thousand categories.
        if 2 * numbers < len(present) or (is_category and numbers < len(present)):
            text = np.array([str(value) for value in column.values], dtype=object)
            return replace(column, values=text) if numbers else column
    column = as_numbers(column)
    if is_category or column.values.dtype.kind == "b":
        return column
    return replace(column, values=column.values.astype(np.float64, copy=False))


def _multiply_out(products: list[tuple[str, ...]], columns: dict[str, Column], size: int) -> Floats:
    matrix = np.ones((len(products), size))
    with np.errstate(over="ignore", invalid="ignore"):
        for row, product in zip(matrix, products, strict=True):
            for name in product:
                row *= as_numbers(columns[name]).values
    return matrix


def _evaluate(
    argument: str, formula: Any, columns: dict[str, Column], size: int
) -> tuple[Floats, Any]:
    """The matrix, and the spec that makes it again for other rows."""
    import pandas as pd
    from formulaic.errors import DataMismatchWarning

    frame = pd.DataFrame({name: _for_pandas(c) for name, c in columns.items()}, index=range(size))
    _reject_new_levels(getattr(formula, "encoder_state", {}), columns)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = formula.get_model_matrix(
                frame, context=_CONTEXT, output="numpy", na_action="ignore"
            )
        return np.array(matrix.T, dtype=np.float64, order="C"), matrix.model_spec
    except DataMismatchWarning as error:
        levels = re.findall(r"\{(.*)\}", str(error))
        raise InputError(f"{argument} does not know the level {''.join(levels)}") from error
    except Exception as error:  # a formula is the user's own code, and can raise anything
        raise InputError(f"{argument} cannot be evaluated: {_first_line(error)}") from error


def _for_pandas(column: Column) -> Any:
    import pandas as pd

    values = column.values
    if column.missing.any():
        blank = np.array(np.nan if values.dtype.kind in "iuf" else None)
        values = np.where(column.missing, blank, values)
    if column.levels is not None:
        return pd.Categorical(values, column.levels).remove_unused_categories()
    return pd.Series(values, dtype=object) if values.dtype.kind in "OUT" else values


def _reject_new_levels(encoders: dict[str, Any], columns: dict[str, Column]) -> None:
    for factor, (_, state) in encoders.items():
        name = re.sub(r"^C\(([^,()]*)(,.*)?\)$", r"\1", factor).strip("`")
        if name in columns and "categories" in state:
            known = set(state["categories"])
            listed = ", ".join(str(level) for level in state["categories"])
            columns[name].reject(
                np.array([value not in known for value in columns[name].values], dtype=bool),
                f"is a level that the fit never saw; it knows {listed}",
            )


def _require_finite(formula: Formula, matrix: Floats, variables: Variables) -> Floats:
    if not np.isfinite(matrix).all():
        interval, term = np.argwhere(~np.isfinite(matrix.T))[0]
        raise InputError(
            f"{formula.argument}, {variables.place(int(interval))}: the term "
            f"{formula.terms[term]} is {matrix[term, interval]}, but must be finite"
        )
    return matrix


def _what_is_on_offer(text: str, variables: Variables) -> str:
    offered = [*map(str, variables.given), *variables.derived]
    lacking = [term for term in named_in(text, list(CALENDAR_TERMS)) if term not in offered]
    hint = f"; {lacking[0]} needs the times to be timestamps" if lacking else ""
    return f"The variables are {', '.join(offered)}{hint}"


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(". ")
