"""Errors and limits of a fitted queue's steady-state figures."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import oracles
import reference
from checks import close_to, quiet_fit
from qfast import MMc

FALL = stats.chi2.ppf(0.95, 1) / 2


def rates_at(fit, point):
    return dict(zip(fit.params.index, np.exp(point), strict=True))


def metrics_at(fit, point):
    return fit.queue.replace(**rates_at(fit, point)).metrics().to_numpy()


def metrics_on_the_contour(fit, directions):
    """Where rays from the estimate, in coordinates that make the region round, leave the region."""
    rates = fit.params.to_numpy()
    shape = np.linalg.cholesky(fit.cov().to_numpy() / np.outer(rates, rates))

    def crossing(ray):
        def excess(length):
            return fit.loglik - fit.loglik_at(rates_at(fit, np.log(rates) + length * ray)) - FALL

        return np.log(rates) + optimize.brentq(excess, 1, 4, xtol=1e-8) * ray

    return np.array([metrics_at(fit, crossing(shape @ direction)) for direction in directions])


def assert_limits_are_the_extremes(fit, directions, share_missed):
    table, found = metrics_on_the_contour(fit, directions), fit.metrics()
    low, high = np.log(table.min(axis=0)), np.log(table.max(axis=0))
    for beyond in (low - np.log(found["low"]), np.log(found["high"]) - high):
        assert (beyond > -1e-5 * (high - low)).all()
        assert (beyond < share_missed * (high - low)).all()


def test_limits_are_the_extremes_over_the_likelihood_region():
    counts = MMc(0.6, 0.2, 5).simulate_snapshots(np.arange(500), rng=1)
    angles = np.linspace(0, 2 * math.pi, 200)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    # A ray lies within 0.016 radians of each extreme, and so misses about 1e-4 of the range.
    assert_limits_are_the_extremes(quiet_fit(counts, servers=5), circle, 1e-3)


def test_limits_are_the_extremes_with_three_rates():
    heights, turns = np.linspace(-1, 1, 500), math.pi * (3 - math.sqrt(5)) * np.arange(500)
    radii = np.sqrt(1 - heights**2)
    sphere = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), heights])
    # A ray lies within 0.13 radians of each extreme, and so misses under 1% of the range.
    assert_limits_are_the_extremes(reference.fit("impatient"), sphere, 1e-2)


@pytest.mark.parametrize("name", ["small", "large", "impatient"])
def test_errors_follow_the_delta_method(name):
    fit = reference.fit(name)
    rates = fit.params.to_numpy()
    slopes = oracles.differences(lambda near: metrics_at(fit, near), np.log(rates), 1e-4).T / rates
    errors = np.sqrt(np.diag(slopes @ fit.cov().to_numpy() @ slopes.T))
    assert fit.metrics()["estimate"].to_dict() == close_to(fit.queue.metrics().to_dict(), 1e-12)
    assert fit.metrics()["stderr"].to_numpy() == close_to(errors, 1e-5)


def test_a_metric_that_restates_a_rate_has_that_rates_limits():
    fit = reference.fit("uneven")
    metrics, limits = fit.metrics(0.9)[["low", "high"]], fit.conf_int(0.9)
    arrivals, service = limits.to_numpy()
    assert metrics.loc["mean_arrival_rate"].to_numpy() == close_to(arrivals, 1e-6)
    assert metrics.loc["mean_service"].to_numpy() == close_to(1 / service[::-1], 1e-6)


def test_with_one_free_rate_the_limits_are_the_metrics_at_its_limits():
    fit = reference.refit("small", fixed={"service_rate": 0.17})
    for side, (rate,) in fit.conf_int().items():
        expected = fit.queue.replace(arrival_rate=rate).metrics()
        assert fit.metrics()[side].to_dict() == close_to(expected.to_dict(), 1e-9)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize("name", ["shop", "uneven"])
def test_the_wait_is_unbounded_exactly_when_overload_cannot_be_ruled_out(name, level):
    high = reference.fit(name).metrics(level)["high"]
    assert (high["mean_wait"] == math.inf) == (high["utilization"] >= 1)


def test_wald_limits_are_symmetric():
    metrics = reference.fit("impatient").metrics(0.9, "wald")
    reach = stats.norm.ppf(0.95) * metrics["stderr"]
    assert metrics["low"].tolist() == close_to((metrics["estimate"] - reach).tolist(), 1e-12)
    assert metrics["high"].tolist() == close_to((metrics["estimate"] + reach).tolist(), 1e-12)


each_method = pytest.mark.parametrize("method", ["profile", "wald", "bootstrap"])


@pytest.mark.filterwarnings("ignore::qfast.FitWarning")
@each_method
def test_a_probability_has_limits_between_zero_and_one(method):
    metrics = reference.refit("shop", fixed={"service_rate": 0.145}).metrics(
        method=method, resamples=99, rng=1, workers=1
    )
    _, _, low, high = metrics.loc["wait_probability"]
    assert 0 <= low < high <= 1


@pytest.mark.filterwarnings("ignore::qfast.FitWarning")
@each_method
def test_waiting_is_not_certain_when_overload_is_in_doubt(method):
    metrics = reference.fit("shop").metrics(method=method, resamples=99, rng=1, workers=1)
    assert metrics.loc["utilization", "low"] < 1 < metrics.loc["utilization", "estimate"]
    assert metrics.loc["wait_probability", "low"] < 1
