"""The maximum of a model's likelihood, in the core's coordinates."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfast import _core
from qfast.arrays import Flags, Floats
from qfast.errors import InputError
from qfast.inference.model import Model, Values
from qfast.records import arguments

# A limit is searched for up to this far, in logarithms, from the record's own scale. A rate that can
# be a million times larger is taken to be unbounded.
_SEARCH_DISTANCE = 14.0


def checked_values(argument: str, given: object, names: list[str]) -> dict[str, float]:
    """A user's mapping from parameter names to rates."""
    if not hasattr(given, "items"):
        raise InputError(f"{argument} must map parameter names to values, not be {given!r}")
    return {
        arguments.one_of(f"a name in {argument}", name, names): arguments.positive_number(
            f"{argument}[{name!r}]", value, or_zero=True
        )
        for name, value in given.items()
    }


def coordinates(names: list[str], values: Values) -> Floats:
    """Logarithms of the values, with NaN for a name that has none."""
    rates = [values.get(name, math.nan) for name in names]
    return np.array([-math.inf if rate == 0 else math.log(rate) for rate in rates])


@dataclass(frozen=True, eq=False)
class Estimate:
    """Points hold the free coordinates only. A maximum at infinity has a finite stand-in."""

    model: Model
    fixed: dict[str, float]
    names: list[str]  # of the free parameters
    known: Floats  # a whole point, NaN where free
    point: Floats
    loglik: float
    information: Floats  # observed
    at_zero: Flags
    unidentified: Flags
    converged: bool

    @property
    def free(self) -> Flags:
        return np.isnan(self.known)

    def whole(self, point: Floats) -> Floats:
        result = self.known.copy()
        result[self.free] = point
        return result

    def values_at(self, point: Floats) -> dict[str, float]:
        return self.fixed | dict(zip(self.names, np.exp(point).tolist(), strict=True))

    @property
    def rates(self) -> Floats:
        return np.where(self.at_zero, 0.0, np.exp(self.point))

    @property
    def values(self) -> dict[str, float]:
        return self.fixed | dict(zip(self.names, self.rates.tolist(), strict=True))

    def loglik_near(self, point: Floats, floor: float) -> float:
        """The log-likelihood or `floor`, whichever is higher. A hopeless point gets `floor`."""
        try:
            value = self.model.likelihood.value(self.whole(point), floor)
        except _core.LimitError:
            return floor
        return value if value > floor else floor

    @cached_property
    def search_box(self) -> tuple[Floats, Floats]:
        scale = np.array(self.model.likelihood.starts(self.known)[0])[self.free]
        return (
            np.minimum(self.point - 1, scale - _SEARCH_DISTANCE),
            np.maximum(self.point + 1, scale + _SEARCH_DISTANCE),
        )
