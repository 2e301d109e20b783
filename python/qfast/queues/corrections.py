"""Simulated corrections to the formula for G/G/c: at one queue, and at others round it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qfast.arrays import Floats
from qfast.queues.distribution import Distribution
from qfast.queues.general import (
    JOBS,
    MOST_BUSY_SERVERS,
    Correction,
    Formula,
    GeneralQueue,
    Point,
    batch_mean,
)

# A patient queue's slack is minus its load's logarithm, over the root of its variability. With
# less than this a simulation hardly converges, while the formula's mean wait becomes exact.
_LEAST_SLACK = 0.02
# A larger pool waits like a smaller one with the same slack times root of servers (Halfin-Whitt).
_SMALLEST_STAND_IN = 100
# Nearer to saturation, what a cv adds to the correction is lost in a simulation's noise.
_CLEAR_SLACK = 0.15
_NEIGHBOURS_JOBS = JOBS // 8
# In jobs. An impatient backlog with a longer memory would not settle in a simulation.
_LONGEST_MEMORY = 5000

# The ways to a neighbour, and the logarithm of one step along each.
_LIGHTER, _ARRIVAL_CV, _SERVICE_CV, _IMPATIENCE = range(4)
_STEPS = math.log(1.5), math.log(1.4), math.log(1.4), math.log(2)
_MOST_STEPS = 4
_MOST_STEPS_OF_SLACK = 16

_NOBODY_WAITS = Correction(log_power=100.0)


class _Run(NamedTuple):
    """A correction, and the same with its standard errors added; None if too few jobs waited."""

    found: tuple[Correction, Correction] | None
    most_waiting: float = 1.0  # a share that the run rules out exceeding


class Corrections:
    """The queue itself is simulated at once, and its neighbours when a point first lies near them.

    The neighbours are a lattice along each way, simulated with the same seed, so no answer depends
    on what was asked before. The ways' effects add up, and stay level beyond the last step.
    """

    def __init__(self, queue: GeneralQueue, seed: int) -> None:
        self._queue, self._seed = queue, seed
        self._runs: dict[tuple[int, int], _Run] = {}
        self._is_patient = not queue.abandonment
        self._is_exact = queue.has_formula or (self._is_patient and not queue.variability)
        if self._is_exact:
            self._centre = self._shifted = Correction()
            return
        # Bursts make a pool act like a smaller one already.
        fewest = math.ceil(_SMALLEST_STAND_IN * max(queue.interarrival.cv**2, 1))
        self._fewest_servers = min(fewest, queue.servers)
        self._scale = math.sqrt(self._fewest_servers / queue.servers)
        self._point = queue.point
        self._least_slack = _LEAST_SLACK * self._scale
        self._slack = 0.0  # of the lattice's centre, if jobs are patient
        if self._is_patient:
            self._slack = max(float(self._slack_at(queue.point)[0]), self._least_slack)
        self._centre, self._shifted = self._calibrate()

    def figures(self) -> dict[str, float]:
        """Of the queue itself."""
        return self._figures(self._centre)

    def errors(self) -> dict[str, float]:
        """The simulation's standard error in each of those; empty if there was no need of one."""
        if self._queue.has_formula:
            return {}
        best, shifted = self.figures(), self._figures(self._shifted)
        return {
            name: abs(shifted[name] - best[name]) if best[name] < math.inf else 0 for name in best
        }

    def at(self, point: Point) -> Correction:
        if self._is_exact:
            return Correction()
        own = self._point
        with np.errstate(all="ignore"):
            if self._is_patient:
                slack = self._slack_at(point)
                lighter = np.log(np.fmax(slack, self._least_slack) / self._slack)
                clear = np.fmin(np.fmax(slack, 0) / self._slack_after(self._clear_steps), 1)
            else:
                lighter = np.log(point.service / own.service * own.arrival / point.arrival)
                lighter, clear = lighter * _STEPS[_LIGHTER] / self._load_step, np.ones(1)
            ratios = {
                _ARRIVAL_CV: point.arrival_cv / own.arrival_cv,
                _SERVICE_CV: point.service_cv / own.service_cv,
            }
            if not self._is_patient:
                ratios[_IMPATIENCE] = (
                    point.abandonment / own.abandonment * own.service / point.service
                )
            logs = {way: np.log(ratio) for way, ratio in ratios.items() if (ratio != 1).any()}
        total = self._along(_LIGHTER, lighter)
        total[0] *= self._fading(point)
        for way, distance in logs.items():
            change = self._along(way, distance)
            change[0] *= clear
            total += change
        return Correction(total[0], total[1], np.fmax(total[2], 0))

    def _figures(self, correction: Correction) -> dict[str, float]:
        fading = 1 if self._is_exact else self._fading(self._point)
        return self._queue.figures(correction._replace(log_factor=correction.log_factor * fading))

    def _slack_at(self, point: Point) -> Floats:
        load = point.arrival / point.service / self._queue.servers
        slack: Floats = -np.log(load) / np.sqrt(point.variability)
        return slack

    def _fading(self, point: Point) -> Floats:
        """Towards saturation, the formula's relative error falls in step with the slack."""
        if not self._is_patient:
            return np.ones(1)
        with np.errstate(all="ignore"):
            return np.fmin(np.fmax(self._slack_at(point), 0) / self._least_slack, 1)

    def _slack_after(self, steps: int) -> float:
        return self._slack * math.exp(steps * _STEPS[_LIGHTER])

    def _steps_to(self, slack: float) -> float:
        return math.log(slack / self._slack) / _STEPS[_LIGHTER]

    @property
    def _load_step(self) -> float:
        """For impatient jobs, whose load passes 1 smoothly; more sharply with size and patience."""
        queue = self._queue
        width = math.sqrt((1 + queue.variability) * queue.abandonment * queue.interarrival.mean)
        return min(0.5 / math.sqrt(queue.servers), 0.25, max(width, abs(math.log(queue.load)) / 3))

    @property
    def _clear_steps(self) -> int:
        """How much lighter the queue is whose cvs are varied."""
        if not self._is_patient:
            return 0
        return max(math.ceil(self._steps_to(_CLEAR_SLACK * self._scale)), 0)

    def _calibrate(self) -> tuple[Correction, Correction]:
        queue = self._queue
        if queue.never_forms:
            return _NOBODY_WAITS, _NOBODY_WAITS
        rarity = float(Formula(queue.point, queue.servers).rarity[0])
        if (guess := _without_simulation(queue, rarity)) is None:
            queue.require_simulable()
            run = self._run(_LIGHTER, 0)
            if run.found is not None:
                return run.found
            guess = self._from_a_busier_queue()
            if rarity > 0:
                least = math.log(-math.log(run.most_waiting) / rarity)
                guess = guess._replace(log_power=max(guess.log_power, least))
        # Such a figure is good for its order of magnitude, so its error is as large as itself.
        power = math.exp(guess.log_power)
        if power * rarity <= math.log(4):
            return guess, guess._replace(log_factor=guess.log_factor + math.log(2))
        return guess, guess._replace(log_power=math.log(power - math.log(2) / rarity))

    def _from_a_busier_queue(self) -> Correction:
        if self._is_patient:
            # Where the variability is tiny, the first of many steps are hopeless.
            first, last = (
                min(math.floor(self._steps_to(100)), -1),
                self._steps_to(self._least_slack),
            )
        else:
            first, last = -1, math.log(min(self._queue.load, 1)) / self._load_step - 1
        steps = first
        while steps > last - 1:
            if (found := self._run(_LIGHTER, steps).found) is not None:
                return found[0]
            steps -= 1 if self._is_patient else max(int(steps - last) // 3, 1)
        return Correction()

    def _along(self, way: int, distances: Floats) -> Floats:
        """A column for each distance, between the two nearest neighbours."""
        most = _MOST_STEPS_OF_SLACK if way == _LIGHTER and self._is_patient else _MOST_STEPS
        places = np.minimum(np.maximum(distances / _STEPS[way], -most), most)
        # Round-off must not call for a simulation, and 0 / 0 is a cv that stays 0.
        places = np.where(np.abs(places) > 1e-12, places, 0)
        steps = sorted({*np.floor(places).tolist(), *np.ceil(places).tolist()})
        nodes = [self._node(way, int(each)) for each in steps]
        return np.array([np.interp(places, steps, column) for column in zip(*nodes, strict=True)])

    def _node(self, way: int, steps: int) -> Floats:
        """The correction at another load; along the other ways, the change in it."""
        if steps == 0:
            return np.array(self._centre) if way == _LIGHTER else np.zeros(3)
        if (found := self._run(way, steps).found) is None:
            return self._node(way, steps - 1 if steps > 0 else steps + 1)
        base = 0 if way == _LIGHTER else self._node(_LIGHTER, self._clear_steps)
        change: Floats = np.array(found[0]) - base
        return change

    def _run(self, way: int, steps: int) -> _Run:
        if (way, steps) not in self._runs:
            queue = self._neighbour(way, steps)
            jobs = _NEIGHBOURS_JOBS if steps else JOBS
            self._runs[way, steps] = _simulate(queue, self._seed, jobs) if queue else _Run(None)
        return self._runs[way, steps]

    def _neighbour(self, way: int, steps: int) -> GeneralQueue | None:
        """Or a smaller pool that stands in for it. None if there is nothing to learn from it."""
        queue, ratio = self._queue, math.exp(steps * _STEPS[way])
        load = queue.load

        def wider(law: Distribution) -> Distribution:
            return law._with(law.mean, law.cv * ratio)

        if way == _ARRIVAL_CV:
            queue = replace(queue, interarrival=wider(queue.interarrival))
        elif way == _SERVICE_CV:
            queue = replace(queue, service=wider(queue.service))
        elif way == _IMPATIENCE:
            queue = replace(queue, abandonment=queue.abandonment * ratio)
        if self._is_patient:
            slack = self._slack_after(steps if way == _LIGHTER else self._clear_steps)
            servers = math.ceil(queue.servers * min(slack / _LEAST_SLACK, 1) ** 2)
            servers = int(max(servers, self._fewest_servers))
            slack *= math.sqrt(queue.servers / servers)
            queue = replace(queue, servers=servers)
            load = math.exp(-slack * math.sqrt(queue.variability))
        elif way == _LIGHTER:
            load *= math.exp(-steps * self._load_step)
        if load < 1e-12 or min(load, 1) * queue.servers > MOST_BUSY_SERVERS:
            return None
        queue = _at_load(queue, load)
        if not self._is_patient:
            queue = self._quick_to_settle(queue)
        rarity = float(Formula(queue.point, queue.servers).rarity[0])
        return None if queue.never_forms or _without_simulation(queue, rarity) else queue

    def _quick_to_settle(self, queue: GeneralQueue) -> GeneralQueue:
        """The same in the diffusion limit: k times the slack, and 1 / k^2 the jobs a patience."""
        excess = queue.backlog_memory / max(_LONGEST_MEMORY, queue.pool_memory)
        if excess <= 1:
            return queue
        servers = int(max(math.ceil(queue.servers / excess), self._fewest_servers))
        impatience = queue.abandonment * excess * servers / queue.servers
        # Deep in overload, the load no longer matters to the correction.
        log_load = math.log(queue.load)
        log_load = min(log_load * math.sqrt(excess), max(log_load, math.log(2)))
        return _at_load(replace(queue, servers=servers, abandonment=impatience), math.exp(log_load))


def _at_load(queue: GeneralQueue, load: float) -> GeneralQueue:
    if abs(load / queue.load - 1) <= 1e-14:
        return queue
    gaps = queue.interarrival
    return replace(queue, interarrival=gaps._with(gaps.mean * queue.load / load))


def _without_simulation(queue: GeneralQueue, rarity: float) -> Correction | None:
    """A rough correction, if it is certain that too few jobs would wait to measure one.

    With Poisson arrivals the number of busy servers is Poisson, whatever the service. In a large
    pool it is normal, and bursts raise its variance by no more than their squared cv.
    """
    if queue.interarrival.family == "exponential":
        return Correction() if rarity > math.log(JOBS / 100) else None
    peakedness = max(queue.interarrival.cv**2, 1)
    unallowed = peakedness if queue.abandonment else min(peakedness, 2)  # by the formula
    if queue.busy_servers > 1000 * peakedness and rarity > 25 * unallowed:
        return Correction(log_power=-math.log(unallowed))
    return None


def _simulate(queue: GeneralQueue, seed: int, least_jobs: int) -> _Run:
    waits = queue.settled_waits(seed, least_jobs)
    if queue.abandonment:
        np.abs(waits, out=waits)
    shares = np.array([[np.count_nonzero(row)] for row in waits]) / waits.shape[1]
    (wait, wait_error), (share, share_error) = batch_mean(waits), batch_mean(shares)
    one_job = 1 / waits.size
    if np.count_nonzero(shares) < len(shares) / 2:
        return _Run(None, min(share + 3 * max(share_error, one_job), 1 - one_job))
    formula = Formula(queue.point, queue.servers)
    rarity, forced = float(formula.rarity[0]), float(formula.forced[0])
    if share == 1:  # which shows only that fewer than about one in all go straight in
        share, share_error = math.exp(-min(rarity, one_job)), one_job

    def correction(wait: float, share: float) -> Correction:
        seen = -math.log(share)
        if not seen or not rarity or (queue.load > 1 and seen > 10 * rarity):
            found = Correction(relief=max(seen - rarity, 0))
        else:
            found = Correction(log_power=math.log(seen / rarity))
        plain = float(formula.figures(found)["mean_wait"][0])
        return found._replace(log_factor=math.log(max(wait, forced) / plain))

    # Deep in overload the formula is all but exact, and the simulation would add only its noise.
    plain = float(formula.figures(Correction())["mean_wait"][0])
    if forced and plain - forced < wait_error and wait - forced < 3 * wait_error:
        wait = plain
    other_share = share + share_error if share < 0.5 else share - share_error
    return _Run((correction(wait, share), correction(max(wait, forced) + wait_error, other_share)))
