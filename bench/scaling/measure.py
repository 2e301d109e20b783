"""What runs in a fresh process, so that its memory and caches owe nothing to earlier work."""

import ctypes
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scaling.cases import CASES, THREADED

Clock = Callable[[], float]
_MOST_BYTES_A_ROW = 200
_PAIRS = 9


@dataclass(frozen=True)
class Cost:
    seconds: float
    input_bytes: int
    added_bytes: int  # at the peak, beyond the input

    @property
    def bytes(self) -> int:
        return self.input_bytes + self.added_bytes


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would count the parent's peak too
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def _forget_earlier_memory() -> None:
    """Or a short record would fit in what was freed before, and seem to need none."""
    peaks = Path("/proc/self/clear_refs")
    if peaks.exists():
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
        peaks.write_text("5")


def _wake_free_memory(size: int) -> None:
    """A virtual machine may give its free pages back to its host, and then they are slow to touch.

    Short records would find some that it still holds, and long ones would not. The run still pays
    for every page fault of its own.
    """
    subprocess.run([sys.executable, "-c", f"import numpy; numpy.ones({size // 8})"], check=True)


def save_records(name: str, files: dict[int, Path]) -> None:
    for rows, file in files.items():
        np.savez(file, *CASES[name].record(rows))


def cost_of(name: str, rows: int, file: Path, clock: Clock, is_cold: bool) -> Cost:
    warnings.simplefilter("ignore")
    case = CASES[name]
    case.work(2000, *case.record(2000))  # imports
    with np.load(file) as saved:
        columns = list(saved.values())
    if not is_cold:
        _wake_free_memory(_MOST_BYTES_A_ROW * rows)
    _forget_earlier_memory()
    before, began = _peak_bytes(), clock()
    case.work(rows, *columns)
    return Cost(clock() - began, sum(column.nbytes for column in columns), _peak_bytes() - before)


def seconds_on_one_and_two(name: str) -> list[tuple[float, float]]:
    """Pairs of runs, in order of their ratio. They take turns, so that a busy spell slows both."""
    warnings.simplefilter("ignore")
    work = THREADED[name]()

    def seconds(threads: int) -> float:
        began = time.perf_counter()
        work(threads)
        return time.perf_counter() - began

    work(2)  # imports, which would flatter the first pair
    pairs = [(seconds(1), seconds(2)) for _ in range(_PAIRS)]
    return sorted(pairs, key=lambda pair: pair[0] / pair[1])
