"""What `workers=` means."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from qfast.records import arguments

if TYPE_CHECKING:
    from concurrent.futures import Executor

Workers: TypeAlias = "int | Executor | None"
Result = TypeVar("Result")


def thread_count(workers: Workers) -> int:
    """Threads to start here: every core by default, and none beside this one for an executor."""
    if hasattr(workers, "submit"):
        return 1
    if workers is not None:
        return arguments.whole_number("workers", workers, least=1, alternative=", or an Executor")
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_all(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], workers: Workers
) -> list[Result]:
    """`work(*task)` for each task, in order. `work` must pickle and release the GIL."""
    if workers is not None and not isinstance(workers, int) and hasattr(workers, "submit"):
        futures = [workers.submit(work, *task) for task in tasks]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()
    threads = min(thread_count(workers), len(tasks))
    if threads <= 1:
        return [work(*task) for task in tasks]

    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        return run_all(work, tasks, pool)
