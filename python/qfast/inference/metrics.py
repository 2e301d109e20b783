"""Errors and limits for functions of the rates, such as the mean wait."""

import itertools
import math

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.inference.covariance import axes, delta_covariance
from qfast.inference.estimate import Estimate
from qfast.inference.intervals import Edge, critical_root, walk_to_edge


def metrics_at(estimate: Estimate, point: Floats) -> Floats:
    return np.array(list(estimate.model.metrics(estimate.values_at(point)).values()))


def metric_errors(estimate: Estimate) -> Floats:
    """By the delta method. Infinite for a metric that is infinite at or right beside the estimate."""
    step = 1e-6
    centre = metrics_at(estimate, estimate.point)
    moves = step * np.eye(len(estimate.point))
    shape = (len(moves), len(centre))
    above = np.reshape([metrics_at(estimate, estimate.point + move) for move in moves], shape)
    below = np.reshape([metrics_at(estimate, estimate.point - move) for move in moves], shape)
    finite = np.isfinite(np.vstack([above, below])).all(axis=0)
    # Relative changes, so that no unit of time can overflow their squares.
    scale = np.where(np.isfinite(centre) & (centre > 0), centre, 1)
    change = (np.where(finite, above, 0) - np.where(finite, below, 0)) / scale
    gradients = np.where(np.abs(change) > 1e-13, change, 0).T / (2 * step)
    errors = np.sqrt(np.diag(delta_covariance(estimate.information, gradients))) * scale
    return np.where(finite, errors, np.inf)


def metric_limits(
    estimate: Estimate, confidence_level: float, profile_edges: list[tuple[Edge, Edge]]
) -> Floats:
    """The least and greatest value of each metric over the rates that the record does not rule out.

    That is its profile-likelihood interval. Unlike the delta method's it is lopsided near
    saturation, and it reaches infinity exactly when overload cannot be ruled out.
    """
    search = _Search(estimate, critical_root(confidence_level))
    for edge in itertools.chain(*profile_edges):
        search.add(edge)
    if len(estimate.point) > 1:
        search.refine_all()
    return search.limits()


class _Search:
    """Gathers points on the edge of the likelihood region, where the extremes lie."""

    def __init__(self, estimate: Estimate, root: float) -> None:
        self._estimate = estimate
        self._root = root
        self._axes = axes(estimate)
        self._edges = [Edge(estimate.point, is_open=False)]
        self._table = [np.array(list(estimate.model.metrics(estimate.values).values()))]

    def add(self, edge: Edge) -> None:
        self._edges.append(edge)
        self._table.append(metrics_at(self._estimate, edge.point))

    def refine_all(self) -> None:
        for direction in np.vstack([self._axes.T, -self._axes.T]):
            self._add_ray(direction)
        for metric, sign in itertools.product(range(len(self._table[0])), (-1, 1)):
            self._refine(metric, sign)

    def limits(self) -> Floats:
        table = np.array(self._table)
        limits = np.column_stack([table.min(axis=0), table.max(axis=0)])
        # Along an open side, a metric that is still moving does not stop.
        for edge, there in zip(self._edges, table, strict=True):
            if edge.is_open:
                away = edge.point - self._estimate.point
                before = metrics_at(self._estimate, edge.point - away / np.abs(away).max())
                limits[there < before / 1.5, 0] = 0
                limits[there > before * 1.5, 1] = np.inf
        return limits

    def _add_ray(self, direction: Floats) -> None:
        estimate = self._estimate

        def probe(point: Floats) -> tuple[float, Floats]:
            fall = estimate.loglik - estimate.loglik_near(point, estimate.loglik - 50)
            return math.sqrt(2 * max(fall, 0)), point

        self.add(walk_to_edge(estimate, range(len(direction)), direction, self._root, probe))

    def _refine(self, metric: int, sign: int) -> None:
        """Push the best point so far along the edge, in coordinates where the region is round."""
        from scipy import optimize

        column = np.array(self._table)[:, metric]
        best = int(np.argmax(sign * column))
        usable = column[np.isfinite(column) & (column > 0)]
        if not 0 < column[best] < math.inf or self._edges[best].is_open:
            return
        spread = math.log(usable.max()) - math.log(usable.min())
        if spread < 1e-12:
            return
        origin = self._estimate.point
        start = np.linalg.solve(self._axes, self._edges[best].point - origin)

        def objective(position: Floats) -> float:
            value = metrics_at(self._estimate, origin + self._axes @ position)[metric]
            return -sign * math.log(min(max(value / column[best], 1e-30), 1e30)) / spread

        found = optimize.minimize(
            objective,
            start,
            method="SLSQP",
            bounds=[(x - self._root, x + self._root) for x in start],
            constraints={"type": "ineq", "fun": self._room, "jac": self._room_gradient},
            options={"ftol": 1e-7, "maxiter": 30},
        )
        length = float(np.linalg.norm(found.x))
        if 0 < length < math.inf:
            self._add_ray(self._axes @ found.x / length)

    def _room(self, position: Floats) -> float:
        estimate = self._estimate
        level = estimate.loglik - self._root**2 / 2
        return estimate.loglik_near(estimate.point + self._axes @ position, level - 200) - level

    def _room_gradient(self, position: Floats) -> Floats:
        estimate = self._estimate
        whole = estimate.whole(estimate.point + self._axes @ position)
        try:
            there = estimate.model.likelihood.derivatives(whole, estimate.loglik - 200)
        except _core.LimitError:
            return -position
        return there.gradient[estimate.free] @ self._axes if there.value > -math.inf else -position
