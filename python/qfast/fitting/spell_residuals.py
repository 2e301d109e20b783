"""Residuals of spells. On the clock of the cumulative rate, times to events are exponential."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qfast.arrays import Flags, Floats
from qfast.fitting import advice, residuals
from qfast.fitting.rates import Rates
from qfast.inference.model import Residuals, Values
from qfast.records.spells import SpellRecord


@dataclass(frozen=True)
class _Hazard:
    edges: Floats
    rates: Floats  # by period
    columns: list[Floats]  # of its logarithm's terms, by period

    def over(self, begins: Floats, ends: Floats, column: Floats | float = 1) -> Floats:
        totals = np.concatenate([[0], np.cumsum(self.rates * column * np.diff(self.edges))])
        part: Floats = np.interp(ends, self.edges, totals) - np.interp(begins, self.edges, totals)
        return part

    def scores(self, begins: Floats, ends: Floats, ended: Flags) -> Floats:
        periods = np.searchsorted(self.edges, ends).clip(1, len(self.rates)) - 1
        scores = np.zeros((len(ends), len(self.columns)))
        for k, column in enumerate(self.columns):
            size = np.abs(column).max()
            scores[:, k] = (ended * column[periods] - self.over(begins, ends, column)) / size
        return scores


def spell_residuals(
    record: SpellRecord, rates: Rates, values: Values, rng: np.random.Generator
) -> Iterator[Residuals]:
    edges, last = record.edges, record.edges[-1]
    arrival, service = (
        _Hazard(edges, rates.regimes.by_interval(rate, len(edges) - 1), list(columns.values()))
        for rate, columns in zip(
            rates.at(values), rates.columns(len(edges) - 1).values(), strict=True
        )
    )
    order = np.argsort(record.starts, kind="stable")
    starts, ends = record.starts[order], record.ends[order]

    times = residuals.unrounded(starts[(starts >= 0) & (starts <= last)], rng)
    before = np.concatenate([[0], times])[:-1]
    yield Residuals(
        "arrivals",
        -np.expm1(-arrival.over(before, times)),
        advice.STARTS,
        scores=arrival.scores(before, times, np.ones(len(times), dtype=bool)),
        days=residuals.days_of(record.axis, before),
    )

    inside = (starts <= last) & ((starts >= 0) | (ends > 0))
    starts, ended, ends = starts[inside].clip(min=0), ends[inside] <= last, ends[inside]
    ends = ends.clip(max=last)
    half = residuals.tick_of((ends - starts)[ended], last) / 2
    low = -np.expm1(-service.over(starts, np.maximum(ends - half * ended, starts)))
    high = np.where(ended, -np.expm1(-service.over(starts, ends + half)), 1)
    yield Residuals(
        "durations",
        residuals.between(low, high, rng),
        advice.DURATIONS,
        scores=service.scores(starts, ends, ended),
        days=residuals.days_of(record.axis, starts),
    )
