"""What a reader finds in the printed summary."""

import math
import re

import pytest

import reference
from checks import close_to, quiet_fit


def row(summary, label):
    """The numbers in a row of the table, and its unit."""
    (line,) = (line for line in summary.splitlines() if line.strip().startswith(label + "  "))
    *cells, unit = re.split(r"\s{2,}| to (?=\S+  )", line.strip())[1:]
    return [float({"infinite": "inf", "-": "inf"}.get(cell, cell)) for cell in cells], unit


def prose(fit):
    return " ".join(fit.summary().split())


def test_print_shows_the_summary_which_opens_with_the_model():
    fit = reference.fit("impatient")
    assert str(fit) == fit.summary()
    assert str(fit).startswith("M/M/8/18 queue with abandonment, from 2,000 snapshots (exact")


def test_a_rate_and_its_mean_time_are_both_labelled_with_their_units():
    fit = reference.refit("small", time_unit="min")
    rate, error = fit.params["service_rate"], fit.stderr["service_rate"]
    low, high = fit.conf_int().loc["service_rate"]
    # Three significant digits are right to half a percent.
    assert row(str(fit), "Service rate") == (close_to([rate, error, low, high], 5e-3), "per min")
    mean_time = [1 / rate, error / rate**2, 1 / high, 1 / low]
    assert row(str(fit), "mean service time") == (close_to(mean_time, 5e-3), "min")


@pytest.mark.parametrize(
    ("rate", "unit", "expected"),
    [
        (0.25, None, ([4], "time units")),
        (1 / 7200, "s", ([2], "h")),
        (2, "min", ([30], "s")),
        (200, "s", ([5], "ms")),
        (1 / 240, "h", ([10], "days")),
    ],
)
def test_a_mean_time_is_worded_in_an_everyday_unit(rate, unit, expected):
    fixed = {"arrival_rate": rate, "service_rate": rate}
    summary = str(quiet_fit([1, 2], servers=2, fixed=fixed, time_unit=unit))
    assert row(summary, "mean service time") == expected
    assert row(summary, "Service rate (fixed)")[0] == close_to([rate], 5e-3)


@pytest.mark.parametrize(
    ("label", "metric", "factor", "unit"),
    [
        ("load on the servers", "utilization", 100, "%"),
        ("jobs that must wait", "wait_probability", 100, "%"),
        ("mean wait", "mean_wait", 1, "time units"),
        ("mean time in the system", "mean_sojourn", 1, "time units"),
        ("mean number waiting", "mean_in_queue", 1, "jobs"),
        ("mean number present", "mean_in_system", 1, "jobs"),
        ("jobs turned away", "loss_share", 100, "%"),
        ("jobs that give up", "abandonment_share", 100, "%"),
    ],
)
def test_each_metric_is_shown_in_words(label, metric, factor, unit):
    fit = reference.fit("impatient")
    expected = (factor * fit.metrics(method="wald").loc[metric]).tolist()
    assert row(fit.summary(method="wald"), label) == (close_to(expected, 5e-3), unit)


def test_waiting_is_not_mentioned_where_nobody_can_wait():
    summary = str(quiet_fit(*reference.record("large"), servers=math.inf))
    assert "mean number present" in summary
    assert "mean wait" not in summary


def test_the_level_and_the_method_are_stated():
    summary = reference.fit("small").summary(0.9, "bootstrap", resamples=39, rng=1, workers=1)
    assert "90% interval" in summary
    assert "Intervals: parametric bootstrap. Log-likelihood -651.449411" in summary


def test_warnings_and_unbounded_limits_are_in_words():
    fit = quiet_fit([0, 4, 0, 4, 0, 4, 0], servers=math.inf)
    assert row(str(fit), "Arrival rate")[0][-1] == math.inf
    assert f"Warning: {fit.warnings[0].message}" in prose(fit)
    assert max(len(line) for line in str(fit).splitlines()) <= 100


def test_runs_and_missing_counts_are_reported():
    fit = quiet_fit([1, 2, None, 2, 0, 1], groups=list("aaaabb"), servers=math.inf)
    assert "5 snapshots in 2 runs" in prose(fit)
    assert "Missing counts, summed out: 1." in prose(fit)
