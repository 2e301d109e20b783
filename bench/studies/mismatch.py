"""How often `mismatch_test` rejects at 5%, when a helper takes a job with chance p."""

import numpy as np

import qfast
from published.queues import HELPED, times_of
from tables import Table

ROUNDS, JOBS = 200, 200
CHANCES = 0, 0.1, 0.25, 0.5, 1


def rejected(chance: float) -> str:
    rng = np.random.default_rng(1)
    logs = (HELPED.simulate_jobs(JOBS, second_server=chance, rng=rng) for _ in range(ROUNDS))
    tests = (qfast.mismatch_test(*times_of(log), resamples=39, rng=rng) for log in logs)
    return f"{np.mean([test.p_value <= 0.05 for test in tests]):.0%}"


def results() -> Table:
    return Table(__doc__, [f"p = {chance}" for chance in CHANCES], [map(rejected, CHANCES)])
