"""`qfast fit snapshots`."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

import numpy as np

from qfast.cli.options import add_fit_options, add_queue_size, fit_keywords, print_fit
from qfast.errors import InputError
from qfast.fitting.snapshots import LIKELIHOODS, fit_snapshots
from qfast.records.columns import Column
from qfast.records.table import Table, plain_name, read_csv
from qfast.records.times import read_clock

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_TIME_NAMES = ("t", "time", "times", "timestamp", "datetime", "date")
_COUNT_NAMES = ("count", "counts", "queuelength", "insystem")


def register(records: Commands) -> None:
    parser = records.add_parser(
        "snapshots",
        help="readings of the number of jobs present",
        description="Fit an M/M/c queue to readings of the number of jobs present.",
        epilog="example:\n  qfast fit snapshots calls.csv --servers 5 --count calls --time-unit min",
    )
    parser.add_argument(
        "file", metavar="FILE", help="CSV with a header row, or - for standard input"
    )
    add_queue_size(parser)
    parser.add_argument("--abandonment", action="store_true", help="waiting jobs may give up")
    parser.add_argument("--likelihood", choices=LIKELIHOODS, default="exact")
    columns = parser.add_argument_group("columns (guessed where only one reading is possible)")
    columns.add_argument("--count", metavar="COL", help="jobs present, waiting or in service")
    time = columns.add_mutually_exclusive_group()
    time.add_argument("--time", metavar="COL", help="numbers or ISO 8601 timestamps")
    time.add_argument("--no-time", action="store_true", help="rows are one time unit apart")
    columns.add_argument("--groups", metavar="COL", help="labels of independent runs, such as days")
    add_fit_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    table = read_csv(options.file)
    chosen, guesses = _choose_columns(table, options)
    fit = fit_snapshots(
        table.values(chosen["count"]),
        table.values(chosen["time"]) if "time" in chosen else None,
        groups=table.text(chosen["groups"]) if "groups" in chosen else None,
        servers=options.servers,
        capacity=options.capacity,
        abandonment=options.abandonment,
        likelihood=options.likelihood,
        **fit_keywords(options),
    )
    if guesses:
        print(f"qfast: guessed {', '.join(guesses)}", file=sys.stderr)
    print_fit(fit, options)


def _choose_columns(table: Table, options: argparse.Namespace) -> tuple[dict[str, int], list[str]]:
    """Positions by role, and the guesses among them as the flags that would make them."""
    named = {role: getattr(options, role) for role in ("count", "time", "groups")}
    chosen = {role: table.find(name) for role, name in named.items() if name is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError("--count, --time and --groups must name different columns")
    given = set(chosen)

    def unused() -> list[int]:
        return [k for k in range(len(table.names)) if k not in chosen.values()]

    def settle(role: str, candidates: list[int]) -> None:
        if role not in chosen and len(candidates) == 1:
            chosen[role] = candidates[0]

    def called(names: tuple[str, ...]) -> list[int]:
        return [k for k in unused() if plain_name(table.names[k]) in names]

    def undecided(role: str, remedy: str) -> InputError:
        return InputError(
            f"cannot tell which column holds the {role}s; {remedy}. The columns are {table.listed()}"
        )

    settle("count", called(_COUNT_NAMES))
    is_timed = not options.no_time and len(unused()) > ("count" not in chosen)
    if is_timed and "time" not in chosen:
        settle("time", called(_TIME_NAMES) or [k for k in unused() if _is_clock(table, k)])
        if "time" not in chosen:
            raise undecided("time", "name it with --time, or pass --no-time for equal gaps")
    if "count" not in chosen:
        others = unused()
        settle(
            "count", others if len(others) == 1 else [k for k in others if _is_numeric(table, k)]
        )
        if "count" not in chosen:
            raise undecided("count", "name it with --count")
    guesses = [f"--{role} {table.names[k]!r}" for role, k in chosen.items() if role not in given]
    return chosen, guesses + ["--no-time"] * ("time" not in chosen and not options.no_time)


def _is_numeric(table: Table, position: int) -> bool:
    return _holds_numbers(table.values(position))


def _holds_numbers(column: Column) -> bool:
    return any(not isinstance(value, str) for value in column.values[~column.missing])


def _is_clock(table: Table, position: int) -> bool:
    """Timestamps, or named numbers that always rise. An unnamed column just numbers the rows."""
    column = table.values(position)
    try:
        ticks = read_clock(column, None).ticks[~column.missing]
    except InputError:
        return False
    if _holds_numbers(column):
        return bool(table.names[position]) and bool(np.all(ticks[1:] > ticks[:-1]))
    return len(ticks) > 0
