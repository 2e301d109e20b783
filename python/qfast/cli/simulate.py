"""`qfast simulate`."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

import numpy as np

from qfast.cli.options import add_queue_size, add_seed
from qfast.errors import InputError
from qfast.queues.mmc import MMc
from qfast.records import arguments

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_MOST_ROWS = 10**8


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "simulate",
        help="write a simulated record as CSV",
        description="Simulate an M/M/c queue, and print the columns time and count as CSV.",
        epilog="example:\n  qfast simulate --arrival-rate 3 --service-rate 0.7 --servers 5 --rng 1",
    )
    parser.add_argument(
        "record",
        nargs="?",
        choices=("snapshots", "path"),
        default="snapshots",
        help="readings at equal gaps (the default), or every change of the count",
    )
    parser.add_argument("--arrival-rate", type=float, required=True, metavar="RATE")
    parser.add_argument("--service-rate", type=float, required=True, metavar="RATE")
    parser.add_argument("--abandonment-rate", type=float, default=0.0, metavar="RATE")
    add_queue_size(parser)
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--rows", type=int, metavar="N", help="of snapshots (default: 1000)")
    length.add_argument("--duration", type=float, metavar="TIME", help="required for a path")
    parser.add_argument("--gap", type=float, metavar="TIME", help="between snapshots (default: 1)")
    parser.add_argument(
        "--initial", type=int, metavar="N", help="the first count (default: from the steady state)"
    )
    add_seed(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    queue = MMc(
        options.arrival_rate,
        options.service_rate,
        options.servers,
        options.capacity,
        options.abandonment_rate,
    )
    if options.record == "path":
        if options.duration is None or options.gap is not None:
            raise InputError("a path takes --duration, and neither --rows nor --gap")
        table = queue.simulate_path(options.duration, initial=options.initial, rng=options.rng)
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
        return

    gap = arguments.positive_number("--gap", 1 if options.gap is None else options.gap)
    rows = arguments.whole_number("--rows", 1000 if options.rows is None else options.rows, least=1)
    if options.duration is not None:
        gaps = arguments.positive_number("--duration", options.duration) / gap
        rows = 1 + int(min(gaps, _MOST_ROWS) * (1 + 1e-12))  # 0.3 / 0.1 is just under 3
    if rows > _MOST_ROWS:
        raise InputError(f"that is more than {_MOST_ROWS:,} rows; ask for fewer")
    times = gap * np.arange(rows)
    counts = queue.simulate_snapshots(times, initial=options.initial, rng=options.rng)
    sys.stdout.write("time,count\n")
    sys.stdout.writelines(
        f"{time:.15g},{count}\n"
        for time, count in zip(times.tolist(), counts.tolist(), strict=True)
    )
