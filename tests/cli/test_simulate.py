"""`qfast simulate`."""

import numpy as np
import pandas as pd
import pytest

from qfast import MMc

COMMAND = "simulate --arrival-rate 3 --service-rate 0.7 --servers 5"


def table(outcome):
    assert outcome.status == 0, outcome.err
    header, *rows = (line.split(",") for line in outcome.out.splitlines())
    return pd.DataFrame([(float(time), int(count)) for time, count in rows], columns=header)


def test_snapshots_are_those_of_the_library(run):
    flags = "--capacity 9 --abandonment-rate 0.2 --rows 50 --gap 0.5 --initial 2 --rng 1"
    times = 0.5 * np.arange(50)
    counts = MMc(3, 0.7, 5, 9, 0.2).simulate_snapshots(times, initial=2, rng=1)
    expected = {"time": times.tolist(), "count": counts.tolist()}
    assert table(run(COMMAND, flags)).to_dict("list") == expected


def test_a_path_is_that_of_the_library_to_the_last_digit(run):
    found = table(run(COMMAND, "path --duration 20 --rng 2"))
    assert found.equals(MMc(3, 0.7, 5).simulate_path(20, rng=2))


def test_a_duration_includes_its_end_despite_round_off(run):
    assert table(run(COMMAND, "--duration 0.3 --gap 0.1"))["time"].tolist() == [0, 0.1, 0.2, 0.3]


def test_without_a_seed_each_record_is_new(run):
    assert run(COMMAND).out != run(COMMAND).out


def test_overload_warns_and_still_writes_a_record(run):
    outcome = run("simulate --arrival-rate 5 --service-rate 1 --servers 4 --rng 3")
    assert len(table(outcome)) == 1000
    assert outcome.err.startswith("qfast: warning: Jobs arrive at least as fast")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rows 0", "--rows must be a whole number from 1 up"),
        ("--gap -1", "--gap must be finite and positive"),
        ("--rows 5 --duration 5", "not allowed with"),
        ("--duration 1e200", "ask for fewer"),
        ("--rng -1", "rng must be a seed from 0 up"),
        ("path", "a path takes --duration"),
    ],
)
def test_a_bad_flag_exits_with_one_message(run, flags, message):
    outcome = run(COMMAND, flags)
    assert (outcome.status, outcome.out) == (2, "")
    (error,) = outcome.err.splitlines()
    assert message in error
