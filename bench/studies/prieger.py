"""Prieger's four designs, 1000 rounds each, in his signs. Figures are times 1000."""

from collections.abc import Iterator

import numpy as np

import qfast
from studies import print_table

ROUNDS = 1000
NAMES = ("arrival constant", "arrival slope", "service constant", "service slope")
TRUTH = np.array([0, 1, 0, 1])

# His tables 2 and 3: biases, then variances, from counts and from spells.
PAPER = {
    ("low", 100): [
        ([5.60, -6.90, -34.2, 62.7], [55.2, 33.1, 96.2, 108]),
        ([17.7, -5.73, -5.12, 12.8], [18.5, 17.9, 27.3, 23.8]),
    ],
    ("low", 1000): [
        ([6.70, -0.570, 5.53, 9.13], [6.31, 1.94, 8.10, 8.38]),
        ([3.24, -0.877, 0.775, 1.10], [2.01, 0.959, 2.81, 2.72]),
    ],
    ("high", 100): [
        ([7.43, 3.15, -7.11, 7.40], [37.9, 12.0, 14.3, 20.6]),
        ([7.02, 3.48, -4.50, 4.42], [12.9, 5.90, 6.39, 7.49]),
    ],
    ("high", 1000): [
        ([0.132, -0.288, 0.824, -1.14], [3.48, 1.08, 1.43, 1.32]),
        ([0.0866, 0.285, 0.0612, -0.845], [1.24, 0.590, 0.689, 0.578]),
    ],
}


def estimates(intensity: str, periods: int) -> np.ndarray:
    """By round, estimator and parameter. Both estimators see the same jobs."""
    rng, edges = np.random.default_rng(1), np.arange(periods + 1)
    means = [[1.193], [-0.193]] if intensity == "low" else [[-0.193], [1.193]]
    x, z = rng.normal(means, 1, (2, periods + 1))
    queue = qfast.MtMtc(edges, np.exp(-x[1:]), np.exp(-z[1:]))
    formulas, found = {"arrival_formula": "x", "service_formula": "z"}, []
    for _ in range(ROUNDS):
        starts, ends = queue.simulate_spells(rng=rng).to_numpy().T
        counts = np.searchsorted(starts, edges) - np.searchsorted(np.sort(ends), edges)
        fits = (
            qfast.fit_snapshots(counts, servers=np.inf, covariates={"x": x, "z": z}, **formulas),
            qfast.fit_spells(
                starts, ends, edges=edges, covariates={"x": x[1:], "z": z[1:]}, **formulas
            ),
        )
        found.append([-fit.params.to_numpy() for fit in fits])
    return np.array(found)


def rows() -> Iterator[list[str]]:
    for (intensity, periods), published in PAPER.items():
        found = estimates(intensity, periods)
        bias, variance = 1000 * (found.mean(axis=0) - TRUTH), 1000 * found.var(axis=0, ddof=1)
        for k, name in enumerate(NAMES):
            cells = [f"{intensity}, T = {periods}", name]
            for estimator, (biases, variances) in enumerate(published):
                noise = np.sqrt(1000 * variance[estimator, k] / ROUNDS)
                cells.append(f"{bias[estimator, k]:.1f} ± {noise:.1f} ({biases[k]})")
                cells.append(f"{variance[estimator, k]:.3g} ({variances[k]})")
            yield cells


def run() -> None:
    figures = [
        f"{kind}: {figure} (paper)"
        for kind in ("Counts", "Spells")
        for figure in ("bias", "variance")
    ]
    print_table(["Design", "Parameter", *figures], rows())
