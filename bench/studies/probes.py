"""The estimate of cross traffic over 1000 records of periodic probes, after Chen and others."""

import numpy as np
from scipy import stats

import qfast
from studies import print_table

ROUNDS = 1000
SETTINGS = ((0.2, 2.5), (0.5, 4.3), (0.5, 20), (0.8, 10))  # load, and period in service times


def row(load: float, period: float, probes: int, information: float) -> list[object]:
    queue, rng, found = qfast.ProbedQueue(load, 1, period), np.random.default_rng(1), []
    for _ in range(ROUNDS):
        fit = qfast.fit_probes(
            *queue.simulate_record(probes + 1, rng=rng).to_numpy().T, service_time=1
        )
        low, high = fit.conf_int().iloc[0]
        found.append([fit.params.iloc[0], low <= load <= high])
    estimates, covered = np.transpose(found)
    mean, variance = estimates.mean(), 1e4 * estimates.var(ddof=1)
    reach = stats.t.ppf(0.975, ROUNDS - 1) * stats.sem(estimates)
    least, most = variance * (ROUNDS - 1) / stats.chi2.ppf([0.975, 0.025], ROUNDS - 1)
    return [
        load,
        period,
        probes,
        f"{mean:.4f} ± {reach:.4f}",
        f"{variance:.3g} ({least:.3g} to {most:.3g})",
        f"{1e4 / (probes * information):.3g}",
        f"{stats.shapiro(estimates).pvalue:.2g}",
        f"{covered.mean():.1%}",
    ]


def fitted(load: float, period: float, probes: int) -> qfast.Fit:
    record = qfast.ProbedQueue(load, 1, period).simulate_record(probes + 1, rng=2)
    return qfast.fit_probes(*record.to_numpy().T, service_time=1)


def shape_row(probes: int) -> list[object]:
    fit = fitted(0.5, 4.3, probes)
    rates = fit.params.iloc[0] + fit.stderr.iloc[0] * np.array([-3, -2, -1, 1, 2, 3])
    return [probes, *(f"{fit.loglik_at({'cross_rate': rate}) - fit.loglik:.2f}" for rate in rates)]


def run() -> None:
    per_probe = {each: 1e-6 / fitted(*each, 10**6).cov("expected").iloc[0, 0] for each in SETTINGS}
    header = [
        "Load",
        "Period",
        "Probes",
        "Mean (t)",
        "Variance, 1e-4 (chi-square)",
        "1 / Fisher",
        "Normality p",
        "95% covers",
    ]
    print_table(
        header, (row(*each, n, per_probe[each]) for each in SETTINGS for n in (20, 100, 500))
    )
    header = ["Probes", *(f"{k:+} s.e. ({-k * k / 2})" for k in (-3, -2, -1, 1, 2, 3))]
    print_table(header, map(shape_row, (20, 100, 500)))
