"""Log transition probabilities against independent computations, over random queues."""

import math

import numpy as np
import pytest

import oracles
from checks import log_uniform
from qfast import MMc

TOLERANCE = 1e-8


def near_balance(rng):
    servers = int(log_uniform(rng, 1, 120))
    return MMc(servers * rng.uniform(0.5, 1), 1, servers), servers, log_uniform(rng, 0.02, 2)


def overloaded(rng):
    servers = int(log_uniform(rng, 1, 30))
    queue = MMc(servers * rng.uniform(1, 4), 1, servers)
    return queue, int(rng.integers(60)), log_uniform(rng, 0.1, 60) / queue.arrival_rate


def filling_fast(rng):
    queue = MMc(log_uniform(rng, 20, 200), log_uniform(rng, 1e-3, 0.5), int(rng.integers(1, 9)))
    return queue, int(rng.integers(20)), 1.0


def draining_fast(rng):
    servers = int(log_uniform(rng, 1, 100))
    queue = MMc(log_uniform(rng, 1e-3, 1), log_uniform(rng, 20, 200) / servers, servers)
    return queue, int(rng.integers(50, 250)), 1.0


def very_short_gap(rng):
    servers = int(log_uniform(rng, 1, 50))
    queue = MMc(servers * log_uniform(rng, 0.1, 3), 1, servers)
    return queue, int(rng.integers(2 * servers)), log_uniform(rng, 1e-14, 1e-3)


def long_gap(rng):
    servers = int(rng.integers(1, 8))
    queue = MMc(servers * rng.uniform(0.2, 1.1), 1, servers)
    return queue, int(rng.integers(40)), log_uniform(rng, 100, 400) / servers


def limited_room(rng):
    servers = int(log_uniform(rng, 1, 40))
    capacity = servers + int(rng.choice([0, 1, 5, 40]))
    queue = MMc(servers * log_uniform(rng, 0.05, 10), 1, rng.choice([servers, math.inf]), capacity)
    gap = log_uniform(rng, 0.01, 600) / (queue.arrival_rate + capacity)
    return queue, int(rng.integers(capacity + 1)), gap


def impatient(rng):
    servers = int(log_uniform(rng, 1, 30))
    capacity = servers + int(rng.integers(1, 50)) if rng.random() < 0.5 else None
    patience = log_uniform(rng, 0.05, 1e3)
    queue = MMc(servers * log_uniform(rng, 0.3, 5), 1, servers, capacity, 1 / patience)
    gap = log_uniform(rng, 0.05, 400) / (queue.arrival_rate + servers + 200 / patience)
    return queue, int(rng.integers((capacity or 60) + 1)), gap


REGIMES = [
    near_balance,
    overloaded,
    filling_fast,
    draining_fast,
    very_short_gap,
    long_gap,
    limited_room,
    impatient,
]


def error_over_a_row(regime, rng):
    """The worst error among the likeliest end state and improbable ones on both sides."""
    queue, start, gap = regime(rng)
    arrivals = queue.arrival_rate * gap
    climb = arrivals - queue.service_rate * gap * min(queue.servers, 1e9) * (regime is long_gap)
    highest = queue.capacity or start + int(max(climb, 0) + 6 * math.sqrt(arrivals)) + 40
    size = highest + 1 if queue.capacity else highest + 30 + int(6 * math.sqrt(arrivals))
    row = oracles.log_transition_row(queue, start, gap, size)
    ends = np.array([0, start, row.argmax(), highest, *rng.integers(highest + 1, size=12)])
    # Alone, a transition gets its own window of states, and so can take another route.
    alone = [queue.transition_probability(start, end, gap, log=True) for end in ends]
    together = queue.transition_probability(start, ends, gap, log=True)
    return np.abs([alone, together] - row[ends]).max(), (queue, start, gap)


def error_after_a_very_long_gap(rng):
    servers = int(rng.integers(1, 7))
    load = rng.choice([rng.uniform(0.2, 0.9), 1.0, 1 + rng.uniform(-0.01, 0.01)])
    queue = MMc(servers * load, 1, servers)
    gap = log_uniform(rng, 1e3, 1e6) / servers
    start, end = (int(state) for state in rng.integers(40, size=2))
    expected = oracles.log_transition_by_inversion(queue, start, end, gap, digits=50)
    found = queue.transition_probability(start, end, gap, log=True)
    return abs(found - expected), (queue, start, end, gap)


