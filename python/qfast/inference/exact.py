"""Chi-square intervals for the rate of a Poisson process."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from qfast.inference.model import Events
from qfast.records import arguments
from qfast.records.durations import read_duration

if TYPE_CHECKING:
    import pandas as pd


def exact_limits(events: Events, confidence_level: float) -> tuple[float, float]:
    from scipy import special

    tail = (1 - confidence_level) / 2
    if events.exposure == 0:
        return 0, math.inf
    low = special.gammaincinv(events.count, tail) if events.count else 0
    high = special.gammainccinv(events.count + (not events.ends_with_one), tail)
    return float(low) / events.exposure, float(high) / events.exposure


def poisson_rate(
    count: int, duration: Any, confidence_level: float = 0.95, *, time_unit: str | None = None
) -> pd.Series[float]:
    """`estimate`, `stderr`, and Garwood's `low` and `high`, which never cover too seldom."""
    import pandas as pd

    events = arguments.whole_number("count", count, least=0)
    time = read_duration("duration", duration, time_unit)[0]
    low, high = exact_limits(Events(events, time, False), arguments.confidence(confidence_level))
    return pd.Series(
        {"estimate": events / time, "stderr": events**0.5 / time, "low": low, "high": high}
    )
