"""Records that cannot give what is asked of them get a warning and honest intervals."""

import math

import numpy as np
import pytest

import qfast
import reference
from checks import close_to, codes, quiet_fit
from qfast import FitWarning, InputError, MMc

ALTERNATING = [0, 4, 0, 4, 0, 4, 0]


@pytest.mark.parametrize("optimizer", ["newton", "cross-entropy"])
def test_gaps_that_are_too_long_leave_only_the_ratio(optimizer):
    with pytest.warns(FitWarning, match="gaps are too long to separate the rates"):
        fit = qfast.fit_snapshots(ALTERNATING, servers=math.inf, optimizer=optimizer, rng=1)
    assert codes(fit) == ["unidentified"]
    assert fit.params["arrival_rate"] / fit.params["service_rate"] == close_to(2, 1e-4)
    assert fit.stderr.tolist() == [math.inf, math.inf]
    for method in ("profile", "wald", "bootstrap"):
        limits = fit.conf_int(method=method, resamples=99, rng=1, workers=1)
        assert limits["high"].tolist() == [math.inf, math.inf]


def test_the_ratio_keeps_a_finite_interval_when_the_rates_have_none():
    present = quiet_fit(ALTERNATING, servers=math.inf).metrics().loc["mean_in_system"]
    # The six counts after the first are then independent Poisson draws with mean 2.
    assert present["stderr"] == close_to(math.sqrt(2 / 6), 1e-3)
    assert 0 < present["low"] < 2 < present["high"] < 5


@pytest.mark.parametrize("optimizer", ["newton", "cross-entropy"])
def test_a_queue_that_stays_empty_has_its_arrival_rate_at_the_boundary(optimizer):
    keywords = {"fixed": {"service_rate": 1}, "optimizer": optimizer, "rng": 1}
    with pytest.warns(FitWarning, match="arrival rate is 0"):
        fit = qfast.fit_snapshots([0] * 11, servers=math.inf, **keywords)
    assert codes(fit) == ["boundary"]
    assert fit.params.to_dict() == {"arrival_rate": 0}
    assert fit.conf_int().loc["arrival_rate"].tolist() == pytest.approx([0, 0.303855], abs=1e-6)


def test_simulation_is_refused_where_it_could_only_repeat_a_zero():
    fit = quiet_fit([0] * 11, servers=math.inf, fixed={"service_rate": 1})
    with pytest.raises(InputError, match="cannot bound a rate that is estimated at 0"):
        fit.conf_int(method="bootstrap")
    with pytest.raises(InputError, match="positive, finite estimate"):
        fit.bias_correction()


@pytest.mark.parametrize("servers", [1, 3, math.inf])
def test_a_queue_that_stays_empty_says_nothing_of_service(servers):
    fit = quiet_fit([0] * 11, servers=servers)
    assert "unidentified" in codes(fit)
    assert fit.conf_int().loc["service_rate"].tolist() == [0, math.inf]


@pytest.mark.parametrize("servers", [2, math.inf])
def test_a_count_that_never_moves_bounds_both_rates_from_above(servers):
    fit = quiet_fit([3] * 50, servers=servers)
    assert fit.params.tolist() == [0, 0]
    assert "boundary" in codes(fit)
    # Nothing happens in 49 time units with probability exp(-49 rate), and 1.92 is half of 1.96^2.
    highest = [1.920729 / 49, 1.920729 / 49 / min(servers, 3)]
    assert fit.conf_int()["high"].tolist() == close_to(highest, 1e-4)


def test_patience_is_unidentified_if_nobody_ever_waits():
    counts = MMc(2, 1, 40).simulate_snapshots(0.2 * np.arange(500), rng=1)
    fit = quiet_fit(counts, servers=40, abandonment=True)
    assert codes(fit) == ["unidentified"]
    assert "abandonment rate" in fit.warnings[0].message
    assert fit.conf_int().loc["abandonment_rate"].tolist() == [0, math.inf]
    plain = quiet_fit(counts, servers=40)
    assert fit.stderr.iloc[:2].tolist() == close_to(plain.stderr.tolist(), 1e-4)


def test_an_overloaded_record_is_fitted_with_a_warning():
    times = 0.2 * np.arange(3000)
    counts = MMc(5, 1, 4).simulate_snapshots(times, initial=0, rng=1)
    with pytest.warns(FitWarning, match="no steady state"):
        fit = qfast.fit_snapshots(counts, times, servers=4)
    assert codes(fit) == ["overload"]
    assert np.isfinite(fit.conf_int()).all(axis=None)
    assert fit.metrics().loc["mean_wait", "estimate"] == math.inf


@pytest.mark.parametrize(("name", "where"), [("shop", "outside"), ("small", "in")])
def test_ou_with_finite_servers_always_warns(name, where):
    (warning,) = reference.fit(name, "ou").warnings[:1]
    assert warning.code == "approximation"
    assert "intervals are too narrow" in warning.message
    assert f"this record is {where} that range" in warning.message


@pytest.mark.parametrize(("name", "expected"), [("uneven", ["approximation"]), ("large", [])])
def test_ou_with_infinite_servers_warns_only_of_small_counts(name, expected):
    assert codes(quiet_fit(*reference.record(name), servers=math.inf, likelihood="ou")) == expected


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(FitWarning) as raised:
        qfast.fit_snapshots(ALTERNATING, servers=math.inf)
    assert raised[0].filename == __file__
