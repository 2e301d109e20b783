"""The compiled core. Private: it trusts the Python layer to validate input."""

import enum
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qfast.arrays import Floats, Integers
from qfast.errors import InputError

UNLIMITED: int
FLAT_CURVATURE: float

class LimitError(InputError): ...

class VectorLevel(enum.Enum):
    baseline = 0
    avx2 = 1
    avx512 = 2

def supported_vector_levels() -> list[VectorLevel]: ...
def vector_level() -> VectorLevel: ...
def use_vector_level(level: VectorLevel) -> None: ...

class BirthDeath:
    def __init__(
        self, arrival: float, service: float, abandonment: float, servers: int, capacity: int
    ) -> None: ...
    def is_stable(self) -> bool: ...
    def steady_state(self) -> dict[str, float]: ...
    def log_transitions(self, start: Integers, end: Integers, gaps: Floats) -> Floats: ...
    def simulate_snapshots(self, initial: int | None, gaps: Floats, seed: int) -> Integers: ...
    def simulate_path(
        self, initial: int | None, duration: float, seed: int
    ) -> tuple[Floats, Integers]: ...

class Schedule:
    def __init__(
        self, arrival: Floats, service: Floats, abandonment: float, servers: Integers, capacity: int
    ) -> None: ...
    def simulate_snapshots(self, initial: int, gaps: Floats, seed: int) -> Integers: ...
    def simulate_spells(
        self, initial: int, edges: Floats, seed: int
    ) -> tuple[Floats, Floats, NDArray[np.uint8]]: ...
    def steady_states(self) -> dict[str, Floats]: ...

def forecast(
    schedules: Sequence[Schedule],
    lengths: Floats,
    reported: Integers,
    initial: int,
    probabilities: Sequence[float],
    threads: int,
) -> Floats: ...

class Design:
    def __init__(self, columns: Floats, held: Sequence[bool]) -> None: ...
    @property
    def readout(self) -> Floats: ...
    @property
    def dependent(self) -> list[int]: ...

def find_regimes(matrices: Sequence[Floats]) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]: ...

class Derivatives:
    @property
    def value(self) -> float: ...
    @property
    def gradient(self) -> Floats: ...
    @property
    def hessian(self) -> Floats: ...

class Likelihood:
    @property
    def observations(self) -> int: ...
    def value(self, point: ArrayLike, floor: float) -> float: ...
    def derivatives(self, point: ArrayLike, floor: float) -> Derivatives: ...
    def scores(self, point: ArrayLike) -> Floats: ...
    def expected_information(self, point: ArrayLike) -> Floats: ...
    def starts(self, known: ArrayLike) -> list[list[float]]: ...

def exact_snapshot_likelihood(
    counts: Integers,
    gaps: Floats,
    regimes: NDArray[np.uint32] | None,
    designs: Sequence[Design | None],
    servers: Integers,
    capacity: int,
) -> Likelihood: ...
def ou_snapshot_likelihood(
    counts: Integers,
    gaps: Floats,
    regimes: NDArray[np.uint32] | None,
    designs: Sequence[Design | None],
    servers: Integers,
    capacity: int,
) -> Likelihood: ...
def spell_likelihood(
    starts: Floats,
    ends: Floats,
    edges: Floats,
    regimes: NDArray[np.uint32] | None,
    designs: Sequence[Design | None],
) -> Likelihood: ...

class Standing(enum.IntEnum):
    regular = 0
    at_lower_limit = 1
    unidentified = 2

class Optimum:
    @property
    def point(self) -> list[float]: ...
    @property
    def derivatives(self) -> Derivatives: ...
    @property
    def iterations(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    @property
    def standing(self) -> list[Standing]: ...

class CrossEntropySettings:
    def __init__(
        self, samples: int, elite: int, tolerance: float, max_rounds: int, triangle: float | None
    ) -> None: ...

def maximize(
    likelihood: Likelihood, known: Sequence[float], start: Sequence[float] | None
) -> Optimum: ...
def maximize_on_plane(
    likelihood: Likelihood, origin: Sequence[float], directions: Floats
) -> Optimum: ...
def cross_entropy(
    likelihood: Likelihood,
    known: Sequence[float],
    start: Sequence[float] | None,
    settings: CrossEntropySettings,
    seed: int,
    threads: int,
) -> Optimum: ...
def refit_simulated(
    likelihood: Likelihood,
    known: Sequence[float],
    truth: Sequence[float],
    seed: int,
    first: int,
    last: int,
) -> list[Optimum]: ...
