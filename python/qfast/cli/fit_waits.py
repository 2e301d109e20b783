"""`qfast fit waits`."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING, Any

from qfast.cli.columns import Roles
from qfast.cli.options import add_file, add_fit_options
from qfast.cli.results import fit_and_print
from qfast.errors import InputError
from qfast.fitting.waits import fit_waits
from qfast.queues.distribution import Distribution
from qfast.records.table import read_csv

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_EXAMPLES = """examples:
  qfast fit waits waits.csv --service lognormal
  qfast fit waits waits.csv --service gamma:31.4:0.29 --resolution 1"""


def register(records: Commands) -> None:
    parser = records.add_parser(
        "waits",
        help="the waits of consecutive jobs at one server",
        description="Fit a G/G/1 queue to consecutive waits. A LAW is a family to estimate, or a "
        "known\none: FAMILY:MEAN:CV, a fixed time, or @FILE for a sample in a one-column CSV.",
        epilog=_EXAMPLES,
    )
    add_file(parser)
    for name in ("--interarrival", "--service"):
        parser.add_argument(name, default="exponential", metavar="LAW", help="default: exponential")
    parser.add_argument(
        "--resolution", type=float, metavar="TIME", help="what waits are rounded to"
    )
    parser.add_argument("--waits", metavar="COL", help="in order of arrival")
    parser.add_argument("--groups", metavar="COL", help="labels of independent runs")
    add_fit_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    roles = Roles(read_csv(options.file), options, ("waits", "groups"))
    others = roles.unused()
    roles.settle("waits", others if len(others) == 1 else roles.called_after(("wait", "waiting")))
    roles.require("waits", "waits")
    fit_with = partial(
        fit_waits,
        roles.values("waits"),
        interarrival=_law("--interarrival", options.interarrival),
        service=_law("--service", options.service),
        resolution=options.resolution,
        groups=roles.table.text(roles.chosen["groups"]) if "groups" in roles else None,
    )
    fit_and_print(fit_with, options, roles.guesses)


def _law(flag: str, text: str) -> Any:
    if text.startswith("@"):
        table = read_csv(text[1:], is_main=False)
        if len(table.names) != 1:
            raise InputError(f"{text[1:]} must have one column, not {table.listed()}")
        return table.values(0).take(table.filled_rows())
    if text.isalpha():
        return text
    family, *figures = text.split(":")
    try:
        numbers = [float(figure) for figure in figures or [family]]
        mean, cv = numbers if len(numbers) > 1 else (numbers[0], None)
    except ValueError:
        raise InputError(
            f"{flag} must be like gamma, gamma:2:0.5, 2 or @times.csv, not {text!r}"
        ) from None
    return Distribution(family, mean, cv) if figures else mean
