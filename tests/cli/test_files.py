"""Reading CSV files, and guessing their columns."""

import math

import pytest

from checks import close_to, strict_json
from forms import FORMS, clean, record_of
from qfast import fit_snapshots

RATES = {"arrival_rate": 2, "service_rate": 1}


@pytest.fixture
def fit_file(run, tmp_path):
    def fit(content, flags=""):
        path = tmp_path / "a record.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        known = "--servers inf --fixed arrival_rate=2 --fixed service_rate=1 --json"
        return run("fit snapshots", path, known, flags)

    return fit


def assert_read_as(outcome, counts, times=None, groups=None):
    assert outcome.status == 0, outcome.err
    expected = fit_snapshots(counts, times, groups=groups, servers=math.inf, fixed=RATES)
    assert strict_json(outcome.out)["loglik"] == close_to(expected.loglik, 1e-12)


@pytest.mark.parametrize(
    "content",
    [
        "time,count\n0,1\n1,0\n3,2",
        "time,count\r\n0,1\r\n1,0\r\n3,2\r\n\r\n",
        "\ufefftime,count\n0,1\n1,0\n3,2\n",
        "time\tcount\n0\t1\n1\t0\n3\t2\n".encode("utf-16"),
        "time;count\n0;1\n1;0\n3;2\n",
        '"time","count","a; b; c; d"\n"0","1","x, y"\n1,0,"two\nlines"\n3,2,\n',
        " Count , TIME \n 1.0 , 0 \n 0 , 1e0 \n +2 , 3. \n",
        "time,count\n0,1\n1,0\n2,NA\n3,2\n",
        "count\n1\n0\n\n2\n",
        "jobs\n1\n0\nnull\n2\n",
        "minute,jobs\n0,1\n1,0\n3,2\n",
        ",time,count\n0,0,1\n1,1,0\n2,3,2\n",
        "at,jobs\n2025-01-01 00:00:00,1\n2025-01-01 00:00:01,0\n2025-01-01 00:00:03,2\n",
        "t,count\n1700000000000000000,1\n1700000001000000000,0\n1700000003000000000,2\n",
        "0,1\n1,0\n3,2\n",
    ],
)
def test_common_layouts_need_no_flags(fit_file, content):
    outcome = fit_file(content)
    assert_read_as(outcome, [1, 0, 2], [0, 1, 3])
    assert outcome.err.startswith("qfast: guessed")


def test_epoch_nanoseconds_lose_no_digit(fit_file):
    content = "t,count\n1700000000000000000,1\n1700000000000000001,0\n1700000000000000003,2\n"
    for flags in ("--time-unit ns", "--time-format numbers"):
        assert_read_as(fit_file(content, flags), [1, 0, 2], [0, 1, 3])


def test_named_columns_leave_nothing_to_guess(fit_file):
    content = "site,a,b,c\nNA,0,1,9\nEU,0,4,9\nNA,2,0,9\nEU,1,3,9\n"
    outcome = fit_file(content, "--time a --count b --groups site")
    assert_read_as(outcome, [1, 0, 4, 3], [0, 2, 0, 1], groups=[0, 0, 1, 1])
    assert outcome.err == ""


def test_no_time_ignores_a_column_of_times(fit_file):
    assert_read_as(fit_file("time,count\n0,1\n5,0\n6,2\n", "--no-time"), [1, 0, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("time,count\n", "too few rows"),
        ("time,count\n0,1\n1,-2\n", "column 'count', row 3 of the file: -2 is negative"),
        ("time,count\n0,1\n\n1,2.5\n", "column 'count', row 4 of the file: 2.5 is not a whole"),
        ("time,count\n0,1\n1,2\n2,x\n", "column 'count', row 4 of the file: 'x' is not a number"),
        ("time,count\n0,2\n1,3\n1,4\n", "column 'time', rows 3 and 4 of the file: the same time"),
        ("time,count\n0,2\n,3\n", "column 'time', row 3 of the file: the value is missing"),
        ("time,count\nx,1\n1,2\n2,3\n", "column 'time', row 2 of the file: 'x' is not a number"),
        ("time,jobs\n0,\n1,\n", "there is no value in 'jobs'"),
        ("time,count\n0,1\n1,2,3\n", "row 3 of the file has 3 fields"),
        ('time,count\n0,1\n1,"2\n', "is not valid CSV"),
        (b"time,count\n0,1\n\xe9,2\n", "row 3 of the file: 'é' is not a number"),
        (b"PK\x03\x04\x00\x00", "damaged or cut short"),
        ("time,a,b\n0,1,2\n1,2,1\n", "cannot tell which column holds the counts"),
        ("a,b\n0,1\n1,2\n", "cannot tell which column holds the times"),
    ],
)
@pytest.mark.long
def test_a_bad_file_exits_with_one_message_that_names_the_row(fit_file, content, message):
    outcome = fit_file(content)
    assert (outcome.status, outcome.out) == (2, "")
    (error,) = outcome.err.splitlines()
    assert message in error


