"""Counts whose rates follow formulas."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import changing
from changing import ANSWERS, FORMULAS, Case
from checks import close_to, codes, quiet_fit
from qfast import CrossEntropy, FitWarning, InputError, MtMtc, fit_snapshots

INF = math.inf


def fit_periods(table=None, **keywords):
    table = changing.periods() if table is None else table
    keywords = FORMULAS | keywords
    return fit_snapshots(table["count"], table["time"], servers=INF, covariates=table, **keywords)


def shifts(rates, rows=1200, seed=2):
    """Levels a, b, c, ... take turns for ten rows each."""
    level = np.arange(rows) // 10 % len(rates)
    counts = MtMtc(np.arange(rows), np.take(rates, level[1:]), 0.5).simulate_snapshots(rng=seed)
    return counts, {"shift": np.take(list("abcd"), level)}


def test_the_reference_record():
    fit, known = fit_periods(), ANSWERS["periods"]["exact"]
    assert dict(fit.params) == close_to(known["params"], rel=1e-4)
    assert dict(fit.stderr) == close_to(known["stderr"], rel=0.01)
    assert fit.loglik == pytest.approx(known["loglik"], abs=1e-6)
    assert fit.loglik_at(known["truth"]) == pytest.approx(known["loglik_at_truth"], abs=1e-6)
    assert (fit.converged, fit.warnings, fit.nobs) == (True, [], 1000)


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 1e9), (1e-9, 0), (1e150, 0), (-1, 1e7)])
def test_a_covariates_unit_and_origin_change_only_its_coefficients(factor, shift):
    plain, table = fit_periods(), changing.periods()
    moved = fit_periods(table.assign(x=factor * table["x"] + shift))
    assert moved.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert moved.warnings == []
    assert moved.params["arrival.x"] * factor == close_to(plain.params["arrival.x"], rel=1e-6)
    assert moved.stderr["arrival.x"] * abs(factor) == close_to(plain.stderr["arrival.x"], rel=1e-6)
    limits = sorted(factor * moved.conf_int().loc["arrival.x"])
    assert limits == close_to(list(plain.conf_int().loc["arrival.x"]), rel=1e-6)
    np.testing.assert_allclose(moved.metrics(), plain.metrics(), rtol=2e-3)


def test_the_unit_of_time_changes_only_the_rates():
    plain, table = fit_periods(), changing.periods()
    slow = fit_periods(table.assign(time=3600 * table["time"]))
    assert slow.loglik == pytest.approx(plain.loglik, abs=1e-8)
    np.testing.assert_allclose(slow.params - plain.params, [-math.log(3600), 0] * 2, atol=1e-6)


def test_a_side_without_a_formula_keeps_its_rate():
    fit = fit_periods(service_formula=None)
    same = fit_periods(service_formula="1")
    assert list(fit.params.index) == ["arrival.Intercept", "arrival.x", "service_rate"]
    assert math.log(fit.params["service_rate"]) == close_to(same.params["service.Intercept"], 1e-6)


def test_a_fixed_coefficient_is_an_offset():
    fit = fit_periods(fixed={"arrival.x": 1, "service.Intercept": -0.1})
    assert list(fit.params.index) == ["arrival.Intercept", "service.z"]
    free = fit_periods()
    best = optimize.minimize(
        lambda p: -free.loglik_at(fit.fixed | dict(zip(fit.params.index, p, strict=True))),
        [0, 1],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    np.testing.assert_allclose(fit.params, best.x, atol=1e-5)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-8)


@pytest.mark.parametrize(
    "keywords",
    [
        {"start": {"arrival.x": -2, "service.Intercept": 1}},
        {"optimizer": "cross-entropy", "rng": 1},
    ],
)
def test_other_searches_reach_the_same_maximum(keywords):
    assert fit_periods(**keywords).loglik == pytest.approx(fit_periods().loglik, abs=1e-5)


def test_the_papers_triangle_is_refused_for_coefficients():
    with pytest.raises(InputError, match="triangle"):
        fit_periods(optimizer=CrossEntropy.paper())


@pytest.mark.parametrize("case", ["infinite", "schedule, impatience and capacity"])
def test_each_profile_limit_costs_the_critical_likelihood(case):
    record = changing.CASES[case]()
    fit = record.fit()
    for name, limits in fit.conf_int(0.9).iterrows():
        for limit in limits:
            fall = fit.loglik - record.fit(fixed={name: limit}).loglik
            assert 2 * fall == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)


def test_the_region_of_two_coefficients():
    fit, names = fit_periods(), ["arrival.Intercept", "arrival.x"]
    region = fit.region(*names, points=6)
    for _, corner in region.boundary.iterrows():
        fall = fit.loglik - fit_periods(fixed=dict(corner)).loglik
        assert 2 * fall == pytest.approx(stats.chi2.ppf(0.95, 2), abs=1e-4)
    for each in (region, fit.region(*names, method="wald")):
        assert each.contains(-0.05, 1.0)
        assert not each.contains(-0.05, 0.9)


def test_averages_are_over_time_and_over_arrivals():
    record = Case(4)
    fit, gaps = record.fit(), np.diff(record.times)
    arrival, service = (rates[1:] for rates in record.rates(fit.params))
    assert dict(fit.metrics()["estimate"]) == close_to(
        {
            "mean_arrival_rate": np.average(arrival, weights=gaps),
            "mean_service": np.average(1 / service, weights=arrival * gaps),
        },
        rel=1e-12,
    )
    np.testing.assert_allclose(fit.queue.arrival_rates, arrival)
    np.testing.assert_allclose(fit.queue.edges, record.times)


def test_an_averages_interval_is_its_profile():
    # With a rate of exp(a + b x), holding the mean rate leaves b free and sets a.
    fit, x = fit_periods(), changing.periods()["x"][1:]
    for limit in fit.metrics().loc["mean_arrival_rate", ["low", "high"]]:

        def fall(slope, limit=limit):
            level = math.log(limit / np.exp(slope * x).mean())
            return (
                fit.loglik
                - fit_periods(fixed={"arrival.Intercept": level, "arrival.x": slope}).loglik
            )

        least = optimize.minimize_scalar(fall, (0.9, 1.0), tol=1e-5).fun
        assert 2 * least == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


def test_the_bootstrap_agrees_with_the_standard_errors():
    fit = fit_periods()
    spread = fit.bootstrap(600, rng=1)[fit.params.index].std()
    # A standard deviation of n draws has a relative error of 1 / sqrt(2n).
    np.testing.assert_allclose(spread, fit.stderr, rtol=5 / math.sqrt(1200))
    assert (
        fit.conf_int(method="bootstrap", resamples=200, rng=1).loc["arrival.Intercept", "low"] < 0
    )
    assert fit.conf_int(method="wald").loc["arrival.Intercept", "low"] < 0


@pytest.mark.parametrize("closed", [0, 2], ids=["the reference level", "another level"])
def test_a_level_without_arrivals_is_a_boundary(closed):
    rates = [4.0, 2.0, 3.0]
    rates[closed] = 0
    counts, covariates = shifts(rates)
    with pytest.warns(FitWarning, match="level with no events"):
        fit = fit_snapshots(counts, servers=INF, covariates=covariates, arrival_formula="shift")
    assert (codes(fit), fit.converged) == (["boundary"], True)
    np.testing.assert_allclose(fit.queue.arrival_rates[[0, 10, 20]], rates, rtol=0.2, atol=1e-8)
    name = "arrival.shift[T.c]" if closed else "arrival.Intercept"
    low, high = fit.conf_int().loc[name]
    assert (low, fit.stderr[name]) == (-INF, INF)
    held = quiet_fit(
        counts, servers=INF, covariates=covariates, arrival_formula="shift", fixed={name: high}
    )
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert np.isfinite(fit.conf_int().loc["service_rate"]).all()
    assert np.isfinite(fit.metrics()).all(axis=None)
    assert "infinite" in str(fit)


def test_counts_in_the_tens_of_thousands():
    x = np.sin(np.arange(200) / 5)
    queue = MtMtc(np.arange(200), 6000 * np.exp(0.2 * x[1:]), 0.15)
    counts = queue.simulate_snapshots(initial=40_000, rng=1).astype(float)
    counts[50] = np.nan
    fit = fit_snapshots(counts, servers=INF, covariates={"x": x}, arrival_formula="x")
    assert (abs(fit.params - [math.log(6000), 0.2, 0.15]) < 5 * fit.stderr).all()


def test_groups_share_the_coefficients_and_nothing_else():
    table = changing.periods()
    both = pd.concat([table, table]).assign(site=np.repeat(["a", "b"], len(table)))
    mixed = both.sort_values("time", kind="stable")
    fit = fit_periods(mixed, groups=mixed["site"])
    assert fit.loglik == pytest.approx(2 * fit_periods().loglik, abs=1e-7)
    assert len(fit.queue.arrival_rates) == 2000


def test_covariates_follow_their_rows_when_those_are_sorted():
    with pytest.warns(FitWarning, match="sorted"):
        fit = fit_periods(changing.periods().sample(frac=1, random_state=1))
    assert fit.loglik == pytest.approx(fit_periods().loglik, abs=1e-8)


def test_a_repeated_time_keeps_the_row_with_the_count():
    table = changing.periods()
    blank = table.iloc[[5]].assign(count=np.nan, x=9.0)
    with pytest.warns(FitWarning, match="duplicate"):
        fit = fit_periods(pd.concat([table[:5], blank, table[5:]]))
    assert fit.loglik == pytest.approx(fit_periods().loglik, abs=1e-8)


def test_a_fit_with_formulas_pickles():
    counts, covariates = shifts([4, 2])
    fit = fit_snapshots(
        counts, servers=INF, covariates=covariates, arrival_formula="shift + bs(elapsed, df=3)"
    )
    assert pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"arrival_formula": None, "service_formula": None}, "no effect without"),
        ({"likelihood": "ou"}, "constant rates"),
        ({"fixed": {"arrival_rate": 1}}, "arrival.Intercept"),
        ({"fixed": {"arrival.x": INF}}, "finite"),
    ],
)
def test_keywords_that_do_not_go_together(keywords, message):
    with pytest.raises(InputError, match=message):
        fit_periods(**keywords)
