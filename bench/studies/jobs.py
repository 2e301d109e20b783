"""How often each 95% interval holds the true mean wait, in 1000 logs of 1000 time units each."""

import numpy as np

import qfast
from studies import print_table

ROUNDS, DURATION = 1000, 1000
METHODS = ("profile", "delta", "bootstrap", "input", "service-only", "regenerative", "block")

# The true service law, and the family that is fitted. The gamma is the lecture's.
SERVICES = {
    "exponential": (qfast.Distribution("exponential", 1), "exponential"),
    "gamma": (qfast.Distribution("gamma", 1.125, 1 / 3), "gamma"),
    "gamma, fitted as empirical": (qfast.Distribution("gamma", 1.125, 1 / 3), "empirical"),
}


def row(name: str, load: float) -> list[object]:
    (law, family), rng = SERVICES[name], np.random.default_rng(1)
    queue = qfast.GGc(qfast.Distribution("exponential", law.mean / load), law)
    truth, covered = queue.metrics()["mean_wait"], np.zeros(len(METHODS))
    for _ in range(ROUNDS):
        table = queue.simulate_jobs(until=DURATION, rng=rng)
        log = (table[name] for name in ("arrival_time", "start_service_time", "completion_time"))
        fit = qfast.fit_jobs(*log, service=family, window=(0, DURATION))
        for k, method in enumerate(METHODS):
            try:
                found = fit.metrics(method=method, resamples=399, rng=rng, workers=1)
            except qfast.InputError:  # a log of one busy cycle gives no interval, which is a miss
                continue
            covered[k] += found.loc["mean_wait", "low"] <= truth <= found.loc["mean_wait", "high"]
    return [name, load, *(f"{share:.1%}" for share in covered / ROUNDS)]


def run() -> None:
    rows = (row(name, load) for name in SERVICES for load in (0.5, 0.8, 0.9))
    print_table(["Service", "Load", *METHODS], rows)
