"""Records as numbers that are independent and uniform under their model."""

from __future__ import annotations

import numpy as np

from qfast import _core
from qfast.arrays import Flags, Floats
from qfast.queues.distribution import Distribution
from qfast.records.axis import Axis
from qfast.records.times import SECONDS_IN


def between(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """A value that has a chance of its own gets a random share of it."""
    return low + rng.random(len(low)) * (high - low)


def of_observations(
    likelihood: _core.Likelihood, point: Floats, rng: np.random.Generator
) -> Floats:
    below, at = likelihood.chances(point).T
    return between(below, below + at, rng)


def of_durations(
    law: Distribution, times: Floats, ended: Flags, tick: float, rng: np.random.Generator
) -> Floats:
    """A time that was cut off could have been any longer one."""
    slack = tick / 2 + 1e-7 * law.mean * (law.family in ("deterministic", "empirical"))
    low = law._shares_below(times - slack * ended)
    return between(low, np.where(ended, law._shares_below(times + slack), 1), rng)


def tick_of(times: Floats, latest: float) -> float:
    """What the times are rounded to, or 0. `latest` is the largest reading of their clock."""
    slack = 8 * float(np.spacing(max(latest, times.max(initial=0)))) + 1e-300
    return _core.common_tick(times[times > 0], slack) or 0.0


def unrounded(instants: Floats, rng: np.random.Generator) -> Floats:
    """Events of a Poisson process lie anywhere within their tick. The result ascends."""
    tick = tick_of(np.diff(instants), float(np.abs(instants).max(initial=0)))
    return np.sort(instants + tick * rng.random(len(instants))) if tick else instants


def days_of(axis: Axis, offsets: Floats) -> Floats | None:
    if axis.kind != "timestamps":
        return None
    return offsets * float(SECONDS_IN[axis.unit] / SECONDS_IN["day"])
