"""The fields that every form of report is made from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from qfast.arrays import Floats
from qfast.inference.estimate import Estimate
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
    confidence_level: float
    method: str
    plausible_servers: list[float] | None  # if they were estimated

    @classmethod
    def gather(
        cls,
        fit: Fit,
        estimate: Estimate,
        names: list[str],
        table: Floats,
        confidence_level: float,
        method: str,
        plausible_servers: list[float] | None,
    ) -> Contents:
        figures = {name: Figure(*row) for name, row in zip(names, table.tolist(), strict=True)}
        free = {name: figures.pop(name) for name in estimate.names}
        model = estimate.model
        settings = float(confidence_level), method, plausible_servers
        return cls(fit, model.describe(), model.parameters, free, figures, *settings)
