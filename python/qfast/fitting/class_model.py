"""Snapshots of jobs that never wait, of which a few take much longer than the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfast.errors import FitWarning, InputError
from qfast.fitting import advice
from qfast.fitting.snapshot_model import SnapshotModel
from qfast.inference.model import Description, Future, Parameter, Values
from qfast.records.future import Request
from qfast.records.snapshots import MISSING

SLOW_SHARE = Parameter("slow_share", "share of slow jobs")
SLOW_RATE = Parameter("slow_rate", "service rate of slow jobs", "their mean service time")

# The exact filter's cost grows with the square of the count.
HIGHEST_EXACT = 200


@dataclass(frozen=True)
class ClassModel(SnapshotModel):
    @property
    def kind(self) -> str:
        return "classes" if self.is_exact else "normal classes"

    @property
    def advice(self) -> dict[str, str]:
        return advice.COUNTS_OF_TWO_CLASSES

    def queue(self, values: Values) -> Any:
        raise InputError(
            "two service classes have no queue object; each class is an MMc with infinite servers"
        )

    def future(self, request: Request) -> Future:
        raise InputError("a fit with two service classes gives no forecast")

    def warnings(self, values: Values) -> list[FitWarning]:
        found, regimes = list(self.record.warnings), self.rates.regimes.of_interval
        follows_a_hole = self.record.counts[self.record.intervals[1:] - 1] == MISSING
        if regimes is not None and (changes := np.count_nonzero(np.diff(regimes)[follows_a_hole])):
            message = (
                f"The covariates change {changes:,} times across missing counts. With two classes, "
                "those of the next reading hold for the whole gap; split long gaps with groups."
            )
            found.append(FitWarning("approximation", message))
        return found

    def may_be_unidentified(self, values: Values) -> bool:
        return False

    @property
    def identification_advice(self) -> str:
        return (
            "The counts may show only one class, or be too far apart to show the fast one. Compare "
            "the AIC with that of service_classes=1."
        )

    def describe(self) -> Description:
        own = super().describe()
        notes = [own.notes[0].replace("exponential", "two classes of exponential"), *own.notes[1:]]
        if self.varies:  # whose note points to the queue and to forecasts
            del notes[1]
        if not self.is_exact:
            notes.append(
                f"Counts above {HIGHEST_EXACT} are taken as normal, so the AIC is only roughly "
                "comparable with that of one class."
            )
        return replace(
            own,
            title=own.title.replace("/M/", "/H2/"),
            notes=tuple(notes),
            facts=own.facts | {"service_classes": 2},
        )
