"""Shortcuts that the core takes where a count or a rate is enormous, and its limits there."""

import math

import numpy as np
import pytest

import qfast
from checks import close_to, quiet_fit
from core_access import core_likelihood
from qfast import Distribution, GGc, InputError, MMc, MtMtc, ProbedQueue


@pytest.mark.parametrize("counts", [[4, 6000, 3], [7000, 2, 2], [5000, 9000, 4000]])
@pytest.mark.parametrize(("arrival", "service"), [(0.8, 0.2), (3000, 700), (2e4, 4010)])
def test_leaping_over_states_with_equal_rates_loses_nothing(counts, arrival, service):
    # With the least abandonment no two states have the same rates, so every one is visited.
    leaping = core_likelihood(MMc(arrival, service, 5, 10**5), counts, [0, 1, 2])
    walking = core_likelihood(MMc(arrival, service, 5, 10**5, 1e-200), counts, [0, 1, 2])
    point = np.log([arrival, service, 1e-200])
    found, expected = leaping.derivatives(point[:2]), walking.derivatives(point)
    assert found.value == close_to(expected.value, 1e-10)
    assert found.gradient == close_to(expected.gradient[:2], 1e-7)
    # The Hessian of a logarithm is a difference of terms the size of the squared gradient.
    round_off = 1e-12 * (expected.gradient**2).max()
    assert found.hessian == pytest.approx(expected.hessian[:2, :2], rel=1e-6, abs=round_off)


def test_a_long_stretch_before_a_reading_leaves_the_steady_state():
    fixed = {"arrival_rate": 2e5, "service_rate": 1e5}
    fit = quiet_fit([1, None, 2], servers=[3, 4, 3], fixed=fixed)
    # M/M/3 at a load of 2 is empty a ninth of the time, and holds two jobs twice as often.
    assert fit.loglik == close_to(math.log(2 / 9), 1e-9)


def test_an_idle_queue_is_forecast_to_stay_idle():
    with pytest.warns(qfast.FitWarning):
        table = quiet_fit([0] * 40, servers=3).forecast([1, 2])
    assert table["median"].tolist() == [0, 0]


@pytest.mark.parametrize(
    "simulate",
    [
        lambda: MMc(2e8, 1e8, 1).simulate_snapshots(np.arange(1e4), initial=0),
        lambda: MtMtc(np.arange(1e4), 2e8, 1e8, 1).simulate_snapshots(),
        lambda: ProbedQueue(1, 1, 1e9).simulate_record(10**4),
    ],
)
def test_a_simulation_of_too_many_events_in_all_is_refused(simulate):
    with pytest.raises(InputError, match="more than 1e11"):
        simulate()


def test_gaps_that_forget_their_start_do_not_count_towards_that():
    counts = MMc(1e8, 2e8, 1).simulate_snapshots(np.arange(1e4), rng=1)
    assert counts.mean() == pytest.approx(1, abs=5 * math.sqrt(2 / 1e4))


def test_replicates_that_cannot_be_fitted_are_an_error_and_not_a_row_of_nan():
    waits = GGc(Distribution("exponential", 2), Distribution("exponential", 1)).simulate_waits(
        40, rng=1
    )
    waits[-1] = 1e15
    fit = qfast.fit_waits(waits)
    with pytest.raises(InputError, match="of 40 simulated records could not be fitted"):
        fit.bootstrap(40, rng=1)
