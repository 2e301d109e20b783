"""The model of records in which arrivals, service and abandonment are each seen directly."""

import copy
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.errors import FitWarning, InputError
from qfast.fitting import job_pieces
from qfast.inference.model import (
    ABANDONMENT_RATE,
    ARRIVAL_RATE,
    SERVICE_CV,
    SERVICE_RATE,
    Description,
    Events,
    LogLoad,
    Model,
    Parameter,
    Pieces,
    Structure,
    Values,
)
from qfast.queues import general
from qfast.queues.common import metric_names
from qfast.queues.distribution import Distribution, has_free_cv, nearest_cv
from qfast.queues.ggc import GGc
from qfast.queues.mmc import MMc, overload_warning
from qfast.records.jobs import JobLog

# Events, and the time exposed to them, in each row.
Exposures = tuple[Floats, Floats]

_RUNS = 199
_MOST_SIMULATED_JOBS = 10_000


@dataclass(frozen=True)
class Inputs:
    arrivals: Exposures
    services: Exposures
    time_unit: str
    description: Description  # its title goes on from the queue's name
    abandonments: Exposures | None = None
    rows_are_jobs: bool = False
    has_fixed_arrivals: bool = False
    constant: float = 0.0
    observed_wait: float | None = None
    log: JobLog | None = None


