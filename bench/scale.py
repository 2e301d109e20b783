"""Print how time and peak memory grow with the rows, and what a second thread gains.

It exits with 1 if a limit is missed.
"""

import argparse
import itertools
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from scaling.cases import CASES, CONTROL, THREADED
from scaling.measure import Clock, Cost, cost_of, save_records, seconds_on_one_and_two

SIZES = (10**5, 10**6, 10**7)
MOST_GROWTH = 12
MOST_OF_THE_INPUT = 3
LEAST_SPEED_UP = 1.7
ENOUGH = 8  # seconds at one size
LONGEST_RUN = 45  # seconds that a run may be expected to take, without --all


def in_a_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def costs_of(name: str, clock: Clock, is_cold: bool, longest: float) -> list[Cost]:
    """For each size, the median of five runs, or of fewer once they have taken a while.

    The quickest would favour short runs, which can fall within a busy machine's quiet moment.
    """
    costs: list[Cost] = []
    with tempfile.TemporaryDirectory() as folder:
        files = {rows: Path(folder, f"{rows}.npz") for rows in SIZES}
        in_a_fresh_process(save_records, name, files)
        for rows, file in files.items():
            if costs and 10 * costs[-1].seconds > longest:
                break
            runs: list[Cost] = []
            while len(runs) < 5 and sum(run.seconds for run in runs) < ENOUGH:
                runs.append(in_a_fresh_process(cost_of, name, rows, file, clock, is_cold))
            costs.append(sorted(runs, key=lambda run: run.seconds)[(len(runs) - 1) // 2])
    return costs


def row(name: str, *cells: str) -> None:
    print(f"| {name:<42} |", *(f"{cell:>22} |" for cell in cells), flush=True)


def heading(name: str, *cells: str) -> None:
    print()
    row(name, *cells)
    print("|" + "-" * 44 + "|" + ("-" * 23 + ":|") * len(cells))


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"


def print_growth(name: str, costs: list[Cost]) -> bool:
    cells, ratios = [], []
    for values, unit in (
        ([cost.seconds * 1e3 for cost in costs], "ms"),
        # Any record takes 8 bytes a row, though a short one may fit in memory freed earlier.
        ([max(c.bytes, 8 * rows) / 1e6 for c, rows in zip(costs, SIZES, strict=False)], "MB"),
    ):
        own = [after / before for before, after in itertools.pairwise(values)]
        cells += [", ".join(f"{v:.{int(v < 10)}f}" for v in values) + f" {unit}"]
        cells += [", ".join(f"{ratio:.1f}x" for ratio in own)]
        ratios += own
    is_met = all(ratio <= MOST_GROWTH for ratio in ratios)
    short = "" if len(costs) == len(SIZES) else f" up to {SIZES[len(costs) - 1]:,}"
    row(name, *cells, "" if name == CONTROL else verdict(is_met) + short)
    return is_met or name == CONTROL


def print_share(name: str, cost: Cost) -> bool:
    share = cost.added_bytes / cost.input_bytes
    sizes = (f"{size / 1e6:.0f} MB" for size in (cost.input_bytes, cost.added_bytes))
    row(name, *sizes, f"{share:.2f}x", verdict(share < MOST_OF_THE_INPUT))
    return share < MOST_OF_THE_INPUT


def print_speed_up(name: str) -> bool:
    pairs = in_a_fresh_process(seconds_on_one_and_two, name)
    one, two = pairs[len(pairs) // 2]
    is_met = one / two >= LEAST_SPEED_UP
    spread = " to ".join(f"{a / b:.2f}x" for a, b in (pairs[0], pairs[-1]))
    row(name, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}x", spread, verdict(is_met))
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the cases whose names hold one of these")
    parser.add_argument(
        "--all", action="store_true", help=f"also the runs that would take over {LONGEST_RUN} s"
    )
    parser.add_argument(
        "--cpu-time", action="store_true", help="for growth, as a busy machine needs"
    )
    parser.add_argument(
        "--cold", action="store_true", help="without first waking a virtual machine's free memory"
    )
    options = parser.parse_args()
    cases, threaded = (
        [name for name in group if any(part in name for part in options.names or [""])]
        for group in (CASES, THREADED)
    )
    if not cases and not threaded:
        parser.error("the cases are: " + "; ".join([*CASES, *THREADED]))
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    clock = time.process_time if options.cpu_time else time.perf_counter

    verdicts, largest = [], {}
    if cases:
        limit = f"At most {MOST_GROWTH}x"
        heading("1e5, 1e6 and 1e7 rows", "Time", "Growth", "Peak memory", "Growth", limit)
    for name in cases:
        costs = costs_of(name, clock, options.cold, float("inf") if options.all else LONGEST_RUN)
        verdicts.append(print_growth(name, costs))
        if CASES[name].is_held_to_its_input and len(costs) == len(SIZES):
            largest[name] = costs[-1]
    if largest:
        limit = f"Under {MOST_OF_THE_INPUT}x"
        heading("Ten million snapshots", "Input", "Peak beyond it", "Ratio", limit)
        verdicts += [print_share(name, cost) for name, cost in largest.items()]
    if threaded:
        heading("Threads", "One", "Two", "Median gain", "Range", f"At least {LEAST_SPEED_UP}x")
        verdicts += [print_speed_up(name) for name in threaded]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
