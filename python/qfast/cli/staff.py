"""`qfast staff`."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

from qfast.cli.options import add_targets, target_of
from qfast.cli.simulate import add_rates, constant_queue
from qfast.report.plain_data import strict

if TYPE_CHECKING:
    from qfast.cli.options import Commands

_EXAMPLES = """examples:
  qfast staff --arrival-rate 4 --service-rate 1 --service-level 0.8 --within 0.25
  qfast simulate jobs --arrival-rate 2 --service-rate 1 --servers 3 --rng 1 > log.csv
  qfast staff jobs log.csv --servers 3 --mean-wait 0.1"""


def register(commands: Commands) -> Commands:
    """Returns the place for the kinds of record."""
    parser = commands.add_parser(
        "staff",
        help="the fewest servers that meet a target",
        description="Staff for known rates, or for a record with the flags of `qfast fit`.",
        epilog=_EXAMPLES,
    )
    add_rates(parser)
    add_targets(parser)
    parser.add_argument("--json", action="store_true", help="print strict JSON")
    parser.set_defaults(run=run, is_staffing=True, servers=1, periods=None)
    return parser.add_subparsers(metavar="RECORD")


def example_from(fit_examples: str) -> str:
    """A kind of record's first fit, with a target."""
    before, _, after = fit_examples.partition("qfast fit")
    return f"{before}qfast staff{after.splitlines()[0].partition(' --report')[0]} --utilization 0.7"


def run(options: argparse.Namespace) -> None:
    target, queue = target_of(options), constant_queue(options)
    servers = queue.staffing(**target)
    room = {} if options.capacity is None else {"capacity": max(options.capacity, servers)}
    staffed = queue.replace(servers=max(servers, 1), **room)
    figures = dict(staffed.metrics())
    if "within" in target:
        figures = {"service_level": staffed.service_level(target["within"])} | figures
    if options.json:
        print(json.dumps(strict({"staffing": {"servers": servers}, "metrics": figures}), indent=2))
    else:
        print(f"Servers needed: {servers}. With that many:")
        print("\n".join(f"  {name:<24}{value:.4g}" for name, value in figures.items()))
