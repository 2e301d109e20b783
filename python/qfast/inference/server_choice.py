"""The number of servers as one more thing to estimate."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from qfast.errors import FitWarning, OutOfReach
from qfast.inference.estimate import Estimate

_GRID = 24  # counts tried at first; with fewer candidates than that, all are
_MOST_RIVALS = 9
_TIE = 1e-6


class ServerChoice:
    """The likelihood's maximum for each number of servers, worked out as it is needed.

    `estimate_with(count)` fits one count. Candidates run from 1 to `most`, and then `math.inf` if
    `unlimited`. The likelihood changes mostly from `first_telling` on.
    """

    def __init__(
        self,
        estimate_with: Callable[[float], Estimate],
        first_telling: int,
        most: int,
        *,
        unlimited: bool,
    ) -> None:
        self._estimate_with = estimate_with
        self._most = most
        self._last = most + unlimited
        self._tried: dict[int, Estimate | OutOfReach] = {}
        grid = np.linspace(min(first_telling, self._last), self._last, _GRID)
        for rank in {1, *grid.round().astype(int).tolist()}:
            self._try(rank)
        while self._bisect(self._is_peak):
            pass
        ties = [rank for rank in self._tried if self._loglik(rank) >= self._highest() - _TIE]
        best = self._tried[max(ties)]
        if isinstance(best, OutOfReach):
            raise best
        self.best = best

    def plausible(self, confidence_level: float) -> list[float]:
        """The counts whose likelihood is at least 1 - the level, times the best.

        The usual chi-square limit is too tight for a parameter that moves a kink. Counts between
        two plausible ones that were tried are taken to be plausible too.
        """
        inside = self._inside(-math.log1p(-confidence_level))
        tried = sorted(self._tried)
        ranks = set(inside)
        for low, high in itertools.pairwise(tried):
            if low in inside and high in inside:
                ranks.update(range(low, high))
        return [self._count(rank) for rank in sorted(ranks)]

    def rivals(self, root: float) -> list[tuple[Estimate, float]]:
        """Plausible counts' fits, each with the root of twice the fall that its rates may add.

        That is `root`, or less where the two falls together would make the count implausible.
        Holding their sum to `root` instead covers too seldom, since the best count is often a wrong
        one that happens to fit.
        """
        allowed = -math.log(math.erfc(root / math.sqrt(2)))
        uncut = self._inside(allowed - root**2 / 2)
        inside = sorted(self._inside(allowed))
        spread = np.linspace(0, len(inside) - 1, _MOST_RIVALS).round().astype(int)
        # The widest limits tend to lie at the last count whose own interval is whole.
        ranks = [*(inside[k] for k in spread), min(uncut), max(uncut)]
        chosen = dict.fromkeys([self.best, *map(self._estimate, ranks)])
        left = (allowed - (self.best.loglik - each.loglik) for each in chosen)
        return [
            (each, min(root, math.sqrt(max(2 * fall, 1e-6))))
            for each, fall in zip(chosen, left, strict=True)
        ]

    def weighted(self) -> list[tuple[Estimate, float]]:
        """Fits with their likelihoods, times the number of counts that each stands for."""
        tried = sorted(self._tried)
        widths = np.gradient([tried[0] - 1, *tried, tried[-1] + 1])[1:-1]
        return [
            (self._estimate(rank), width * math.exp(self._loglik(rank) - self.best.loglik))
            for rank, width in zip(tried, widths.tolist(), strict=True)
            if self._loglik(rank) > self.best.loglik - 10
        ]

    def warnings(self) -> tuple[FitWarning, ...]:
        counts = self.plausible(0.95)
        if counts[-1] <= 2 * counts[0] < math.inf:
            return ()
        if counts[-1] == math.inf:
            cause = "It shows too little queueing to rule out a server for every job."
        else:
            cause = "While all servers are busy, it shows only their number times their rate."
        message = (
            "The record cannot pin down the number of servers: go by the plausible counts. "
            f"{cause} Give servers if you know it, or record both busy and quiet times."
        )
        return (FitWarning("unidentified", message),)

    def _count(self, rank: int) -> float:
        return rank if rank <= self._most else math.inf

    def _try(self, rank: int) -> None:
        try:
            self._tried[rank] = self._estimate_with(self._count(rank))
        except OutOfReach as failure:
            self._tried[rank] = failure

    def _estimate(self, rank: int) -> Estimate:
        found = self._tried[rank]
        assert isinstance(found, Estimate)
        return found

    def _loglik(self, rank: int) -> float:
        found = self._tried[rank]
        return found.loglik if isinstance(found, Estimate) else -math.inf

    def _highest(self) -> float:
        return max(map(self._loglik, self._tried))

    def _is_peak(self, low: int, high: int) -> bool:
        """Whether a maximum that matters may lie between two neighbours."""
        tried = sorted(self._tried)
        logliks = [-math.inf, *map(self._loglik, tried), -math.inf]
        before, left, right, after = logliks[tried.index(low) :][:4]
        rises_inward = left > before + _TIE if left > right else right > after + _TIE
        return rises_inward and max(left, right) > self._highest() - 10

    def _inside(self, fall: float) -> set[int]:
        level = self.best.loglik - fall
        while self._bisect(lambda a, b: (self._loglik(a) >= level) != (self._loglik(b) >= level)):
            pass
        return {rank for rank in self._tried if self._loglik(rank) >= level}

    def _bisect(self, is_wanted: Callable[[int, int], bool]) -> bool:
        """Try the middle of each wanted gap between counts, and say whether there was one."""
        pairs = itertools.pairwise(sorted(self._tried))
        middles = [(a + b) // 2 for a, b in pairs if b - a > 1 and is_wanted(a, b)]
        for rank in middles:
            self._try(rank)
        return bool(middles)
