"""Reading CSV files, and guessing their columns."""

import math

import pytest

from checks import close_to, strict_json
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
        "t,count\n1700000000000000000,1\n1700000000000000001,0\n1700000000000000003,2\n",
    ],
)
def test_common_layouts_need_no_flags(fit_file, content):
    outcome = fit_file(content)
    assert_read_as(outcome, [1, 0, 2], [0, 1, 3])
    assert outcome.err.startswith("qfast: guessed")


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
        ("0,1\n1,2\n", "row 1 of the file holds values"),
        ("time,count\n0,1\n1,-2\n", "column 'count', row 3 of the file: -2 is negative"),
        ("time,count\n0,1\n\n1,2.5\n", "column 'count', row 4 of the file: 2.5 is not a whole"),
        ("time,count\n0,1\n1,2\n2,x\n", "column 'count', row 4 of the file: 'x' is not a number"),
        ("time,count\n0,2\n1,3\n1,4\n", "column 'time', rows 3 and 4 of the file: the same time"),
        ("time,count\n0,2\n,3\n", "column 'time', row 3 of the file: the value is missing"),
        ("time,count\n0,1\n1,2,3\n", "row 3 of the file has 3 fields"),
        ('time,count\n0,1\n1,"2\n', "is not valid CSV"),
        (b"time,count\n0,1\n\xe9,2\n", "line 3 of the file is not UTF-8"),
        (b"PK\x03\x04\x00\x00", "not plain text"),
        ("time,a,b\n0,1,2\n1,2,1\n", "cannot tell which column holds the counts"),
        ("a,b\n0,1\n1,2\n", "cannot tell which column holds the times"),
    ],
)
def test_a_bad_file_exits_with_one_message_that_names_the_row(fit_file, content, message):
    outcome = fit_file(content)
    assert (outcome.status, outcome.out) == (2, "")
    (error,) = outcome.err.splitlines()
    assert message in error


def test_a_file_that_is_not_there_is_named(run, tmp_path):
    outcome = run("fit snapshots", tmp_path / "absent.csv", "--servers 1")
    assert outcome.status == 2
    assert "absent.csv: No such file" in outcome.err
