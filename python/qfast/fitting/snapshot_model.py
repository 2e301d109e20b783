"""The model behind `fit_snapshots`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.errors import FitWarning
from qfast.fitting.markov import MarkovModel
from qfast.inference.model import Description, Values
from qfast.queues.mmc import overload_warning
from qfast.records.axis import Axis
from qfast.records.servers import core_size, core_sizes
from qfast.records.snapshots import MISSING, SnapshotRecord


@dataclass(frozen=True)
class SnapshotModel(MarkovModel):
    record: SnapshotRecord
    is_exact: bool

    @property
    def time_unit(self) -> str:
        return self.record.time_unit

    @cached_property
    def axis(self) -> Axis:
        return Axis.through(self.record.given_times, self.time_unit)

    @property
    def lengths(self) -> Floats:
        return self.record.gaps[self.record.intervals]

    @cached_property
    def likelihood(self) -> _core.Likelihood:
        record, regimes = self.record, None
        if self.rates.regimes.of_interval is not None:
            regimes = np.zeros(len(record.gaps), dtype=np.uint32)
            regimes[record.intervals] = self.rates.regimes.of_interval
        build = _core.exact_snapshot_likelihood if self.is_exact else _core.ou_snapshot_likelihood
        sizes = core_sizes(self.servers_by_regime), core_size(self.capacity)
        return build(record.counts, record.gaps, regimes, self.rates.designs, *sizes)

    def edges(self) -> Any:
        if self.record.runs > 1:
            return np.concatenate([[0], np.cumsum(self.lengths)])
        return self.axis.times(self._offsets())

    def latest(self) -> tuple[float, int]:
        offsets = self._offsets()
        row = np.flatnonzero(offsets == offsets.max())[-1]
        return float(offsets[row]), int(self.record.counts[row])

    def _offsets(self) -> Floats:
        return self.axis.offsets(self.record.given_times.take(self.record.rows))

    def record_key(self) -> tuple[Any, ...]:
        read = self.record.counts != MISSING
        times = self._offsets()[read], np.isinf(self.record.gaps[read])
        return "snapshots", self.is_exact, self.record.readings, *times

    def warnings(self, values: Values) -> list[FitWarning]:
        found = list(self.record.warnings)
        if self.servers is None or self.varies:
            return found
        if not self.is_exact and (advice := self._approximation_advice(values, self.servers)):
            found.append(FitWarning("approximation", f'{advice} Use likelihood="exact".'))
        if self.servers < math.inf and not self.chain(values).is_stable():
            found.append(
                overload_warning(
                    values["arrival_rate"],
                    self.servers * values["service_rate"],
                    "The estimated rates still hold, but at those rates the wait grows without "
                    "end. If jobs give up or are turned away, set abandonment or capacity.",
                )
            )
        return found

    def _approximation_advice(self, values: Values, servers: float) -> str:
        mean = float(self.record.readings.mean())
        if servers == math.inf:
            rough = (
                "The Ornstein-Uhlenbeck likelihood treats counts as normal; these are too small."
            )
            return rough if mean < 10 else ""
        events = (values["arrival_rate"] + values["service_rate"]) * float(np.median(self.lengths))
        in_range = servers > 40 and 0.8 <= round(mean / servers, 2) <= 0.95 and events < 30
        return (
            "The Ornstein-Uhlenbeck likelihood ignores queueing, so its intervals are too narrow. "
            "Its estimates are biased too unless there are over 40 servers, a load of 80-95% and "
            f"under about 30 arrivals a gap; this record is {'in' if in_range else 'outside'} that "
            "range."
        )

    def may_be_unidentified(self, values: Values) -> bool:
        # Readings a gap apart have a correlation of at least exp(-rate * gap), so this is at most
        # the squared z-score of the evidence that they are not independent.
        impatience = values.get("abandonment_rate", 0.0)
        if "service_rate" in values:
            rate = max(values["service_rate"], impatience)
            return rate > 0 and float(np.exp(-2 * rate * self.record.gaps).sum()) < 25
        lengths, by_regime = self.lengths, self.rates.service_at(values)
        rates = np.maximum(self.rates.regimes.by_interval(by_regime, len(lengths)), impatience)
        return float(np.exp(-2 * rates * lengths).sum()) < 25

    @property
    def identification_advice(self) -> str:
        return (
            "Either the gaps are too long to separate the rates (the queue forgets each reading "
            "before the next, which leaves only their ratio), or too little happened. Take "
            "readings more often or for longer, or give a rate that you know as fixed."
        )

    def describe_record(self) -> Description:
        record, readings = self.record, self.record.readings
        runs = f" in {record.runs:,} runs" * (record.runs > 1)
        method = "exact" if self.is_exact else "Ornstein-Uhlenbeck"
        notes, quick = [], {}
        if self.servers is not None and not self.varies:
            mean = float(readings.mean())
            quick = {"offered_load": mean, "intensity": mean / self.servers}
            intensity = f", traffic intensity {quick['intensity']:.3g}" * (self.servers < math.inf)
            notes.append(
                "Quick estimates from the mean count, which run high if jobs wait: arrival rate / "
                f"service rate {mean:.4g}{intensity}."
            )
        if record.missing:
            notes.append(f"Missing counts, summed out: {record.missing:,}.")
        facts = {
            "record": "snapshots",
            "likelihood": "exact" if self.is_exact else "ou",
            "readings": len(readings),
            "missing": record.missing,
            "runs": record.runs,
        }
        title = f"from {len(readings):,} snapshots{runs} ({method} likelihood)"
        return Description(title, tuple(notes), facts, quick)
