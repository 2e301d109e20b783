"""From a formula and its variables to a design matrix, through formulaic."""

import functools
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfast import _core
from qfast.arrays import Floats
from qfast.errors import InputError
from qfast.records.arguments import nearest
from qfast.records.columns import Column, as_labels, as_numbers, is_number
from qfast.records.covariates import CALENDAR_TERMS, Variables
from qfast.records.formula_size import least_terms, require_modest_size

# formulaic itself offers np, log and exp.
_CONTEXT = {"sin": np.sin, "cos": np.cos, "sqrt": np.sqrt, "log1p": np.log1p, "pi": math.pi}

# A variable, or C( ) or I( ) round operators alone: its value in a row depends on no other row.
_ROW_BY_ROW = re.compile(r"\w+|[CI]\([\w\s+\-*/%<>=!&|]+\)")


class Terms(NamedTuple):
    """A row for each term; a column for each interval, or for each kind of interval."""

    matrix: Floats
    kinds: NDArray[np.uint32] | None = None  # of the intervals


class _Use(NamedTuple):
    """How a formula uses a variable."""

    name: str
    is_category: bool
    fills_blanks: bool


@dataclass(frozen=True)
class Formula:
    """A formula with all that it learnt from the record, such as levels and knots."""

    argument: str
    text: str
    given: tuple[_Use, ...]  # the user's columns that it needs
    derived: tuple[_Use, ...]  # the calendar terms that it needs
    terms: tuple[str, ...]  # one for each coefficient
    spec: Any  # formulaic's; None if every term is a product of numeric variables

    def at(self, variables: Variables) -> Terms:
        """For other intervals than those of the record."""
        for name, *_ in self.given:
            if name not in variables.given:
                raise InputError(f"covariates has no column {name!r}, which {self.argument} needs")
        columns = _columns(self.given + self.derived, variables, self.argument)
        products = _parse(self.argument, self.text)[1]
        if self.spec is None:
            numbers = {name: as_numbers(column) for name, column in columns.items()}
            terms = _multiply_out(products, numbers, len(variables))
        else:
            terms = _evaluate(self.argument, self.spec, products, columns, len(variables))[0]
        return _require_finite(self, terms, variables)


def read_formula(argument: str, text: Any, variables: Variables) -> tuple[Formula, Terms]:
    if not isinstance(text, str):
        raise InputError(f'{argument} must be text, such as "x + C(hour)", not {text!r}')
    parsed, products = _parse(argument, text)
    given, derived = _uses(products, tuple(variables.given))
    if derived:
        derived = tuple(use for use in derived if use.name in variables.derived)
    columns = _columns(given + derived, variables, argument)
    plain = {name for name, c in columns.items() if c.values.dtype.kind == "f" and c.levels is None}

    # formulaic takes longer to copy plain numbers than a fit takes.
    if all(map(plain.issuperset, products)):
        names = tuple(":".join(product) or "Intercept" for product in products)
        terms, spec = _multiply_out(products, columns, len(variables)), None
    else:
        try:
            terms, spec = _evaluate(argument, parsed, products, columns, len(variables))
        except InputError as error:
            raise InputError(f"{error}. {_what_is_on_offer(text, variables)}") from error
        names = tuple(spec.column_names)
    require_modest_size(argument, *terms.matrix.shape)
    formula = Formula(argument, text, given, derived, names, spec)
    return formula, _require_finite(formula, terms, variables)


_Products = tuple[tuple[str, ...], ...]


@functools.lru_cache(maxsize=256)
def _parse(argument: str, text: str) -> tuple[Any, _Products]:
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
    return parsed, tuple(tuple(f.expr for f in term.factors if f.expr != "1") for term in parsed)


def named_in(text: str, names: Iterable[Any]) -> tuple[str, ...]:
    """Those that are not part of a longer name, a function or a keyword."""
    return tuple(
        name
        for name in names
        if isinstance(name, str)
        and name
        and name in text
        and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w(]|\s*=[^=])", text)
    )