@dataclass(frozen=True)
class JobModel(Model):
    inputs: Inputs
    servers: float
    service: Distribution | str  # a known law, or the family to estimate
    anchor: Values = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    @property
    def family(self) -> str:
        return self.service if isinstance(self.service, str) else self.service.family

    @property
    def abandons(self) -> bool:
        return self.inputs.abandonments is not None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        service = (SERVICE_RATE, SERVICE_CV)[: 1 + has_free_cv(self.family)]
        estimated = service if isinstance(self.service, str) else ()
        return ARRIVAL_RATE, *estimated, *(ABANDONMENT_RATE,) * self.abandons

    @property
    def time_unit(self) -> str:
        return self.inputs.time_unit

    @property
    def has_inputs(self) -> bool:
        return self.inputs.rows_are_jobs

    @cached_property
    def likelihood(self) -> _core.Likelihood:
        inputs = self.inputs
        return _core.job_likelihood(
            inputs.arrivals,
            inputs.services if isinstance(self.service, str) else None,
            inputs.abandonments,
            _core.Family[self.family],
            inputs.rows_are_jobs,
            inputs.has_fixed_arrivals,
            inputs.constant,
        )

    def anchored(self, values: Values) -> "JobModel":
        model = copy.copy(self)
        vars(model).update(vars(self), anchor=values)
        return model

    def queue(self, values: Values) -> MMc | GGc:
        arrival, service, _, impatience = self._inputs_at(values)
        if service == 0 or (arrival == 0 and self.family != "exponential"):
            raise InputError("this fit has no queue, because one of its rates is 0")
        if self.family == "exponential":
            return MMc(arrival, service, self.servers, None, impatience)
        return GGc(
            Distribution("exponential", 1 / arrival),
            self._service_law(values),
            self.servers,
            impatience,
        )

    def metrics(self, values: Values) -> dict[str, float]:
        table = self.metric_columns({name: np.array([value]) for name, value in values.items()})
        return {name: float(column[0]) for name, column in table.items()}

    def metric_columns(self, values: dict[str, Floats]) -> dict[str, Floats]:
        arrival, service, cv, impatience = np.broadcast_arrays(*self._inputs_at(values))
        correction = self._corrections[0]
        try:
            state = general.figures(
                arrival, service, (1 + cv**2) / 2, impatience, self.servers, correction
            )
        except _core.LimitError:
            # The far end of an interval, where jobs are so patient that billions wait.
            impatience = np.where(impatience < 1e-9 * arrival, 0, impatience)
            state = general.figures(
                arrival, service, (1 + cv**2) / 2, impatience, self.servers, correction
            )
        return {name: state[name] for name in metric_names(loses=False, abandons=self.abandons)}

    def simulation_errors(self) -> dict[str, float]:
        return {} if self._general is None else self._general.errors(self._corrections)

    def observed_metrics(self) -> dict[str, float]:
        wait = self.inputs.observed_wait
        return {} if wait is None else {"mean_wait": wait}

    def log_load(self) -> LogLoad | None:
        if self.abandons or self.servers == math.inf:
            return LogLoad({}, -math.inf)
        if isinstance(self.service, str):
            return LogLoad({"arrival_rate": 1, "service_rate": -1}, -math.log(self.servers))
        return LogLoad({"arrival_rate": 1}, math.log(self.service.mean / self.servers))

    def counted_events(self) -> dict[str, Events]:
        inputs = self.inputs

        def events(rows: Exposures, ends_with_one: bool) -> Events:
            return Events(
                float(rows[0].sum()), float(rows[1].sum()), ends_with_one and bool(rows[0].any())
            )

        found = {"arrival_rate": events(inputs.arrivals, inputs.has_fixed_arrivals)}
        if self.service == "exponential":
            ended, times = inputs.services
            all_ended = inputs.rows_are_jobs and not times[ended == 0].any()
            found["service_rate"] = events(inputs.services, all_ended)
        if inputs.abandonments is not None:
            found["abandonment_rate"] = events(inputs.abandonments, False)
        return found

    def cycles(self) -> Pieces:
        return (
            job_pieces.cycles(self.inputs.log, self.servers)
            if self.inputs.log
            else super().cycles()
        )

    def blocks(self, length: int | None) -> Pieces:
        log = self.inputs.log
        return job_pieces.blocks(log, self.servers, length) if log else super().blocks(length)

    def structure(self) -> Structure:
        inputs, one = self.inputs, np.ones(1)
        columns = {each.label: {each.name: one} for each in self.parameters}
        columns.setdefault(SERVICE_CV.label, {})
        # A cv of 1 makes these two exponential.
        families = {self.family, *(("gamma", "weibull") if self.service == "exponential" else ())}
        known = "" if isinstance(self.service, str) else repr(self.service)
        record = "inputs", known, *inputs.arrivals, *inputs.services, self.abandons
        return Structure(record, (self.servers,), columns, frozenset(families))

    def warnings(self, values: Values) -> list[FitWarning]:
        found = list(self.inputs.log.warnings if self.inputs.log else ())
        arrival, service, _, impatience = self._inputs_at(values)
        if (
            arrival > 0
            and self.servers < math.inf
            and not impatience
            and arrival >= self.servers * service
        ):
            consequence = "The rates still hold, but at those rates the wait grows without end."
            found.append(overload_warning(arrival, self.servers * service, consequence))
        return found + self._wait_mismatch(values)

    @property
    def identification_advice(self) -> str:
        return "The record holds no time in which such an event could happen; record for longer."

    def describe(self) -> Description:
        own = self.inputs.description
        letter = {"exponential": "M", "deterministic": "D"}.get(self.family, "G")
        details = [f"{self.family} service"] * (letter == "G") + ["abandonment"] * self.abandons
        name = f"M/{letter}/{self.servers} queue" + f" with {' and '.join(details)}" * bool(details)
        law = "one law of" if self.family == "empirical" else self.family
        notes = [
            f"The model assumes constant rates, random arrivals and {law} service times. "
            "The intervals hold only as far as that is true."
        ]
        if self.service in ("empirical", "deterministic") or not isinstance(self.service, str):
            notes.append("The log-likelihood and AIC leave out the service times.")
        facts = {"servers": self.servers, "service": self.family, "abandonment": self.abandons}
        if not isinstance(self.service, str):
            facts["known_service"] = {"mean": self.service.mean, "cv": self.service.cv}
        return Description(f"{name}, {own.title}", (*notes, *own.notes), own.facts | facts, {})

    def _inputs_at(self, values: Any) -> tuple[Any, Any, Any, Any]:
        """Arrival rate, service rate and cv, and abandonment rate; as numbers or as arrays."""
        if isinstance(self.service, str):
            service = values["service_rate"], values.get("service_cv", nearest_cv(self.family, 1))
        else:
            service = self.service.rate, self.service.cv
        return values["arrival_rate"], *service, values.get("abandonment_rate", 0.0)

    def _service_law(self, values: Values) -> Distribution:
        if not isinstance(self.service, str):
            return self.service
        _, rate, cv, _ = self._inputs_at(values)
        if self.family == "empirical":
            return self._sample._with(1 / rate, cv)
        return Distribution(self.family, 1 / rate, nearest_cv(self.family, cv))

    @cached_property
    def _sample(self) -> Distribution:
        """Even quantiles of the Kaplan-Meier law: without censoring, the times themselves."""
        events, times = self.inputs.services
        ended, censored = np.sort(times[events > 0]), np.sort(times[(events == 0) & (times > 0)])
        size = len(ended) + len(censored)
        places = np.searchsorted(
            np.cumsum(_core.kaplan_meier(ended, censored)), (np.arange(size) + 0.5) / size
        )
        return Distribution.empirical(np.append(ended, times.max())[places])

    @cached_property
    def _general(self) -> general.GeneralQueue | None:
        """The queue at the estimates, unless a rate of 0 leaves nothing to simulate."""
        arrival, service, _, impatience = self._inputs_at(self.anchor)
        if arrival == 0 or service == 0:
            return None
        gaps = Distribution("exponential", 1 / arrival)
        return general.GeneralQueue(gaps, self._service_law(self.anchor), self.servers, impatience)

    @cached_property
    def _corrections(self) -> tuple[general.Correction, general.Correction]:
        plain = general.Correction()
        return (plain, plain) if self._general is None else self._general.calibrate(seed=0)

    def _wait_mismatch(self, values: Values) -> list[FitWarning]:
        """Warn of a gap that is large, and beyond what records of this length show by chance."""
        observed, queue = self.inputs.observed_wait, self._general
        if observed is None or queue is None:
            return []
        expected = self.metrics(values)["mean_wait"]
        is_slight = abs(observed - expected) < 0.01 * queue.service.mean
        if is_slight or 0.8 * expected <= observed <= 1.25 * expected:
            return []
        jobs = int(min(self.inputs.arrivals[0].sum() + 1, _MOST_SIMULATED_JOBS))
        if not queue.is_stable and jobs == _MOST_SIMULATED_JOBS and observed > queue.service.mean:
            return []  # in overload the wait grows with the record, which is longer than these
        waits = np.sort(queue.for_core().mean_waits_given_totals(jobs, _RUNS, 0))
        if waits[1] <= observed <= waits[-2]:
            return []
        unit = self.time_unit + "s" * (self.time_unit == "time unit")
        causes = (
            "arrivals in bursts or rushes, servers that pause, or fewer servers than given"
            if observed > waits[-2]
            else "more servers than given, regular arrivals, or service that varies less"
        )
        message = (
            f"The model's mean wait is {expected:.3g} {unit}, but {observed:.3g} {unit} was "
            "observed: too far apart for chance. Do not rely on its waits. "
            f"Likely causes are {causes}."
        )
        return [FitWarning("wait_mismatch", message.replace("is inf " + unit, "is infinite"))]
