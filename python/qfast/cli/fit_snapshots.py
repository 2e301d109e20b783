"""`qfast fit snapshots`."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING

from qfast.cli.columns import COUNT_NAMES, TIME_NAMES, Roles
from qfast.cli.options import add_capacity, add_file, add_fit_options, number
from qfast.cli.results import add_changing_rates, fit_and_print, formulas_of
from qfast.errors import InputError
from qfast.fitting.snapshot_model import COUNTED
from qfast.fitting.snapshots import LIKELIHOODS, fit_snapshots
from qfast.records.formulas import named_in
from qfast.records.table import TableColumns, read_csv

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_EXAMPLES = """examples:
  qfast fit snapshots calls.csv --servers 5 --count calls --time-unit min
  qfast fit snapshots calls.csv --servers agents --abandonment --arrival-formula 'C(hour)'"""


def register(records: Commands) -> None:
    parser = records.add_parser(
        "snapshots",
        help="readings of the number of jobs present",
        description="Fit an M/M/c queue to readings of the number of jobs present.",
        epilog=_EXAMPLES,
    )
    add_file(parser)
    parser.add_argument(
        "--servers",
        type=_number_or_word,
        required=True,
        metavar="N",
        help="a whole number, inf, estimate, or the column that holds a schedule",
    )
    add_capacity(parser)
    parser.add_argument("--abandonment", action="store_true", help="waiting jobs may give up")
    parser.add_argument("--counted", choices=COUNTED, default="all", help="what the gauge shows")
    parser.add_argument(
        "--service-classes", type=int, choices=(1, 2), default=1, help="2: a few very long jobs"
    )
    parser.add_argument("--thinning", action="store_true", help="refit on every 2nd and 4th row")
    parser.add_argument("--likelihood", choices=LIKELIHOODS, default="exact")
    columns = parser.add_argument_group("columns (guessed where only one reading is possible)")
    columns.add_argument("--count", metavar="COL", help="the readings")
    time = columns.add_mutually_exclusive_group()
    time.add_argument("--time", metavar="COL", help="numbers or ISO 8601 timestamps")
    time.add_argument("--no-time", action="store_true", help="rows are one time unit apart")
    columns.add_argument("--groups", metavar="COL", help="labels of independent runs, such as days")
    add_changing_rates(parser)
    add_fit_options(parser)
    parser.set_defaults(run=run)


def _number_or_word(text: str) -> float | str:
    try:
        return number(text)
    except ValueError:
        return text


def run(options: argparse.Namespace) -> None:
    table = read_csv(options.file)
    roles = Roles(table, options, ("count", "time", "groups"))
    if isinstance(options.servers, str) and options.servers != "estimate":
        try:
            roles.chosen["servers"] = table.find(options.servers)
        except InputError as error:
            raise InputError(
                f"--servers takes a number, inf, estimate or a column; {error}"
            ) from None
    _guess(roles, options)
    fit_with = partial(
        fit_snapshots,
        roles.values("count"),
        roles.values("time"),
        groups=table.text(roles.chosen["groups"]) if "groups" in roles else None,
        servers=roles.values("servers") if "servers" in roles else options.servers,
        capacity=options.capacity,
        abandonment=options.abandonment,
        covariates=TableColumns(table) if formulas_of(options) else None,
        counted=options.counted,
        service_classes=options.service_classes,
        likelihood=options.likelihood,
    )
    fit_and_print(fit_with, options, roles.guesses, roles.name("time"), roles.name("servers"))


def _guess(roles: Roles, options: argparse.Namespace) -> None:
    names = roles.table.names
    covariates = {name for text in formulas_of(options) for name in named_in(text, names)}

    def spare() -> list[int]:
        return roles.unused(lambda k: names[k] not in covariates)

    roles.settle("count", roles.called(COUNT_NAMES))
    if not options.no_time and "time" not in roles:
        is_timed = len(spare()) > ("count" not in roles)
        if is_timed or (roles.called(TIME_NAMES) and len(names) > 1):
            roles.settle("time", roles.called(TIME_NAMES) or list(filter(roles.is_clock, spare())))
            roles.require("time", "times", ", or pass --no-time for equal gaps")
        else:
            roles.guesses.append("--no-time")
    if "count" not in roles:
        others = spare()
        roles.settle(
            "count", others if len(others) == 1 else list(filter(roles.is_numeric, others))
        )
        roles.require("count", "counts")
