"""Checks on arguments that are single values."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from qfast.errors import InputError

# Beyond this, neighbouring whole numbers are the same float.
LARGEST_COUNT = 2**53
# Of a record, given or simulated. docs/limits.md states every limit.
MOST_ROWS = 10**8


def real_number(name: str, value: Any) -> float:
    is_real = type(value) in (int, float) or isinstance(value, numbers.Real)
    if not is_real or isinstance(value, bool) or value != value:
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for a floating-point number") from None


def finite_number(name: str, value: Any) -> float:
    number = real_number(name, value)
    if math.isinf(number):
        raise InputError(f"{name} must be finite, not {value}")
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def positive_number(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = real_number(name, value)
    if not (0 < number < math.inf or (or_zero and number == 0)):
        rule = "zero or positive" if or_zero else "positive"
        raise InputError(f"{name} must be finite and {rule}, not {value}")
    return number


def whole_number(name: str, value: Any, *, least: int, alternative: str = "") -> int:
    number = real_number(name, value)
    if not (number.is_integer() and least <= number <= LARGEST_COUNT):
        raise InputError(f"{name} must be a whole number from {least} up{alternative}, not {value}")
    return int(value)


def server_count(value: Any) -> float:
    """A whole number, or `math.inf`."""
    if real_number("servers", value) == math.inf:
        return math.inf
    return whole_number("servers", value, least=1, alternative=", or inf")


def capacity_for(servers: float, value: Any) -> int | None:
    if value is None or real_number("capacity", value) == math.inf:
        return None
    capacity = whole_number("capacity", value, least=1)
    if capacity < servers < math.inf:
        raise InputError(
            f"capacity is {capacity}, below the {servers} servers; "
            "it counts the jobs in service as well as those waiting"
        )
    return capacity


def array_size(name: str, value: Any) -> int:
    size = whole_number(name, value, least=0)
    if size > MOST_ROWS:
        raise InputError(f"{name} is {size:,}, above the limit of {MOST_ROWS:,}")
    return size


def share(name: str, value: Any, example: str) -> float:
    number = real_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as {example}, not {value}")
    return number


def confidence(value: Any) -> float:
    return share("confidence_level", value, "0.95")


def nearest(word: object, choices: Iterable[str]) -> str:
    """A sentence to end a message with, if `word` looks like a slip for one of the choices."""
    if not isinstance(word, str):
        return ""
    import difflib

    spellings = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), spellings, n=1)
    return f" Did you mean {spellings[matches[0]]!r}?" if matches else ""


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        hint = nearest(value, choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}{hint and '.'}{hint}")
    return value


def seed_from(rng: Any) -> int:
    """A seed for the core's random streams. A generator that is passed in moves on."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a seed from 0 up or a NumPy generator, not {rng!r}"
        ) from error
    return int(generator.integers(2**64, dtype=np.uint64))
