"""Wald and profile intervals of the rates, and how often they cover."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import reference
from checks import FALSE_ALARM, close_to, quiet_fit
from qfast import FitWarning, InputError, MMc


def fall_with_one_rate_held(fit, name, value):
    others = fit.params.drop(name)

    def fall(point):
        rates = dict(zip(others.index, np.exp(point), strict=True))
        return fit.loglik - fit.loglik_at(rates | {name: value})

    options = {"xatol": 1e-6, "fatol": 1e-9}
    return optimize.minimize(fall, np.log(others), method="Nelder-Mead", options=options).fun


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_wald_limits_lie_a_normal_quantile_of_errors_away(level):
    fit = reference.fit("impatient")
    reach = stats.norm.ppf((1 + level) / 2) * fit.stderr
    limits = fit.conf_int(level, "wald")
    assert limits["low"].to_dict() == close_to((fit.params - reach).to_dict(), 1e-12)
    assert limits["high"].to_dict() == close_to((fit.params + reach).to_dict(), 1e-12)


def test_a_wald_limit_below_zero_is_cut_with_a_warning():
    fit = quiet_fit([0, 0, 0, 1, 0, 0], servers=math.inf, fixed={"service_rate": 1})
    with pytest.warns(FitWarning, match="below zero"):
        assert fit.conf_int(method="wald").loc["arrival_rate", "low"] == 0


@pytest.mark.parametrize(
    ("name", "likelihood", "level"),
    [
        ("shop", "exact", 0.95),
        ("shop", "ou", 0.95),
        ("large", "exact", 0.999),
        ("uneven", "exact", 0.5),
        ("impatient", "exact", 0.95),
    ],
)
def test_profile_limits_lie_where_the_best_likelihood_has_fallen_enough(name, likelihood, level):
    fit = reference.fit(name, likelihood)
    for rate, (low, high) in fit.conf_int(level).iterrows():
        assert low < fit.params[rate] < high
        falls = [fall_with_one_rate_held(fit, rate, limit) for limit in (low, high)]
        assert falls == pytest.approx([stats.chi2.ppf(level, 1) / 2] * 2, abs=1e-5)


def test_a_profile_can_be_closed_below_and_open_above():
    fit = quiet_fit([0, 4, 0, 4, 0, 4, 0], servers=math.inf)
    low, high = fit.conf_int().loc["service_rate"]
    assert high == math.inf
    fall = fall_with_one_rate_held(fit, "service_rate", low)
    assert fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=1e-5)


@pytest.mark.long
def test_intervals_and_regions_cover_as_often_as_they_claim():
    queue, times, records = MMc(0.75, 0.175, 5), np.arange(400), 400
    truth, rng = np.array([0.75, 0.175]), np.random.default_rng(1)
    covered = []
    for _ in range(records):
        fit = quiet_fit(queue.simulate_snapshots(times, rng=rng), servers=5)
        # At 80%, a fixed number of records can show too much coverage as well as too little.
        limits = np.array([fit.conf_int(0.8, method) for method in ("profile", "wald")])
        inside = (limits[..., 0] < truth) & (truth < limits[..., 1])
        region = fit.region("arrival_rate", "service_rate", 0.8)
        covered.append([*inside.ravel(), region.contains(*truth)])
    least, most = stats.binom.interval(1 - FALSE_ALARM, records, 0.8)
    assert all(least <= hits <= most for hits in np.sum(covered, axis=0))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"confidence_level": 95}, "confidence_level must lie between 0 and 1"),
        ({"confidence_level": 0}, "confidence_level must lie between 0 and 1"),
        ({"method": "guess"}, "method must be one of"),
        ({"method": "bootstrap", "resamples": 0}, "resamples must be a whole number"),
    ],
)
def test_a_bad_argument_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        reference.fit("shop").conf_int(**keywords)
