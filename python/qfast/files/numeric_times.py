"""Numbers that stand for timestamps: epoch times, Excel's serial days, and dates run together."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfast.files.table import Table
from qfast.records.columns import Column, is_number
from qfast.records.stamps import reject_times

PER_SECOND = {"epoch-s": 1, "epoch-ms": 10**3, "epoch-us": 10**6, "epoch-ns": 10**9}
NUMERIC_FORMATS = (*PER_SECOND, "excel", "numbers")

# A guess needs every time to lie from 1990 to 2060.
_EPOCH_RANGE = 631_152_000, 2_840_140_800
_EXCEL_1970 = 25569
_SECONDS = re.compile(r"(\d{1,10})(?:[.,](\d*))?")


def likely_format(columns: Sequence[Column], is_named_as_date: bool) -> str:
    """One of the numeric formats, or "digits" for dates such as 20250131."""
    values = np.concatenate([_numbers(column) for column in columns])
    if not len(values):
        return "numbers"
    low, high = float(values.min()), float(values.max())
    # The stray 0 that some systems write for a missing time is for the checks to name.
    low = float(values[values != 0].min(initial=high)) if np.mean(values == 0) < 0.5 else low
    for name, ticks in PER_SECOND.items():
        if _EPOCH_RANGE[0] <= low / ticks and high / ticks <= _EPOCH_RANGE[1]:
            return name
    is_whole = bool((values == np.round(values)).all())
    for scale in (1, 10**6) if is_whole else ():
        if 19900101 <= low // scale <= high // scale <= 20600101:
            months, days = values // scale // 100 % 100, values // scale % 100
            if ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all():
                return (
                    "digits"
                    if is_named_as_date or scale > 1 or low // 100 < high // 100
                    else "numbers"
                )
    first, last = (_EXCEL_1970 + seconds / 86400 for seconds in _EPOCH_RANGE)
    if first <= low and high <= last and (is_named_as_date or _look_like_days(values)):
        return "excel"
    return "numbers"


def _look_like_days(values: NDArray[Any]) -> bool:
    """Seconds since midnight have the same size, but seldom such decimals."""
    gaps = np.diff(np.unique(values))
    if not len(gaps) or (np.round(values, 4) == values).all():
        return False
    seconds = values * 86400
    is_on_the_clock = bool((np.abs(seconds - np.round(seconds)) < 0.05).all()) and len(gaps) > 3
    return is_on_the_clock or float(np.median(gaps)) <= 0.05


def _numbers(column: Column) -> NDArray[Any]:
    values = column.values[~column.missing]
    if values.dtype.kind == "O":
        values = np.array(list(filter(is_number, values)), dtype=np.float64)
    return values.compress(np.isfinite(values))


def has_nanoseconds(table: Table, position: int) -> bool:
    """Whether it has epoch seconds with more digits than a float holds, as packet captures do."""
    sample = [] if table.is_typed(position) else table.sample(position)
    return any(re.fullmatch(r"\d{9,10}[.,]\d{8,}", text) for text in sample)


def in_nanoseconds(texts: Column) -> Column:
    matches = [_SECONDS.fullmatch(text) for text in texts.values]
    reject_times(texts, np.array([not match for match in matches]), "is not a time in seconds")
    ticks = [int(m[1] + (m[2] or "").ljust(9, "0")[:9]) if m else 0 for m in matches]
    return replace(texts, values=np.array(ticks))


def as_instants(column: Column, form: str) -> Column:
    """Epoch times as UTC, and Excel's as the clock on the wall."""
    values = np.where(column.missing, 0, column.values)
    if values.dtype.kind == "O":
        reject_times(column, np.array([not is_number(v) for v in values]), "is not a number")
        values = np.array(values.tolist())
    seconds = (values - _EXCEL_1970) * 86400.0 if form == "excel" else values / PER_SECOND[form]
    reject_times(column, ~(np.abs(seconds) < 9e9), f"is too large to be a time in the form {form}")
    if form == "excel":
        return replace(column, values=_rounded_days(values[~column.missing], seconds))
    if np.median(values[~column.missing]) > 0:
        reject_times(column, values == 0, "is the year 1970; if it means no time, mark it missing")
    if values.dtype.kind in "iu":
        return replace(column, values=values.astype(f"datetime64[{form.removeprefix('epoch-')}]"))
    # A float has no digits to spare beyond microseconds.
    whole, part = np.divmod(values, PER_SECOND[form])
    ticks = whole.astype(np.int64) * 10**6 + np.rint(part * 1e6 / PER_SECOND[form]).astype(np.int64)
    return replace(column, values=ticks.view("datetime64[us]"))


def _rounded_days(days: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """To the coarsest tick that the digits allow: a third of a day has no exact decimal."""
    decimals = next((d for d in range(5, 10) if (np.round(days, d) == days).all()), 10)
    slack = 0.6 * 86400 * 10.0**-decimals
    for unit, per_second in (("s", 1), ("ms", 10**3), ("us", 10**6)):
        ticks = np.rint(seconds * per_second)
        if unit == "us" or (np.abs(ticks / per_second - seconds) <= slack).all():
            break
    return np.asarray(ticks, dtype=np.int64).view(f"datetime64[{unit}]")
