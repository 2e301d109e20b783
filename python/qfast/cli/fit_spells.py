"""`qfast fit spells`."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING

from qfast.cli.columns import Roles
from qfast.cli.options import add_file, add_fit_options
from qfast.cli.periods import read_periods
from qfast.cli.results import add_changing_rates, fit_and_print, formulas_of
from qfast.errors import InputError
from qfast.fitting.spells import fit_spells
from qfast.records.table import read_csv

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_WORDS = {
    "starts": ("start", "started", "begin", "arrival", "admission", "admitted"),
    "ends": ("end", "ended", "stop", "finish", "finished", "departure", "discharge", "discharged"),
}

_EXAMPLES = """examples:
  qfast fit spells stays.csv --edges 0,1000
  qfast fit spells trips.csv --edges 2025-02-01,2025-03-01 --period 1h --time-unit h \\
      --covariates weather.csv --arrival-formula 'C(hour) + rain'"""


def register(records: Commands) -> None:
    parser = records.add_parser(
        "spells",
        help="the start and end of each job, where none waits",
        description="Fit an M(t)/M(t)/inf queue to the start and end of each job.",
        epilog=_EXAMPLES,
    )
    add_file(parser)
    columns = parser.add_argument_group("columns (guessed where only one reading is possible)")
    columns.add_argument("--starts", metavar="COL", help="numbers or ISO 8601 timestamps")
    columns.add_argument("--ends", metavar="COL", help="blank for a job that is still running")
    periods = parser.add_argument_group("periods")
    periods.add_argument(
        "--edges",
        metavar="TIMES",
        help="FROM,TO or a longer list; or a column of --covariates, each of whose rows then holds "
        "on the period that ends there (default: the first start to the last)",
    )
    periods.add_argument("--period", metavar="LENGTH", help="divides the window: 1h, 15min, 2.5")
    periods.add_argument("--covariates", metavar="FILE", help="CSV with a row for each period")
    periods.add_argument(
        "--covariate-time",
        metavar="COL",
        help="instead, each of its rows holds from the time in this column on",
    )
    add_changing_rates(parser)
    add_fit_options(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> None:
    table = read_csv(options.file)
    roles = Roles(table, options, _WORDS)
    for role, words in _WORDS.items():
        roles.settle(role, roles.called_after(words))
        roles.require(role, role)
    starts, ends = (table.values(roles.chosen[role]).take(table.filled_rows()) for role in _WORDS)
    edges, covariates = read_periods(options, starts, roles.guesses)
    if formulas_of(options) and len(edges) == 2:
        raise InputError("a formula needs several periods; divide the window with --period")
    edge_name = None if "," in (options.edges or ",") else options.edges
    if edge_name and not formulas_of(options):
        covariates = None  # the file is there for its edges alone
    fit_with = partial(fit_spells, starts, ends, edges=edges, covariates=covariates)
    fit_and_print(fit_with, options, roles.guesses, edge_name)
