"""From panels to matplotlib's figures, and to pictures for a page."""

from __future__ import annotations

import importlib.util
import io
import math
import warnings
from typing import TYPE_CHECKING, Any

from qfast.errors import InputError
from qfast.records import arguments
from qfast.report.plots import kinds
from qfast.report.plots.lettering import make_literal
from qfast.report.plots.panel import Panel, Source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NEEDS_EXTRA = (
    "Plots need matplotlib, which comes with qfast's plot extra: "
    "run pip install '.[plot]' in the checkout."
)
# In inches.
NARROW, WIDE = (4.0, 3.1), (12.0, 3.1)
_COLUMNS = 3


def can_draw() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def plot(source: Source, kind: Any, ax: Axes | None, options: dict[str, Any]) -> Figure | Axes:
    if not can_draw():
        raise ModuleNotFoundError(NEEDS_EXTRA, name="matplotlib")
    from matplotlib.axes import Axes

    if kind is None:
        if ax is not None:
            raise InputError('ax holds one plot; say which, as in plot("record", ax)')
        for name in options:
            arguments.one_of("an option of the whole figure", name, ["confidence_level"])
        level = arguments.confidence(options.get("confidence_level", 0.95))
        return _whole_figure(source, kinds.overview(source, level))
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    panel = kinds.panel_of(source, kind, options)
    if ax is None:
        ax = _bare(_new_figure((9, 3.5) if panel.is_wide else (5, 3.8)).add_subplot())
    _draw(panel, ax)
    return ax


def to_svg(panel: Panel, size: tuple[float, float]) -> bytes:
    """Its letters stay text, for the browser to set. No window or backend is involved."""
    import matplotlib.style
    from matplotlib.figure import Figure

    settings = {"svg.fonttype": "none", "svg.hashsalt": "qfast"}
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure, picture = Figure(size, layout="constrained"), io.BytesIO()
        _draw(panel, _bare(figure.add_subplot()), has_every_glyph=True)
        figure.savefig(
            picture, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return picture.getvalue()


def _whole_figure(source: Source, panels: list[Panel]) -> Figure:
    if not panels:
        raise InputError(
            "no plot applies to this fit: its record is short, and nothing was estimated"
        )
    wide, narrow = ([each for each in panels if each.is_wide == flag] for flag in (True, False))
    columns = 4 if len(narrow) in (4, 7, 8) or len(narrow) > 9 else _COLUMNS
    rows = len(wide) + math.ceil(len(narrow) / columns)
    figure = _new_figure((3.6 * columns, 2.9 * rows + 0.3))
    # A grid for each part, so that one's labels do not squeeze the other.
    parts = [(wide, 1), (narrow, columns)]
    heights = [math.ceil(len(part) / across) for part, across in parts if part]
    frames = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for frame, height, (part, across) in zip(
        frames, heights, (each for each in parts if each[0]), strict=True
    ):
        grid = frame.add_gridspec(height, across)
        for k, panel in enumerate(part):
            _draw(panel, _bare(frame.add_subplot(grid[k])))
    figure.suptitle(source.estimate.model.describe().title, parse_math=False, usetex=False)
    return figure


def _new_figure(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def _bare(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _draw(panel: Panel, ax: Axes, *, has_every_glyph: bool = False) -> None:
    panel.draw(ax)
    title = ax.set_title(panel.title, loc="left", fontsize="medium", fontweight="bold")
    make_literal(ax, title, has_every_glyph=has_every_glyph)
