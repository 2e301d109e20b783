"""Print qfast's speed as ratios to its peers, on one thread. Names choose some comparisons."""

import importlib
import os
import sys

from peers.timing import Result

COMPARISONS = (
    "snapshots",
    "changing_rates",
    "classes",
    "jobs",
    "waits",
    "probes",
    "simulation",
    "imports",
)


def main(names: list[str]) -> int:
    # Before NumPy loads, or its threads would work for the peers.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print(Result.HEADER)
    missed = 0
    for name in names or COMPARISONS:
        for result in importlib.import_module(f"peers.{name}").run():
            print(result, flush=True)
            missed += not result.met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
