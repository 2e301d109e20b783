"""Records from the field, against answers from slow independent code."""

import pytest

from checks import close_to, strict_json


def test_gold_particles_in_a_colloid(run, measured):
    outcome = run("fit snapshots", measured("westgren_gold.csv"), "--servers inf --json")
    fit = strict_json(outcome.out)
    assert fit["params"] == close_to({"arrival_rate": 0.982111, "service_rate": 0.626477}, 1e-4)
    assert fit["stderr"] == close_to({"arrival_rate": 0.1036, "service_rate": 0.06574}, 1e-2)
    assert fit["loglik"] == pytest.approx(-529.060320, abs=1e-6)


def test_calls_at_a_bank_by_day(run, measured):
    flags = "--servers inf --time time --count calls --groups day --time-unit min"
    command = "fit snapshots", measured("bank_snapshots.csv"), flags
    fit = strict_json(run(*command, "--json").out)
    assert fit["params"] == close_to({"arrival_rate": 1.43608, "service_rate": 0.291749}, 1e-4)
    assert fit["loglik"] == pytest.approx(-13890.3599, abs=1e-4)
    assert (fit["time_unit"], fit["model"]["runs"]) == ("min", 5)
    assert "Log-likelihood -13890.3" in run(*command).out


def test_monthly_claimants_at_equal_gaps(run, measured):
    outcome = run("fit snapshots", measured("wcb_cuts.csv"), "--servers inf --no-time --json")
    fit = strict_json(outcome.out)
    assert fit["params"] == close_to({"arrival_rate": 5.15875, "service_rate": 0.841821}, 1e-4)
    assert fit["loglik"] == pytest.approx(-292.136733, abs=1e-6)
