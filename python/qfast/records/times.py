"""Times as numbers, timestamps or durations, and the units that rates are given in."""

import datetime
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfast.arrays import Floats
from qfast.errors import InputError
from qfast.records.arguments import one_of
from qfast.records.columns import Column, as_numbers, is_number

SECONDS_IN = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "day": Fraction(86400),
    "week": Fraction(7 * 86400),
    "month": Fraction(86400 * 1461, 48),
    "year": Fraction(86400 * 1461, 4),
}

_SPELLED_OUT = {
    "nanosecond": "ns",
    "microsecond": "us",
    "millisecond": "ms",
    "sec": "s",
    "second": "s",
    "minute": "min",
    "hour": "h",
    "d": "day",
}

_TIME_OF_DAY = re.compile(r"\s*(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?\s*", re.ASCII)
_KINDS = {"M": "timestamps", "m": "durations"}

# What plain numbers are counted in, unless the user names their unit.
OWN_UNIT = "time unit"


def unit_named(name: Any, argument: str = "time_unit") -> str:
    if isinstance(name, str):
        name = name.removesuffix("s").lower() if len(name) > 3 else name
        name = _SPELLED_OUT.get(name, name)
    return one_of(argument, name, SECONDS_IN)


@dataclass(frozen=True)
class Clock:
    """Times as ticks. Ticks stay integers until they are differenced, so no digit is lost."""

    ticks: NDArray[Any]
    unit: str
    units_per_tick: Fraction | int = 1
    kind: str = "numbers"  # or "timestamps" or "durations"

    def gaps(self, ascending_ticks: NDArray[Any]) -> Floats:
        if ascending_ticks.dtype.kind != "f":
            ascending_ticks = ascending_ticks.view(np.uint64)  # a signed difference can overflow
        with np.errstate(over="ignore"):
            steps = ascending_ticks[1:] - ascending_ticks[:-1]
        return self.in_units(steps)

    def in_units(self, ticks: NDArray[Any]) -> Floats:
        steps = ticks.astype(np.float64, copy=False)
        if self.units_per_tick == 1:
            return steps
        return steps * float(self.units_per_tick.numerator) / float(self.units_per_tick.denominator)


def read_clock(column: Column, time_unit: str | None) -> Clock:
    """Timestamps and durations are converted to `time_unit`; for plain numbers it is a label."""
    unit = None if time_unit is None else unit_named(time_unit)
    if column.values.dtype.kind in "OUT":
        column = _from_objects(column)
    if column.values.dtype.kind not in "Mm":
        values = as_numbers(column).values
        kind = {"f": np.float64, "u": np.uint64}.get(values.dtype.kind, np.int64)
        return Clock(np.ascontiguousarray(values, dtype=kind), unit or OWN_UNIT)

    values = column.values
    tick, multiple = np.datetime_data(values.dtype)
    if tick in ("Y", "M") and values.dtype.kind == "M":
        values, tick, multiple = values.astype("datetime64[D]"), "D", 1
    tick = {"Y": "year", "M": "month", "W": "week", "D": "day", "m": "min"}.get(tick, tick)
    if tick not in SECONDS_IN:
        raise InputError(f"{column.name} has the type {values.dtype}; convert it to nanoseconds")
    unit = unit or "s"
    size = multiple * SECONDS_IN[tick] / SECONDS_IN[unit]
    return Clock(values.astype(np.int64), unit, size, _KINDS[values.dtype.kind])


def _from_objects(column: Column) -> Column:
    present = column.values[~column.missing]
    if len(present) == 0 or is_number(present[0]):
        return column

    import pandas as pd

    entries = np.where(column.missing, np.array(None), column.values.astype(object))
    if isinstance(present[0], str | datetime.time) and _TIME_OF_DAY.fullmatch(str(present[0])):
        return _from_times_of_day(column)
    is_duration = isinstance(present[0], datetime.timedelta | np.timedelta64)
    expected = (
        (datetime.timedelta, np.timedelta64) if is_duration else (str, datetime.date, np.datetime64)
    )
    rule = "is not a duration" if is_duration else "is not a date and time in ISO 8601 form"
    rule += "; times are all numbers, all timestamps such as 2025-01-31 14:05:00, or all durations"
    column.reject(np.array([not isinstance(entry, expected) for entry in entries]), rule)
    if is_duration:
        return replace(column, values=pd.to_timedelta(entries).to_numpy())

    stamps = pd.to_datetime(entries, format="ISO8601", utc=True, errors="coerce")
    # pandas would read "now" and "today" off the wall clock.
    is_word = np.array([isinstance(entry, str) and entry[:1].isalpha() for entry in entries])
    column.reject(np.asarray(stamps.isna()) | is_word, rule)
    zoned = np.array([has_zone(entry) for entry in entries])
    column.reject(
        zoned != has_zone(present[0]),
        "differs from the first time in having a zone or not; give all a zone, or none",
    )
    return replace(column, values=stamps.tz_convert(None).to_numpy())


def _from_times_of_day(column: Column) -> Column:
    """As durations since midnight."""
    matches = [_TIME_OF_DAY.fullmatch(str(entry)) for entry in column.values]
    column.reject(
        np.array([match is None for match in matches]),
        "is not a time of day such as 14:05:00, as the first time is",
    )
    seconds = [3600 * int(m[1]) + 60 * int(m[2]) + float(m[3] or 0) if m else 0 for m in matches]
    return replace(column, values=np.round(1e9 * np.array(seconds)).astype("timedelta64[ns]"))


def has_zone(entry: Any) -> bool:
    if isinstance(entry, str):
        after_date = entry.strip()[10:]
        return "+" in after_date or "-" in after_date or after_date.endswith("Z")
    return getattr(entry, "tzinfo", None) is not None
