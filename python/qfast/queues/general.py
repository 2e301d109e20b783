"""The steady state of G/G/c: a formula that is exact where one is, and a simulated correction."""

import math
from dataclasses import dataclass

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.errors import InputError
from qfast.queues.common import metric_names
from qfast.queues.distribution import Distribution
from qfast.records.servers import core_size

_JOBS = 2_000_000
_BATCHES = 20
# With more, the jobs that warm a simulation up would span under ten service times.
_MOST_BUSY_SERVERS = 200_000
# Nearer to saturation a simulation hardly converges, while the formula becomes exact.
_HIGHEST_SIMULATED_LOAD = 0.98


@dataclass(frozen=True)
class Correction:
    """What turns the formula into the simulation's result. It changes little with the rates."""

    wait_factor: float = 1.0
    probability_power: float = 1.0


def figures(
    arrival: Floats,
    service: Floats,
    variability: Floats,
    abandonment: Floats,
    servers: float,
    correction: Correction,
) -> dict[str, Floats]:
    """Allen and Cunneen's formula, for arrays of rates. With one server it is Pollaczek-Khinchine.

    `variability` is the mean of the two squared cvs. It scales the M/M/c wait, apart from the wait
    that overload alone would force on impatient jobs.
    """
    staff = np.full(len(arrival), core_size(servers))
    markov = _core.Schedule(arrival, service, abandonment, staff, _core.UNLIMITED).steady_states()
    with np.errstate(divide="ignore", invalid="ignore"):
        unserved = np.where(abandonment > 0, np.fmax(1 - servers * service / arrival, 0), 0)
        forced = np.where(unserved > 0, unserved / abandonment, 0)
        wait = forced + variability * correction.wait_factor * np.fmax(
            markov["mean_wait"] - forced, 0
        )
        wait = np.where(np.isinf(markov["mean_wait"]), np.inf, np.fmin(wait, 1 / abandonment))
        gives_up = np.where(abandonment > 0, abandonment * wait, 0)
        serving = np.where(arrival > 0, arrival * (1 - gives_up) / service, 0)
        state = markov | {
            "utilization": np.where(servers < math.inf, serving / servers, 0),
            "mean_in_system": serving + arrival * wait,
            "mean_in_queue": arrival * wait,
            "mean_sojourn": wait + (1 - gives_up) / service,
            "mean_wait": wait,
            "wait_probability": markov["wait_probability"] ** correction.probability_power,
            "abandonment_share": gives_up,
        }
    # With no service at all, the family makes no difference.
    return {name: np.where(service > 0, state[name], markov[name]) for name in state}


@dataclass(frozen=True)
class GeneralQueue:
    interarrival: Distribution
    service: Distribution
    servers: float
    abandonment: float

    @property
    def load(self) -> float:
        return self.service.mean / self.interarrival.mean / self.servers

    @property
    def is_stable(self) -> bool:
        return self.load < 1 or self.abandonment > 0

    @property
    def is_markovian(self) -> bool:
        return self.interarrival.family == self.service.family == "exponential"

    @property
    def has_formula(self) -> bool:
        is_pollaczek = self.interarrival.family == "exponential" and self.servers == 1
        return (
            self.servers == math.inf or self.is_markovian or (is_pollaczek and not self.abandonment)
        )

    def for_core(self) -> _core.FifoQueue:
        laws = self.interarrival._for_core(), self.service._for_core()
        return _core.FifoQueue(*laws, core_size(self.servers), _core.UNLIMITED, self.abandonment)

    def figures(self, correction: Correction) -> dict[str, float]:
        variability = (self.interarrival.cv**2 + self.service.cv**2) / 2
        rates = np.array(
            [[self.interarrival.rate], [self.service.rate], [variability], [self.abandonment]]
        )
        state = figures(rates[0], rates[1], rates[2], rates[3], self.servers, correction)
        names = metric_names(loses=False, abandons=self.abandonment > 0)
        return {name: float(state[name][0]) for name in names}

    def settled_waits(self, seed: int) -> Floats:
        """A row for each batch, after a tenth more jobs to warm up. Negative if the job gave up."""
        if (busy := min(self.load, 1) * self.servers) > _MOST_BUSY_SERVERS:
            raise InputError(
                f"the queue keeps {busy:.3g} servers busy, above the limit of "
                f"{_MOST_BUSY_SERVERS:,} for simulating its steady state; MMc has no such limit"
            )
        relaxation = 0 if self.abandonment else 2000 / (1 - min(self.load, 0.99)) ** 2
        size = (
            int(max(_JOBS, relaxation, min(1000 * self.load * self.servers, 10 * _JOBS)))
            // _BATCHES
        )
        waits = self.for_core().simulate_waits(size * (_BATCHES + 2), seed)
        return waits[2 * size :].reshape(_BATCHES, size)

    def calibrate(self, seed: int) -> tuple[Correction, Correction]:
        """The correction, and the same with the simulation's standard errors added."""
        if self.has_formula:
            return Correction(), Correction()
        queue = self
        if not self.abandonment and self.load > _HIGHEST_SIMULATED_LOAD:
            slower = self.interarrival._with(
                self.interarrival.mean * self.load / _HIGHEST_SIMULATED_LOAD
            )
            queue = GeneralQueue(slower, self.service, self.servers, 0)
        plain, forced = queue.figures(Correction()), queue.figures(Correction(0))["mean_wait"]
        if plain["wait_probability"] * _JOBS < 100:  # too few would wait to measure it
            return Correction(), Correction(
                2, 1 + math.log(2) / math.log(plain["wait_probability"] or 1e-300)
            )
        waits = np.abs(queue.settled_waits(seed))
        (wait, wait_error), (share, share_error) = map(batch_mean, (waits, waits > 0))
        span = plain["mean_wait"] - forced

        def correction(wait: float, share: float) -> Correction:
            factor = max(wait - forced, 0) / span if span > min(wait_error, 1e-3 * forced) else 1
            if plain["wait_probability"] == 1:
                return Correction(factor)
            log_share = math.log(min(share, 1)) if share else -math.inf
            return Correction(factor, log_share / math.log(plain["wait_probability"]))

        return correction(wait, share), correction(wait + wait_error, share + share_error)

    def errors(self, corrections: tuple[Correction, Correction]) -> dict[str, float]:
        """The simulation's standard error in each figure; empty if there was no need of one."""
        if self.has_formula:
            return {}
        best, shifted = map(self.figures, corrections)
        return {
            name: abs(shifted[name] - best[name]) if best[name] < math.inf else 0 for name in best
        }


def batch_mean(batches: Floats) -> tuple[float, float]:
    """The mean, and its standard error from the spread of the rows' means."""
    means = batches.mean(axis=1)
    return float(means.mean()), float(means.std(ddof=1) / math.sqrt(len(means)))