def test_a_file_that_is_not_there_is_named(run, tmp_path):
    outcome = run("fit snapshots", tmp_path / "absent.csv", "--servers 1")
    assert outcome.status == 2
    assert "absent.csv: No such file" in outcome.err


def test_dates_that_could_be_either_name_the_flags(fit_file):
    content = "time,count\n01/02/2025 10:00:00,1\n01/02/2025 10:00:01,0\n01/02/2025 10:00:03,2\n"
    outcome = fit_file(content)
    assert outcome.status == 2
    assert "--day-first or --month-first" in outcome.err
    assert_read_as(fit_file(content, "--day-first"), [1, 0, 2], [0, 1, 3])


def test_a_date_and_a_time_can_be_named_together(fit_file):
    content = "d,c,n\n2025-01-01,23:59:59,1\n2025-01-02,0:00:00,0\n2025-01-02,0:00:02,2\n"
    assert_read_as(fit_file(content, "--time d,c"), [1, 0, 2], [0, 1, 3])


def test_counts_in_thousands(fit_file):
    for content in ("t;count\n0;1.001\n1;1.000\n", 't,count\n0,"1,001"\n1,"1,000"\n'):
        outcome = fit_file(content)
        assert_read_as(outcome, [1001, 1000], [0, 1])
        assert "for thousands" in outcome.err


def test_an_averaged_gauge_is_explained(fit_file):
    assert "averaged over a period" in fit_file("t;count\n0;1,5\n1;2,25\n").err


def test_a_blank_row_where_rows_are_the_clock(fit_file):
    content = "count\n1\n0\n\n2\n"
    assert "took 1 blank row (first at row 4) for missing values" in fit_file(content).err
    assert_read_as(fit_file(content, "--blank-rows skip"), [1, 0, 2])


def test_a_formula_finds_a_column_in_any_case(run, tmp_path):
    rows = "".join(f"{k},{k * 7 % 5},{k // 10}\n" for k in range(40))
    outcomes = []
    for header in ("time,count,rain_mm", "Time,Count,Rain (mm)"):
        (path := tmp_path / "record.csv").write_text(f"{header}\n{rows}")
        outcomes.append(run("fit snapshots", path, "--servers 2 --arrival-formula rain_mm --json"))
    assert "arrival.rain_mm" in outcomes[0].out
    assert outcomes[0].out == outcomes[1].out


def test_flags_and_second_files_take_the_zone_of_the_record(run, tmp_path):
    record, weather = record_of("spells"), tmp_path / "weather.csv"
    weather.write_text("Date;Rain\n14.03.2025;1,5\n13.03.2025;0\n")
    edges = "--edges 2025-03-13T23:30,2025-03-14T01:00 --period 30min"
    outcomes = []
    for content in (clean(record), FORMS["offset"](record), FORMS["epoch ms"](record)):
        (path := tmp_path / "record.csv").write_text(content)
        flags = "--arrival-formula rain --json --covariates", weather
        outcomes.append(strict_json(run("fit spells", path, edges, *flags).out)["params"])
    assert outcomes[1:] == [close_to(outcomes[0], 1e-9)] * 2


def test_a_stand_in_column_and_clocks_a_tick_apart(run, tmp_path):
    clean_log = "arrival,start,end,abandoned\n" + "".join(
        f"10:{k:02}:00,{f'10:{k:02}:00' if k % 4 else ''},10:{k:02}:{10 + k},{k % 4 == 0}\n"
        for k in range(20)
    )
    raw_log = "in,served,done,hung_up\n" + "".join(
        f"10:{k:02}:00,10:{k - 1:02}:59,10:{k:02}:{10 + k},\n"
        if k % 4
        else f"10:{k:02}:00,,,10:{k:02}:{10 + k}\n"
        for k in range(20)
    )
    (path := tmp_path / "log.csv").write_text(clean_log)
    wanted = run("fit jobs", path, "--json").out
    path.write_text(raw_log)
    flags = "--arrivals in --starts served --departures done,hung_up --abandoned hung_up!= --json"
    assert "--clock-slack" in run("fit jobs", path, flags).err
    outcome = run("fit jobs", path, flags, "--clock-slack 1")
    assert "moved column 'served' up to column 'in' in 15 rows" in outcome.err
    assert outcome.out == wanted
