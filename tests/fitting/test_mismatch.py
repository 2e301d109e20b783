"""The rate from a log's waits against the rate from its inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from checks import FALSE_ALARM, close_to
from laws import columns, poisson_gaps
from qfast import Distribution, GGc, InputError, fit_waits, mismatch_test

QUEUE = GGc(poisson_gaps(0.5), Distribution("lognormal", 1.6, 0.46))


def test_the_second_server_takes_the_next_but_one_when_the_first_finishes():
    table = QUEUE.simulate_jobs(3000, second_server=1, rng=1)
    came, began, left = (column.to_numpy() for column in columns(table))
    first_free = second_free = 0
    k, expected = 0, []
    while k < len(came):
        expected.append(max(came[k], first_free))
        is_helped = k + 1 < len(came) and came[k + 1] < first_free and second_free <= first_free
        if is_helped:
            expected.append(first_free)
            second_free = left[k + 1]
        first_free, k = left[k], k + 1 + is_helped
    np.testing.assert_array_equal(began, expected)
    assert table["wait_time"].mean() < QUEUE.simulate_waits(3000, second_server=0.3, rng=1).mean()
    with pytest.raises(InputError, match="one server"):
        QUEUE.replace(servers=2).simulate_waits(5, second_server=0.5)


@pytest.mark.long
def test_a_second_server_is_found():
    table = QUEUE.simulate_jobs(1000, second_server=0.5, rng=1)
    found = mismatch_test(*columns(table), resamples=199)
    assert (found.p_value, found.service) == (0.01, "lognormal")
    assert found.input_rate == close_to(999 / np.ptp(table["arrival_time"]), 1e-12)
    assert found.log_ratio < -4 * found.stderr
    assert "wait less" in str(found)
    assert found == mismatch_test(*columns(table), resamples=199, workers=1)


@pytest.mark.parametrize("service", ["lognormal", "empirical"])
@pytest.mark.long
def test_it_is_calibrated_although_both_rates_come_from_one_record(service):
    rng = np.random.default_rng(1)
    found = [
        mismatch_test(
            *columns(QUEUE.simulate_jobs(200, rng=rng)),
            service=service,
            resamples=39,
            rng=rng,
            workers=1,
        )
        for _ in range(40)
    ]
    assert (
        stats.kstest([each.log_ratio / each.stderr for each in found], "t", (38,)).pvalue
        > FALSE_ALARM
    )
    # Two independent estimates from 200 jobs would differ by 10%.
    assert np.mean([each.stderr for each in found]) < 0.05


def test_the_canteen(measured):
    table = pd.read_csv(measured("itera_canteen_cashier.csv"))
    came, began, left = (pd.to_timedelta(table[name]) for name in ("wk", "wmd", "wsd"))
    fit = fit_waits(
        began - came,
        service=Distribution("gamma", 31.4, 0.293),
        resolution=1,
        fixed={"arrival_rate": 0.0224},
    )
    assert np.isfinite(fit.loglik)
    found = mismatch_test(came, began, left, resolution=1)
    assert (found.log_ratio > 0, found.p_value < 0.05) == (True, True)
