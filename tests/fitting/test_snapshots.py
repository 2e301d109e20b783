"""What the keywords of `fit_snapshots` mean."""

import math

import numpy as np
import pytest

import oracles
import qfast
import reference
from checks import close_to, codes, quiet_fit
from qfast import InputError, MMc

RATES = {"arrival_rate": 2, "service_rate": 1}
SHOP_RATES = reference.answers("shop")["truth"]


def test_a_missing_count_is_summed_out():
    fit = qfast.fit_snapshots([1, 0, math.nan, 2], range(4), servers=math.inf, fixed=RATES)
    assert fit.loglik == pytest.approx(-3.0499254317, abs=1e-10)
    assert fit.nobs == 2


def test_a_jump_of_two_hundred_is_not_floored():
    fit = qfast.fit_snapshots([0, 200], servers=math.inf, fixed=RATES)
    assert fit.loglik == pytest.approx(-817.6018212755, abs=1e-9)


def test_a_stray_count_costs_its_true_probability():
    counts = [3, 4, 3, 25]
    fit = qfast.fit_snapshots(counts, servers=5, fixed=SHOP_RATES)
    usual = oracles.dense_loglik(fit.queue, counts[:3], range(3), 40)
    assert fit.loglik == pytest.approx(usual - 56.374426237, abs=1e-8)


@pytest.mark.parametrize("likelihood", ["exact", "ou"])
def test_the_log_likelihood_of_groups_is_the_sum_of_theirs(likelihood):
    counts, times = reference.record("uneven")
    groups = np.arange(len(counts)) // 80

    def loglik(rows):
        keywords = {"servers": 5, "likelihood": likelihood, "fixed": SHOP_RATES}
        return quiet_fit(counts[rows], times[rows], groups=groups[rows], **keywords).loglik

    assert loglik(groups >= 0) == close_to(sum(loglik(groups == k) for k in range(3)), 1e-11)


def test_ou_is_the_joint_gaussian_density():
    counts, times = (column[:60] for column in reference.record("uneven"))
    fit = quiet_fit(counts, times, servers=5, likelihood="ou", fixed=SHOP_RATES)
    assert fit.loglik == close_to(oracles.ou_log_density(counts, times, **SHOP_RATES), 1e-10)


def test_ou_keeps_its_digits_with_huge_counts():
    times = np.arange(60.0)
    counts = MMc(1e9, 0.5, math.inf).simulate_snapshots(times, rng=1)
    fit = quiet_fit(counts, times, servers=math.inf, likelihood="ou")
    assert fit.loglik == pytest.approx(oracles.ou_log_density(counts, times, *fit.params), abs=1e-6)


@pytest.mark.parametrize(
    ("queue", "gap"),
    [
        (MMc(0.7, 1, 1), 0.5),
        (MMc(5, 1, 4), 0.2),
        (MMc(5, 1, 5), 0.2),
        (MMc(950, 1, 1000), 0.1),
        (MMc(4000, 0.1, math.inf), 1),
        (MMc(6, 1, 4, 4), 0.1),
        (MMc(6, 1, 3, None, 0.4), 0.2),
    ],
    ids=str,
)
def test_the_rates_of_a_simulated_record_are_recovered(queue, gap):
    times = gap * np.arange(4000)
    counts = queue.simulate_snapshots(times, initial=min(queue.servers, 40_000), rng=2)
    shape = {"servers": queue.servers, "capacity": queue.capacity}
    fit = quiet_fit(counts, times, abandonment=queue.abandonment_rate > 0, **shape)
    truth = [getattr(queue, name) for name in fit.params.index]
    assert fit.converged
    assert (abs(fit.params - truth) < 5 * fit.stderr).all()
    assert (fit.stderr < 0.2 * fit.params).all()


@pytest.mark.parametrize("name", ["arrival_rate", "service_rate", "abandonment_rate"])
def test_fixing_a_rate_at_its_estimate_leaves_the_others_alone(name):
    free = reference.fit("impatient")
    fit = reference.refit("impatient", fixed={name: free.params[name]})
    assert fit.fixed == {name: free.params[name]}
    assert fit.params.to_dict() == close_to(free.params.drop(name).to_dict(), 1e-6)
    assert (fit.stderr < free.stderr.drop(name)).all()
    assert fit.aic == pytest.approx(free.aic - 2, abs=1e-8)


def test_abandonment_fixed_at_zero_is_the_plain_queue():
    fit = quiet_fit(
        *reference.record("small"), servers=50, abandonment=True, fixed={"abandonment_rate": 0}
    )
    assert fit.params.to_dict() == close_to(reference.answers("small")["params"], 1e-4)


def test_arrivals_fixed_at_zero_give_the_binomial_estimate():
    fit = qfast.fit_snapshots([100, 60, 40, 20], servers=math.inf, fixed={"arrival_rate": 0})
    assert fit.params["service_rate"] == close_to(-math.log(120 / 200), 1e-6)


@pytest.mark.parametrize("servers", [3, math.inf])
def test_service_fixed_at_zero_gives_the_poisson_estimate(servers):
    fit = quiet_fit([0, 10, 25, 36], servers=servers, fixed={"service_rate": 0})
    assert fit.params["arrival_rate"] == close_to(12, 1e-6)
    assert fit.stderr["arrival_rate"] == close_to(2, 1e-5)


@pytest.mark.parametrize("optimizer", ["newton", "cross-entropy"])
def test_a_fit_with_every_rate_fixed_still_answers_everything(optimizer):
    fit = reference.refit("shop", fixed=SHOP_RATES, optimizer=optimizer)
    assert fit.loglik == pytest.approx(reference.answers("shop")["loglik_at_truth"], abs=1e-6)
    assert (fit.converged, codes(fit)) == (True, [])
    assert fit.params.empty
    assert all(fit.cov(kind).empty for kind in ("observed", "expected", "opg"))
    assert fit.bias_correction().empty
    for method in ("profile", "wald", "bootstrap"):
        assert fit.conf_int(method=method, resamples=40).empty
        metrics = fit.metrics(method=method, resamples=40)
        assert (metrics["stderr"] == 0).all()
        for column in ("estimate", "low", "high"):
            assert metrics[column].to_dict() == close_to(fit.queue.metrics().to_dict(), 1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"servers": 2.5}, "servers must be a whole number"),
        ({"capacity": 1}, "capacity is 1, below the 2 servers"),
        ({"likelihood": "gauss"}, "likelihood must be one of 'exact', 'ou', not 'gauss'"),
        ({"likelihood": "ou", "capacity": 9}, "no capacity or abandonment"),
        ({"abandonment": 0.5}, "abandonment must be True or False"),
        ({"abandonment": True, "servers": math.inf}, "abandonment needs room to wait"),
        ({"fixed": {"mu": 1}}, "a name in fixed must be one of .* not 'mu'"),
        ({"fixed": {"service_rate": -1}}, r"fixed\['service_rate'\] must be finite"),
        ({"fixed": [1, 2]}, "fixed must map parameter names"),
        ({"fixed": {"arrival_rate": 0}}, "the record is impossible"),
        ({"start": {"service_rate": 0}}, r"start\['service_rate'\] must be finite and positive"),
        ({"optimizer": "bfgs"}, "optimizer must be one of"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"time_unit": "fortnight"}, "time_unit must be one of"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        qfast.fit_snapshots([1, 2, 2, 1, 0], **{"servers": 2} | keywords)


def test_ou_refuses_a_count_that_never_changes():
    with pytest.raises(InputError, match="never changes"):
        qfast.fit_snapshots([4] * 9, servers=5, likelihood="ou")
