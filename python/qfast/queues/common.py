"""What the queue objects share."""

import dataclasses
from typing import Any, TypeVar

from qfast.errors import InputError
from qfast.records import arguments

Queue = TypeVar("Queue", bound=Any)

_METRICS = (
    "utilization",
    "mean_in_system",
    "mean_in_queue",
    "mean_sojourn",
    "mean_wait",
    "wait_probability",
    "mean_service",
    "mean_arrival_rate",
)


def metric_names(*, loses: bool, abandons: bool) -> tuple[str, ...]:
    """The metrics that apply, in the order in which they are reported."""
    return _METRICS + ("loss_share",) * loses + ("abandonment_share",) * abandons


def replaced(queue: Queue, changes: dict[str, Any]) -> Queue:
    fields = [field.name for field in dataclasses.fields(queue) if field.init]
    for name in changes:
        arguments.one_of("a field", name, fields)
    changed: Queue = dataclasses.replace(queue, **changes)
    return changed


def checked_initial(initial: Any, capacity: int | None) -> int:
    count = arguments.whole_number("initial", initial, least=0)
    if capacity is not None and count > capacity:
        raise InputError(f"initial is {count}, above the capacity of {capacity}")
    return count
