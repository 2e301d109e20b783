"""Each family of service times, with and without censoring."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from checks import close_to
from core_access import core_of
from laws import SMOOTH, twin
from oracles import differences
from qfast import (
    Distribution,
    InputError,
    compare_services,
    fit_jobs,
    fit_samples,
    likelihood_ratio_test,
)


def censored_sample(family, cv, size=300, seed=1):
    rng = np.random.default_rng(seed)
    times, cuts = twin(family, 2, cv).rvs(size, random_state=rng), rng.uniform(0, 8, size)
    return np.minimum(times, cuts), times <= cuts


def fit_censored(times, ended, family):
    """Every job starts so long before the end of the watch, and none waits."""
    starts = -times
    return fit_jobs(
        starts, starts, np.where(ended, 0, np.nan), servers=math.inf, service=family, window=(-9, 0)
    )


def slow_loglik(times, ended, family, rate, cv=1.0):
    law = twin(family, 1 / rate, cv)
    return law.logpdf(times[ended]).sum() + law.logsf(times[~ended]).sum()


CASES = [("exponential", 1)] + [(family, cv) for family in SMOOTH[1:] for cv in (0.02, 0.5, 1, 2.5)]


@pytest.mark.parametrize(("family", "cv"), CASES)
def test_the_likelihood_and_its_derivatives(family, cv):
    times, ended = censored_sample(family, cv)
    fit = fit_censored(times, ended, family)
    arrival_part = len(times) * (math.log(len(times) / 9) - 1)
    assert fit.loglik == pytest.approx(
        arrival_part + slow_loglik(times, ended, family, *fit.params[1:]), abs=1e-7
    )
    assert (abs(fit.params[1:] - [0.5, cv][: len(fit.params) - 1]) < 5 * fit.stderr[1:]).all()
    likelihood, best = core_of(fit)
    # Three standard errors out, and at a whole gamma shape, where a continued fraction ends early.
    for point in (
        best + 3 * (fit.stderr / fit.params).to_numpy(),
        np.log([30, 0.5, cv][: len(best)]),
    ):
        found, step = likelihood.derivatives(point, -math.inf), 1e-3 * min(cv, 1)
        slopes = differences(lambda p: likelihood.value(p, -math.inf), point, step)
        bends = differences(lambda p: likelihood.derivatives(p, -math.inf).gradient, point, step)
        np.testing.assert_allclose(found.gradient, slopes, rtol=1e-6, atol=1e-4)
        np.testing.assert_allclose(found.hessian, bends, rtol=1e-6, atol=1e-4)
        np.testing.assert_allclose(
            likelihood.scores(point).sum(axis=0), slopes, rtol=1e-6, atol=1e-4
        )


@pytest.mark.parametrize("family", SMOOTH[1:])
def test_a_job_that_has_run_for_very_long(family):
    times, ended = np.array([1, 1.1, 1.3, 0.9, 8]), np.arange(5) < 4
    fit = fit_censored(times, ended, family)
    at = {"arrival_rate": 1, "service_rate": 1, "service_cv": 0.15}
    assert fit.loglik_at(at) == close_to(-9 + slow_loglik(times, ended, family, 1, 0.15), 1e-9)


def test_the_uniform_ends_maximise_the_censored_likelihood():
    times, ended = censored_sample("uniform", 0.4, size=12, seed=3)
    times, ended = np.append(times, [3.3, 3.35]), np.append(ended, [False, False])
    fit, low = fit_censored(times, ended, "uniform"), times[ended].min()

    def loss(high):
        law = stats.uniform(low, high - low)
        return -law.logpdf(times[ended]).sum() - law.logsf(times[~ended]).sum()

    best = optimize.minimize_scalar(loss, bounds=(times.max(), 9), options={"xatol": 1e-9})
    assert fit.queue.service.parameters == close_to({"low": low, "high": best.x}, 1e-6)
    assert fit.loglik == pytest.approx(14 * (math.log(14 / 9) - 1) - best.fun, abs=1e-8)


@pytest.mark.parametrize("family", ["uniform", "empirical"])
@pytest.mark.long
def test_intervals_cover_where_the_likelihood_is_not_smooth(family):
    law, rng, covered = Distribution("uniform", 2, 0.3), np.random.default_rng(1), []
    for _ in range(400):
        low, high = (
            fit_samples([9], law.sample(200, rng=rng), service=family).conf_int()[1:].to_numpy().T
        )
        covered.append((low <= [0.5, 0.3]) & (high >= [0.5, 0.3]))
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=5 * math.sqrt(0.95 * 0.05 / 400))


def test_the_empirical_law_is_kaplan_and_meiers():
    times, ended = censored_sample("gamma", 0.5)
    law = stats.ecdf(stats.CensoredData(times[ended], right=times[~ended])).cdf
    weights = np.diff(law.probabilities, prepend=0)
    weights[-1] += 1 - weights.sum()
    mean = weights @ law.quantiles
    expected = [1 / mean, math.sqrt(weights @ (law.quantiles / mean - 1) ** 2)]
    fit = fit_censored(times, ended, "empirical")
    assert list(fit.params[1:]) == close_to(expected, 1e-9)
    assert [fit.queue.service.rate, fit.queue.service.cv] == close_to(expected, 1e-9)


@pytest.mark.parametrize("family", ["deterministic", "empirical"])
def test_equal_times(family):
    fit = fit_samples([4] * 100, [2] * 50, service=family)
    assert list(fit.conf_int().loc["service_rate"]) == close_to([0.5, 0.5], 1e-8)
    assert fit.metrics().loc["mean_wait", "estimate"] == close_to(1, 1e-9)
    assert fit.warnings == []


@pytest.mark.parametrize(
    ("family", "cv"), [("gamma", 1.6), ("lognormal", 1), ("weibull", 0.3), ("uniform", 0.3)]
)
def test_the_right_family_has_the_lowest_aic(family, cv):
    times, ended = censored_sample(family, cv, size=4000)
    table = compare_services(times, unfinished=~ended)
    assert (table.index[0], table["delta_aic"].iloc[0]) == (family, 0)
    for name, row in table.drop("uniform").iterrows():
        expected = slow_loglik(times, ended, name, 1 / row["mean"], row["cv"])
        assert row["aic"] == close_to(2 * (1 if name == "exponential" else 2) - 2 * expected, 1e-9)


def test_a_family_that_cannot_fit_comes_last_with_the_reason():
    table = compare_services([0, 2, 4])
    assert list(table.index[:2]) == ["exponential", "uniform"]
    assert table["reason"][2:].str.contains("row 0: the service took no time").all()


def test_exponential_is_nested_in_gamma_but_not_in_lognormal():
    times = Distribution("gamma", 1, 0.8).sample(500, rng=1)
    plain, gamma, lognormal = (fit_samples([3, 4], times, service=each) for each in SMOOTH[:3])
    test = likelihood_ratio_test(plain, gamma)
    assert (test.df, test.p_value < 1e-4) == (1, True)
    with pytest.raises(InputError, match="families differ"):
        likelihood_ratio_test(plain, lognormal)


def test_a_family_without_a_likelihood_refuses_a_fixed_value_that_it_cannot_judge():
    rng = np.random.default_rng(1)
    samples = rng.exponential(2, 500), rng.uniform(0.5, 1.5, 500)
    with pytest.raises(InputError, match="uniform family cannot have service_cv fixed"):
        fit_samples(*samples, service="uniform", fixed={"service_cv": 0.9})
    with pytest.raises(InputError, match="over 5 standard errors from the fixed service_rate"):
        fit_samples(*samples, service="empirical", fixed={"service_rate": 2})
    near = fit_samples(*samples, service="empirical", fixed={"service_rate": 1})
    assert near.queue.service.mean == close_to(1, 1e-12)
