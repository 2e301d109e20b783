"""Formulas, schedules, spells and forecasts on the command line."""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import changing
import reference
from changing import ANSWERS, DATA, FORMULAS
from checks import close_to, strict_json
from qfast import MtMtc, fit_snapshots, fit_spells

PERIODS, SPELLS = DATA / "periods.csv", DATA / "spells.csv"
XZ = "--arrival-formula x --service-formula z"


@pytest.fixture
def write(tmp_path):
    def write_table(name, columns):
        pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write_table


def test_counts_with_a_covariance_a_test_and_a_forecast(run, write):
    future = write("future.csv", {"z": [0, 1], "time": [1001, 1003], "x": [2, 1]})
    command = (
        "fit snapshots",
        PERIODS,
        "--servers inf",
        XZ,
        "--cov opg --null-service-formula 1 --initial 9 --forecast",
        future,
    )
    found, table = strict_json(run(*command, "--json").out), changing.periods()
    fit = fit_snapshots(table["count"], servers=math.inf, covariates=table, **FORMULAS)
    assert found["params"] == close_to(ANSWERS["periods"]["exact"]["params"], rel=1e-4)
    assert found["model"]["arrival_formula"] == "x"
    np.testing.assert_allclose(pd.DataFrame(found["cov"]), fit.cov("opg"))
    assert found["likelihood_ratio"]["df"] == 1
    expected = fit.forecast([1, 3], initial=9, covariates={"x": [2, 1], "z": [0, 1]})
    np.testing.assert_allclose(pd.DataFrame(found["forecast"]), expected)
    text = run(*command).out
    assert all(part in text for part in ("arrival.x", "Likelihood ratio", "(opg)", "Forecast"))


def test_a_coefficient_can_be_fixed_by_any_name(run):
    flags = "--servers inf --json --arrival-formula I(x-1)+I(z>=0) --fixed"
    fixed = ["arrival.I(x - 1)=1", "--fixed", "arrival.I(z >= 0)=-0.1"]
    outcome = run("fit snapshots", PERIODS, flags, *map(Path, fixed))
    assert strict_json(outcome.out)["fixed"] == {"arrival.I(x - 1)": 1, "arrival.I(z >= 0)": -0.1}


def test_a_schedule_is_simulated_fitted_and_forecast(run, write, tmp_path):
    times = pd.date_range("2025-01-06", periods=1500, freq="min")
    rota = write("rota.csv", {"time": times, "servers": np.resize(np.repeat([0, 3, 5], 20), 1500)})
    rates = "--arrival-rate 2 --service-rate 0.6 --abandonment-rate 0.3 --time-unit min"
    drawn = pd.read_csv(io.StringIO(run("simulate --rng 1 --periods", rota, rates).out))
    record = write("record.csv", drawn.assign(desks=pd.read_csv(rota)["servers"]))
    future = write("future.csv", {"desks": [0, 9]})
    command = ("fit snapshots", record, "--servers desks --time-unit min")
    found = strict_json(run(*command, "--abandonment --json --forecast", future).out)
    for name, truth in zip(found["params"], (2, 0.6, 0.3), strict=True):
        assert abs(found["params"][name] - truth) < 5 * found["stderr"][name]
    assert [row["time"] for row in found["forecast"]] == [
        "2025-01-07T01:00:00",
        "2025-01-07T01:01:00",
    ]
    refusal = run(*command)
    assert refusal.status == 2
    assert "of the file" in refusal.err
    assert "abandonment" in refusal.err


def test_servers_are_estimated(run):
    found = strict_json(
        run("fit snapshots", reference.path("small"), "--servers estimate --json").out
    )
    assert found["model"]["servers"] in found["plausible_servers"]
    assert 50 in found["plausible_servers"]


@pytest.mark.parametrize(
    "periods",
    [
        "--edges time",
        "--edges 0,1000 --period 1",
        "--edges 0,1000 --period 1 --covariate-time from",
    ],
)
def test_three_ways_to_give_spells_their_covariates(run, write, periods):
    table = changing.periods()
    if "period " in periods:
        table = table[1:].assign(**{"from": range(1000)})
    if "covariate-time" in periods:
        table = table[::-1]
    outcome = run("fit spells", SPELLS, periods, XZ, "--json --covariates", write("c.csv", table))
    assert strict_json(outcome.out)["loglik"] == pytest.approx(
        ANSWERS["spells"]["exact"]["loglik"], abs=1e-6
    )


def test_hourly_periods_take_daily_covariates(run, write):
    edges = pd.date_range("2025-02-01", "2025-02-08", freq="h")
    rain = np.array([0, 1, 0, 0, 1, 1, 0])
    table = MtMtc(edges, 20 - 10 * np.repeat(rain, 24), 2, time_unit="h").simulate_spells(rng=1)
    trips = write("trips.csv", table.set_axis(["Started At", "Ended At"], axis=1))
    weather = write("weather.csv", {"day": edges[:-1:24].date, "rain": rain})
    command = (
        "fit spells",
        trips,
        "--period 1h --time-unit h --json --arrival-formula rain+hour --covariates",
    )
    outcome = run(*command, weather)
    assert "--edges '2025-02-01 00:00:00,2025-02-07 23:" in outcome.err
    expected = fit_spells(
        table["start"],
        table["end"],
        edges=[*edges[:-1], table["start"].max()],
        covariates={"rain": np.repeat(rain, 24)},
        arrival_formula="rain + hour",
        time_unit="h",
    )
    assert strict_json(outcome.out)["params"] == close_to(dict(expected.params), rel=1e-6)
    short = write("short.csv", pd.read_csv(weather)[:5])
    assert "does not cover the period from 2025-02-06 00:00" in run(*command, short).err


def test_simulated_spells_fit(run, tmp_path):
    drawn = run(
        "simulate spells --arrival-rate 4 --service-rate 0.5 --servers inf --duration 500 --rng 1"
    )
    (tmp_path / "spells.csv").write_text(drawn.out)
    found = strict_json(run("fit spells", tmp_path / "spells.csv", "--edges 0,500 --json").out)
    for name, truth in zip(found["params"], (4, 0.5), strict=True):
        assert abs(found["params"][name] - truth) < 5 * found["stderr"][name]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("fit snapshots", PERIODS, "--servers agents"), "no column is named 'agents'"),
        (("fit snapshots", PERIODS, "--servers x"), "row 3 of the file"),
        (("fit snapshots", PERIODS, "--servers inf --arrival-formula y"), "The variables are time"),
        (("fit snapshots", PERIODS, "--servers inf --initial 3"), "need --forecast"),
        (("fit snapshots", PERIODS, "--servers inf --null-arrival-formula elapsed"), "swap"),
        (("fit snapshots", PERIODS, "--servers inf --forecast-steps 2", XZ), "no column 'x'"),
        (("fit spells", PERIODS), "name it with --starts"),
        (("fit spells", SPELLS, "--arrival-formula elapsed"), "--period"),
        (("fit spells", SPELLS, "--period 1h"), "--time-unit"),
        (("fit spells", SPELLS, "--period 0"), "positive"),
        (("fit spells", SPELLS, "--period 0.000000001"), "check its unit"),
        (("fit spells", SPELLS, "--edges 5"), "commas"),
        (("fit spells", SPELLS, "--edges 9,1"), "edges must rise"),
        (("simulate spells --arrival-rate 1 --service-rate 1 --servers 2",), "--duration"),
        (("simulate --servers 2 --periods", PERIODS), "a column arrival_rate"),
    ],
)
def test_bad_input_exits_with_one_message(run, command, message):
    status, out, err = run(*command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
