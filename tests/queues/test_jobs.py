"""Job tables: replayed, and simulated."""

import math

import ciw
import numpy as np
import pandas as pd
import pytest

from checks import close_to
from laws import poisson_gaps
from qfast import Distribution, GGc, InputError, MMc, replay


@pytest.mark.parametrize("servers", [1, 3])
def test_replay_agrees_with_ciw_job_by_job(servers):
    rng = np.random.default_rng(servers)
    gaps, services = rng.exponential(1, 600), rng.lognormal(0, 1, 600) * 0.55 * servers
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps.tolist(), math.inf])],
        service_distributions=[ciw.dists.Sequential(services.tolist())],
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(600, method="Finish")
    records = pd.DataFrame(simulation.get_all_records()).sort_values("id_number")
    table = replay(np.cumsum(gaps), services, servers)
    pairs = {
        "arrival_time": "arrival_date",
        "service_time": "service_time",
        "start_service_time": "service_start_date",
        "completion_time": "exit_date",
        "wait_time": "waiting_time",
        "queue_len_at_arrival": "queue_size_at_arrival",
    }
    np.testing.assert_allclose(table[list(pairs)], records[list(pairs.values())], atol=1e-9)
    assert table["wait_time"].max() > 5


def test_unfinished_jobs_stay_in_the_table():
    table = replay([2, 4, 6], 2, until=7)
    assert table["completion_time"].tolist()[:2] == [4, 6]
    assert table.loc[2].isna().tolist() == [False, False, False, True, False, True, False, False]
    waiting = replay([9, 0, 1], [1, 5, 1], until=3)
    assert (list(waiting.index), waiting.loc[2].isna().sum()) == ([1, 2], 4)


def test_round_off_makes_no_wait():
    assert replay([0.1, 0.3], [0.2, 0.1])["wait_time"].tolist() == [0, 0]
    assert not replay(np.arange(1000) * 0.1, 0.1)["wait_time"].any()
    assert not GGc(0.3, 0.1 + 0.2).simulate_waits(1000).any()
    assert not GGc(0.1, 0.1 + 0.2, servers=3).simulate_waits(1000).any()


def test_rows_keep_their_order_and_ties_are_served_in_it():
    table = replay([2, 0, 0], [1, 3, 0])
    assert table["wait_time"].tolist() == [1, 0, 3]
    assert table["queue_len_at_arrival"].tolist() == [2, 0, 1]


def test_kinds_of_server_count():
    for servers in (np.int32(3), 3.0, math.inf):
        assert not replay([0, 0, 0], [1, 1, 1], servers)["wait_time"].any()
    with pytest.raises(InputError, match="whole number"):
        replay([0], [1], 2.5)


def test_timestamps_come_back_as_timestamps():
    arrivals = pd.date_range("2025-01-01", periods=3, freq="min", tz="UTC")
    table = replay(
        arrivals,
        pd.to_timedelta(["90s"] * 3),
        time_unit="min",
        until=arrivals[0] + pd.Timedelta("4min"),
    )
    assert table["wait_time"].tolist() == [0, 0.5, 1]
    assert table["completion_time"].tolist()[1:] == [arrivals[0] + pd.Timedelta("3min"), pd.NaT]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 2], [-1, 2, 4]), "service_times, row 0: -1 is negative"),
        (([0, 1], [1]), "has 2 rows but"),
        (([0, None], [1, 1]), "arrivals, row 1"),
        ((["2025-01-01"], [1]), "time_unit"),
    ],
)
def test_bad_traces(arguments, message):
    with pytest.raises(InputError, match=message):
        replay(*arguments)


def assert_mean(values, expected):
    batches = np.asarray(values, dtype=float).reshape(40, -1).mean(axis=1)
    assert abs(batches.mean() - expected) <= 5 * batches.std(ddof=1) / math.sqrt(40)


@pytest.mark.parametrize(
    "queue", [MMc(0.7, 1, 1), MMc(4, 1, 5), MMc(6, 1, 4, 9, 0.5), MMc(3, 1, math.inf)], ids=str
)
def test_simulated_markov_jobs_have_the_steady_state(queue):
    table, state = queue.simulate_jobs(200_000, rng=1), queue.metrics()
    admitted = 1 - state.get("loss_share", 0)
    assert_mean(table["wait_time"], state["mean_wait"])
    assert_mean(table["system_time"], state["mean_sojourn"])
    assert_mean(table["abandoned"], state.get("abandonment_share", 0) / admitted)
    assert_mean(table["queue_len_at_arrival"] >= queue.servers, state["wait_probability"])
    assert_mean(
        ~table["abandoned"] & (table["wait_time"] <= 0.3), queue.service_level(0.3) / admitted
    )
    if state["wait_probability"]:
        assert_mean(table["wait_time"] <= queue.wait_quantile(0.9), 0.9)


@pytest.mark.parametrize(
    ("family", "cv"),
    [
        ("exponential", 1),
        ("gamma", 1.5),
        ("lognormal", 0.8),
        ("weibull", 0.5),
        ("uniform", 0.3),
        ("deterministic", 0),
    ],
)
def test_lindleys_recursion_gives_pollaczek_khinchine(family, cv):
    queue = GGc(poisson_gaps(0.35), Distribution(family, 2, cv))
    expected = 0.35 * 4 * (1 + cv**2) / (2 * 0.3)
    assert queue.metrics()["mean_wait"] == close_to(expected, 1e-12)
    waits = queue.simulate_waits(400_000, rng=1)
    assert_mean(waits, expected)
    assert_mean(waits > 0, 0.7)
    assert_mean(queue.simulate_jobs(200_000, rng=2)["wait_time"], expected)


def test_a_simulation_stops_at_a_time_or_a_number():
    table = MMc(5, 1, 2).simulate_jobs(until=100, rng=1)
    assert table[["arrival_time", "completion_time"]].max(axis=None) <= 100
    assert table["start_service_time"].isna().sum() > 100
    assert len(MMc(5, 1, 2).simulate_jobs(7, until=100)) == 7
    with pytest.raises(InputError, match="how long"):
        MMc(5, 1, 2).simulate_jobs()
