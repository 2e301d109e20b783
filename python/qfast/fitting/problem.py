"""A fit between its checks and its search, so that many can share one call to the core."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec

from qfast import _core
from qfast.errors import warn
from qfast.fitting.maximize import Free, Search
from qfast.fitting.optimizers import Optimizer
from qfast.inference import intervals
from qfast.inference.fit import Fit
from qfast.inference.model import Model, Values
from qfast.inference.server_choice import ServerChoice
from qfast.inference.workers import Workers

Arguments = ParamSpec("Arguments")


@dataclass
class Problem:
    model: Model
    search: Search
    choose_servers: Callable[[], ServerChoice] | None = None
    _head_start: tuple[Free, _core.Ascent] | None = None

    @classmethod
    def checked(
        cls,
        model: Model,
        fixed: Values | None,
        start: Values | None,
        optimizer: Optimizer,
        rng: Any,
        workers: Workers,
    ) -> "Problem":
        return cls(model, Search.checked(model, fixed, start, optimizer, rng, workers))

    def solve(self) -> Fit:
        if self.choose_servers is not None:
            with self.search.running("Choosing the servers"):
                choice = self.choose_servers()
            fit = Fit(choice.best, choice)
        elif self._head_start and (optimum := self._head_start[1].optimum):
            free, ascent = self._head_start
            edges = ascent.edges
            jumps = None if edges is None else (ascent.root, edges)
            fit = Fit(self.search.estimate_at(self.model, free, optimum, jumps))
        else:
            fit = Fit(self.search.estimate(self.model))
        for warning in fit.warnings:
            warn(warning)
        return fit

    def head_start(self, confidence_level: float | None) -> _core.Ascent | None:
        """For `_core.ascend` to find the maximum, and with a level the profile limits.

        It changes no result. None if the search is not one that the core can run alone.
        """
        if self.choose_servers or self.search.settings or self.search.start is not None:
            return None
        likelihood, free = self.model.likelihood, Free.of(self.model, self.search.fixed)
        root = 0 if confidence_level is None else intervals.critical_root(confidence_level)
        strides, precision = intervals.strides(free.is_positive), intervals.precision_of(likelihood)
        ascent = _core.Ascent(likelihood, free.known, free.readout, strides, root, precision)
        self._head_start = free, ascent
        return ascent


def fit_function(pose: Callable[Arguments, Problem]) -> Callable[Arguments, Fit]:
    """The public function that solves what `pose` poses."""

    @functools.wraps(pose)
    def fit(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Fit:
        return pose(*arguments, **keywords).solve()

    pose.__annotations__["return"] = Fit  # `help` reads the signature from there
    _POSED_BY[fit] = pose
    return fit


_POSED_BY: dict[Callable[..., Fit], Callable[..., Problem]] = {}


def poser_of(fit: Callable[..., Fit]) -> Callable[..., Problem] | None:
    """None unless it is one of the `fit_*` functions."""
    return next((pose for own, pose in _POSED_BY.items() if own is fit), None)
