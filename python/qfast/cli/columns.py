"""Which column of a file plays which part."""

import argparse
from collections.abc import Callable, Collection

import numpy as np

from qfast.errors import InputError
from qfast.records.columns import Column
from qfast.records.table import Table, plain_name
from qfast.records.times import read_clock

TIME_NAMES = ("t", "time", "times", "timestamp", "datetime", "date")
COUNT_NAMES = ("count", "counts", "queuelength", "insystem")
_SUFFIXES = ("", "s", "at", "time", "date", "datetime", "timestamp")


class Roles:
    """Positions by role. The user's flags come first; a guess needs a single candidate."""

    def __init__(self, table: Table, options: argparse.Namespace, roles: Collection[str]) -> None:
        self.table = table
        named = {role: getattr(options, role) for role in roles}
        self.chosen = {role: table.find(name) for role, name in named.items() if name is not None}
        self.guesses: list[str] = []  # as the flags that would make them
        if len(set(self.chosen.values())) < len(self.chosen):
            raise InputError(f"{', '.join(map(_flag, self.chosen))} must name different columns")

    def __contains__(self, role: str) -> bool:
        return role in self.chosen

    def values(self, role: str) -> Column | None:
        return self.table.values(self.chosen[role]) if role in self else None

    def name(self, role: str) -> str | None:
        return self.table.names[self.chosen[role]] if role in self else None

    def unused(self, test: Callable[[int], bool] = lambda _: True) -> list[int]:
        positions = range(len(self.table.names))
        return [k for k in positions if k not in self.chosen.values() and test(k)]

    def called(self, names: Collection[str]) -> list[int]:
        return self.unused(lambda k: plain_name(self.table.names[k]) in names)

    def called_after(self, events: Collection[str]) -> list[int]:
        """Such as "Started At" or "start_time", for the events "start" and "started"."""
        return self.called([event + suffix for event in events for suffix in _SUFFIXES])

    def settle(self, role: str, candidates: list[int]) -> None:
        if role not in self and len(candidates) == 1:
            self.chosen[role] = candidates[0]
            self.guesses.append(f"{_flag(role)} {self.name(role)!r}")

    def require(self, role: str, what: str, other_remedy: str = "") -> None:
        if role not in self:
            raise InputError(
                f"cannot tell which column holds the {what}; name it with {_flag(role)}"
                f"{other_remedy}. The columns are {self.table.listed()}"
            )

    def is_numeric(self, position: int) -> bool:
        column = self.table.values(position)
        return any(not isinstance(value, str) for value in column.values[~column.missing])

    def is_clock(self, position: int) -> bool:
        """Timestamps, or named numbers that always rise. An unnamed column numbers the rows."""
        column = self.table.values(position)
        try:
            ticks = read_clock(column, None).ticks[~column.missing]
        except InputError:
            return False
        if self.is_numeric(position):
            return bool(self.table.names[position]) and bool(np.all(ticks[1:] > ticks[:-1]))
        return len(ticks) > 0


def _flag(role: str) -> str:
    return f"--{role.replace('_', '-')}"
