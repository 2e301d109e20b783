"""Analytic derivatives, in the logarithms of the rates, against finite differences."""

import math

import numpy as np
import pytest

import oracles
import reference
from core_access import ROUTES, core_likelihood, log_rates
from qfast import MMc


def assert_derivatives_match_differences(likelihood, point):
    found = likelihood.derivatives(point)
    assert found.value == pytest.approx(likelihood.value(point), rel=1e-12, abs=1e-9)
    # Values are right to 1e-9 and the step is 1e-3, so differences are right to about 1e-6.
    gradient = oracles.differences(likelihood.value, point)
    hessian = oracles.differences(lambda near: likelihood.derivatives(near).gradient, point)
    assert found.gradient == pytest.approx(gradient, rel=1e-6, abs=1e-6)
    assert found.hessian == pytest.approx(hessian, rel=1e-6, abs=1e-6)
    assert likelihood.scores(point).sum(axis=0) == pytest.approx(found.gradient, rel=1e-9, abs=1e-8)


@pytest.mark.parametrize("route", ROUTES)
def test_every_route_to_a_transition_probability(route):
    queue, counts, times = ROUTES[route]
    assert_derivatives_match_differences(core_likelihood(queue, counts, times), log_rates(queue))


@pytest.mark.parametrize(("name", "kind"), reference.FITS)
@pytest.mark.parametrize("factor", [1, 3], ids=["near the maximum", "far from it"])
def test_whole_records(name, kind, factor):
    queue = reference.fit(name).queue
    queue = queue.replace(arrival_rate=factor * queue.arrival_rate)
    likelihood = core_likelihood(queue, *reference.record(name), kind)
    assert_derivatives_match_differences(likelihood, log_rates(queue))


def test_ou_across_tiny_and_forgetful_gaps():
    queue = MMc(30, 1, math.inf)
    likelihood = core_likelihood(queue, [28, 28, 35, 31], [0, 1e-9, 2, 5000], "ou")
    assert_derivatives_match_differences(likelihood, log_rates(queue))


def test_scores_come_in_the_order_of_the_record():
    counts, times = reference.record("uneven")
    queue = MMc(0.75, 0.175, 5)

    def terms(point):
        near = MMc(*np.exp(point), 5)
        return near.transition_probability(counts[:-1], counts[1:], np.diff(times), log=True)

    scores = core_likelihood(queue, counts, times).scores(log_rates(queue))
    assert scores == pytest.approx(oracles.differences(terms, log_rates(queue)).T, abs=1e-6)
