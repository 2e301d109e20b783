"""The cost of importing qfast, NumPy's included, in a new interpreter."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from peers.timing import Result


def seconds(statement: str) -> float:
    program = f"from time import perf_counter as t; a = t(); {statement}; print(t() - a)"
    return float(subprocess.check_output([sys.executable, "-c", program]))


def run() -> Iterator[Result]:
    # Names load on first use, so the second statement is the fairer test.
    for statement in ("import qfast, numpy", "from qfast import fit_snapshots"):
        pairs = [(seconds(statement), seconds("import numpy")) for _ in range(21)]
        ours, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
        yield Result(statement, "import numpy", ours, theirs, 1 / 1.5)
