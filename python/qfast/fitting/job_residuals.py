"""Residuals of arrivals, services and patience that were each seen directly."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qfast.arrays import Floats
from qfast.fitting import advice, residuals
from qfast.inference.model import Residuals, Values
from qfast.queues.distribution import Distribution

if TYPE_CHECKING:
    from qfast.fitting.job_model import Exposures, JobModel

# Their errors change no test: a law's ends are found very closely, and a sample gives ranks.
_WITHOUT_SCORES = ("uniform", "deterministic", "empirical")


def job_residuals(model: JobModel, values: Values, rng: np.random.Generator) -> Iterator[Residuals]:
    inputs, log = model.inputs, model.inputs.log
    days = residuals.days_of(log.axis, log.arrivals) if log else None
    latest = max(float(inputs.arrivals[1].sum()), float(log.arrivals[-1]) if log else 0)
    patience = values.get("abandonment_rate", 0)
    sides = []
    # A rate that is fixed at 0 has no law of times.
    if model.gaps.rate_and_cv(values)[0]:
        sides.append(("arrivals", inputs.arrivals, model.gaps.at(values), advice.ARRIVALS))
    if model.services.rate_and_cv(values)[0]:
        sides.append(("service times", inputs.services, model.service_law(values), advice.SERVICES))
    if inputs.abandonments is not None and patience:
        law = Distribution("exponential", 1 / patience)
        sides.append(("patience", inputs.abandonments, law, advice.PATIENCE))
    for subject, (events, times), law, remedies in sides:
        rows = np.flatnonzero((events > 0) | (times > 0))
        exposures = events[rows], times[rows]
        if inputs.are_totals:
            yield _of_totals(subject, exposures, law.rate, remedies, rng)
            continue
        if inputs.path:  # which has a row for each change, of either kind
            yield _of_path(subject, exposures, law.rate, remedies)
            continue
        events, times = exposures
        tick = residuals.tick_of(times, latest)
        if log and tick and subject == "arrivals":
            times, tick = np.diff(residuals.unrounded(np.cumsum(times), rng), prepend=0), 0
        scores = np.zeros((len(rows), 0)) if law.family in _WITHOUT_SCORES else None
        if law.family == "exponential":
            scores = (events - law.rate * times)[:, None]
        yield Residuals(
            subject,
            residuals.of_durations(law, times, events > 0, tick, rng),
            remedies,
            scores=scores,
            rows=rows if scores is None else None,
            days=None if days is None else days[rows],
            has_law=subject != "service times" or model.services.law != "empirical",
        )


def _of_totals(
    subject: str,
    exposures: Exposures,
    rate: float,
    remedies: dict[str, str],
    rng: np.random.Generator,
) -> Residuals:
    from scipy import special

    events, expected = exposures[0], rate * exposures[1]
    low: Floats = np.where(events > 0, special.pdtr(np.maximum(events - 1, 0), expected), 0)
    uniforms = residuals.between(low, special.pdtr(events, expected), rng)
    return Residuals(subject, uniforms, remedies, scores=(events - expected)[:, None])


def _of_path(
    subject: str, exposures: Exposures, rate: float, remedies: dict[str, str]
) -> Residuals:
    """The exposure from one event to the next of its kind is exponential."""
    events, times = exposures
    hazards = rate * np.diff(np.cumsum(times)[events > 0], prepend=0)
    return Residuals(subject, -np.expm1(-hazards), remedies, scores=1 - hazards[:, None])
