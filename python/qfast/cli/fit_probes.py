"""`qfast fit probes`."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qfast.cli.columns import Roles
from qfast.cli.options import add_file, add_fit_options
from qfast.cli.results import fit_and_print
from qfast.errors import InputError
from qfast.fitting.probes import fit_probes
from qfast.records.table import read_csv

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_WORDS = {
    "arrivals": ("arrival", "sent", "send"),
    "sojourns": ("sojourn", "delay", "latency"),
    "departures": ("departure", "received"),
}

_EXAMPLES = """examples:
  qfast fit probes probes.csv --service-time 1 --loss 0.001
  qfast fit probes capture.csv --arrivals in_ns --departures out_ns --time-unit ns \\
      --service-time 12000 --offset min --resolution 300 --where run=quiet"""


def register(records: Commands) -> None:
    parser = records.add_parser(
        "probes",
        help="delays of packets that share a link with unseen traffic",
        description="Fit the rate of cross traffic. Lengths of time are in the time unit.",
        epilog=_EXAMPLES,
    )
    add_file(parser)
    parser.add_argument("--service-time", type=float, required=True, metavar="TIME")
    window = parser.add_mutually_exclusive_group()
    window.add_argument("--resolution", type=float, metavar="TIME", help="clock tick, or jitter")
    window.add_argument("--half-width", type=float, metavar="TIME", help="of the window likelihood")
    parser.add_argument("--offset", type=_offset, default=0.0, help="a delay to subtract, or min")
    parser.add_argument(
        "--loss",
        type=float,
        action="append",
        metavar="SHARE",
        help="add the playout delay for this loss; repeatable",
    )
    columns = parser.add_argument_group("columns (any two; guessed from their names)")
    for role in _WORDS:
        columns.add_argument(f"--{role}", metavar="COL")
    columns.add_argument("--where", metavar="COL=VALUE", help="use only these rows")
    add_fit_options(parser)
    parser.set_defaults(run=run)


def _offset(text: str) -> Any:
    return text if text == "min" else float(text)


def run(options: argparse.Namespace) -> None:
    roles = Roles(read_csv(options.file), options, _WORDS)
    for role, words in _WORDS.items():
        if len(roles.chosen) < 2:
            roles.settle(role, roles.called_after(words))
    if len(roles.chosen) < 2:
        raise InputError(
            "name two columns with --arrivals, --sojourns or --departures. "
            f"The columns are {roles.table.listed()}"
        )
    rows = roles.table.filled_rows()
    if options.where is not None:
        name, _, value = options.where.partition("=")
        column = roles.table.text(roles.table.find(name))
        rows = np.flatnonzero(column.values == value)
        if not len(rows):
            raise InputError(f"{column.name} never holds {value!r}")
    times: dict[str, Any] = {
        role: roles.table.values(k).take(rows) for role, k in roles.chosen.items()
    }
    settings = {
        name: getattr(options, name)
        for name in ("service_time", "resolution", "half_width", "offset")
    }
    fit_and_print(partial(fit_probes, **times, **settings), options, roles.guesses)
