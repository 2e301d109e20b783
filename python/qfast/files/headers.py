"""Where a grid's names are and its values begin, among titles, details of the export and units."""

import re
import statistics
from dataclasses import dataclass

from qfast.files.numbers import is_numeral
from qfast.files.table import MISSING, kind_of

Row = list[str]

_UNIT = re.compile(
    r"[\[(].*[\])]|[nuµm]?s|secs?|seconds|mins?|minutes|h|hours|days"
    r"|units?|[-#%]+|utc|[ymdhs:/. -]{5,}",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=+:|\s]{3,}")
_DIRTY_VALUE = re.compile(r"([a-z.]+ |[~<>] ?)[\d.,]+|#[A-Z/0]+[!?]")


@dataclass(frozen=True)
class Layout:
    header: int | None  # positions among the rows
    start: int


def is_value(cell: str) -> bool:
    return (any(map(str.isdigit, cell)) or is_numeral(cell)) and kind_of(cell) != "text"


def filled(row: Row) -> int:
    return len(row) - row.count("")


def find_layout(rows: list[Row]) -> Layout:
    """From the first rows, whose cells are stripped."""
    signs = [[_sign(cell) for cell in row] for row in rows]
    valued = [row for row in signs if "value" in row]
    if not valued or 10 * len(valued) < sum(map(any, rows)):
        fullest = max(range(min(len(rows), 20)), key=lambda k: filled(rows[k]))
        return Layout(fullest, fullest + 1)
    late = valued[len(valued) // 2 :]
    usual = statistics.median_high(len(row) - row.count("") for row in late)
    measured = [k for k in range(max(map(len, late))) if _holds_values(late, k)]

    def at_measured(k: int) -> list[str]:
        return [signs[k][j] for j in measured if j < len(signs[k])]

    def is_heading(k: int) -> bool:
        found = at_measured(k)
        return "value" not in found and 2 * found.count("text") >= max(len(measured), 1)

    def is_detail(k: int) -> bool:
        """Such as "Exported: 2025-01-31", above a header that is yet to come."""
        later = [j for j in range(k + 1, min(k + 20, len(rows))) if is_heading(j)]
        later = [j for j in later if rows[j] not in rows[:k] and filled(rows[j]) >= max(usual, 2)]
        if not later:
            return False
        is_labelled = signs[k][0] == "text" and (0 in measured or not filled(rows[later[0] - 1]))
        return is_labelled or (filled(rows[k]) < usual and filled(rows[k]) <= 2)

    starts = (k for k in range(len(rows)) if "value" in at_measured(k) and not is_detail(k))
    start = next(starts, len(rows))
    above = [k for k in range(start) if is_heading(k) and not _RULE.fullmatch("".join(rows[k]))]
    above = [k for k in above if 2 * filled(rows[k]) > usual or len(rows[k]) >= usual]
    above = [k for k in above if filled(rows[k]) > 1 or usual == 1 or rows[k][0] == ""]
    if start < len(rows) and not above and "text" in at_measured(start):  # some names are numbers
        return Layout(start, start + 1)
    if not above:
        return Layout(None, start)
    header = [k for k in above if k == above[0] or not rows[k][0].startswith("# ")][-1]
    if len(rows[header]) < len(rows[above[-1]]):  # NumPy writes its header as a comment
        header = above[-1]
    if len(above) > 1 and above[-2] == header - 1:
        cells = list(filter(None, rows[header]))
        if len(cells) == 1 and _DIRTY_VALUE.fullmatch(cells[0]):
            return Layout(header - 1, header)
        spare = filled(rows[header - 1]) - len(cells)
        header -= spare > 0 or (spare == 0 and _are_units(cells))
    below = rows[header + 1] if header + 1 < start else []
    cells = list(filter(None, below))
    is_trim = header + 1 in above or bool(
        cells and (_are_units(cells) or _RULE.fullmatch("".join(cells)))
    )
    return Layout(header, header + 1 + is_trim)


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in cells) >= len(cells)


def _sign(cell: str) -> str:
    if cell.lower() in MISSING:
        return cell and "missing"
    return "value" if is_value(cell) else "text"


def _holds_values(signs: list[list[str]], column: int) -> bool:
    found = [row[column] for row in signs if column < len(row)]
    return found.count("value") > found.count("text")
