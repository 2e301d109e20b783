"""The one reader of users' tables."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qfast.errors import FitWarning, InputError, warn
from qfast.files import ciw_records
from qfast.files.clocks import TIME_FORMATS, read_times
from qfast.files.content import read_content
from qfast.files.delimited import read_delimited
from qfast.files.encodings import as_utf8
from qfast.files.filters import chosen_rows
from qfast.files.frames import read_parquet, table_of_columns
from qfast.files.json_tables import is_json, read_json
from qfast.files.lengths import read_lengths
from qfast.files.table import Table, plain_name
from qfast.files.workbooks import read_workbook
from qfast.records import arguments
from qfast.records.columns import Column, as_flags, is_many
from qfast.records.frames import for_pandas
from qfast.records.reading import Reading, as_sentence

if TYPE_CHECKING:
    import pandas as pd

BLANK_ROWS = ("skip", "missing")
_OF_A_MOMENT = re.compile(
    "^(t|ts|index|column1)$|^t(in|out)|time|date|epoch|stamp|arriv|start|begin|end|depart|finish"
    "|complet|exit|admi|discharg|sent|receiv|edat$"
)
_OF_A_LENGTH = re.compile(
    "wait|duration|delay|latency|sojourn|elapsed|length|^(service|talk|hold|handle|system)time"
)


def read_table(
    source: Any,
    *,
    times: Sequence[str] | None = None,
    where: str | Sequence[str] = (),
    time_format: str | None = None,
    time_zone: str | None = None,
    date: str | None = None,
    missing: str | Sequence[str] = (),
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    blank_rows: str | None = None,
) -> pd.DataFrame:
    """Read a file as it is, into numbers, timestamps and text that the `fit_*` functions take.

    It reads CSV and its kin, workbooks, Parquet, JSON, JSON Lines and Prometheus range queries,
    compressed or not. What is not given is worked out; `attrs["notes"]` says what was guessed and
    skipped, and rows that were left out also raise a `FitWarning`. The index is each row's number
    in the file.

    Args:
        source: A path or an open file; or a data frame, or Ciw's records.
        times: The columns of times, in the order of a job's stages. By default those that hold
            dates or times of day, and those that are named as times and hold epoch or Excel times.
        where: Conditions that rows must meet, such as `"site=north"` or `"time>=2025-02-01"`.
        time_format: "day-first", "month-first" or "year-first"; "epoch-s", "epoch-ms", "epoch-us",
            "epoch-ns", "excel" or "numbers"; or a `strptime` pattern.
        time_zone: Such as "Europe/Paris": of times that give none, and to show the others in.
        date: The column of dates that goes with times of day.
        missing: Further texts that mean no value.
        sheet: Its name, or its number from 1.
        header: The number of its row from 1, or 0 if there is none.
        separator: Between fields.
        decimal: "." or ",". The other is then a thousands mark.
        encoding: Such as "cp1250".
        blank_rows: "skip" them, the default, or keep them as "missing" values.

    Raises:
        InputError: Naming the row and the cause, or the keyword that settles an ambiguity.
    """
    import pandas as pd

    stages, conditions = None if times is None else _texts("times", times), _texts("where", where)
    reading = Reading(
        sheet=None if sheet is None else str(sheet),
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        header=None if header is None else arguments.whole_number("header", header, least=0),
        blank_rows=blank_rows,
        missing=_texts("missing", missing),
        time_format=time_format,
        time_zone=time_zone,
        date=date,
        typed=[*(stages or ()), *conditions],
    )
    table = open_table(source, reading, conditions)
    columns = _typed_columns(table, stages)
    frame = pd.DataFrame({k: for_pandas(column) for k, column in enumerate(columns)})
    frame = frame.set_axis(table.names, axis=1).set_axis(pd.Index(table.file_rows), axis=0)
    frame.attrs["notes"] = list(reading.notes)
    for note in reading.losses:
        warn(FitWarning("rows_skipped", as_sentence(note)))
    return frame


def open_table(source: Any, reading: Reading, where: Sequence[str] = ()) -> Table:
    """Its columns are still text."""
    _check(reading)
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        table = _parsed(read_content(source), reading)
    else:
        table = table_of_columns(_by_column(source), reading)
    if ciw_records.is_ciw(table):
        table = ciw_records.as_job_log(table)
    return chosen_rows(table, where)


def _texts(name: str, given: Any) -> list[str]:
    texts = list(given) if is_many(given) else [given]
    if name != "missing" and not all(isinstance(text, str) for text in texts):
        raise InputError(f"{name} must be text or a list of texts, not {given!r}")
    return list(map(str, texts))


def _check(reading: Reading) -> None:
    for name in ("encoding", "separator", "time_format", "date"):
        if not isinstance(getattr(reading, name), str | None):
            raise InputError(f"{name} must be text, not {getattr(reading, name)!r}")
    arguments.whole_number("header", reading.header or 0, least=0)
    if reading.decimal is not None:
        arguments.one_of("decimal", reading.decimal, (".", ","))
    if reading.blank_rows is not None:
        arguments.one_of("blank_rows", reading.blank_rows, BLANK_ROWS)
    if reading.time_format is not None and "%" not in reading.time_format:
        arguments.one_of("time_format, unless it is a pattern,", reading.time_format, TIME_FORMATS)


def _parsed(content: bytes, reading: Reading) -> Table:
    """By what the file holds: its name may have any ending."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, reading)
    if content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        return read_parquet(content, reading)
    content = as_utf8(content, reading)
    if re.match(rb"\s*<(\?xml|!doctype|html|table)", content, re.IGNORECASE):
        raise InputError("the file is a web page or XML, not a table; export it as CSV")
    return read_json(content, reading) if is_json(content) else read_delimited(content, reading)


def _by_column(source: Any) -> Any:
    """Ciw's records are named tuples."""
    records = source.get_all_records() if hasattr(source, "get_all_records") else source
    if isinstance(records, list) and records and all(hasattr(r, "_fields") for r in records):
        by_field = zip(*records, strict=True)
        return dict(zip(records[0]._fields, map(list, by_field), strict=True))
    return records


def _typed_columns(table: Table, times: Sequence[str] | None) -> list[Column]:
    positions = range(len(table.names))
    names = [plain_name(name) for name in table.names]
    lengths = [k for k in positions if _OF_A_LENGTH.search(names[k]) or table.kind(k) == "length"]
    lengths = [k for k in lengths if table.kind(k) not in ("stamp", "date")]
    if times is not None:
        together = [[table.find(name) for name in times]]
    else:
        moments = [k for k in positions if k not in lengths]
        written = [k for k in moments if table.kind(k) in ("stamp", "date", "clock")]
        numeric = [
            k for k in moments if table.kind(k) == "number" and _OF_A_MOMENT.search(names[k])
        ]
        together = [written, *([k] for k in numeric)]
    columns: dict[int, Column] = {}
    for chosen in together:
        columns |= zip(chosen, read_times(table, chosen), strict=True)
    for k in set(positions) - set(columns):
        columns[k] = read_lengths(table, k) if k in lengths else _plain(table, k)
    return [columns[k] for k in positions]


def _plain(table: Table, position: int) -> Column:
    if table.kind(position) != "text" or table.is_typed(position):
        return table.values(position, is_whole=plain_name(table.names[position]) == "count")
    column = table.text(position)
    if {text.lower() for text in set(column.values.tolist())} <= {"true", "false", ""}:
        return replace(column, values=as_flags(column))
    return column
