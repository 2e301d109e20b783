"""The entry point: results go to standard output, everything else to standard error."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from qfast import __version__
from qfast.cli import (
    cluster,
    demo,
    fit_jobs,
    fit_probes,
    fit_snapshots,
    fit_spells,
    fit_totals,
    fit_waits,
    simulate,
    staff,
)
from qfast.cli.options import Parser, add_targets
from qfast.errors import FitWarning, InputError


def build_parser() -> Parser:
    parser = Parser(
        prog="qfast",
        description="Arrival and service rates of queues, from records.",
        epilog="example:\n  qfast demo",
    )
    parser.add_argument("--version", action="version", version=f"qfast {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo.register(commands)
    fit = commands.add_parser(
        "fit",
        help="estimate rates from a file",
        description="Estimate a queue's rates. Choose the kind of record that you have.",
        epilog=fit_snapshots.EXAMPLES,
    )
    fits = fit.add_subparsers(required=True, metavar="RECORD")
    for records in (fits, staff.register(commands)):
        for module in (fit_snapshots, fit_spells, fit_jobs, fit_totals, fit_waits):
            module.register(records)
    fit_probes.register(fits)
    for each in records.choices.values():
        add_targets(each)
        each.epilog = staff.example_from(each.epilog or "")
    simulate.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    notes: list[str] = []
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may be in any script
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        words = list(sys.argv[1:] if argv is None else argv)
        known = argparse.Namespace(words=words, notes=notes, opened={})
        options = build_parser().parse_args(words, known)
        with warnings.catch_warnings(record=True) as raised, cluster.connected(options):
            warnings.simplefilter("always", FitWarning)
            options.run(options)
        sys.stdout.flush()
    except InputError as error:
        # A wrong guess about the file is a likely cause.
        how = f" [In reading: {'; '.join(notes)}]" if notes else ""
        print(f"qfast: error: {error}{how}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    # A terminal has just shown the summary's own warnings.
    shown = getattr(options, "summarized", []) if sys.stdout.isatty() else []
    for message in dict.fromkeys(str(each.message) for each in raised):
        if message not in shown:
            print(f"qfast: warning: {message}", file=sys.stderr)
    return 0
