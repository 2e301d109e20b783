"""From columns of counts, times and groups to a checked record of snapshots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfast.arrays import Flags, Floats, Integers
from qfast.errors import FitWarning, InputError
from qfast.records.columns import Column, as_column, as_counts, as_labels, require_same_length
from qfast.records.times import read_clock


@dataclass(frozen=True)
class SnapshotRecord:
    """Readings in time order, run after run."""

    counts: Integers
    gaps: Floats  # since the previous reading; infinite at the first of a run
    time_unit: str
    missing: int
    warnings: tuple[FitWarning, ...]

    @property
    def runs(self) -> int:
        return int(np.isinf(self.gaps).sum())


def read_snapshots(
    counts: Any, times: Any, groups: Any, time_unit: str | None, capacity: int | None
) -> SnapshotRecord:
    count_column = as_column("counts", counts)
    time_column = as_column(
        "times", _implied_times(counts, count_column) if times is None else times
    )
    group_column = None if groups is None else as_column("groups", groups)
    require_same_length(count_column, time_column, group_column)

    values = as_counts(count_column)
    if capacity is not None:
        count_column.reject(values > capacity, f"is above the capacity of {capacity}")
    present = ~count_column.missing
    clock = read_clock(time_column, time_unit)
    time_column.require(present, "a count needs its time")
    rows = np.flatnonzero(present)
    ticks = clock.ticks[rows]
    same_run = np.ones(max(len(rows) - 1, 0), dtype=bool)
    notes = []

    labels = np.zeros(len(values), dtype=np.int8)
    if group_column is not None:
        group_column.require(present, "a count needs its group")
        labels = as_labels(group_column)
        rows = rows[np.argsort(labels[rows], kind="stable")]
        ticks = clock.ticks[rows]
        same_run = np.diff(labels[rows]) == 0
        if times is None and time_column.values.dtype.kind == "i":
            ticks = _ranks_within(labels)[rows]

    backward = same_run & (ticks[1:] < ticks[:-1])
    if backward.any():
        notes.append(_sorting_note(time_column, int(rows[backward.argmax() + 1])))
        order = np.lexsort((ticks, labels[rows]))
        rows, ticks = rows[order], ticks[order]

    gaps = np.concatenate([[np.inf], np.where(same_run, clock.gaps(ticks), np.inf)])
    if np.isinf(gaps[1:][same_run]).any():
        raise InputError(f"{time_column.name}: the gaps overflow; use a larger unit of time")
    repeated = gaps[: len(rows)] == 0
    if repeated.any():
        notes.append(_check_repeats(time_column, values, rows, repeated))
        rows, gaps = rows[~repeated], gaps[~repeated]

    if not np.isfinite(gaps).any():
        within = "" if groups is None else " in one group"
        raise InputError(
            f"{count_column.name} has too few rows: a fit needs at least two readings at "
            f"different times{within} ({len(values)} rows given, {len(rows)} usable)"
        )
    missing = int(count_column.missing.sum())
    return SnapshotRecord(values[rows], gaps, clock.unit, missing, tuple(notes))


def _implied_times(counts: Any, column: Column) -> Any:
    """A pandas time index if the counts carry one, else one unit for each row."""
    index = getattr(counts, "index", None)
    if type(index).__name__ in ("DatetimeIndex", "TimedeltaIndex", "PeriodIndex"):
        return index
    return np.arange(len(column))


def _ranks_within(labels: Integers) -> Integers:
    """Without times, rows are one unit apart within their group, even if groups interleave."""
    ranks = np.empty(len(labels), dtype=np.int64)
    ranks[np.argsort(labels, kind="stable")] = np.arange(len(labels))
    return ranks


def _sorting_note(times: Column, row: int) -> FitWarning:
    return FitWarning(
        "rows_sorted",
        f"The rows are not in time order (first at {times.place(row)}), so they were sorted. "
        "If the clock restarts for each day or site, label those with groups instead.",
    )


def _check_repeats(
    times: Column, counts: Integers, rows: NDArray[np.intp], repeated: Flags
) -> FitWarning:
    later = np.flatnonzero(repeated)
    first, second = rows[later - 1], rows[later]
    conflicts = np.flatnonzero(counts[first] != counts[second])
    if len(conflicts):
        a, b = int(first[conflicts[0]]), int(second[conflicts[0]])
        raise InputError(
            f"{times.name}, {times.place(a, b)}: the same time, {times.values[a]}, has two "
            f"counts, {counts[a]} and {counts[b]}; keep one, or label separate runs with groups"
        )
    return FitWarning(
        "duplicate_rows",
        f"Dropped {len(later)} duplicate {'row' if len(later) == 1 else 'rows'} with the same time "
        f"and count as another (first at {times.place(int(first[0]), int(second[0]))}). "
        "Remove repeats from the record to silence this.",
    )
