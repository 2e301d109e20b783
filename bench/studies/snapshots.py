"""Bias and coverage on the three queues of Ross, Taimre and Pollett, 1000 records each."""

import numpy as np

import qfast
from studies import print_table

ROUNDS = 1000
QUEUES = {
    "shop": (qfast.MMc(0.75, 0.175, 5), 240),
    "small": (qfast.MMc(7.083, 1 / 6, 50), 240),
    "large": (qfast.MMc(25, 0.09, 300), 600),
}


def records(name: str) -> list[np.ndarray]:
    (queue, size), rng = QUEUES[name], np.random.default_rng(1)
    return [queue.simulate_snapshots(np.arange(size), rng=rng) for _ in range(ROUNDS)]


def likelihood_row(name: str, likelihood: str) -> list[str]:
    queue, found = QUEUES[name][0], []
    truth = queue.arrival_rate, queue.service_rate
    for counts in records(name):
        fit = qfast.fit_snapshots(counts, servers=queue.servers, likelihood=likelihood)
        low, high = fit.conf_int().loc["service_rate"]
        inside = fit.region("arrival_rate", "service_rate").contains(*truth)
        found.append([fit.params["service_rate"] / truth[1] - 1, low <= truth[1] <= high, inside])
    bias, interval, region = np.mean(found, axis=0)
    return [name, likelihood, f"{bias:+.1%}", f"{interval:.1%}", f"{region:.1%}"]


def servers_row(name: str) -> list[str]:
    queue, found = QUEUES[name][0], []
    for counts in records(name):
        fit = qfast.fit_snapshots(counts, servers="estimate")
        *finite, last = plausible = fit.plausible_servers()
        holds = queue.servers in plausible or (
            last == np.inf and finite and queue.servers > finite[-1]
        )
        low, high = fit.conf_int().loc["service_rate"]
        found.append([bool(holds), low <= queue.service_rate <= high])
    return [name, *(f"{share:.1%}" for share in np.mean(found, axis=0))]


def run() -> None:
    print_table(
        ["Queue", "Likelihood", "Bias of service rate", "95% interval covers", "95% region covers"],
        (likelihood_row(name, likelihood) for name in QUEUES for likelihood in ("exact", "ou")),
    )
    print_table(
        ["Queue", "95% set holds the servers", "95% interval covers service rate"],
        map(servers_row, QUEUES),
    )
