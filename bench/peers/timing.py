"""Timing two things against each other, and printing the ratio."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

Work = Callable[[], object]


def _seconds(work: Work, repeats: int) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - began) / repeats


def race(ours: Work, theirs: Work, rounds: int = 5) -> tuple[float, float]:
    """Median seconds for each. They take turns, so that a busy spell slows both."""
    ours(), theirs()  # imports, compilers and caches
    repeats = [max(1, int(0.2 / _seconds(work, 1))) for work in (ours, theirs)]
    times = [(_seconds(ours, repeats[0]), _seconds(theirs, repeats[1])) for _ in range(rounds)]
    return statistics.median(a for a, _ in times), statistics.median(b for _, b in times)


def _readable(seconds: float) -> str:
    size, unit = next((s, u) for s, u in ((1, "s"), (1e-3, "ms"), (0, "us")) if seconds >= s)
    return f"{seconds / (size or 1e-6):.3g} {unit}"


@dataclass(frozen=True)
class Result:
    task: str
    peer: str
    ours: float
    theirs: float
    target: float

    HEADER = (
        f"| {'Task':<46} | {'Peer':<24} | {'qfast':>8} | {'Peer':>8} | {'Ratio':>8} | Target |\n"
        f"|{'-' * 48}|{'-' * 26}|{'-' * 9}:|{'-' * 9}:|{'-' * 9}:|--------|"
    )

    @property
    def met(self) -> bool:
        return self.theirs / self.ours >= self.target

    def __str__(self) -> str:
        ratio = self.theirs / self.ours
        return (
            f"| {self.task:<46} | {self.peer:<24} | {_readable(self.ours):>8} "
            f"| {_readable(self.theirs):>8} | {ratio:>7.{0 if ratio >= 100 else 2}f}x "
            f"| {self.target:.4g}x{'' if self.met else ' MISSED'} |"
        )
