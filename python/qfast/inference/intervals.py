"""Wald and profile-likelihood limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.errors import FitWarning, warn
from qfast.inference.covariance import axes
from qfast.inference.estimate import Estimate


def critical_root(confidence_level: float, dimensions: int = 1) -> float:
    """The square root of the chi-square quantile that twice the fall in log-likelihood may reach."""
    from scipy import special

    return math.sqrt(special.chdtri(dimensions, 1 - confidence_level))


def wald_limits(values: Floats, errors: Floats, confidence_level: float) -> Floats:
    """Rows of low and high, for quantities that cannot be negative."""
    unbounded = np.isinf(errors)
    reach = critical_root(confidence_level) * np.where(unbounded, 0, errors)
    if (values < reach).any():
        warn(
            FitWarning(
                "wald_below_zero",
                "A Wald interval reaches below zero and was cut there, so its normal approximation "
                'is poor. Use method="profile".',
            )
        )
    limits = np.column_stack([np.maximum(values - reach, 0), values + reach])
    limits[unbounded] = 0, np.inf
    return limits


class Profile:
    """The likelihood with some coordinates held and the others at their best."""

    def __init__(self, estimate: Estimate, held: Sequence[int]) -> None:
        self._estimate = estimate
        self._held = list(held)
        self._others = [k for k in range(len(estimate.point)) if k not in held]
        spread = axes(estimate, longest=1e3)
        covariance = spread @ spread.T
        # How the others follow the held ones, if the log-likelihood is quadratic.
        self._slopes = covariance[np.ix_(self._others, self._held)] @ np.linalg.inv(
            covariance[np.ix_(self._held, self._held)]
        )
        self._visited = [estimate.point]

    def at(self, held: Floats) -> tuple[float, Floats]:
        """The root of twice the fall from the maximum, and the best point."""
        estimate = self._estimate
        nearest = min(self._visited, key=lambda point: np.abs(point[self._held] - held).sum())
        point = nearest.copy()
        point[self._others] += self._slopes @ (held - nearest[self._held])
        point[self._held] = held
        floor = estimate.loglik - 1e3
        if self._others:
            pinned = point.copy()
            pinned[self._others] = np.nan
            optimum = _core.maximize(
                estimate.model.likelihood,
                estimate.whole(pinned).tolist(),
                point[self._others].tolist(),
            )
            point[self._others] = optimum.point
            loglik = max(optimum.derivatives.value, floor)
        else:
            loglik = estimate.loglik_near(point, floor)
        self._visited = [estimate.point, *self._visited[1:][-16:], point]
        return math.sqrt(2 * max(estimate.loglik - loglik, 0)), point


@dataclass(frozen=True)
class Edge:
    """Where a walk from the estimate leaves a confidence set, or gives up: then it is open."""

    point: Floats
    is_open: bool


def walk_to_edge(
    estimate: Estimate,
    moved: Sequence[int],
    direction: Floats,
    root: float,
    probe: Callable[[Floats], tuple[float, Floats]],
) -> Edge:
    """Move some coordinates along `direction`, about a standard error long, until `probe` = `root`."""
    from scipy import optimize

    origin = estimate.point[moved]
    low, high = (side[moved] for side in estimate.search_box)
    room = np.where(direction > 0, high - origin, origin - low)
    farthest = 1 / float((np.abs(direction) / room).max())
    # Short strides keep to a ridge; far off it the likelihood is slow and says nothing.
    longest_stride = 1.5 / float(np.abs(direction).max())

    seen = {0.0: (0.0, estimate.point)}

    def excess(distance: float) -> float:
        if distance not in seen:
            seen[distance] = probe(origin + distance * direction)
        return seen[distance][0] - root

    inside, stride = 0.0, 1.05 * root
    while True:
        outside = min(inside + min(stride, longest_stride), farthest)
        if excess(outside) > 0:
            break
        if outside == farthest:
            return Edge(seen[outside][1], is_open=True)
        inside, stride = outside, outside / 2
    distance = optimize.brentq(excess, inside, outside, xtol=1e-7)
    excess(distance)
    return Edge(seen[distance][1], is_open=False)


def profile_edges(estimate: Estimate, confidence_level: float) -> list[tuple[Edge, Edge]]:
    """The low and high ends of each parameter's profile."""
    root = critical_root(confidence_level)
    errors = np.linalg.norm(axes(estimate), axis=1)

    def edge(k: int, sign: int) -> Edge:
        return walk_to_edge(estimate, [k], sign * errors[[k]], root, Profile(estimate, [k]).at)

    return [(edge(k, -1), edge(k, 1)) for k in range(len(errors))]


def profile_limits(edges: list[tuple[Edge, Edge]]) -> Floats:
    limits = [
        (
            0.0 if low.is_open else math.exp(low.point[k]),
            math.inf if high.is_open else math.exp(high.point[k]),
        )
        for k, (low, high) in enumerate(edges)
    ]
    return np.array(limits).reshape(-1, 2)
