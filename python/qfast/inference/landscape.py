"""The profile likelihood round its maximum, from few enough evaluations to draw it.

A height is the root of twice the fall from the maximum. Where the log-likelihood is a parabola, as
that of a long record is, the height is the distance in standard errors and one evaluation shows it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qfast.arrays import Floats
from qfast.inference.covariance import axes
from qfast.inference.estimate import Estimate
from qfast.inference.intervals import Profile, search_box
from qfast.inference.region import ellipse_shape

_TOLERANCE = 0.02  # of a distance: about the width of a line
_LONGEST_STRIDE = 1.5  # in links
_FARTHEST = math.log(100)  # beyond the estimate and the record's own scale, where a side is open
_MOST_HALVINGS = 10
_FIRST_RAYS = 8
_MOST_RAYS = 48


@dataclass(frozen=True)
class Ray:
    distances: Floats  # from 0 up
    heights: Floats

    def heights_at(self, distances: Floats) -> Floats:
        from scipy import interpolate

        return np.asarray(interpolate.PchipInterpolator(self.distances, self.heights)(distances))

    def reach(self, heights: Sequence[float]) -> Floats:
        """Where it first gets to each height, or else its end."""
        fine = np.linspace(self.distances[:-1], self.distances[1:], 12).T.ravel()
        rising = np.maximum.accumulate(self.heights_at(fine)) + 1e-12 * np.arange(len(fine))
        return np.interp(heights, rising, fine)


def profile(estimate: Estimate, k: int, top: float) -> tuple[Floats, Floats]:
    """Links of a parameter, and their heights, as far as `top` on both sides."""
    rows = estimate.readout[[k]]
    error, links, heights = np.linalg.norm(rows @ axes(estimate), axis=1), [], []
    for sign in (-1, 1):
        ray = _climb(estimate, rows, sign * error, top)
        distances = np.linspace(0, ray.reach([top])[0], 150)[::sign]
        links.append(rows @ estimate.point + sign * error * distances)
        heights.append(ray.heights_at(distances))
    return np.concatenate(links), np.concatenate(heights)


def contours(
    estimate: Estimate, pair: Sequence[int], heights: Sequence[float]
) -> tuple[Floats, Floats]:
    """For each height, a closed curve of the pair's links, which is cut off where it is open.

    The second array has the greatest height that was found towards each of a curve's points.
    """
    from scipy import interpolate

    rows = estimate.readout[list(pair)]
    shape = ellipse_shape(estimate, rows, 2.0)
    rays: dict[float, Ray] = {}

    def ways(turns: Floats) -> Floats:
        return np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)]) @ shape.T

    def cast(turns: Floats) -> Floats:
        for turn, way in zip(turns.tolist(), ways(turns), strict=True):
            rays[turn] = _climb(estimate, rows, way, max(heights))
        return np.array([rays[turn].reach(heights) for turn in turns.tolist()])

    def radii(turns: Floats) -> Floats:
        """Their reciprocals are interpolated, which keeps a straight edge nearly straight."""
        known = np.array(sorted(rays))
        nearness = np.tile([1 / rays[turn].reach(heights) for turn in known.tolist()], (3, 1))
        around = np.concatenate([known - 1, known, known + 1])
        return 1 / np.asarray(interpolate.PchipInterpolator(around, nearness)(turns))

    turns, step = np.arange(_FIRST_RAYS) / _FIRST_RAYS, 0.5 / _FIRST_RAYS
    is_round = np.abs(cast(turns) / heights - 1).max() < _TOLERANCE
    turns = turns[:0] if is_round else turns + step
    while len(turns):  # add rays on both sides of those that were foretold worst
        misses = np.abs(radii(turns) / cast(turns) - 1).max(axis=1)
        worst = np.argsort(-misses)[
            : min((misses > _TOLERANCE).sum(), (_MOST_RAYS - len(rays)) // 2, 4)
        ]
        step /= 2
        turns = np.concatenate([turns[worst] - step, turns[worst] + step])

    known = np.array(sorted(rays))
    turns = np.append(np.linspace(known, np.append(known[1:], 1), 16, endpoint=False).T, 1)
    tops = np.interp(turns, known, [rays[turn].heights.max() for turn in known.tolist()], period=1)
    return rows @ estimate.point + radii(turns).T[:, :, None] * ways(turns), tops


def _climb(estimate: Estimate, rows: Floats, direction: Floats, top: float) -> Ray:
    """Move `rows @ point` along `direction`, about one standard error, up to the height `top`."""
    origin, sizes = rows @ estimate.point, np.linalg.norm(rows, axis=1)
    low, high = search_box(estimate, rows)
    ends = np.array([origin, rows @ estimate.start])
    low = np.maximum(low, ends.min(axis=0) - _FARTHEST * sizes)
    high = np.minimum(high, ends.max(axis=0) + _FARTHEST * sizes)
    room = np.where(direction > 0, high - origin, origin - low)
    farthest = 1 / float((np.abs(direction) / room).max())
    longest = _LONGEST_STRIDE / float(np.abs(direction / sizes).max())
    section, seen = Profile(estimate, rows), {0.0: 0.0}

    def height(distance: float) -> float:
        seen[distance] = section.at(origin + distance * direction)[0]
        return seen[distance]

    distance = min((1 + _TOLERANCE) * top, longest, farthest)
    while height(distance) < top and distance < farthest:
        wanted = 1.1 * top / max(seen[distance], top / 3) * distance
        distance = min(wanted, distance + longest, farthest)
    is_parabola = len(seen) == 2 and abs(seen[distance] / distance - 1) < _TOLERANCE
    for _ in range(0 if is_parabola else _MOST_HALVINGS):
        pairs = [(a, b) for a, b in itertools.pairwise(sorted(seen)) if seen[a] < top]
        near, far = max(pairs, key=lambda pair: seen[pair[1]] - seen[pair[0]])
        if seen[far] - seen[near] < 0.4 * top:
            break
        height((near + far) / 2)
    distances, heights = np.array(sorted(seen.items())).T
    return Ray(distances, heights)
