"""A case's estimates and limits over many records, and what they add up to."""

import math
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import qfast
from calibration.cases import Case

LEAST, MOST = 0.93, 0.97
_FEW = 0.05  # a share of fits too small to judge by itself


def outcomes(case: Case, records: range) -> np.ndarray:
    """By record and figure: the estimate, whether the 95% interval is too low (-1), holds the truth
    (0) or is too high (1), and whether the fit warned.

    A record's seed is its number and the case's name, so a longer run extends a shorter one.
    """
    seed = zlib.crc32(case.name.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qfast.FitWarning)
        return np.array([_outcome(case, np.random.default_rng([seed, k])) for k in records])


def _outcome(case: Case, rng: np.random.Generator) -> list[tuple[float, float, bool]]:
    try:
        fit = case.fitted(rng)
    except qfast.InputError:  # a refusal is a warning, and a miss
        return [(math.nan, math.nan, True)] * len(case.truth)
    limits = fit.conf_int().to_numpy()
    found = {name: (fit.params[name], *limits[k]) for k, name in enumerate(fit.params.index)}
    if "servers" in case.truth:
        # The counts can have holes, and none above the last is ruled out if that is infinite.
        plausible, truth = fit.plausible_servers(), case.truth["servers"]
        is_beyond = plausible[-1] == math.inf and truth > max(plausible[:-1], default=0)
        nearest = truth if is_beyond else min(plausible, key=lambda count: abs(count - truth))
        found["servers"] = fit.queue.servers, nearest, nearest
    if metrics := [name for name in case.truth if name not in found]:
        table = fit.metrics()[["estimate", "low", "high"]]
        found |= {name: tuple(table.loc[name]) for name in metrics}
    rows = []
    for name, truth in case.truth.items():
        estimate, low, high = found[name]
        side = 0 if low <= truth <= high else 1 if low > truth else -1
        rows.append((estimate, side, bool(fit.warnings)))
    return rows


@dataclass(frozen=True)
class Figure:
    """How one parameter or metric fared."""

    bias: float  # the median error, as a share of the truth unless that is 0
    coverage: float
    quiet_coverage: float | None  # among the fits that did not warn, unless nearly all did

    @property
    def miss(self) -> float:
        """How far the coverage is outside the band, where no warning excuses that."""
        if self.quiet_coverage is None:
            return 0
        misses = (x - min(max(x, LEAST), MOST) for x in (self.coverage, self.quiet_coverage))
        return min(misses, key=abs)


@dataclass(frozen=True)
class Result:
    records: int
    warned: float
    figures: dict[str, Figure]

    @classmethod
    def of(cls, case: Case, found: np.ndarray) -> "Result":
        is_quiet, figures = found[:, 0, 2] == 0, {}
        for (name, truth), columns in zip(case.truth.items(), found.swapaxes(0, 1), strict=True):
            holds = columns[:, 1] == 0
            bias = (np.nanmedian(columns[:, 0]) - truth) / (truth or 1)
            quiet = holds[is_quiet].mean() if is_quiet.mean() >= _FEW else None
            figures[name] = Figure(bias, holds.mean(), quiet)
        return cls(len(found), 1 - is_quiet.mean(), figures)

    @property
    def is_unsettled(self) -> bool:
        """Whether some figure misses the band, but by no more than chance could explain."""
        noise = math.sqrt(0.95 * 0.05 / self.records)
        return any(0 < abs(figure.miss) < 2 * noise for figure in self.figures.values())


def measured(case: Case, records: int, folder: Path | None = None) -> Result:
    """Over so many records, or three times as many where a miss may be chance."""
    found = _extended(case, np.empty((0, len(case.truth), 3)), records, folder)
    if Result.of(case, found).is_unsettled:
        found = _extended(case, found, 3 * records, folder)
    return Result.of(case, found)


def _extended(case: Case, found: np.ndarray, records: int, folder: Path | None) -> np.ndarray:
    file = folder and folder / f"{case.name}.npy"
    if file and file.exists():
        found = np.load(file)
    while len(found) < records:
        more = range(len(found), min(len(found) + 250, records))
        found = np.concatenate([found, outcomes(case, more)])
        if file:
            np.save(file, found)
    return found[:records]
