"""Rates from the start and end of each job."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest

import changing
from changing import ANSWERS, FORMULAS, spell_loglik
from checks import close_to, codes
from qfast import FitWarning, InputError, MMc, MtMtc, fit_spells

NAN = math.nan


def reference_fit(**keywords):
    table, covariates = changing.spells(), changing.periods()[1:]
    return fit_spells(
        table["start"],
        table["end"],
        edges=range(1001),
        covariates=covariates,
        **FORMULAS,
        **keywords,
    )


def test_the_reference_record():
    fit, known = reference_fit(), ANSWERS["spells"]["exact"]
    assert dict(fit.params) == close_to(known["params"], rel=1e-4)
    assert dict(fit.stderr) == close_to(known["stderr"], rel=0.01)
    assert fit.loglik == pytest.approx(known["loglik"], abs=1e-6)
    assert fit.loglik_at(known["truth"]) == pytest.approx(known["loglik_at_truth"], abs=1e-6)
    np.testing.assert_allclose(fit.cov("expected"), fit.cov())


@pytest.mark.parametrize("seed", range(4))
def test_spells_that_straddle_periods_and_the_window(seed):
    rng = np.random.default_rng(seed)
    # On a grid of quarters, so that many starts and ends fall on edges.
    edges = np.cumsum(rng.integers(1, 12, 13)) / 4
    starts = rng.integers(-8, 4 * edges[-1], 200) / 4
    ends = np.maximum(starts, edges[0]) + rng.integers(1, 40, 200) / 4
    ends[rng.random(200) < 0.1] = NAN
    x, z = rng.normal(size=(2, 12))
    fit = fit_spells(starts, ends, edges=edges, covariates={"x": x, "z": z}, **FORMULAS)
    a, b, c, d = fit.params
    expected = spell_loglik(starts, ends, edges, np.exp(a + b * x), np.exp(c + d * z))
    assert fit.loglik == pytest.approx(expected, abs=1e-9)


def test_constant_rates_are_events_over_exposure():
    fit = fit_spells([-5, 0, 1, 4, 7, 8], [2, 0, 3, 12, NAN, math.inf], edges=[0, 10])
    assert dict(fit.params) == close_to({"arrival_rate": 5 / 10, "service_rate": 3 / 15}, rel=1e-6)
    assert fit.stderr["service_rate"] == close_to(math.sqrt(3) / 15, rel=1e-5)
    assert fit.queue == MMc(*fit.params, math.inf)
    facts = fit.to_dict()["model"]
    assert (facts["spells"], facts["begun_before"], facts["still_running"]) == (6, 1, 3)


def test_spells_outside_the_window_are_reported():
    with pytest.warns(FitWarning, match=r"2 of 3 spells.*row 0"):
        fit = fit_spells([-5, 1, 11], [0, 3, 12], edges=[0, 10])
    assert codes(fit) == ["outside_window"]
    assert dict(fit.params) == close_to({"arrival_rate": 0.1, "service_rate": 0.5}, rel=1e-6)


def test_a_period_without_starts_is_a_boundary():
    queue = MtMtc(np.arange(0, 500, 100), [5, 0, 5, 0], 1)
    table = queue.simulate_spells(rng=1)
    with pytest.warns(FitWarning, match="no events"):
        fit = fit_spells(
            table["start"],
            table["end"],
            edges=queue.edges,
            covariates={"open": ["yes", "no", "yes", "no"]},
            arrival_formula="0 + open",
        )
    low, high = np.exp(fit.conf_int().loc["arrival.open[no]"])
    assert (low, high) == (0, close_to(1.920729 / 200, rel=1e-5))
    assert fit.metrics().loc["mean_arrival_rate", "estimate"] == close_to(len(table) / 400, 1e-6)


def test_a_window_without_spells():
    with pytest.warns(FitWarning):
        fit = fit_spells([], [], edges=[0, 10])
    assert fit.params["arrival_rate"] == 0
    assert codes(fit) == ["boundary", "unidentified"]


def test_a_level_with_few_events_has_a_one_sided_bootstrap_interval():
    starts = [*np.arange(0.5, 50), 60, 70]
    fit = fit_spells(
        starts,
        np.add(starts, 1),
        edges=[0, 50, 100],
        covariates={"night": [0, 1]},
        arrival_formula="night",
    )
    low, high = fit.conf_int(method="bootstrap", resamples=400, rng=1).loc["arrival.night"]
    assert low == -math.inf  # exp(-2) of the replicates have no start at night
    assert fit.params["arrival.night"] < high < 0


def test_the_bootstrap_agrees_with_the_standard_errors():
    fit = reference_fit()
    spread = fit.bootstrap(600, rng=1)[fit.params.index].std()
    # A standard deviation of n draws has a relative error of 1 / sqrt(2n).
    np.testing.assert_allclose(spread, fit.stderr, rtol=5 / math.sqrt(1200))


@pytest.mark.parametrize("form", ["pandas", "polars", "text", "datetime"])
def test_timestamps_in_a_zone_give_the_local_hour(form):
    edges = pd.date_range("2025-03-24", "2025-04-07", freq="h", tz="Europe/Berlin")
    queue = MtMtc(edges, np.where(edges[:-1].hour == 9, 40, 2), 3, time_unit="h")
    table = queue.simulate_spells(rng=1)
    convert = {
        "pandas": lambda times: times,
        "polars": lambda times: pl.Series(
            [None if pd.isna(t) else t.to_pydatetime() for t in times]
        ).dt.convert_time_zone("Europe/Berlin"),  # Polars 1.0 turns them to UTC
        "text": lambda times: [None if pd.isna(t) else t.isoformat() for t in times],
        "datetime": lambda times: [None if pd.isna(t) else t.to_pydatetime() for t in times],
    }[form]
    fit = fit_spells(
        convert(table["start"]),
        convert(table["end"]),
        edges=convert(edges),
        arrival_formula="I(hour == 9)",
        time_unit="h",
    )
    rush = (table["start"].dt.hour == 9).sum()
    assert math.exp(fit.params.iloc[:2].sum()) == close_to(rush / 14, rel=1e-6)
    assert (fit.queue.edges == edges).all()


def test_epoch_nanoseconds_keep_their_digits():
    base = 1_700_000_000_000_000_000
    fit = fit_spells([base + 1, base + 4], [base + 4, None], edges=[base, base + 10])
    assert dict(fit.params) == close_to({"arrival_rate": 0.2, "service_rate": 1 / 9}, rel=1e-6)


@pytest.mark.parametrize(
    ("starts", "ends", "keywords", "message"),
    [
        ([1, 5], [2, 4], {}, "ends, row 1: 4 is before its start, 5"),
        ([1, NAN], [2, 4], {}, "starts, row 1: the value is missing"),
        ([1, 2], [2], {}, "same length"),
        ([1], [2], {"edges": [0]}, "at least two"),
        ([1], [2], {"edges": [0, 5, 5]}, "edges, row 2: 5 is not after"),
        ([1], [2], {"edges": [0, None]}, "edges, row 1: the value is missing"),
        ([1], [2], {"edges": ["2025-01-01", "2025-01-02"]}, "starts holds numbers but edges"),
        (["2025-01-01T05:00Z"], [None], {"edges": ["2025-01-01", "2025-01-02"]}, "time zone"),
        ([20], [30], {}, "no spell touches the window"),
        ([1, 2], [1, 2], {}, "every spell ends when it starts"),
        ([1], [2], {"covariates": {"x": [1, 2, 3]}, "arrival_formula": "x"}, "3 rows, but needs 2"),
        ([1], [2], {"covariates": {"x": [NAN, 2]}, "arrival_formula": "x"}, "row 0: the value is"),
    ],
)
def test_bad_input(starts, ends, keywords, message):
    with pytest.raises(InputError, match=message):
        fit_spells(starts, ends, **{"edges": [0, 5, 10]} | keywords)
