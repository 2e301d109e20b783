"""Progress bars: for work that lasts over a second, on terminals and in notebooks only."""

from __future__ import annotations

import sys
import threading
import time
from typing import Any, ClassVar, Self

_DELAY = 1.0  # seconds


class Bar:
    """Surrounds some work. With a `total` it fills, with only a `unit` it counts, and with neither
    it shows the time that has passed.

    Only the main thread's outermost bar is ever drawn. One without a label hides those inside it.
    """

    __slots__ = ("_began", "_done", "_drawn", "_label", "_total", "_unit")
    _outermost: ClassVar[Bar | None] = None

    def __init__(self, label: str | None, total: int | None = None, unit: str = "") -> None:
        self._label, self._total, self._unit = label, total, unit
        self._done = 0
        self._began = time.monotonic()
        self._drawn: Any = None

    def __enter__(self) -> Self:
        if Bar._outermost is None and _is_main_thread():
            Bar._outermost = self
        return self

    def __exit__(self, *_: object) -> None:
        if Bar._outermost is self:
            Bar._outermost = None
            if self._drawn is not None:
                self._drawn.close()

    @property
    def may_appear(self) -> bool:
        return Bar._outermost is self and self._label is not None and _is_watched()

    def advance(self, amount: int = 1) -> None:
        self._done += amount
        redraw()

    def _redraw(self) -> None:
        if self._drawn is not None:
            self._drawn.update(self._done - self._drawn.n)
        elif time.monotonic() - self._began > _DELAY and self.may_appear:
            self._appear()

    def _appear(self) -> None:
        if self._total is not None:
            layout = "{l_bar}{bar}| {n:,}/{total:,} [{elapsed}<{remaining}]"
        elif self._unit:
            layout = "{desc}: {n:,} {unit} [{elapsed}]"
        else:
            layout = "{desc} [{elapsed}]"
        # tqdm's thread that wakes idle bars is not needed, and could wait for ever on the lock of a
        # drawing that Ctrl-C cut short.
        kind = type("Bar", (_tqdm(),), {"monitor_interval": 0})
        drawn = self._drawn = kind(
            desc=self._label,
            total=self._total,
            initial=self._done,
            unit=self._unit,
            bar_format=layout,
            leave=False,
            miniters=0,
            smoothing=0,
            delay=_DELAY,
        )
        if not drawn.disable:  # by TQDM_DISABLE
            # The work began before its bar, and both the time and the pace should say so.
            drawn.start_t -= time.monotonic() - self._began
            drawn.initial = 0
            drawn.refresh()


def redraw() -> None:
    """Keeps the bar's clock running, if there is a bar."""
    bar = Bar._outermost
    if bar is not None and _is_main_thread():
        bar._redraw()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_watched() -> bool:
    try:
        return sys.stderr.isatty() or _is_in_notebook()
    except (AttributeError, ValueError):  # there is no stderr, or it is closed
        return False


def _tqdm() -> Any:
    from importlib.util import find_spec

    # tqdm.auto makes the same choice, but warns in a notebook that has no widgets.
    if _is_in_notebook() and find_spec("ipywidgets"):
        from tqdm import notebook

        return notebook.tqdm
    from tqdm import tqdm

    return tqdm
