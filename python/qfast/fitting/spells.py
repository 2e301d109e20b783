"""Rates from the starts and ends of jobs that never wait."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.caching import cached_property
from qfast.errors import FitWarning
from qfast.fitting import bands
from qfast.fitting.markov import MarkovModel
from qfast.fitting.optimizers import Optimizer
from qfast.fitting.problem import Problem, fit_function
from qfast.fitting.rates import Rates, require_a_formula
from qfast.fitting.spell_residuals import spell_residuals
from qfast.inference.model import (
    ARRIVAL_RATE,
    SERVICE_RATE,
    Description,
    Pick,
    Residuals,
    Track,
    Values,
)
from qfast.inference.workers import Workers
from qfast.records.axis import Axis
from qfast.records.covariates import Variables
from qfast.records.spells import SpellRecord, read_spells


@fit_function
def fit_spells(
    starts: Any,
    ends: Any,
    *,
    edges: Any,
    covariates: Any = None,
    arrival_formula: str | None = None,
    service_formula: str | None = None,
    fixed: Values | None = None,
    start: Values | None = None,
    optimizer: Optimizer = "newton",
    rng: Any = None,
    workers: Workers = None,
    time_unit: str | None = None,
) -> Problem:
    """Fit an M(t)/M(t)/inf queue to the start and end of each job.

    Jobs start at random at the period's arrival rate. Each one that is running ends at the period's
    service rate, whenever it began. A rate with a formula is `exp(terms @ coefficients)`.

    Args:
        starts: Numbers, timestamps or durations, in any order. A job that began before the first
            edge counts for service only.
        ends: The same. A job whose end is missing, or after the last edge, is still running.
        edges: The T + 1 boundaries of the periods. They are the window that was watched.
        covariates: Named columns with T rows.
        arrival_formula: Such as `"C(hour) + rain"`. Without one the rate is constant.
        service_formula: The same, for the service rate.

    The other keywords are those of `fit_snapshots`.

    Raises:
        InputError: Naming the argument, the row and the rule that it breaks.
    """
    formulas = arrival_formula, service_formula
    require_a_formula(covariates, formulas)
    record = read_spells(starts, ends, edges, time_unit)

    def variables() -> Variables:
        periods = len(record.edges) - 1
        beginnings = record.given_edges.take(np.arange(periods))
        meaning = f"period between the {periods + 1} edges"
        return Variables(covariates, periods, meaning, None, lambda: (beginnings, record.axis))

    rates = Rates.read((ARRIVAL_RATE, SERVICE_RATE), formulas, variables, math.inf, fixed)
    model = _SpellModel(rates, math.inf, None, record)
    return Problem.checked(model, fixed, start, optimizer, rng, workers)


@dataclass(frozen=True)
class _SpellModel(MarkovModel):
    record: SpellRecord

    @property
    def time_unit(self) -> str:
        return self.record.axis.unit

    @property
    def axis(self) -> Axis:
        return self.record.axis

    @property
    def lengths(self) -> Floats:
        return np.diff(self.record.edges)

    @cached_property
    def likelihood(self) -> _core.Likelihood:
        record, regimes = self.record, self.rates.regimes.of_interval
        return _core.spell_likelihood(
            record.starts, record.ends, record.edges, regimes, self.rates.designs
        )

    def edges(self) -> Any:
        return self.axis.times(self.record.edges)

    def interval_starts(self) -> tuple[Floats, Axis | str]:
        return self.record.edges[:-1], self.axis

    def track(self, values: Values, pick: Pick) -> Track:
        record, edges = self.record, self.record.edges
        periods = pick(len(edges) - 1)
        edges_in_view = edges[periods[0] : periods[-1] + 2]
        times = np.linspace(edges_in_view[0], edges_in_view[-1], bands.GRID_SIZE)
        begun, ended = (
            np.searchsorted(np.sort(each), times, side="right")
            for each in (record.starts, record.ends)
        )
        running, cuts = begun - ended, np.union1d(times, edges_in_view)
        regimes = self.regimes_of(np.searchsorted(edges, cuts[:-1], side="right") - 1)
        course = bands.Course(running[0], regimes, np.diff(cuts), np.searchsorted(cuts, times))
        return bands.count_track("periods", running, times, self.axis, self.chains(values), course)

    def latest(self) -> tuple[float, int]:
        return float(self.record.edges[-1]), self.record.still_running

    def record_key(self) -> tuple[Any, ...]:
        return "spells", self.record.starts, self.record.ends, self.record.edges

    def residuals(self, point: Floats, values: Values, rng: np.random.Generator) -> list[Residuals]:
        return list(spell_residuals(self.record, self.rates, values, rng))

    def warnings(self, values: Values) -> list[FitWarning]:
        return list(self.record.warnings)

    @property
    def identification_advice(self) -> str:
        return (
            "No job was running in the periods that it governs. Merge levels, record for longer, "
            "or give a value that you know as fixed."
        )

    def describe_record(self) -> Description:
        record = self.record
        facts = {
            "record": "spells",
            "spells": (spells := len(record.starts) - record.outside),
            "periods": (periods := len(record.edges) - 1),
            "begun_before": record.begun_before,
            "still_running": record.still_running,
            "outside_window": record.outside,
        }
        note = (
            f"Spells begun before the first edge: {facts['begun_before']:,}. "
            f"Still running at the last: {facts['still_running']:,}."
        )
        title = f"from {spells:,} spells in {periods:,} period{'s' * (periods > 1)}"
        return Description(title, (note,), facts, {})
