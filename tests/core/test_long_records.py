"""A record long enough to be arranged in parts agrees with its pieces, which are not."""

import math

import numpy as np
import pytest

from checks import close_to, quiet_fit
from core_access import core_likelihood, log_rates
from qfast import MMc, _core

ROWS = 150_000
TIMES = np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, ROWS))


@pytest.mark.parametrize("queue", [MMc(3, 1, 5), MMc(3, 1, math.inf)], ids=["finite", "infinite"])
def test_the_exact_likelihood_and_its_scores(queue):
    counts, point = queue.simulate_snapshots(TIMES, rng=1), log_rates(queue)
    whole = core_likelihood(queue, counts, TIMES)
    halves = [
        core_likelihood(queue, counts[rows], TIMES[rows])
        for rows in (slice(ROWS // 2 + 1), slice(ROWS // 2, None))
    ]
    assert whole.value(point) == close_to(sum(half.value(point) for half in halves), 1e-11)
    pieces = np.vstack([half.scores(point) for half in halves])
    np.testing.assert_allclose(whole.scores(point), pieces, rtol=0, atol=1e-6)


def test_the_normal_approximation():
    queue = MMc(30, 1, 50)
    counts = queue.simulate_snapshots(TIMES, rng=1)
    kept = np.exp(-np.diff(TIMES, prepend=-math.inf))
    errors, variances = counts - 30 - kept * (np.roll(counts, 1) - 30), 30 * (1 - kept**2)
    expected = -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances).sum()
    value = core_likelihood(queue, counts, TIMES, "ou").value(log_rates(queue))
    assert value == close_to(expected, 1e-11)


@pytest.mark.parametrize("kind", ["exact", "ou"])
def test_a_large_loglikelihood_does_not_end_the_search_early(kind):
    queue, times = MMc(30, 1, 50), np.arange(float(ROWS))
    counts = queue.simulate_snapshots(times, rng=1)
    fit = quiet_fit(counts, times, servers=50, likelihood=kind)
    there = core_likelihood(queue, counts, times, kind).derivatives(log_rates(fit.queue))
    gradient, hessian = np.array(there.gradient), there.hessian
    standard_errors_short = math.sqrt(gradient @ np.linalg.solve(-hessian, gradient))
    assert standard_errors_short < 1.5e-4


@pytest.mark.parametrize("size", [49, 3000, 100_000])
def test_the_cores_sort_keeps_every_value_and_orders_them(size):
    rng = np.random.default_rng(size)
    values = rng.permutation(np.r_[rng.lognormal(0, 9, size), rng.integers(1, 4, size)])
    core = _core.Distribution.empirical(values)
    # A draw is the sorted sample at a random place, and the same seed draws the same places.
    places = _core.Distribution.empirical(np.arange(1.0, 2 * size + 1)).sample(9999, 1)
    assert (core.sample(9999, 1) == np.sort(values)[places.astype(int) - 1]).all()


def test_a_fit_does_not_change_when_the_arrays_that_it_was_given_do():
    times = np.arange(200.0)
    counts = MMc(3, 1, 5).simulate_snapshots(times, rng=1)
    fit = quiet_fit(counts, times, servers=5)
    counts[:], times[:] = 0, 2 * times
    assert fit.loglik_at({}) == close_to(fit.loglik, 1e-12)
