"""Numbers, timestamps and durations as times."""

import datetime
import math
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

import reference
from checks import close_to, quiet_fit
from qfast import InputError, fit_snapshots

EPOCH_NANOSECONDS = [1_700_000_000_000_000_000 + offset for offset in (0, 100, 200)]


def span_of(times, **keywords):
    """With nobody leaving, no arrival in a time t has a log-likelihood of -t at unit rate."""
    rates = {"arrival_rate": 1, "service_rate": 0}
    return -fit_snapshots([0] * len(times), times, servers=math.inf, fixed=rates, **keywords).loglik


BERLIN = ZoneInfo("Europe/Berlin")
NAIVE = [datetime.datetime(2025, 3, 30, 1, 50), datetime.datetime(2025, 3, 30, 3, 10)]
ZONED = [moment.replace(tzinfo=BERLIN) for moment in NAIVE]

ACROSS_A_CLOCK_CHANGE = {
    "datetime": ZONED,
    "text": ["2025-03-30T01:50:00+01:00", "2025-03-30T03:10:00+02:00"],
    "pandas index": pd.DatetimeIndex(NAIVE).tz_localize("Europe/Berlin"),
    "pandas series": pd.Series(NAIVE).dt.tz_localize("Europe/Berlin"),
    "polars": pl.Series(NAIVE).dt.replace_time_zone("Europe/Berlin"),
}

TWO_DAYS = {
    "text": ["2024-02-28", "2024-03-01"],
    "numpy text": np.array(["2024-02-28 06:00", "2024-03-01 06:00"]),
    "dates": [datetime.date(2024, 2, 28), datetime.date(2024, 3, 1)],
    "numpy days": np.array([5, 7], dtype="datetime64[D]"),
    "numpy half-days": np.array([0, 4], dtype="datetime64[12h]"),
    "numpy durations": np.array([0, 48], dtype="timedelta64[h]"),
    "durations": [datetime.timedelta(0), datetime.timedelta(days=2)],
    "pandas durations": pd.to_timedelta([1, 3], unit="D"),
    "pandas periods": pd.period_range("2024-02-28", periods=3, freq="D"),
    "pandas text": pd.Series(["2024-02-28", "2024-03-01"]),
    "polars dates": pl.Series([datetime.date(2024, 2, 28), datetime.date(2024, 3, 1)]),
    "polars durations": pl.Series([datetime.timedelta(0), datetime.timedelta(days=2)]),
}

A_HUNDRED_NANOSECONDS_APART = {
    "list": EPOCH_NANOSECONDS,
    "unsigned": np.array(EPOCH_NANOSECONDS, dtype=np.uint64),
    "numpy": np.array(EPOCH_NANOSECONDS, dtype="datetime64[ns]"),
    "text": [f"2023-11-14T22:13:20.000000{k}00Z" for k in range(3)],
    "pandas": pd.to_datetime(EPOCH_NANOSECONDS),
    "pandas timestamps": list(pd.to_datetime(EPOCH_NANOSECONDS)),
    "polars": pl.Series(EPOCH_NANOSECONDS).cast(pl.Datetime("ns")),
}


@pytest.mark.parametrize("kind", ACROSS_A_CLOCK_CHANGE)
def test_a_change_of_clocks_adds_no_time(kind):
    assert span_of(ACROSS_A_CLOCK_CHANGE[kind]) == 1200


@pytest.mark.parametrize("kind", TWO_DAYS)
def test_every_kind_of_time_is_read_in_seconds(kind):
    assert span_of(TWO_DAYS[kind]) == 2 * 86400


@pytest.mark.parametrize("kind", A_HUNDRED_NANOSECONDS_APART)
def test_epoch_nanoseconds_keep_their_last_digits(kind):
    assert span_of(A_HUNDRED_NANOSECONDS_APART[kind], time_unit="ns") == 200


@pytest.mark.parametrize(
    "container", [list, pl.Series, lambda data: pd.Series(data, dtype="Int64")]
)
def test_a_missing_time_does_not_cost_the_others_their_digits(container):
    times = container([*EPOCH_NANOSECONDS, None])
    rates = {"arrival_rate": 1, "service_rate": 0}
    assert fit_snapshots([0, 0, 0, None], times, servers=math.inf, fixed=rates).loglik == -200


def test_a_gap_may_exceed_the_range_of_signed_integers():
    assert span_of([-(2**62) - 2**61, 2**62 + 2**61]) == 3 * 2.0**62


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("ms", 1.728e8), ("min", 2880), ("minutes", 2880), ("h", 48), ("Days", 2), ("week", 2 / 7)],
)
def test_timestamps_are_converted_to_the_unit(unit, expected):
    assert span_of(TWO_DAYS["text"], time_unit=unit) == close_to(expected, 1e-15)


def test_calendar_months_have_their_own_lengths():
    assert span_of(np.array(["2024-02", "2024-03"], dtype="datetime64[M]"), time_unit="day") == 29


def test_plain_numbers_keep_their_own_unit_which_can_be_named():
    named = reference.refit("small", time_unit="hours")
    assert named.params.equals(reference.fit("small").params)
    assert (named.time_unit, reference.fit("small").time_unit) == ("h", "time unit")


def test_a_pandas_time_index_supplies_the_times():
    counts, _ = reference.record("small")
    series = pd.Series(counts, index=pd.date_range("2025-01-01", periods=len(counts), freq="min"))
    fit = quiet_fit(series, servers=50)
    assert fit.time_unit == "s"
    assert (60 * fit.params).to_dict() == close_to(reference.answers("small")["params"], 1e-4)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 1, math.inf], "times, row 2: inf is not finite"),
        ([0, "2025-01-01"], "times, row 1: '2025-01-01' is not a number"),
        (["2025-01-01", 7], "times, row 1: 7 is not a date and time"),
        (["2025-01-01", "2025-02-30"], "times, row 1: '2025-02-30' is not a date and time"),
        (["01/02/2025", "02/02/2025"], "times, row 0: '01/02/2025' can be read day-first or month"),
        (["2025-01-01", "now"], "times, row 1: 'now' is not a date and time"),
        ([NAIVE[0], ZONED[1]], "times, row 1: .* having a zone"),
        ([datetime.timedelta(0), NAIVE[0]], "times, row 1: .* is not a duration"),
        (pd.to_datetime(["2025-01-01", None]), "times, row 1: the value is missing"),
        ([-1e308, 1e308], "times, row 0: .* is outside the limits"),
    ],
)
def test_a_bad_time_is_named(times, message):
    with pytest.raises(InputError, match=message):
        span_of(times)
