"""From a model and the keywords that all fits share, to a `Fit`."""

import math
from typing import Any

import numpy as np

from qfast import _core
from qfast.arrays import Floats
from qfast.errors import InputError, warn
from qfast.fitting.optimizers import CrossEntropy
from qfast.inference.estimate import Estimate, checked_values, coordinates
from qfast.inference.fit import Fit
from qfast.inference.model import Model, Values
from qfast.inference.workers import Workers, thread_count
from qfast.records import arguments

OPTIMIZERS = ("newton", "cross-entropy")


def fit_model(
    model: Model,
    *,
    fixed: Values | None,
    start: Values | None,
    optimizer: str | CrossEntropy,
    rng: Any,
    workers: Workers,
) -> Fit:
    names = [parameter.name for parameter in model.parameters]
    held = {} if fixed is None else checked_values("fixed", fixed, names)
    free = [name for name in names if name not in held]
    known = coordinates(names, held)
    first = None if start is None else _first_point(model, names, held, start)[np.isnan(known)]
    optimum = _search(model, known, first, optimizer, rng, thread_count(workers))

    point, derivatives = np.array(optimum.point), optimum.derivatives
    if derivatives.value == -math.inf:
        _explain_failure(model, known)
    standing = np.array(optimum.standing, dtype=int)
    fit = Fit(
        Estimate(
            model=model,
            fixed=held,
            names=free,
            known=known,
            point=point,
            loglik=derivatives.value,
            information=-derivatives.hessian,
            at_zero=standing == _core.Standing.at_lower_limit.value,
            unidentified=standing == _core.Standing.unidentified.value,
            converged=optimum.converged,
        )
    )
    for warning in fit.warnings:
        warn(warning)
    return fit


def _first_point(model: Model, names: list[str], fixed: Values, start: Values) -> Floats:
    """The user's starting values, completed by the model's."""
    given = checked_values("start", start, names)
    for name, value in given.items():
        arguments.positive_number(f"start[{name!r}]", value)
    return np.array(model.likelihood.starts(coordinates(names, {**given, **fixed}))[0])


def _search(
    model: Model,
    known: Floats,
    start: Floats | None,
    optimizer: str | CrossEntropy,
    rng: Any,
    threads: int,
) -> _core.Optimum:
    if not isinstance(optimizer, CrossEntropy):
        name = arguments.one_of("optimizer", optimizer, OPTIMIZERS)
        optimizer = CrossEntropy() if name == "cross-entropy" else name
    problem = model.likelihood, known.tolist(), None if start is None else start.tolist()
    free = int(np.isnan(known).sum())
    if isinstance(optimizer, CrossEntropy) and free:
        settings = optimizer._for_core(free)
        return _core.cross_entropy(*problem, settings, arguments.seed_from(rng), threads)
    return _core.maximize(*problem)


def _explain_failure(model: Model, known: Floats) -> None:
    try:
        model.likelihood.value(model.likelihood.starts(known)[0], -math.inf)
    except _core.LimitError as error:
        raise InputError(
            f"the likelihood is out of reach: {error}. Check the record for a stray count or time, "
            "and any fixed rate for its unit"
        ) from error
    raise InputError(
        "the record is impossible at every rate that was tried. Check any fixed rate: with no "
        "arrivals a count cannot rise, and with no service it cannot fall"
    )
