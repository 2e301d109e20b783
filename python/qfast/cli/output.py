"""What goes to standard error and to the report's file."""

import argparse
import shlex
import sys
from pathlib import Path

from qfast.cli.columns import Roles
from qfast.errors import InputError
from qfast.records.reading import as_sentence


def account(roles: Roles | None, options: argparse.Namespace) -> list[str]:
    """What was read, guessed and skipped."""
    notes = options.notes
    guessed = [f"guessed {', '.join(roles.guesses)}"] if roles and roles.guesses else []
    read = [f"read {len(roles.table):,} rows of {_file_name(options)}"] if roles and notes else []
    return [*guessed, *notes, *read]


def _file_name(options: argparse.Namespace) -> str:
    return "standard input" if options.file == "-" else str(options.file)


def tell(sentences: list[str]) -> None:
    for sentence in sentences:
        print(f"qfast: {sentence}", file=sys.stderr)


def as_sentences(notes: list[str]) -> list[str]:
    return list(map(as_sentence, notes))


def command_of(options: argparse.Namespace) -> str:
    return shlex.join(["qfast", *options.words])


def check_report(options: argparse.Namespace) -> None:
    """Before the fit, which may be long, and before a record is written over."""
    if options.report is None:
        return
    path = Path(options.report)
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise InputError(f"cannot write the report {path}: {cause}")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report would replace {path}; give it a name that ends in .html")


def write_report(options: argparse.Namespace, page: str) -> None:
    try:
        Path(options.report).write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write the report {options.report}: {error.strerror}") from error
    tell([f"wrote {options.report}"])
