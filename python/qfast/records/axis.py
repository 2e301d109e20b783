"""One axis for several columns of times, and the way back from it to the user's kind of time."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfast.arrays import Floats
from qfast.errors import InputError
from qfast.records.columns import Column, as_column
from qfast.records.times import OWN_UNIT, SECONDS_IN, Clock, has_zone, read_clock


@dataclass(frozen=True)
class Axis:
    """Times as floats: how many units each lies after an origin, which is held exactly."""

    name: str  # of the column that set it
    origin: Fraction  # in units
    unit: str
    kind: str
    zone: Any
    is_float: bool

    @classmethod
    def through(cls, column: Column, time_unit: str | None) -> "Axis":
        """The axis whose origin is the column's earliest time."""
        clock = read_clock(column, None if time_unit == OWN_UNIT else time_unit)
        origin = Fraction(clock.ticks[~column.missing].min().item()) * clock.units_per_tick
        return cls(
            column.name,
            origin,
            clock.unit,
            clock.kind,
            _zone_of(column),
            clock.ticks.dtype.kind == "f",
        )

    def clock_of(self, column: Column) -> Clock:
        return read_clock(column, None if self.unit == OWN_UNIT else self.unit)

    def offsets(self, column: Column) -> Floats:
        """NaN where a time is missing."""
        if column.missing.all():
            return np.full(len(column), np.nan)
        clock = self.clock_of(column)
        if clock.kind != self.kind:
            raise InputError(
                f"{column.name} holds {clock.kind} but {self.name} holds {self.kind}; "
                "give all times in the same form"
            )
        if (_zone_of(column) is None) != (self.zone is None):
            raise InputError(
                f"only one of {column.name} and {self.name} has a time zone; give both one, or none"
            )
        origin = self.origin / clock.units_per_tick
        if clock.ticks.dtype.kind == "f" or abs(origin) >= 2**63:
            offsets = clock.in_units(clock.ticks - float(origin))
        else:
            whole = math.floor(origin)
            steps = (clock.ticks.view(np.uint64) - np.uint64(whole % 2**64)).view(np.int64)
            offsets = clock.in_units(steps - float(origin - whole))
        offsets[column.missing] = np.nan
        return offsets

    def offset(self, name: str, time: Any) -> float:
        column = as_column(name, [time])
        column.require(True, "give a time, or leave the argument out")
        return float(self.offsets(column)[0])

    def round_off(self, offsets: Floats) -> Floats:
        """How far apart equal times can be after a user's own sums, near each of these."""
        origin = abs(float(self.origin)) if self.is_float else 0
        return 4 * np.spacing(origin + np.abs(offsets))

    def without_shift(self) -> "Axis":
        """Floats lose digits to a shift and back, and gain nothing."""
        return replace(self, origin=Fraction(0)) if self.is_float else self

    def times(self, offsets: Floats) -> Any:
        """Numbers, timestamps or durations again. NaN becomes a missing time."""
        if self.kind == "numbers":
            is_whole = self.origin.denominator == 1 and (offsets == np.round(offsets)).all()
            if is_whole and 2**53 < abs(self.origin) < 2**62:  # too many digits for a float
                return offsets.astype(np.int64) + int(self.origin)
            return offsets + float(self.origin)

        import pandas as pd

        # Over more than a few hours, a float's last digits are coarser than nanoseconds.
        seconds = SECONDS_IN[self.unit]
        tick = "us" if np.nanmax(np.abs(offsets), initial=0) * seconds > 1e4 else "ns"
        per_unit = seconds / SECONDS_IN[tick]
        steps = np.round(offsets * float(per_unit)).astype(f"timedelta64[{tick}]")
        durations = steps + np.timedelta64(round(self.origin * per_unit), tick)  # type: ignore[call-overload]
        if self.kind == "durations":
            return pd.TimedeltaIndex(durations)
        stamps = pd.DatetimeIndex(durations.view(f"datetime64[{tick}]"))
        return stamps if self.zone is None else stamps.tz_localize("UTC").tz_convert(self.zone)


def _zone_of(column: Column) -> Any:
    """Text that gives offsets from UTC has no rule for later times, so its last offset stays."""
    if column.values.dtype.kind not in "OUT" or column.missing.all():
        return column.zone
    last = column.values[~column.missing][-1]
    if not has_zone(last):
        return None

    import pandas as pd

    return pd.Timestamp(str(last) if isinstance(last, str) else last).tzinfo


def wall_clock(column: Column) -> NDArray[np.datetime64]:
    """Timestamps, none of them missing, as the clock on the wall showed them."""
    import pandas as pd

    if column.values.dtype.kind != "M":
        entries = column.values.astype(object)
        if _zone_of(column) is not None:
            entries = np.array([pd.Timestamp(entry).tz_localize(None) for entry in entries])
        return pd.to_datetime(entries, format="ISO8601").to_numpy()
    if column.zone is None:
        return column.values
    stamps = pd.DatetimeIndex(column.values).tz_localize("UTC")
    return stamps.tz_convert(column.zone).tz_localize(None).to_numpy()


def read_edges(column: Column, time_unit: str | None) -> tuple[Axis, Floats]:
    """The boundaries of consecutive periods."""
    if len(column) < 2:
        raise InputError(f"{column.name} needs at least two times: the start and end of a period")
    column.require(True, "every period needs its start and end")
    axis = Axis.through(column, time_unit)
    with np.errstate(over="ignore"):
        offsets = axis.offsets(column)
    column.reject(np.isinf(offsets), "is too far from the first edge; use a larger unit of time")
    column.reject(
        np.diff(offsets, prepend=-np.inf) <= 0, "is not after the edge before it; edges must rise"
    )
    return axis, offsets
