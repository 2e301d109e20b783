"""Rates from snapshots of a queue's length."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qfast import _core
from qfast.errors import FitWarning, InputError
from qfast.fitting.maximize import fit_model
from qfast.fitting.optimizers import CrossEntropy
from qfast.inference.fit import Fit
from qfast.inference.model import (
    ABANDONMENT_RATE,
    ARRIVAL_RATE,
    SERVICE_RATE,
    Description,
    Parameter,
    Values,
)
from qfast.inference.workers import Workers
from qfast.queues.mmc import MMc, core_size, overload_warning, steady_state
from qfast.records import arguments
from qfast.records.snapshots import SnapshotRecord, read_snapshots

LIKELIHOODS = ("exact", "ou")


def fit_snapshots(
    counts: Any,
    times: Any = None,
    *,
    servers: float,
    capacity: int | None = None,
    abandonment: bool = False,
    groups: Any = None,
    likelihood: str = "exact",
    fixed: Values | None = None,
    start: Values | None = None,
    optimizer: str | CrossEntropy = "newton",
    rng: Any = None,
    workers: Workers = None,
    time_unit: str | None = None,
) -> Fit:
    """Fit an M/M/c queue to readings of the number of jobs present, waiting or in service.

    The model has Poisson arrivals and exponential service at constant rates. The queue need not be
    in its steady state, or have one.

    Args:
        counts: Whole numbers. A missing one is summed out.
        times: Numbers, timestamps or durations. By default the counts' pandas time index, or else
            one unit for each row.
        servers: A whole number, or `math.inf` if nobody ever waits.
        capacity: The most jobs present at once; arrivals beyond it are lost.
        abandonment: Also estimate the rate at which each waiting job gives up.
        groups: Labels of independent runs, such as days, that share the rates.
        likelihood: "exact", or "ou" for the Ornstein-Uhlenbeck approximation.
        fixed: Rates that are known, such as `{"service_rate": 0.5}`.
        start: Starting values. They are never required.
        optimizer: "newton", "cross-entropy" or a `CrossEntropy`.
        rng: Anything that `numpy.random.default_rng` takes, for cross-entropy.
        workers: Threads for cross-entropy; every core by default. It never changes the result.
        time_unit: What timestamps and durations are converted to, "s" by default. Plain numbers
            keep their own unit, which this then names.

    Raises:
        InputError: Naming the argument, the row and the rule that it breaks.
    """
    servers = arguments.server_count(servers)
    capacity = arguments.capacity_for(servers, capacity)
    is_exact = arguments.one_of("likelihood", likelihood, LIKELIHOODS) == "exact"
    if not isinstance(abandonment, bool | np.bool_):
        raise InputError(f"abandonment must be True or False, not {abandonment!r}")
    if abandonment and servers >= (capacity or math.inf):
        raise InputError("abandonment needs room to wait, but here every job gets a server at once")
    if not is_exact and (abandonment or capacity is not None):
        raise InputError('likelihood="ou" has no capacity or abandonment; use likelihood="exact"')
    record = read_snapshots(counts, times, groups, time_unit, capacity)
    if not is_exact and not np.diff(record.counts)[np.isfinite(record.gaps[1:])].any():
        raise InputError(
            'the count never changes, so likelihood="ou" has no maximum; use likelihood="exact"'
        )
    model = _SnapshotModel(record, servers, capacity, bool(abandonment), is_exact)
    return fit_model(model, fixed=fixed, start=start, optimizer=optimizer, rng=rng, workers=workers)


@dataclass(frozen=True)
class _SnapshotModel:
    record: SnapshotRecord
    servers: float
    capacity: int | None
    abandonment: bool
    is_exact: bool

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (ARRIVAL_RATE, SERVICE_RATE) + (ABANDONMENT_RATE,) * self.abandonment

    @property
    def time_unit(self) -> str:
        return self.record.time_unit

    @cached_property
    def likelihood(self) -> _core.Likelihood:
        build = _core.exact_snapshot_likelihood if self.is_exact else _core.ou_snapshot_likelihood
        sizes = core_size(self.servers), core_size(self.capacity)
        return build(self.record.counts, self.record.gaps, *sizes, self.abandonment)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    def queue(self, values: Values) -> MMc:
        if values["service_rate"] == 0:
            raise InputError("this fit has no queue, because its service rate is 0")
        return MMc(servers=self.servers, capacity=self.capacity, **values)

    def metrics(self, values: Values) -> dict[str, float]:
        rows = {"loses": self.capacity is not None, "abandons": self.abandonment}
        try:
            return steady_state(self._chain(values), **rows)
        except _core.LimitError:
            if not values.get("abandonment_rate"):
                raise
            # The far end of an interval, where jobs are so patient that billions wait.
            return steady_state(self._chain({**values, "abandonment_rate": 0.0}), **rows)

    def _chain(self, values: Values) -> _core.BirthDeath:
        rates = values["arrival_rate"], values["service_rate"], values.get("abandonment_rate", 0.0)
        return _core.BirthDeath(*rates, core_size(self.servers), core_size(self.capacity))

    def warnings(self, values: Values) -> list[FitWarning]:
        found = list(self.record.warnings)
        if not self.is_exact and (advice := self._approximation_advice(values)):
            found.append(FitWarning("approximation", f'{advice} Use likelihood="exact".'))
        if self.servers < math.inf and not self._chain(values).is_stable():
            found.append(
                overload_warning(
                    values["arrival_rate"],
                    self.servers * values["service_rate"],
                    "The estimated rates still hold, but at those rates the wait grows without "
                    "end. If jobs give up or are turned away, set abandonment or capacity.",
                )
            )
        return found

    def _approximation_advice(self, values: Values) -> str:
        mean = float(self.record.counts.mean())
        if self.servers == math.inf:
            rough = (
                "The Ornstein-Uhlenbeck likelihood treats counts as normal; these are too small."
            )
            return rough if mean < 10 else ""
        gap = float(np.median(self.record.gaps[np.isfinite(self.record.gaps)]))
        events = (values["arrival_rate"] + values["service_rate"]) * gap
        in_range = self.servers > 40 and 0.8 <= mean / self.servers <= 0.95 and events < 30
        return (
            "The Ornstein-Uhlenbeck likelihood ignores queueing, so its intervals are too narrow. "
            "Its estimates are biased too unless there are over 40 servers, a load of 80-95% and "
            f"under about 30 arrivals a gap; this record is {'in' if in_range else 'outside'} that "
            "range."
        )

    def may_be_unidentified(self, values: Values) -> bool:
        # Readings a gap apart have a correlation of at least exp(-rate * gap), so this is at most
        # the squared z-score of the evidence that they are not independent.
        rate = max(values["service_rate"], values.get("abandonment_rate", 0.0))
        return rate > 0 and float(np.exp(-2 * rate * self.record.gaps).sum()) < 25

    @property
    def identification_advice(self) -> str:
        return (
            "Either the gaps are too long to separate the rates (the queue forgets each reading "
            "before the next, which leaves only their ratio), or too little happened. Take readings "
            "more often or for longer, or give a rate that you know as fixed."
        )

    def describe(self) -> Description:
        record = self.record
        mean = float(record.counts.mean())
        quick = {"offered_load": mean, "intensity": mean / self.servers}
        name = f"M/M/{self.servers}" + (f"/{self.capacity}" if self.capacity else "")
        title = (
            f"{name} queue{' with abandonment' * self.abandonment}, "
            f"from {len(record.counts):,} snapshots{f' in {record.runs:,} runs' * (record.runs > 1)} "
            f"({'exact' if self.is_exact else 'Ornstein-Uhlenbeck'} likelihood)"
        )
        intensity = f", traffic intensity {quick['intensity']:.3g}" * (self.servers < math.inf)
        notes = [
            "The model assumes constant rates, random arrivals and exponential service times. "
            "The intervals hold only as far as that is true.",
            f"Quick estimates from the mean count, which ignore waiting: arrival rate / service "
            f"rate {mean:.4g}{intensity}.",
        ]
        if record.missing:
            notes.append(f"Missing counts, bridged by longer gaps: {record.missing:,}.")
        facts = {
            "record": "snapshots",
            "likelihood": "exact" if self.is_exact else "ou",
            "servers": self.servers,
            "capacity": self.capacity,
            "abandonment": self.abandonment,
            "readings": len(record.counts),
            "missing": record.missing,
            "runs": record.runs,
        }
        return Description(title, tuple(notes), facts, quick)
