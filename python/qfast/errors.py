"""What qfast raises and warns."""

import sys
import warnings
from types import FrameType


class InputError(ValueError):
    """Invalid input. The message names the argument, the row, the value and the rule."""


class OutOfReach(InputError):
    """No point that was tried gives the record a likelihood."""


class FitWarning(UserWarning):
    """Statistical trouble. `code` is stable; `message` explains it and offers a remedy."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)

    @property
    def code(self) -> str:
        return str(self.args[0])

    @property
    def message(self) -> str:
        return str(self.args[1])

    def __str__(self) -> str:
        return self.message


def warn(warning: FitWarning) -> None:
    """Issue a warning against the user's line, however deep in the package it arose."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("qfast."):
        frame = frame.f_back
        level += 1
    # A copy, because a warning that is raised keeps its traceback.
    warnings.warn(FitWarning(warning.code, warning.message), stacklevel=level)
