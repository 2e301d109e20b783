"""What inference and reports may ask of a model. They know nothing else about it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from qfast import _core
from qfast.errors import FitWarning

Values = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    """A rate. Its coordinate in the core's likelihood is its logarithm."""

    name: str
    label: str
    mean_label: str  # of 1 / rate


ARRIVAL_RATE = Parameter("arrival_rate", "arrival rate", "mean time between arrivals")
SERVICE_RATE = Parameter("service_rate", "service rate", "mean service time")
ABANDONMENT_RATE = Parameter("abandonment_rate", "abandonment rate", "mean patience")


@dataclass(frozen=True)
class Description:
    title: str
    notes: tuple[str, ...]  # sentences for the summary
    facts: dict[str, Any]  # the same as plain data
    quick_estimates: dict[str, float]


class Model(Protocol):
    """A record, and what is assumed of its queue. It must pickle.

    `values` always holds every parameter, fixed ones included.
    """

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """In the order of the likelihood's coordinates."""

    @property
    def time_unit(self) -> str: ...

    @property
    def likelihood(self) -> _core.Likelihood:
        """It also simulates records like this one, which is all that a bootstrap needs."""

    def describe(self) -> Description: ...

    def queue(self, values: Values) -> Any:
        """The queue with these rates."""

    def metrics(self, values: Values) -> dict[str, float]:
        """Figures from 0 to infinity, defined also where a rate is 0."""

    def warnings(self, values: Values) -> list[FitWarning]:
        """What is amiss with the record, or with this model at these estimates."""

    def may_be_unidentified(self, values: Values) -> bool:
        """Whether an interval could be unbounded although the standard errors are small."""

    @property
    def identification_advice(self) -> str:
        """Why such a record may fail to pin a rate down, and what to do."""
