"""Limits on a formula's size, which are checked before its matrix is built."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from qfast.errors import InputError
from qfast.records.columns import Column, as_labels

# A search's step takes the cube of the terms in time.
MOST_TERMS = 2000
MOST_CELLS = 10**9


def require_modest_size(argument: str, terms: int, rows: int) -> None:
    if terms > MOST_TERMS:
        raise InputError(
            f"{argument} has about {terms:,} terms, above the limit of {MOST_TERMS:,}. Each level "
            "of a category is a term: merge levels, or fit each one apart with fit_each"
        )
    if terms * rows > MOST_CELLS:
        raise InputError(
            f"{argument} has {terms:,} terms on {rows:,} rows, above the limit of {MOST_CELLS:,} "
            "values; drop terms, or round the covariates and make them categories"
        )


def least_terms(products: Iterable[tuple[str, ...]], columns: Mapping[str, Column]) -> int:
    """A category counts one term for each level but the first, and any other factor one."""
    widths: dict[str, int] = {}
    factors = {factor for product in products for factor in product}
    for name, column in columns.items():
        spellings = {name, f"`{name}`"}
        is_text = column.levels is not None or column.values.dtype.kind in "OUT"
        uses = {f"C({each})" for each in spellings} | (spellings if is_text else set())
        if uses & factors:
            widths |= dict.fromkeys(uses, max(len(np.unique(as_labels(column))) - 1, 1))
    return sum(math.prod(widths.get(factor, 1) for factor in product) for product in products)
