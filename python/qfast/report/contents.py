"""The fields that every form of report is made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from qfast.inference.checks import Checks
from qfast.inference.model import Description, Parameter

if TYPE_CHECKING:
    from qfast.inference.fit import Fit


class Figure(NamedTuple):
    estimate: float
    stderr: float
    low: float
    high: float


@dataclass(frozen=True)
class Contents:
    fit: Fit
    description: Description
    parameters: tuple[Parameter, ...]
    free: dict[str, Figure]
    metrics: dict[str, Figure]
    observed: dict[str, float]  # metrics that the record shows directly
    simulation_errors: dict[str, float]
    checks: Checks
    robust: dict[str, Figure]  # the free parameters again, if a check failed
    confidence_level: float
    method: str
    plausible_servers: list[float] | None  # if they were estimated
