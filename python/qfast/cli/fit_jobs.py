"""`qfast fit jobs`."""

from __future__ import annotations

import argparse
import textwrap
from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qfast.cli.columns import Roles
from qfast.cli.options import add_file, add_fit_options, number, times_listed
from qfast.cli.results import Part, fit_and_print, table_part
from qfast.errors import InputError
from qfast.fitting.jobs import compare_services, fit_jobs
from qfast.fitting.mismatch import mismatch_test
from qfast.queues.distribution import FAMILIES
from qfast.records.columns import Column
from qfast.records.jobs import read_jobs
from qfast.records.table import read_csv
from qfast.records.times import read_clock

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_WORDS = {
    "arrivals": ("arrival", "arrived", "arrive", "enqueued", "queued", "submit", "submitted"),
    "starts": ("start", "started", "startservice", "servicestart", "begin"),
    "departures": (
        "departure",
        "departed",
        "completion",
        "completed",
        "end",
        "ended",
        "exit",
        "finish",
        "finished",
    ),
}

_EXAMPLES = """examples:
  qfast fit jobs log.csv --service empirical --compare-services
  qfast fit jobs calls.csv --servers 8 --abandoned outcome=HANG --drop-invalid"""


def register(records: Commands) -> None:
    parser = records.add_parser(
        "jobs",
        help="each job's arrival, start of service and departure",
        description="Fit an M/G/c queue to a log with a row for each job.",
        epilog=_EXAMPLES,
    )
    add_file(parser)
    parser.add_argument("--servers", type=number, default=1, metavar="N", help="1 by default")
    parser.add_argument("--service", choices=FAMILIES, default="exponential", help="its family")
    parser.add_argument("--compare-services", action="store_true", help="rank families by AIC")
    parser.add_argument(
        "--window",
        type=times_listed,
        action="append",
        metavar="FROM,TO",
        help="a time that was watched; repeatable",
    )
    parser.add_argument("--mismatch", action="store_true", help="test the waits against the inputs")
    parser.add_argument(
        "--resolution", type=float, metavar="TIME", help="the clock's, for that test"
    )
    parser.add_argument("--drop-invalid", action="store_true", help="drop rows whose times clash")
    columns = parser.add_argument_group("columns (guessed where only one reading is possible)")
    columns.add_argument("--arrivals", metavar="COL", help="numbers, timestamps or times of day")
    columns.add_argument("--starts", metavar="COL", help="blank for a job that was never served")
    columns.add_argument("--departures", metavar="COL", help="blank for a job that is still there")
    columns.add_argument("--abandoned", metavar="COL[=VALUE]", help="true, or VALUE, if it gave up")
    add_fit_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    roles = Roles(read_csv(options.file), options, _WORDS)
    _guess(roles)
    rows = roles.table.filled_rows()
    times = [roles.table.values(roles.chosen[role]).take(rows) for role in _WORDS]
    flags = _abandoned(roles, options.abandoned)
    settings: dict[str, Any] = {
        "abandoned": None if flags is None else flags.take(rows),
        "window": options.window,
        "servers": options.servers,
        "drop_invalid": options.drop_invalid,
    }
    more = [_comparison(times, settings, options.time_unit)] if options.compare_services else []
    if options.mismatch:
        more.append(_mismatch(times, options))
    fit_with = partial(fit_jobs, *times, service=options.service, **settings)
    fit_and_print(fit_with, options, roles.guesses, more=more)


def _guess(roles: Roles) -> None:
    for role, words in _WORDS.items():
        roles.settle(role, roles.called_after(words))
    stamps = roles.unused(lambda k: roles.is_clock(k) and not roles.is_numeric(k))
    if not any(role in roles for role in _WORDS) and len(stamps) == len(_WORDS):
        # Three columns of timestamps can only be in one order.
        columns = {k: roles.table.values(k) for k in stamps}
        whole = ~np.logical_or.reduce([column.missing for column in columns.values()])
        clocks = {k: read_clock(column, None) for k, column in columns.items()}
        stamps.sort(key=lambda k: clocks[k].in_units(clocks[k].ticks[whole]).sum())
        for role, position in zip(_WORDS, stamps, strict=True):
            roles.settle(role, [position])
    for role in _WORDS:
        roles.require(role, role)


def _abandoned(roles: Roles, flag: str | None) -> Column | None:
    if flag is None:
        roles.settle("abandoned", roles.called(("abandoned",)))
        return roles.values("abandoned")
    name, equals, value = flag.partition("=")
    column = roles.table.text(roles.table.find(name))
    if not equals:
        return column
    if value not in column.values:
        raise InputError(f"{column.name} never holds {value!r}")
    return replace(column, values=column.values == value)


def _mismatch(times: list[Column], options: argparse.Namespace) -> Part:
    if options.servers != 1 or options.window:
        raise InputError("--mismatch is for one server, watched without a break")
    names = ("resolution", "drop_invalid", "workers", "time_unit")
    settings = {name: getattr(options, name) for name in names}
    found = mismatch_test(times[0], times[1], times[2], rng=options.rng or 0, **settings)
    return Part({"mismatch": asdict(found)}, textwrap.fill(str(found), 96))


def _comparison(times: list[Column], settings: dict[str, Any], time_unit: str | None) -> Part:
    log = read_jobs(times[0], times[1], times[2], time_unit=time_unit, **settings)
    served = np.flatnonzero(log.has_started)
    services = replace(log.given, name="service times", values=log.services).take(served)
    table = compare_services(services, ~log.has_ended[served]).rename_axis("family").reset_index()
    return table_part("service_families", "Families of service times, best first", table)
