"""From any two of arrivals, sojourns and departures to checked pairs of probes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfast.arrays import Flags, Floats
from qfast.errors import FitWarning, InputError
from qfast.records import arguments
from qfast.records.columns import Column, as_column, is_number, require_same_length
from qfast.records.durations import common_unit, read_duration
from qfast.records.rounding import common_tick
from qfast.records.times import Clock, read_clock

_CAUSES = (
    "The likely causes are a wrong service_time, a wrong unit, or a coarse clock, for which give "
    "resolution"
)


@dataclass(frozen=True)
class ProbeTimes:
    """Probes in order of arrival, in the fit's unit. Lost ones are left out."""

    gaps: Floats
    sojourns: Floats
    round_off: float
    given: Column  # for naming rows
    unit: str
    lost: int


@dataclass(frozen=True)
class ProbeRecord:
    """Pairs of consecutive probes, in service times."""

    sojourns: Floats  # of the earlier
    gaps: Floats
    waits: Floats  # of the later
    half_width: float
    is_exact: bool
    service_time: float
    offset: float
    resolution: float | None
    times: ProbeTimes
    warnings: tuple[FitWarning, ...] = ()


def read_probe_times(
    arrivals: Any, sojourns: Any, departures: Any, time_unit: str | None
) -> ProbeTimes:
    named = {"arrivals": arrivals, "sojourns": sojourns, "departures": departures}
    columns = {name: as_column(name, data) for name, data in named.items() if data is not None}
    if len(columns) < 2:
        raise InputError("give any two of arrivals, sojourns and departures")
    require_same_length(*columns.values())
    clocks = {name: read_clock(c, time_unit) for name, c in columns.items()}
    unit = common_unit({name: clock.unit for name, clock in clocks.items()})
    if "sojourns" in clocks and clocks["sojourns"].kind == "timestamps":
        raise InputError("sojourns must hold lengths of time, not timestamps")
    is_lost = np.logical_or.reduce([column.missing for column in columns.values()])
    stamps = clocks.get("arrivals") or clocks["departures"]
    rows = (~is_lost).nonzero()[0]
    if np.count_nonzero(np.diff(stamps.ticks[rows].astype(np.float64, copy=False)) <= 0):
        rows = rows[np.argsort(stamps.ticks[rows], kind="stable")]

    if "sojourns" in clocks:
        delays = clocks["sojourns"].in_units(clocks["sojourns"].ticks[rows])
        given = columns["sojourns"].take(rows)
    else:
        delays = _between(stamps, clocks["departures"], rows)
        given = replace(columns["departures"].take(rows), name="the sojourns", values=delays)
    gaps = stamps.gaps(stamps.ticks[rows])
    if "arrivals" not in clocks:
        gaps = gaps - np.diff(delays)
    largest = np.abs(delays).max(initial=0) + gaps.max(initial=0)
    if stamps.ticks.dtype.kind == "f":
        largest += np.abs(stamps.ticks[rows]).max(initial=0)
    times = ProbeTimes(
        gaps, delays, 4 * float(np.spacing(largest)), given, unit, int(is_lost.sum())
    )
    if len(clocks) == 3:
        implied = _between(stamps, clocks["departures"], rows)
        given.reject(
            np.abs(implied - delays) > times.round_off,
            "is not the departure less the arrival; give only two of the three",
        )
    return times


def _between(first: Clock, second: Clock, rows: Any) -> Floats:
    """Whole ticks are subtracted before they become floats."""
    if first.kind != second.kind:
        raise InputError("arrivals and departures must be times of the same kind")
    early, late = first.ticks[rows], second.ticks[rows]
    if "f" in (early.dtype.kind, late.dtype.kind):
        return second.in_units(late) - first.in_units(early)
    finer = min(first, second, key=lambda clock: clock.units_per_tick)
    early, late = (
        ticks.view(np.int64) * int(clock.units_per_tick / finer.units_per_tick)
        for ticks, clock in ((early, first), (late, second))
    )
    return finer.in_units(late - early)


