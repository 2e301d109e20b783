"""The steady-state wait of probes that add their own load. Times are in service times."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qfast.arrays import Floats, Integers
from qfast.errors import InputError

_MOST_PHASES = 600
_MOST_TERMS = 2e7


class ProbeWaits:
    """Benes's formula: P(wait > x) sums, over k > x, the chance that the queue was empty k - x ago
    times the chance of exactly k packets since.

    With a period of p / q, the chance of being empty is constant on each of p phases, and the same
    formula at x = 0 is a linear system for those.
    """

    def __init__(self, cross_load: float, probe_load: float, is_periodic: bool) -> None:
        self.load = cross_load + probe_load
        self._random, self._phases, self._per_unit = self.load, 1, 0
        self._empty: Floats = np.array([1 - self.load])
        if not is_periodic or self.load >= 1 or probe_load == 0:
            return
        if probe_load * _MOST_PHASES >= 1:
            frequency = Fraction(probe_load).limit_denominator(_MOST_PHASES)
            if cross_load + frequency < 1:
                self._random = cross_load
                self._per_unit, self._phases = frequency.as_integer_ratio()
                self._empty = self._solve()
        elif (1 - cross_load) ** 2 > 4 * probe_load:  # the queue forgets a probe before the next
            self._random, self._empty = cross_load, np.array([1 - cross_load])

    def tail(self, wait: float) -> float:
        if wait < 0 or self.load >= 1:
            return 1.0
        if (wait - 1) * (1 - self.load) > 750:  # Lundberg's bound is then below the least float
            return 0.0
        k = math.floor(wait) + 1 + np.arange(self._terms(wait))
        cells = np.maximum(np.ceil((k - wait) * self._per_unit - 1e-9).astype(np.int64) - 1, 0)
        probes, phases = np.divmod(cells, self._phases)
        return min(
            float(_poisson(k - probes, self._random * (k - wait)) @ self._empty[-1 - phases]), 1
        )

    def mean(self) -> float:
        if self.load >= 1:
            return math.inf
        cross = self._random
        if not self._per_unit:
            return cross / (2 * (1 - cross))
        # The mean work follows both from its path over a period, and from who is kept waiting by
        # it.
        period = self._phases / self._per_unit
        idle = (1 - (np.arange(self._phases) + 0.5) / self._phases) @ self._empty / self._per_unit
        above_wait = 1 - (1 - cross) * period / 2 + idle
        load = cross + 1 / period
        return max(float(load / 2 - (1 - cross) * above_wait) / (1 - load), 0) if cross else 0.0

    def quantile(self, tail: float) -> float:
        from scipy import optimize

        if self.load >= 1:
            return math.inf
        if self.tail(0) <= tail:
            return 0.0
        longest = 1 + self.mean()
        while self.tail(longest) > tail:
            longest *= 2
        return float(
            optimize.brentq(lambda wait: self.tail(wait) / tail - 1, 0, longest, xtol=1e-10)
        )

    def _terms(self, wait: float) -> int:
        """The terms fall as a Poisson count's chance of using all the time that probes leave."""
        room, rate = 1 - self._per_unit / self._phases, max(self._random, 1e-300)
        terms = 40 + 40 / (rate - room + room * math.log(room / rate)) + 4 * wait / (room - rate)
        if not 0 < terms < _MOST_TERMS:
            raise InputError(f"the load, {self.load:.6g}, is too near 1 to sum the probes' waits")
        return int(terms)

    def _solve(self) -> Floats:
        size, k = self._phases, 1 + np.arange(self._terms(0))
        probes, shifts = np.divmod(k * self._per_unit, size)
        fewer, more = (
            np.bincount(shifts, _poisson(k - probes - extra, self._random * k), size)
            for extra in (0, 1)
        )
        phase = np.arange(size)[:, None]
        shift = (phase - phase.T) % size
        system = np.identity(size) + np.where(phase < shift, more[shift], fewer[shift])
        empty: Floats = np.linalg.solve(system, np.ones(size)).clip(min=0)
        return empty


def _poisson(counts: Integers, means: NDArray[Any]) -> Floats:
    from scipy import special

    whole = np.maximum(counts, 0)
    return np.where(
        counts >= 0, np.exp(special.xlogy(whole, means) - means - special.gammaln(whole + 1)), 0
    )
