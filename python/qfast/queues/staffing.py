"""The fewest servers that meet a target."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, TypedDict

import numpy as np

from qfast import _core
from qfast.arrays import Floats, Integers
from qfast.errors import InputError
from qfast.queues.corrections import Corrections
from qfast.queues.general import GeneralQueue
from qfast.records import arguments
from qfast.records.durations import read_duration
from qfast.records.servers import core_size


class TargetKeywords(TypedDict, total=False):
    """Give one or more; all must be met."""

    service_level: float  # the least share of arrivals that start within `within`
    within: Any
    mean_wait: Any  # this and the rest are the most that the figure may be
    wait_probability: float
    abandonment_share: float
    loss_share: float
    utilization: float


@dataclass(frozen=True)
class Target:
    within: float = 0.0
    late_share: float = math.inf
    mean_wait: float = math.inf
    wait_probability: float = math.inf
    abandonment_share: float = math.inf
    loss_share: float = math.inf
    utilization: float = math.inf

    @classmethod
    def checked(cls, keywords: TargetKeywords, time_unit: str | None) -> Target:
        given: dict[str, Any] = {k: v for k, v in keywords.items() if v is not None}
        if not given:
            raise InputError("staffing needs a target, such as service_level=0.8, within=20")
        if ("service_level" in given) != ("within" in given):
            raise InputError("service_level and within go together: the share, and the time")
        for name, value in given.items():
            arguments.one_of("a target", name, TargetKeywords.__annotations__)
            if name in ("within", "mean_wait"):
                given[name] = read_duration(
                    name, value, time_unit, or_zero=name == "within", needs_unit=True
                )[0]
            else:
                given[name] = arguments.share(name, value, "0.8")
        if "service_level" in given:
            given["late_share"] = 1 - given.pop("service_level")
        return cls(**given)

    def for_core(self) -> _core.Targets:
        return _core.Targets(*(getattr(self, each.name) for each in fields(self)))


class Demand(Protocol):
    """What decides how many servers a queue needs: inputs as rows, and a column for each period.

    The first two inputs are the arrival and service rates.
    """

    @property
    def inputs(self) -> Floats: ...

    def fewest(self, inputs: Floats, target: Target) -> Integers: ...

    def shortfalls(self, inputs: Floats, target: Target, servers: Integers) -> Floats:
        """Smooth in the inputs, and rising as the target is missed by more."""

    def present(self, columns: dict[str, Integers]) -> Any:
        """A Series, or for a queue with periods a DataFrame."""


@dataclass(frozen=True)
class MarkovDemand:
    inputs: Floats  # the third is the abandonment rate
    servers: float
    capacity: int | None
    edges: Any = None

    def fewest(self, inputs: Floats, target: Target) -> Integers:
        if ((inputs[0] > 0) & (inputs[1] == 0)).any():
            raise InputError("no number of servers is enough where the service rate is 0")
        kinds, firsts = _core.find_regimes([inputs])
        return self._schedule(inputs[:, firsts]).fewest_servers(target.for_core())[kinds]

    def shortfalls(self, inputs: Floats, target: Target, servers: Integers) -> Floats:
        kinds, firsts = _core.find_regimes([inputs, servers[None].astype(np.float64)])
        return self._schedule(inputs[:, firsts]).shortfalls(target.for_core(), servers[firsts])[
            kinds
        ]

    def present(self, columns: dict[str, Integers]) -> Any:
        import pandas as pd

        if self.edges is None:
            return pd.Series({name: column[0] for name, column in columns.items()})
        return pd.DataFrame({"start": self.edges[:-1], "end": self.edges[1:]} | columns)

    def _schedule(self, inputs: Floats) -> _core.Schedule:
        servers = np.full(inputs.shape[1], core_size(self.servers))
        return _core.Schedule(inputs[0], inputs[1], inputs[2], servers, core_size(self.capacity))


@dataclass(frozen=True)
class GeneralDemand:
    """M/M/c points the way, and simulation has the last word."""

    queue: GeneralQueue
    seed: int

    @property
    def inputs(self) -> Floats:
        gap, service = self.queue.interarrival, self.queue.service
        return np.array(
            [[gap.rate], [service.rate], [self.queue.abandonment], [gap.cv], [service.cv]]
        )

    def fewest(self, inputs: Floats, target: Target) -> Integers:
        arrival, service, abandonment, arrival_cv, service_cv = inputs[:, 0].tolist()
        gap, length = (
            self.queue.interarrival._with(1 / arrival, arrival_cv),
            self.queue.service._with(1 / service, service_cv),
        )
        queue = GeneralQueue(gap, length, 1, abandonment)
        guess = int(self._markov().fewest(self._as_markov(inputs), target)[0])

        def is_enough(servers: int) -> bool:
            return servers > 0 and self._meets(replace(queue, servers=servers), target)

        return np.array([_first_that(is_enough, guess)])

    def shortfalls(self, inputs: Floats, target: Target, servers: Integers) -> Floats:
        return self._markov().shortfalls(self._as_markov(inputs), target, servers)

    def present(self, columns: dict[str, Integers]) -> Any:
        return self._markov().present(columns)

    def _markov(self) -> MarkovDemand:
        return MarkovDemand(self.inputs[:3], 1, None)

    @staticmethod
    def _as_markov(inputs: Floats) -> Floats:
        """The same load, on the slower clock that gives M/M/c about the same waits."""
        variability = max(float((inputs[3:] ** 2).mean()), 1e-3)
        rates: Floats = inputs[:3] / np.array([[variability], [variability], [1]])
        return rates

    def _meets(self, queue: GeneralQueue, target: Target) -> bool:
        if not queue.is_stable:
            return False
        limits = {name: most for name, most in vars(target).items() if most < math.inf}
        within, late = limits.pop("within"), limits.pop("late_share", None)
        if (
            late is not None
            and 1 - started_within(queue.settled_waits(self.seed), within).mean() > late
        ):
            return False
        state = Corrections(queue, self.seed).figures() if limits else {}
        return all(state.get(name, 0) <= most for name, most in limits.items())


def _first_that(holds: Callable[[int], bool], guess: int) -> int:
    """Steps double away from the guess until they pass the answer, and then halve."""
    at_guess = holds(guess)
    near, step = guess, -1 if at_guess else 1
    while holds(near + step) == at_guess:
        near, step = near + step, 2 * step
    low, high = sorted((near, near + step))
    return bisect.bisect_left(range(high), True, lo=max(low + 1, 0), key=holds)


def started_within(waits: Floats, time: float) -> Floats:
    return ((waits >= 0) & (waits <= time)).astype(np.float64)