def error_with_rates_far_apart(rng):
    """Waiting jobs give up so fast that a gap holds up to a billion ticks of uniformisation."""
    servers, capacity = int(rng.integers(1, 9)), 24
    rates = log_uniform(rng, 0.01, 1e4), log_uniform(rng, 0.01, 100)
    queue = MMc(*rates, servers, capacity, log_uniform(rng, 30, 1e7))
    expected = oracles.log_transition_matrix(queue, 1, capacity + 1)
    pairs = rng.integers(capacity + 1, size=(20, 2))
    found = [queue.transition_probability(start, end, 1, log=True) for start, end in pairs]
    return np.abs(found - expected[*pairs.T]).max(), queue


def error_without_waiting(rng):
    load, gap = log_uniform(rng, 0.01, 2000), log_uniform(rng, 1e-9, 1e3)
    start, end = int(log_uniform(rng, 1, 300)) - 1, int(log_uniform(rng, 1, 2000)) - 1
    expected = oracles.log_transition_without_waiting(load, 1, start, end, gap)
    found = MMc(load, 1, math.inf).transition_probability(start, end, gap, log=True)
    return abs(found - expected), (load, start, end, gap)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.long
def test_log_probabilities_match_uniformisation_in_logarithms(regime):
    rng = np.random.default_rng(1)
    for _ in range(25):
        error, case = error_over_a_row(regime, rng)
        assert error < TOLERANCE, case


@pytest.mark.long
def test_very_long_gaps_match_inversion_in_many_digits():
    rng = np.random.default_rng(2)
    for _ in range(12):
        error, case = error_after_a_very_long_gap(rng)
        assert error < TOLERANCE, case


@pytest.mark.long
def test_rates_far_apart_match_repeated_squaring():
    rng = np.random.default_rng(5)
    for _ in range(25):
        error, case = error_with_rates_far_apart(rng)
        assert error < TOLERANCE, case


def test_infinite_servers_match_survivors_plus_newcomers():
    rng = np.random.default_rng(3)
    for _ in range(100):
        error, case = error_without_waiting(rng)
        assert error < TOLERANCE, case


@pytest.mark.parametrize("queue", [MMc(4, 1, 5), MMc(6, 1, 5), MMc(3, 0.5, 4, 20, 0.2)], ids=str)
def test_many_different_gaps_in_one_call_match_the_matrix_exponential(queue):
    rng = np.random.default_rng(4)
    # The cluster lies closer together than the gaps whose contour weights are stored.
    gaps = np.concatenate([np.geomspace(1e-3, 5, 60), rng.uniform(1, 1.02, 20)])
    starts = rng.integers(15, size=len(gaps))
    size = 21 if queue.capacity else 90
    rows = [oracles.transition_matrix(queue, t, size)[i] for i, t in zip(starts, gaps, strict=True)]
    ends = [rng.choice(size, p=row.clip(0) / row.clip(0).sum()) for row in rows]
    expected = np.log([row[end] for row, end in zip(rows, ends, strict=True)])
    found = queue.transition_probability(starts, ends, gaps, log=True)
    assert found == pytest.approx(expected, abs=TOLERANCE)


@pytest.mark.parametrize(("start", "end", "gap"), [(3, 25, 1), (7, 0, 0.3), (4, 6, 40)])
@pytest.mark.parametrize("arrival_rate", [0.75, 1.5])
@pytest.mark.long
def test_the_oracles_agree_with_each_other(arrival_rate, start, end, gap):
    queue = MMc(arrival_rate, 0.175, 5)
    summed = oracles.log_transition_row(queue, start, gap, 160)[end]
    inverted = oracles.log_transition_by_inversion(queue, start, end, gap, digits=60)
    assert inverted == pytest.approx(summed, abs=1e-11)
    few = queue.replace(capacity=29)
    squared = oracles.log_transition_matrix(few, gap, 30)[start]
    assert squared == pytest.approx(oracles.log_transition_row(few, start, gap, 30), abs=1e-11)


@pytest.mark.parametrize(("start", "end", "servers"), [(1200, 950, 1300), (100, 300, 700)])
@pytest.mark.long
def test_a_count_passed_early_on_the_way_to_the_steady_state(start, end, servers):
    queue = MMc(3000, 5, servers, 1500)
    expected = oracles.log_transition_row(queue, start, 1, 1501)[end]
    found = queue.transition_probability(start, end, 1, log=True)
    assert found == pytest.approx(expected, abs=TOLERANCE)