def read_probes(
    times: ProbeTimes,
    service_time: Any,
    resolution: Any,
    half_width: Any,
    offset: Any,
    *,
    detects_rounding: bool = True,
) -> ProbeRecord:
    def length(name: str, value: Any) -> float:
        return read_duration(name, value, times.unit, needs_unit=True)[0]

    service = length("service_time", service_time)
    if resolution is not None and half_width is not None:
        raise InputError("give resolution or half_width, not both")
    if len(times.sojourns) < 2:
        raise InputError(f"{times.given.name} has too few rows: a fit needs two probes")
    if isinstance(offset, str):
        arguments.one_of("offset", offset, ("min",))
        shift = float(times.sojourns.min()) - service
    else:
        shift = (
            arguments.finite_number("offset", offset)
            if is_number(offset)
            else length("offset", offset)
        )
    with np.errstate(over="ignore"):
        waits, gaps = (times.sojourns - shift) / service - 1, times.gaps / service
    if max(waits.max(), gaps.max()) > 1e15:
        raise InputError(f"some times are over 1e15 service times. {_CAUSES}")
    before, after = np.maximum(waits[:-1], 0) + 1, waits[1:]
    slack = times.round_off / service + 1e-10
    # How many packets came between the two, if the server never idled.
    packets = after - before + gaps
    misses = np.abs(packets - np.maximum(np.round(packets), 0))

    tick, notes = None if resolution is None else length("resolution", resolution), []
    if tick is None and half_width is None and detects_rounding:
        tick = _detect_tick(
            times,
            (misses > slack) & (np.abs(after) > slack),
            misses * service,
            slack * service,
            service,
        )
        if tick is not None:
            message = (
                f"The times look rounded to {tick:.3g}, so that was taken as their resolution. "
                "Give resolution to confirm it, or a larger one if the path adds jitter."
            )
            notes.append(FitWarning("rounded_clock", message))
    # Rounding the gap and both sojourns can move an atom by two ticks.
    window = length("half_width", half_width) if half_width is not None else 2 * (tick or 0)
    half = window / service + slack if half_width is None else max(window / service, slack)
    if half > 1000:
        raise InputError(
            "resolution or half_width is above the limit of 1000 service times, which leaves "
            "nothing to fit; check its unit"
        )
    times.given.reject(
        waits < -half,
        f"is below the service time, {service:g}, after an offset of {shift:g}. If the path adds a "
        f'fixed delay or the clocks differ, subtract that with offset (offset="min" finds it). '
        f"{_CAUSES}",
    )
    _check_pairs(times, misses <= half, before, gaps, after, half)
    is_tiny = after[(after > half) & (misses > half)] < 0.1
    if np.count_nonzero(is_tiny) > max(len(is_tiny) / 2, 7):
        message = (
            "Most waits are under a tenth of the service time. Queueing does not do that but "
            "jitter does, and it is being taken for load. Give the jitter's size as resolution."
        )
        notes.append(FitWarning("jitter", message))
    return ProbeRecord(
        before,
        gaps.clip(min=0),
        after.clip(min=0),
        half,
        not window,
        service,
        shift,
        tick,
        times,
        tuple(notes),
    )


def _detect_tick(
    times: ProbeTimes, is_free: Flags, misses: Floats, slack: float, service: float
) -> float | None:
    """Off the atoms, an exact sojourn lies on no grid."""
    tick = common_tick(times.sojourns[1:][is_free], slack)
    # With only the arrivals rounded, the sign is a crowd of near misses of the atoms.
    near = misses[is_free]
    if tick is None and np.count_nonzero(near < 0.02 * service) > 5 + 0.08 * len(near):
        tick = common_tick(times.gaps, slack)
    return tick if tick is not None and tick < service / 4 else None


def _check_pairs(
    times: ProbeTimes, is_atom: Flags, before: Floats, gaps: Floats, after: Floats, half: float
) -> None:
    """Off the atoms the server must idle, and the work then needs time to build up again."""
    fewest = np.where(after > half, np.floor(after - half) + 1, 0)
    wrong = (~is_atom & (after + half + gaps - before < fewest)) | (gaps < -half)
    if np.count_nonzero(wrong):
        k, count = int(wrong.argmax()), np.count_nonzero(wrong)
        more = f" ({count - 1} later pairs too)" if count > 1 else ""
        raise InputError(
            f"{times.given.name}, {times.given.place(k, k + 1)}: the model cannot produce a "
            f"sojourn of {times.sojourns[k + 1]:.9g} only {times.gaps[k]:.9g} after one of "
            f"{times.sojourns[k]:.9g}{more}. {_CAUSES}"
        )
