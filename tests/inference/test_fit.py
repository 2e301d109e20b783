"""`Fit` as an object."""

import copy
import math
import pickle

import numpy as np
import pytest

import reference
from checks import codes, quiet_fit
from qfast import InputError, MMc


@pytest.mark.parametrize(("name", "likelihood"), [("shop", "ou"), ("impatient", "exact")])
@pytest.mark.parametrize("clone", [lambda fit: pickle.loads(pickle.dumps(fit)), copy.deepcopy])
def test_a_copy_answers_as_the_original_does(name, likelihood, clone):
    fit = reference.refit(name, likelihood=likelihood)
    twin = clone(fit)
    assert twin.to_dict() == fit.to_dict()
    assert codes(twin) == codes(fit)
    assert twin.bootstrap(4, rng=1).equals(fit.bootstrap(4, rng=1))


@pytest.mark.parametrize("member", ["params", "loglik", "converged", "something_new"])
def test_members_cannot_be_set(member):
    with pytest.raises(AttributeError):
        setattr(reference.fit("shop"), member, 0)


def test_changing_an_input_or_an_answer_does_not_change_the_fit():
    (counts, times), fixed = reference.record("shop"), {"service_rate": 0.1}
    fit = quiet_fit(counts, times, servers=5, fixed=fixed)
    before = fit.to_dict()
    for table in (fit.params, fit.stderr, fit.conf_int(), fit.cov(), fit.metrics()):
        table.iloc[0] = -1
        table.index.name = "changed"
    for container in (fixed, fit.fixed, fit.warnings, fit.quick_estimates):
        container.clear()
    counts[:], times[:] = 0, 0
    assert fit.to_dict() == before
    assert fit.params.index.name is None


def test_the_queue_has_the_fitted_rates_and_the_given_shape():
    fit = reference.fit("impatient")
    assert fit.queue == MMc(servers=8, capacity=18, **fit.params)


def test_loglik_at_keeps_the_estimate_of_a_rate_that_is_left_out():
    fit = reference.fit("shop")
    assert fit.loglik_at({}) == pytest.approx(fit.loglik, abs=1e-9)
    whole = {"arrival_rate": 1, "service_rate": fit.params["service_rate"]}
    assert fit.loglik_at({"arrival_rate": 1}) == fit.loglik_at(whole) < fit.loglik


@pytest.mark.parametrize(
    "zeros", [["arrival_rate"], ["service_rate"], ["arrival_rate", "service_rate"]]
)
@pytest.mark.parametrize("likelihood", ["exact", "ou"])
@pytest.mark.parametrize("servers", [5, math.inf])
def test_an_impossible_record_has_a_log_likelihood_of_minus_infinity(zeros, likelihood, servers):
    fit = quiet_fit(*reference.record("shop"), servers=servers, likelihood=likelihood)
    assert fit.loglik_at(dict.fromkeys(zeros, 0)) == -np.inf


def test_loglik_at_refuses_an_unknown_name():
    with pytest.raises(InputError, match="not 'abandonment_rate'"):
        reference.fit("shop").loglik_at({"abandonment_rate": 1})


def test_repr_is_one_line_with_the_rates():
    assert repr(reference.fit("shop")).startswith("<Fit arrival_rate=0.68769")
