"""Fits with covariates to measured records, whose answers came from slow independent code."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from checks import close_to
from qfast import fit_snapshots, fit_spells


def test_seasonal_claims(measured):
    counts = pd.read_csv(measured("wcb_cuts.csv"))["count"]
    fit = fit_snapshots(
        counts,
        servers=math.inf,
        covariates={"t": counts.index + 1},
        arrival_formula="sin(2 * pi * t / 12) + cos(2 * pi * t / 12)",
    )
    assert fit.loglik == pytest.approx(-280.0811, abs=5e-5)


def test_a_call_centre_by_hour_with_its_agents_and_abandonment(measured):
    table = pd.read_csv(measured("bank_snapshots.csv"))
    fit = fit_snapshots(
        table["calls"],
        table["time"],
        groups=table["day"],
        servers=table["agents"],
        abandonment=True,
        arrival_formula="C(hour)",
    )
    assert (len(fit.params), fit.warnings) == (17, [])
    assert fit.loglik == pytest.approx(-13710.42, abs=0.005)
    calls = fit.metrics().loc["mean_arrival_rate", "estimate"] * 5 * 15 * 3600
    means = 1 / fit.params[["service_rate", "abandonment_rate"]]
    assert [calls, *means] == pytest.approx([6706, 181, 278], abs=0.5)


def test_the_whole_intensive_care_census(measured):
    table = pd.read_csv(measured("italy_covid_hospital.csv"))
    counts, cases = table["terapia_intensiva"].to_numpy(), table["nuovi_positivi"].to_numpy()
    fit = fit_snapshots(
        counts, servers=math.inf, covariates=table, arrival_formula="log(nuovi_positivi)"
    )
    level, slope, service = fit.params
    stays, total = math.exp(-service), 0
    for before, after, new in zip(counts[:-1], counts[1:], cases[1:], strict=True):
        k, mean = (
            np.arange(min(before, after) + 1),
            math.exp(level) * new**slope * (1 - stays) / service,
        )
        total += special.logsumexp(
            stats.binom.logpmf(k, before, stays) + stats.poisson.logpmf(after - k, mean)
        )
    assert fit.converged
    assert fit.loglik == pytest.approx(total, abs=1e-6)


def test_one_year_of_that_census(measured):
    table = pd.read_csv(measured("italy_covid_hospital.csv"))
    table["cases"] = table["nuovi_positivi"].rolling(7).mean()
    year = table[table["data"].between("2021-06-30", "2022-07")]
    fit = fit_snapshots(
        year["terapia_intensiva"], servers=math.inf, covariates=year, arrival_formula="log(cases)"
    )
    assert list(fit.metrics()["estimate"]) == pytest.approx([21.3, 27.8], abs=0.05)


def test_bike_trips_as_spells_with_hour_and_rain(measured):
    trips = pd.read_csv(measured("bayarea_bike_trips_2014-02.csv"))
    weather = pd.read_csv(measured("bayarea_bike_weather_2014-02.csv"))
    rain = np.repeat((weather["events"] == "Rain").to_numpy(), 24)
    fit = fit_spells(
        trips["start_date"],
        trips["end_date"],
        edges=pd.date_range("2014-02-01", "2014-03-01", freq="h"),
        covariates={"rain": rain},
        arrival_formula="C(hour) + rain",
        service_formula="rain",
        time_unit="h",
    )
    # A Poisson regression reproduces the total of each level.
    starts = pd.to_datetime(trips["start_date"]).dt
    fitted = fit.queue.arrival_rates
    np.testing.assert_allclose(
        fitted.reshape(28, 24).sum(axis=0), np.bincount(starts.hour), rtol=1e-6
    )
    assert fitted[rain].sum() == close_to(rain[24 * (starts.day - 1)].sum(), rel=1e-6)
    assert fit.conf_int().loc["arrival.rain", "high"] < 0


def test_bike_counts_by_hour_and_weekend(measured):
    table = pd.read_csv(measured("bike_snapshots.csv"))
    fit = fit_snapshots(
        table["riding"],
        table["time"],
        servers=math.inf,
        arrival_formula="C(hour) * I(weekday >= 5)",
    )
    service, arrival = fit.metrics(method="wald")["estimate"]
    assert [service, arrival * 60 * (len(table) - 1)] == pytest.approx([1211, 16218], abs=1)
