"""Tests of a fit's residuals, which are independent and uniform if its model is right."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.inference.estimate import Estimate
from qfast.inference.model import Residuals
from qfast.records import arguments

LEVEL = 0.05
COLUMNS = ["check", "subject", "p_value", "size", "passed", "verdict"]
_OF_THE_PAST = ("autocorrelation", "backlog")
FEWEST = 30  # residuals, beyond the number of parameters


@dataclass(frozen=True)
class Check:
    name: str
    subject: str
    p_value: float
    size: float
    passed: bool
    finding: str
    advice: str

    def row(self) -> tuple[str, str, float, float, bool, str]:
        verdict = "Passed." if self.passed else f"{self.finding} {self.advice}"
        return self.name, self.subject, self.p_value, self.size, self.passed, verdict


@dataclass(frozen=True)
class Checks:
    each: tuple[Check, ...]
    obstacle: str = ""  # why there are none

    @property
    def failed(self) -> list[Check]:
        return sorted((c for c in self.each if not c.passed), key=lambda c: c.p_value)

    @property
    def passed(self) -> bool | None:
        return not self.failed if self.each else None


class _Symptom(NamedTuple):
    name: str
    moments: Floats  # columns, each term of which has mean 0 given the earlier rows
    size: float
    finding: str
    kind: str  # the key of the model's advice


def residuals_of(estimate: Estimate, rng: Any) -> list[Residuals]:
    generator, point = np.random.default_rng(arguments.seed_from(rng)), estimate.point
    return estimate.model.residuals(estimate.whole(point), estimate.values_at(point), generator)


def run_checks(estimate: Estimate, rng: Any) -> Checks:
    """One fails if its p-value, times their number, is under the level."""
    point, found = estimate.whole(estimate.point), []
    try:
        every = residuals_of(estimate, rng)
        every = [each for each in every if len(each.uniforms) >= FEWEST + len(estimate.point)]
        shares_scores = any(each.scores is None for each in every)
        common = (
            estimate.model.likelihood.scores(point)[:, estimate.free] if shares_scores else None
        )
    except _core.LimitError as error:
        return Checks((), str(error))
    for residuals in every:
        scores = common if residuals.scores is None else residuals.scores
        assert scores is not None
        if not ((np.abs(scores) < 1e150).all() and np.isfinite(residuals.uniforms).all()):
            return Checks((), "some of its rows are too improbable to compute")
        basis = _orthonormal(scores, _core.FLAT_CURVATURE)
        rows = slice(None) if residuals.rows is None else residuals.rows
        errors = np.zeros(len(scores))
        errors[rows] = _polynomials(residuals.uniforms, 1)[:, 0]
        # Each row pulls the fit towards itself, by its leverage. These weights undo that.
        weights, pushes = 1 + np.square(basis).sum(axis=1) / 2, _pushes(errors, basis)
        for name, moments, size, finding, kind in _symptoms(residuals):
            whole = np.zeros((len(scores), moments.shape[1]))
            whole[rows] = moments
            p_value, advice = (
                _p_value(whole, basis, weights + pushes * (name in _OF_THE_PAST)),
                residuals.advice[kind],
            )
            found.append(Check(name, residuals.subject, p_value, size, True, finding, advice))
    each = tuple(replace(c, passed=c.p_value * len(found) >= LEVEL) for c in found)
    return Checks(each, "" if each else "it has too few rows")


def _orthonormal(columns: Floats, least: float) -> Floats:
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    kept = sizes > max(least, 1e-13 * sizes.max(initial=0))
    basis: Floats = columns @ (directions[:, kept] / np.sqrt(sizes[kept]))
    return basis


def _pushes(errors: Floats, scores: Floats) -> Floats:
    """Neighbours that share parameters push each other's residuals apart, which biases any moment
    that is made of earlier residuals. Adding these to the rows' weights undoes that."""
    rows = len(errors)
    power = np.square(np.abs(np.fft.rfft(errors[:, None] * scores, 2 * rows, axis=0))).sum(axis=1)
    pushes = np.fft.irfft(power)[: rows // 6]
    pushes[0] = 0
    pushed = np.fft.irfft(np.fft.rfft(errors, 2 * rows) * np.fft.rfft(pushes, 2 * rows))[:rows]
    # Strong autocorrelation must not be explained away: keep to the size that chance would give.
    excess = float(pushed.std()) / max(1.5 * float(np.linalg.norm(pushes)), 1e-300)
    weights: Floats = errors * pushed / (rows * max(excess, 1))
    return weights


def _p_value(moments: Floats, scores: Floats, weights: Floats) -> float:
    """Neyman's C(alpha) test: of the part of the moments that refitting could not absorb."""
    from scipy import special

    rest = moments - scores @ (scores.T @ moments)
    sums, unabsorbed = weights @ rest, np.maximum(1 - np.square(scores).sum(axis=1), 0.25)
    # The correction is only the first term of a series, so it is doubted by as much again.
    correction = (weights - 1) @ rest
    variance = (rest.T * weights**2 / unabsorbed) @ rest + np.outer(correction, correction)
    variances, directions = np.linalg.eigh(variance)
    # What is left of a direction that the parameters nearly absorb is too skewed to test.
    kept = variances > 0.07 * np.square(moments).sum(axis=0).mean()
    statistic = ((sums @ directions[:, kept]) ** 2 / variances[kept]).sum()
    return float(special.chdtrc(kept.sum(), statistic)) if kept.any() else 1.0


def _polynomials(shares: Floats, degree: int) -> Floats:
    """Legendre's, from the first, each with variance 1 if the shares are uniform."""
    from numpy.polynomial import legendre

    scales = np.sqrt(2 * np.arange(1, degree + 1) + 1)
    return np.asarray(legendre.legvander(2 * shares - 1, degree)[:, 1:] * scales, dtype=np.float64)


def _symptoms(residuals: Residuals) -> Iterator[_Symptom]:
    uniforms, subject = residuals.uniforms.clip(1e-15, 1 - 1e-15), residuals.subject
    shape = _polynomials(uniforms, 4)
    if residuals.has_law:
        yield from _of_the_law(uniforms, shape, subject)
    errors, rows = shape[:, 0], len(uniforms)
    yield _autocorrelation(errors, subject)
    times = _polynomials((np.arange(rows) + 0.5) / rows, 4)
    yield _against("drift", errors, times, subject, "over the course of the record")
    if residuals.levels is not None and np.ptp(residuals.levels):
        ordered = np.sort(residuals.levels)
        ranks = sum(np.searchsorted(ordered, residuals.levels, side) for side in ("left", "right"))
        levels = _polynomials(np.asarray(ranks) / (2 * rows), 3)
        yield _against("backlog", errors, levels, subject, "with the backlog")
    if residuals.days is not None and np.ptp(residuals.days) > 1.5:
        angles = 2 * np.pi * np.outer(residuals.days % 1, (1, 2, 3))
        waves = np.hstack([np.sin(angles), np.cos(angles)])
        if np.median(np.diff(residuals.days)) < 0.4 and waves.std(axis=0).max() > 0.1:
            yield _against("daily cycle", errors, waves, subject, "with the time of day")


def _of_the_law(uniforms: Floats, shape: Floats, subject: str) -> Iterator[_Symptom]:
    from scipy import special

    rows = len(uniforms)
    distance = float(np.abs(np.sort(uniforms) - (np.arange(rows) + 0.5) / rows).max())
    finding = f"The distribution of the {subject} is up to {distance:.1%} off the model's."
    yield _Symptom("uniformity", shape, distance, finding, "shape")
    variance = float(np.square(special.ndtri(uniforms)).mean())
    finding = f"The residuals of the {subject} have {variance:.2f} times the model's variance."
    kind = "wide" if variance > 1 else "narrow"
    yield _Symptom("dispersion", shape[:, 1:2], variance, finding, kind)


def _autocorrelation(errors: Floats, subject: str) -> _Symptom:
    """With the row before, and with sums over ever longer stretches before that."""
    rows = len(errors)
    reaches = [0, *(lag for lag in (1, 4, 16, 64, 256) if lag == 1 or lag * 40 <= rows)]
    totals, row = np.concatenate([[0], np.cumsum(errors)]), np.arange(rows)
    back = np.column_stack([totals[np.maximum(row - lag, 0)] for lag in reaches])
    earlier = -np.diff(back) / np.sqrt(np.diff(reaches))
    moments = errors[:, None] * earlier
    spreads = np.sqrt(np.square(errors).sum() * np.square(earlier).sum(axis=0))
    correlations = moments.sum(axis=0) / np.maximum(spreads, 1e-300)
    size = float(correlations[np.abs(correlations).argmax()])
    finding = f"The residuals of the {subject} have a correlation of {size:.2f} with earlier ones."
    kind = "clustered" if correlations[0] > 0 else "alternating"
    return _Symptom("autocorrelation", moments, size, finding, kind)


def _against(name: str, errors: Floats, terms: Floats, subject: str, how: str) -> _Symptom:
    rows = len(errors)
    basis = _orthonormal(terms - terms.mean(axis=0), 1e-3 * rows)
    size = float(np.linalg.norm(errors @ basis)) / math.sqrt(rows)
    finding = f"The residuals of the {subject} shift {how}, by {size:.2f} of their spread."
    return _Symptom(name, errors[:, None] * basis * math.sqrt(rows), size, finding, name)
