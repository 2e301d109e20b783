"""Arrival and service rates of queues, with intervals, from partial records.

The names in `__all__` are the public interface. Submodules are private.
"""

import importlib
from typing import TYPE_CHECKING

from qfast.errors import FitWarning, InputError

__version__ = "0.1.0"

__all__ = [
    "CrossEntropy",
    "Fit",
    "FitWarning",
    "InputError",
    "LikelihoodRatio",
    "MMc",
    "MtMtc",
    "Region",
    "fit_snapshots",
    "fit_spells",
    "likelihood_ratio_test",
]

# A name's module loads on first use, so that nobody waits for models that they do not need.
_HOMES = {
    "CrossEntropy": "fitting.optimizers",
    "Fit": "inference.fit",
    "LikelihoodRatio": "inference.comparison",
    "MMc": "queues.mmc",
    "MtMtc": "queues.mtmtc",
    "Region": "inference.region",
    "fit_snapshots": "fitting.snapshots",
    "fit_spells": "fitting.spells",
    "likelihood_ratio_test": "inference.comparison",
}

if TYPE_CHECKING:
    from qfast.fitting.optimizers import CrossEntropy
    from qfast.fitting.snapshots import fit_snapshots
    from qfast.fitting.spells import fit_spells
    from qfast.inference.comparison import LikelihoodRatio, likelihood_ratio_test
    from qfast.inference.fit import Fit
    from qfast.inference.region import Region
    from qfast.queues.mmc import MMc
    from qfast.queues.mtmtc import MtMtc
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'qfast' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"qfast.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
