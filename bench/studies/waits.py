"""The two experiments of Dieleman, Heidergott and Peng, beside their figures."""

import math

import numpy as np

import qfast
from studies import print_table

ROUNDS, SEARCHES, TESTS = 1000, 10, 50

# The paper gives only the loads; these laws reproduce its mean waits.
RIGHT = qfast.GGc(
    qfast.Distribution("exponential", 2.5),
    qfast.Distribution("lognormal", math.exp(0.5), math.sqrt(math.e - 1)),
)
HELPED = qfast.GGc(
    qfast.Distribution("exponential", 2),
    qfast.Distribution("lognormal", 1.6, math.sqrt(math.expm1(0.44**2))),
)

# By number of waits: the mean and spread of its searches on one record, and its error at p = 0.5.
PAPER = {100: (0.505, 0.00248, 0.0591), 1000: (0.393, 0.00194, 0.0511)}


def sampling_row(size: int) -> list[object]:
    rng, found = np.random.default_rng(1), []
    for _ in range(ROUNDS):
        waits = RIGHT.simulate_waits(size + 1, rng=rng)
        fits = [qfast.fit_waits(waits, service=law) for law in (RIGHT.service, "lognormal")]
        limits = [fit.conf_int().loc["arrival_rate"] for fit in fits]
        found.append([fits[0].params.iloc[0], *(low <= 0.4 <= high for low, high in limits)])
    mean, *coverages = np.mean(found, axis=0)
    return [
        size,
        f"{mean:.4f}",
        f"{np.std(found, axis=0)[0]:.4f}",
        *(f"{x:.1%}" for x in coverages),
    ]


def search_row(size: int) -> list[object]:
    waits = RIGHT.simulate_waits(size + 1, rng=1)
    cells: list[object] = [
        size,
        f"{qfast.fit_waits(waits, service=RIGHT.service).params.iloc[0]:.4f}",
    ]
    published = qfast.StochasticApproximation(step=5e-5, draws=100, max_steps=100_000 // size)
    for optimizer in ("stochastic-approximation", published):
        settings = {"service": RIGHT.service, "optimizer": optimizer, "start": {"arrival_rate": 1}}
        ends = [qfast.fit_waits(waits, rng=k, **settings).params.iloc[0] for k in range(SEARCHES)]
        cells.append(f"{np.mean(ends):.4f} ± {np.std(ends, ddof=1):.5f}")
    return [*cells, "{} ± {}".format(*PAPER[size])]


def mismatch_row(chance: float) -> list[object]:
    rng, cells = np.random.default_rng(1), [chance]
    for size, (*_, published) in PAPER.items():
        records = (
            HELPED.simulate_waits(size + 1, second_server=chance, rng=rng) for _ in range(ROUNDS)
        )
        error = (
            np.mean(
                [qfast.fit_waits(waits, service=HELPED.service).params.iloc[0] for waits in records]
            )
            - 0.5
        )
        cells.append(f"{error:+.4f}" + f" (paper: {published})" * (chance == 0.5))
    rejected = 0
    for _ in range(TESTS * (1 if chance else 6)):
        table = HELPED.simulate_jobs(200, second_server=chance, rng=rng)
        log = (table[name] for name in ("arrival_time", "start_service_time", "completion_time"))
        rejected += qfast.mismatch_test(*log, resamples=39, rng=rng, workers=1).p_value <= 0.05
    return [*cells, f"{rejected / (TESTS * (1 if chance else 6)):.0%}"]


def run() -> None:
    header = [
        "Waits",
        "Mean estimate of 0.4",
        "Its spread",
        "95% covers, service known",
        "Service estimated",
    ]
    print_table(header, map(sampling_row, PAPER))
    header = [
        "Waits",
        "Quadrature",
        "Default search",
        "Published search",
        "Paper, on its own record",
    ]
    print_table(header, map(search_row, PAPER))
    header = ["p", "Error, 100 waits", "Error, 1000 waits", "5% test rejects, 200 jobs"]
    print_table(header, map(mismatch_row, (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1)))
