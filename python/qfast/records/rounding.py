"""Telling from times themselves what their clock rounds to."""

import math

import numpy as np

from qfast.arrays import Floats

_SAMPLE = 200


def common_tick(values: Floats, slack: float) -> float | None:
    """The longest step of which the values' differences are all multiples, but for `slack`."""
    distinct = np.sort(values[:_SAMPLE])
    distinct = distinct[
        np.concatenate([[True], distinct[1:] - distinct[:-1] > 2 * slack])[: len(distinct)]
    ]
    if len(distinct) < 4:
        return None
    steps = distinct[1:] - distinct[:-1]
    least = float(steps.min())
    # The least step is a few ticks if there are many values, and a round number of them otherwise.
    powers = 10.0 ** np.arange(math.floor(math.log10(least) + 1e-6), math.log10(slack) + 1, -1)
    ticks = np.concatenate([least / np.arange(1, 9), powers])
    errors = np.concatenate(
        [
            np.minimum(2 * slack * (1 + steps.max() / least), 0.02 * ticks[:8]),
            np.full(len(powers), 2 * slack),
        ]
    )
    multiples = steps / ticks[:, None]
    fits = (np.abs(multiples - np.round(multiples)).max(axis=1) * ticks <= errors) & (
        ticks > 20 * slack
    )
    return float(ticks[fits].max()) if fits.any() else None
