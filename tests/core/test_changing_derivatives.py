"""With covariates: values against matrix exponentials, and derivatives against differences."""

import math

import numpy as np
import pytest

import changing
from changing import CASES, FORMULAS
from checks import quiet_fit
from core_access import core_of
from oracles import differences
from qfast import _core, fit_spells


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]()


def assert_derivatives_match_differences(fit):
    likelihood, point = core_of(fit)
    point = point + 0.1  # where the gradient is not 0
    found = likelihood.derivatives(point, -math.inf)
    assert found.value == pytest.approx(likelihood.value(point, -math.inf), abs=1e-9)
    slopes = differences(lambda p: likelihood.value(p, -math.inf), point)
    bends = differences(lambda p: likelihood.derivatives(p, -math.inf).gradient, point)
    np.testing.assert_allclose(found.gradient, slopes, rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(found.hessian, bends, rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(likelihood.scores(point).sum(axis=0), slopes, rtol=1e-7, atol=1e-6)


def test_the_value(case):
    assert case.fit().loglik_at(case.truth) == pytest.approx(case.terms(case.truth).sum(), abs=1e-8)


def test_the_gradient_hessian_and_scores(case):
    assert_derivatives_match_differences(case.fit())


def test_those_of_spells():
    table, covariates = changing.spells(), changing.periods()[1:]
    edges = np.arange(1001)
    assert_derivatives_match_differences(
        fit_spells(table["start"], table["end"], edges=edges, covariates=covariates, **FORMULAS)
    )


@pytest.mark.long
def test_outer_product_and_expected_covariances(case):
    fit = case.fit()
    names, best = fit.params.index, fit.params.to_numpy()

    def laws(values):
        return np.array([law for _, law in case.laws(dict(zip(names, values, strict=True)))])

    at_best, slopes = laws(best), differences(laws, best)
    seen = [count for count, _ in case.laws(dict(fit.params))]
    scores = (slopes / np.maximum(at_best, 1e-300))[:, range(len(seen)), seen]
    weights = np.where(at_best > 1e-11, 1 / np.maximum(at_best, 1e-11), 0)
    expected = np.einsum("ikn,jkn,kn->ij", slopes, slopes, weights)
    np.testing.assert_allclose(
        fit.cov("opg"), np.linalg.inv(scores @ scores.T), rtol=1e-5, atol=1e-8
    )
    np.testing.assert_allclose(fit.cov("expected"), np.linalg.inv(expected), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("level", _core.supported_vector_levels(), ids=lambda level: level.name)
@pytest.mark.parametrize("log_arrival", [-300, -30, -3, 0, 5, 30])
@pytest.mark.parametrize("log_service", [-300, -30, -3, 0, 5, 30, 120])
def test_vector_lanes_agree_with_one_transition_at_a_time(level, log_arrival, log_service):
    rng = np.random.default_rng(3)
    counts, times = rng.geometric(0.04, 300) - 1, np.cumsum(rng.uniform(0.1, 2, 300))
    # A covariate with a coefficient of 0 gives every row a regime, and changes nothing.
    apart = quiet_fit(
        counts,
        times,
        servers=math.inf,
        arrival_formula="elapsed",
        fixed={"arrival.Intercept": 0, "arrival.elapsed": 0, "service_rate": 1},
    )
    together = quiet_fit(
        counts, times, servers=math.inf, fixed={"arrival_rate": 1, "service_rate": 1}
    )
    expected = core_of(together)[0].derivatives([log_arrival, log_service], -math.inf)
    usual = _core.vector_level()
    _core.use_vector_level(level)
    try:
        found = core_of(apart)[0].derivatives([log_arrival, 0, log_service], -math.inf)
    finally:
        _core.use_vector_level(usual)
    assert found.value == pytest.approx(expected.value, rel=1e-12)
    # Each of 300 terms is a difference of numbers the size of the counts' squares, or of itself.
    round_off = 1e-15 * abs(expected.value)
    np.testing.assert_allclose(
        found.gradient[::2], expected.gradient, rtol=1e-10, atol=1e-8 + round_off
    )
    np.testing.assert_allclose(
        found.hessian[::2, ::2], expected.hessian, rtol=1e-10, atol=1e-6 + round_off
    )


def test_an_improbable_jump_across_a_missing_count():
    held = {"arrival_rate": 0.75, "service_rate": 0.175}
    bridged = quiet_fit([3, None, 25], [0, 0.5, 1], servers=[5, 5, 10**6], fixed=held)
    first = quiet_fit([3, 3], [0, 0.5], servers=5, fixed=held).queue
    middle = np.arange(80)
    ways = first.transition_probability(3, middle, 0.5)
    ways *= first.replace(servers=math.inf).transition_probability(middle, 25, 0.5)
    assert bridged.loglik == pytest.approx(math.log(ways.sum()), abs=1e-9)
