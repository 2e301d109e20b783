"""Files that hold several queues, and strays among numbers that stand for times."""

import io

import numpy as np
import pandas as pd
import pytest

import qfast
from fleets import jobs, snapshots, stacked, stamped
from qfast import FitWarning, InputError, fit_each, fit_snapshots

SNAPSHOTS = {"counts": "count", "times": "time", "servers": 5}
ISO = "%Y-%m-%dT%H:%M:%S%z"


def read(table, **keywords):
    return qfast.read_table(io.StringIO(table.to_csv(index=False)), **keywords)


@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("007", "7")])
def test_labels_that_are_one_number(labels):
    table = stacked(**{label: snapshots(k) for k, label in enumerate(labels)})
    assert tuple(read(table, by="q")["q"].unique()) == labels
    merged = read(stacked(**{label: jobs(k) for k, label in enumerate(labels)}))
    assert "read the table with by='q'" in merged.attrs["notes"][0]
    with pytest.warns(FitWarning) as raised:
        fit_each(qfast.fit_spells, merged, "q", starts="start", ends="end", edges=[0, 500])
    assert raised[0].message.code == "labels_merged"


def test_the_hour_that_comes_twice_in_each_queue():
    night = stamped(1, "2025-10-25 22:00", "5min", zone="Europe/Paris")
    table = stacked(a=night, b=night).sort_values("time", kind="stable")
    written = table.assign(time=table["time"].dt.strftime("%Y-%m-%d %H:%M"))
    found = read(written, by="q", time_zone="Europe/Paris")
    assert found["time"].tolist() == table["time"].tolist()


def test_times_of_day_begin_anew_in_each_queue():
    day = stamped(1, "2025-03-03 08:00", "7min", "%H:%M:%S")
    found = read(stacked(a=day, b=day), by="q")
    assert found["time"].iloc[[0, 120]].tolist() == [pd.Timedelta("8h")] * 2


def test_a_time_that_cannot_be_read_costs_only_its_queue():
    table = stacked(a=stamped(1), b=stamped(2)).astype({"time": object})
    table.loc[3, "time"] = "ERR"
    with pytest.warns(FitWarning, match="Left 'time' blank in queue a: .* row 5 of the file"):
        found = read(table, by="q")
    with pytest.warns(FitWarning, match="1 of 2 queues"):
        fleet = fit_each(fit_snapshots, found, "q", **SNAPSHOTS)
    assert "row 5 of the file: 'ERR' is not a date" in fleet.loc["a", "error"]
    alone = fit_snapshots(stamped(2)["count"], stamped(2)["time"], servers=5)
    assert fleet.loc["b", "loglik"] == alone.loglik
    with pytest.raises(InputError, match="'ERR' is not a date"):
        read(table[:120], by="q")


def test_each_queue_keeps_the_hours_that_it_wrote():
    zones = {"a": "Europe/Berlin", "b": "America/New_York"}
    table = stacked(**{q: stamped(1, step="10min", form=ISO, zone=z) for q, z in zones.items()})
    found = read(table, by="q")
    assert [time.hour for time in found["time"]] == [int(text[11:13]) for text in table["time"]]
    fleet = fit_each(fit_snapshots, found, "q", **SNAPSHOTS, arrival_formula="I(hour >= 9)")
    assert fleet.loc["a", "loglik"] == fleet.loc["b", "loglik"]
    with pytest.warns(FitWarning, match="fit no one zone .* those of UTC-05:00"):
        read(table)
    assert read(table, time_zone="UTC").attrs["notes"] == []


def test_queues_of_one_zone_share_a_column_of_timestamps():
    firsts = {"winter": "2025-01-06", "spring": "2025-03-28"}
    table = stacked(**{q: stamped(1, t, "1h", ISO, "Europe/Berlin") for q, t in firsts.items()})
    assert read(table, by="q")["time"].dt.strftime(ISO).tolist() == table["time"].tolist()


@pytest.mark.parametrize(
    ("first", "step"), [(1_740_000_000, 30), (1_740_000_000_000, 500), (45688, 1), (20250101, 1)]
)
@pytest.mark.parametrize("stray", [-1, 9])
def test_a_stray_is_named_and_does_not_change_the_unit(first, step, stray):
    table = pd.DataFrame({"date": first + step * np.arange(20), "count": 1})
    wanted = read(table)["date"]
    table.loc[3, "date"] = stray
    with pytest.raises(InputError, match=f"row 5 of the file: '?{stray}'? is not"):
        read(table)
    found = read(table, missing=str(stray))["date"]
    assert found.dtype.kind == "M"
    assert found.drop(5).tolist() == wanted.drop(5).tolist()


def test_numbers_that_run_into_the_range_of_epoch_times_stay_numbers():
    ticks = np.linspace(6e8, 2e9, 200).astype(int)
    assert read(pd.DataFrame({"time": ticks, "count": 1}))["time"].tolist() == ticks.tolist()


@pytest.mark.parametrize(
    ("usual", "own", "wanted"),
    [
        ("0.5", ["0,5", "1,082"], [0.5, 1.082]),
        ("0,5", ["0.5", "1.082"], [0.5, 1.082]),
        ("0.5", ["1 min", "90 s"], [pd.Timedelta("60s"), pd.Timedelta("90s")]),
    ],
)
def test_a_queue_that_writes_its_numbers_its_own_way(usual, own, wanted):
    rows = [*(f"a;{k}{usual}" for k in range(1, 9)), *(f"b;{cell}" for cell in own)]
    found = qfast.read_table(io.StringIO("\n".join(["q;wait", *rows])), by="q")["wait"]
    assert found.tolist() == [*np.arange(10.5, 90, 10), *wanted]
