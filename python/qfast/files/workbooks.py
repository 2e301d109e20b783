"""Excel and OpenDocument workbooks, through calamine."""

import datetime
import io
import re
import zipfile
from typing import Any

from qfast.errors import InputError
from qfast.files.grid import table_of
from qfast.files.headers import is_value
from qfast.files.table import Table, plain_name
from qfast.records import arguments
from qfast.records.reading import Reading, counted, missing_extra

_MOST_CELLS = 5 * 10**7


def read_workbook(content: bytes, reading: Reading) -> Table:
    try:
        from python_calamine import CalamineError, CalamineWorkbook
    except ImportError:
        raise missing_extra("reading a workbook", "files") from None
    _inspect_sheets(content, reading)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        sheets = {name: book.get_sheet_by_name(name) for name in _candidates(names, reading)}
        # A cover or a summary is shorter than the record itself.
        lengths = {name: sheet.height * _has_values(sheet) for name, sheet in sheets.items()}
        name = next(name for name in sheets if 4 * lengths[name] >= max(lengths.values()))
        rows = sheets[name].to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"the file is not a workbook that can be read: {error}") from error
    if others := [other for other in sheets if other != name and lengths[other]]:
        remedy = reading.spell("sheet", others[0])
        reading.note(f"read the sheet {name!r} alone; choose another as in {remedy}", is_loss=True)
    return table_of(([as_text(cell) for cell in row] for row in rows), reading)


def _candidates(names: list[str], reading: Reading) -> list[str]:
    wanted = reading.sheet
    if wanted is None:
        return names
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if plain_name(name) == plain_name(wanted)]
    if not found and wanted.isdecimal():
        found = names[int(wanted) - 1 : int(wanted)]
    return found[:1] or [arguments.one_of("the sheet", wanted, names)]


def _has_values(sheet: Any) -> bool:
    return any(is_value(as_text(cell)) for row in sheet.to_python(nrows=100) for cell in row)


def _inspect_sheets(content: bytes, reading: Reading) -> None:
    """calamine reads an error as a blank. It also holds the whole rectangle, so one stray cell in
    a far corner would fill memory."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            continue
        try:
            markup = archive.read(name)
        except Exception as error:  # from zipfile or from zlib
            raise InputError(f"the workbook is damaged: {error}") from error
        if errors := re.findall(rb'<c r="(\w+)"[^>]* t="e"', markup):
            cells = f"{counted(len(errors), 'cell')} with an error (first at {errors[0].decode()})"
            reading.note(f"took {cells} to be blank", is_loss=True)
        letters = {b"A", *re.findall(rb'<c r="([A-Z]+)[^>/]*>', markup)}
        last = max(letters, key=lambda each: (len(each), each))
        width = sum(26**k * (letter - 64) for k, letter in enumerate(reversed(last)))
        height = max(map(int, re.findall(rb'<row r="(\d+)"[^>/]*>', markup)), default=0)
        if width * height > _MOST_CELLS:
            raise InputError(
                f"a sheet reaches cell {last.decode()}{height}, above the limit of "
                f"{_MOST_CELLS:,} cells; clear what is stray, or export the sheet as CSV"
            )


def as_text(cell: Any) -> str:
    """So that a typed cell, and one that a person typed as text, are read in one way."""
    if isinstance(cell, str):
        return cell.replace("\0", "")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta) and cell.days >= 0:
        minutes, seconds = divmod(86400 * cell.days + cell.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{cell.microseconds:06}"
    return "" if cell is None else str(cell)
