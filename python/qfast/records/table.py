"""Plain CSV files with a header row."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qfast.arrays import Integers
from qfast.errors import InputError
from qfast.records.columns import Column

_MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def plain_name(name: str) -> str:
    """A column's name without its case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", name).casefold()


@dataclass(frozen=True)
class Table:
    names: list[str]
    cells: list[list[str]]  # row by row
    file_rows: Integers
    source: str = " of the file"

    def find(self, wanted: str) -> int:
        """The position of the column with this name, exactly or else but for case and spacing."""
        for spelling in (str, plain_name):
            matches = [k for k, name in enumerate(self.names) if spelling(name) == spelling(wanted)]
            if len(matches) > 1:
                raise InputError(f"{len(matches)} columns are named {wanted!r}; rename the others")
            if matches:
                return matches[0]
        raise InputError(f"no column is named {wanted!r}; the columns are {self.listed()}")

    def listed(self) -> str:
        return ", ".join(repr(name) for name in self.names)

    def filled_rows(self) -> Integers:
        """Where a row is a job and not a moment, a blank one stands for nothing."""
        return np.flatnonzero([any(cell.strip() for cell in row) for row in self.cells])

    def text(self, position: int) -> Column:
        cells = [row[position].strip() for row in self.cells]
        missing = np.array([not cell for cell in cells], dtype=bool)
        name = f"column {self.names[position]!r}"
        return Column(name, np.array(cells, dtype=object), missing, self.file_rows, self.source)

    def values(self, position: int) -> Column:
        """Numbers if most values are, otherwise text."""
        column = self.text(position)
        missing = np.array([cell.lower() in _MISSING for cell in column.values], dtype=bool)
        column = replace(column, missing=missing)
        numeric = np.array([bool(_NUMBER.fullmatch(cell)) for cell in column.values], dtype=bool)
        if 2 * numeric.sum() < (~missing).sum():
            return column
        # Stray text stays as it is, for whoever reads the column to name its row.
        cells = np.where(missing, "0", column.values)
        parsed = [_number(c) if ok else c for c, ok in zip(cells, numeric | missing, strict=True)]
        is_clean = (numeric | missing).all()
        return replace(column, values=np.array(parsed, dtype=None if is_clean else object))


class TableColumns(Mapping[str, Column]):
    """A table as covariates. A column is parsed only if a formula uses it."""

    def __init__(
        self, table: Table, rows: Integers | None = None, without: Collection[int] = ()
    ) -> None:
        self._table = table
        self._names = [name for k, name in enumerate(table.names) if k not in without]
        self._rows = rows

    def __getitem__(self, name: str) -> Column:
        column = self._table.values(self._table.find(name))
        return column if self._rows is None else column.take(self._rows)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _number(cell: str) -> int | float:
    # Integers stay integers: a float cannot hold epoch nanoseconds.
    return int(cell) if len(cell) < 20 and cell.lstrip("+-").isdigit() else float(cell)


def read_csv(path: str, *, is_main: bool = True) -> Table:
    """Read a file, or standard input for "-". Messages name any file but a command's main one."""
    if not is_main:
        try:
            return replace(read_csv(path), source=f" of {path}")
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    try:
        content = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    text = _decode(content)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=_separator(text), strict=True)
    try:
        rows = {number: row for number, row in enumerate(reader, 1) if "".join(row).strip()}
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} of the file is not valid CSV: {error}") from error
    if not rows:
        raise InputError("the file is empty")

    header_row, last_row = min(rows), max(rows)
    names = [name.strip() for name in rows.pop(header_row)]
    if any(names) and all(_NUMBER.fullmatch(name) or name[:4].isdigit() for name in names if name):
        raise InputError(f"row {header_row} of the file holds values; it must name the columns")
    for number, row in rows.items():
        if len(row) != len(names):
            raise InputError(
                f"row {number} of the file has {len(row)} fields but the header, row {header_row}, "
                f"has {len(names)}; the first row must name the columns, and each row fill them"
            )
    # A blank row is a missing reading: where rows stand for time, skipping it would shift the rest.
    numbers = range(header_row + 1, last_row + 1)
    blank = [""] * len(names)
    return Table(names, [rows.get(number, blank) for number in numbers], np.array(numbers))


def _decode(content: bytes) -> str:
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of the file is not UTF-8; save it as UTF-8 CSV") from error
    if "\0" in text:
        raise InputError("the file is not plain text; save it as UTF-8 CSV")
    return text


def _separator(text: str) -> str:
    header = re.split(r"[\r\n]", text.lstrip(), maxsplit=1)[0]
    return max(",;\t|", key=re.sub(r'"[^"]*"', "", header).count)
