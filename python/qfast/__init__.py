"""Arrival and service rates of queues, with intervals, from partial records.

The names in `__all__` are the public interface. Submodules are private.
"""

from qfast.errors import FitWarning, InputError
from qfast.fitting.optimizers import CrossEntropy
from qfast.fitting.snapshots import fit_snapshots
from qfast.inference.fit import Fit
from qfast.inference.region import Region
from qfast.queues.mmc import MMc

__version__ = "0.1.0"

__all__ = ["CrossEntropy", "Fit", "FitWarning", "InputError", "MMc", "Region", "fit_snapshots"]