@functools.lru_cache(maxsize=256)
def _uses(products: _Products, given: tuple[Any, ...]) -> tuple[tuple[_Use, ...], tuple[_Use, ...]]:
    """Of the user's columns, and of the calendar. formulaic's list misses splines' variables."""
    factors = {factor for product in products for factor in product}

    def among(names: Iterable[Any]) -> tuple[_Use, ...]:
        found = {name: [factor for factor in factors if named_in(factor, [name])] for name in names}
        return tuple(
            _Use(
                name,
                any(factor.startswith("C(") for factor in uses),
                all(re.search(r"\.(fillna|isna|notna)\(", factor) for factor in uses),
            )
            for name, uses in found.items()
            if uses
        )

    return among(given), among(term for term in CALENDAR_TERMS if term not in given)


def _columns(uses: tuple[_Use, ...], variables: Variables, argument: str) -> dict[str, Column]:
    columns = {}
    for name, is_category, fills_blanks in uses:
        column = variables.column(name)
        if not fills_blanks:
            column.require(True, f"{argument} needs one for each interval")
        columns[name] = _typed(column, is_category)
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
    if is_category or column.values.dtype in (np.bool_, np.float64):
        return column
    return replace(column, values=column.values.astype(np.float64, copy=False))


def _multiply_out(products: _Products, columns: dict[str, Column], size: int) -> Terms:
    matrix = np.empty((len(products), size))
    for row, product in zip(matrix, products, strict=True):
        row[:] = columns[product[0]].values if product else 1
        for name in product[1:]:
            with np.errstate(over="ignore", invalid="ignore"):
                row *= columns[name].values
    return Terms(matrix)


def _evaluate(
    argument: str, formula: Any, products: _Products, columns: dict[str, Column], size: int
) -> tuple[Terms, Any]:
    """The terms, and the spec that makes them again for other rows."""
    import pandas as pd
    from formulaic.errors import DataMismatchWarning

    _reject_new_levels(getattr(formula, "encoder_state", {}), columns)
    kinds = None
    # A year of minutes has only 168 hours of the week, which need no matrix of every minute.
    if columns and all(_ROW_BY_ROW.fullmatch(factor) for product in products for factor in product):
        codes = [c.values if c.values.dtype.kind == "f" else as_labels(c) for c in columns.values()]
        kinds, firsts = _core.find_regimes([np.array(codes, dtype=np.float64)])
        columns = {name: column.take(firsts.astype(np.int64)) for name, column in columns.items()}
        size = len(firsts)
    require_modest_size(argument, least_terms(products, columns), size)
    frame = pd.DataFrame({name: _for_pandas(c) for name, c in columns.items()}, index=range(size))
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = formula.get_model_matrix(
                frame, context=_CONTEXT, output="numpy", na_action="ignore"
            )
        return Terms(np.array(matrix.T, dtype=np.float64, order="C"), kinds), matrix.model_spec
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


def _require_finite(formula: Formula, terms: Terms, variables: Variables) -> Terms:
    largest = np.maximum(terms.matrix.max(axis=1, initial=0), -terms.matrix.min(axis=1, initial=0))
    if not np.isfinite(largest).all():
        column, term = np.argwhere(~np.isfinite(terms.matrix.T))[0]
        interval = column if terms.kinds is None else np.argmax(terms.kinds == column)
        raise InputError(
            f"{formula.argument}, {variables.place(int(interval))}: the term "
            f"{formula.terms[term]} is {terms.matrix[term, column]}, but must be finite"
        )
    # The covariance has their squares.
    if (is_extreme := (largest > 1e152) | ((largest > 0) & (largest < 1e-150))).any():
        raise InputError(
            f"{formula.argument}: the term {formula.terms[is_extreme.argmax()]} reaches "
            f"{largest[is_extreme][0]:g}, outside the limits of 1e-150 to 1e152; rescale it"
        )
    return terms


def _what_is_on_offer(text: str, variables: Variables) -> str:
    offered = [*map(str, variables.given), *variables.derived]
    lacking = [term for term in named_in(text, CALENDAR_TERMS) if term not in offered]
    hint = f"; {lacking[0]} needs the times to be timestamps" if lacking else ""
    unknown = (word for word in re.findall(r"[^\W\d]\w*+(?!\()", text) if word not in offered)
    slip = "" if hint else next(filter(None, (nearest(word, offered) for word in unknown)), "")
    return f"The variables are {', '.join(offered)}{hint}{'.' * bool(slip)}{slip}"


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(". ")
