"""The flags of `qfast fit snapshots`."""

import pytest

import reference
from checks import close_to, strict_json


def test_the_summary_goes_to_standard_output_and_the_rest_to_standard_error(run):
    outcome = run("fit snapshots", reference.path("shop"), "--servers 5")
    assert (outcome.status, outcome.out) == (0, f"{reference.fit('shop')}\n")
    guess, warning = outcome.err.splitlines()
    assert guess == "qfast: guessed --count 'count', --time 'time'"
    assert warning == f"qfast: warning: {reference.fit('shop').warnings[0].message}"


@pytest.mark.parametrize(
    ("name", "flags", "likelihood"),
    [
        ("uneven", "--servers 5", "exact"),
        ("large", "--servers 300 --likelihood ou", "ou"),
        ("impatient", "--servers 8 --capacity 18 --abandonment", "exact"),
        ("small", "--servers 50 --optimizer cross-entropy --rng 1 --workers 1", "exact"),
        ("small", "--servers 50 --start arrival_rate=1 --start service-rate=1", "exact"),
    ],
)
def test_json_holds_the_reference_answers(run, name, flags, likelihood):
    fit = strict_json(run("fit snapshots", reference.path(name), flags, "--json").out)
    assert fit["params"] == close_to(reference.answers(name, likelihood)["params"], 1e-4)


def test_flags_are_the_keywords_with_dashes(run):
    flags = (
        "--servers 50 --fixed service_rate=0.17 --time-unit min --json "
        "--confidence-level 0.9 --method bootstrap --resamples 39 --rng 1"
    )
    fit = reference.refit("small", fixed={"service_rate": 0.17}, time_unit="min")
    expected = fit.to_dict(0.9, "bootstrap", resamples=39, rng=1)
    assert strict_json(run("fit snapshots", reference.path("small"), flags).out) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "required: --servers"),
        ("--servers 2.5", "servers must be a whole number"),
        ("--servers many", "no column is named 'many'"),
        (
            "--servers 5 --count calls",
            "no column is named 'calls'. The columns are 'time', 'count'",
        ),
        ("--servers 5 --count time --time time", "must name different columns"),
        ("--servers 5 --fixed service_rate", "is not like service_rate=0.5"),
        ("--servers 5 --fixed service_rate=1 --fixed service_rate=2", "the same parameter twice"),
        ("--servers 5 --confidence-level 95", "between 0 and 1"),
        ("--servers 5 --time-unit fortnight", "time_unit must be one of"),
        ("--servers 5 --js", "there is no flag --js. Did you mean '--json'?"),
    ],
)
def test_a_bad_flag_exits_with_one_message(run, flags, message):
    outcome = run("fit snapshots", reference.path("uneven"), flags)
    assert (outcome.status, outcome.out) == (2, "")
    (error,) = (line for line in outcome.err.splitlines() if "guessed" not in line)
    assert error.startswith("qfast: error: ")
    assert message in error
