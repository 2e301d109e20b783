"""`qfast fit path` and `qfast fit totals`."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING

from qfast.cli.columns import COUNT_NAMES, TIME_NAMES, Roles
from qfast.cli.options import add_file, add_fit_options, number, times_listed
from qfast.cli.results import fit_and_print
from qfast.fitting.totals import fit_path, fit_totals
from qfast.records.table import read_csv

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_TOTALS = ("arrivals", "completions", "busy_time", "duration")


def register(records: Commands) -> None:
    path = records.add_parser(
        "path",
        help="every change in the number of jobs present",
        description="Fit an M/M/c queue to a record of every change in its length.",
        epilog="example:\n  qfast fit path changes.csv --servers 2 --end 1000",
    )
    add_file(path)
    path.add_argument("--count", metavar="COL", help="jobs present from that time on")
    path.add_argument("--time", metavar="COL", help="numbers, timestamps or times of day")
    path.add_argument("--end", metavar="TIME", help="of the watch (default: the last row's time)")
    path.set_defaults(run=run_path)

    totals = records.add_parser(
        "totals",
        help="numbers of arrivals and completions, and the time that they took",
        description="Fit an M/M/c queue to four totals. Busy time is summed over the servers.",
        epilog="example:\n  qfast fit totals --arrivals 800 --completions 790 --busy-time 900 "
        "--duration 1000",
    )
    for name in _TOTALS:
        totals.add_argument(f"--{name.replace('_', '-')}", type=number, required=True, metavar="N")
    totals.set_defaults(run=run_totals)

    for parser in (path, totals):
        parser.add_argument("--servers", type=number, default=1, metavar="N", help="1 by default")
        add_fit_options(parser)


def run_path(options: argparse.Namespace) -> None:
    roles = Roles(read_csv(options.file), options, ("count", "time"))
    roles.settle("count", roles.called(COUNT_NAMES))
    roles.settle("time", roles.called(TIME_NAMES) or roles.unused(roles.is_clock))
    roles.require("time", "times")
    roles.settle("count", roles.unused(roles.is_numeric))
    roles.require("count", "counts")
    rows = roles.table.filled_rows()
    counts, times = (
        roles.table.values(roles.chosen[role]).take(rows) for role in ("count", "time")
    )
    end = None if options.end is None else times_listed(options.end)[0]
    fit_with = partial(fit_path, counts, times, servers=options.servers, end=end)
    fit_and_print(fit_with, options, roles.guesses)


def run_totals(options: argparse.Namespace) -> None:
    totals = {name: getattr(options, name) for name in _TOTALS}
    fit_and_print(partial(fit_totals, **totals, servers=options.servers), options, [])
