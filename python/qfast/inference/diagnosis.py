"""Warnings that any maximum-likelihood fit can deserve."""

from collections.abc import Callable

import numpy as np

from qfast.arrays import Flags, Floats
from qfast.errors import FitWarning
from qfast.inference.estimate import Estimate

# With every standard error under this share of its rate, a profile is close to a parabola.
_SMALL_ERROR = 0.25


def diagnose(
    estimate: Estimate, errors: Floats, limits: Callable[[], Floats]
) -> tuple[FitWarning, ...]:
    """`limits` gives the 95% profile intervals; they are only paid for if one may be unbounded."""
    model, values = estimate.model, estimate.values
    labels = {parameter.name: parameter.label for parameter in model.parameters}

    def naming(chosen: Flags) -> str:
        return " and the ".join(labels[estimate.names[k]] for k in np.flatnonzero(chosen))

    found = []
    if not estimate.converged:
        found.append(
            FitWarning(
                "not_converged",
                "The search stopped short of the maximum, so estimates and intervals may be wrong. "
                "Try another optimizer, more samples or rounds, or other starting values.",
            )
        )
    if estimate.at_zero.any():
        found.append(
            FitWarning(
                "boundary",
                f"The best estimate of the {naming(estimate.at_zero)} is 0: the record shows no "
                "sign of such events. Standard errors mean nothing there; use the upper limit of "
                "the profile interval, or record for longer.",
            )
        )
    unbounded = estimate.unidentified
    is_vague = bool((errors > _SMALL_ERROR * np.exp(estimate.point)).any())
    if estimate.converged and len(errors) and (is_vague or model.may_be_unidentified(values)):
        low, high = limits().T
        unbounded = unbounded | np.isinf(high) | ((low == 0) & ~estimate.at_zero)
    if unbounded.any():
        found.append(
            FitWarning(
                "unidentified",
                f"The record cannot pin down the {naming(unbounded)}: go by the interval, which "
                f"reaches zero or infinity, not by the estimate. {model.identification_advice}",
            )
        )
    return (*model.warnings(values), *found)
