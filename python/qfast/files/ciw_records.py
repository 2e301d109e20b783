"""Ciw's records as a job log."""

from dataclasses import replace

import numpy as np

from qfast.files.table import Table
from qfast.records.columns import Column, as_numbers
from qfast.records.reading import counted

_OWN = ("arrival_date", "service_start_date", "service_end_date", "exit_date", "record_type")
_NEVER_JOINED = ("baulk", "rejection")
_ADDED = {
    "arrivals": "arrival_time",
    "starts": "start_service_time",
    "departures": "completion_time",
    "abandoned": "abandoned",
}


def is_ciw(table: Table) -> bool:
    return all(map(table.has, _OWN)) and not any(map(table.has, _ADDED.values()))


def as_job_log(table: Table) -> Table:
    """With the columns of a job table added. A job's service ends before any time it is blocked."""
    kinds = table.text(table.find("record_type"))
    kinds.reject(
        ~np.isin(kinds.values, ("service", "renege", "incomplete", *_NEVER_JOINED)),
        "is not a whole service; the models have no pre-emption",
    )
    came, began, ended, left = (as_numbers(table.values(table.find(name))) for name in _OWN[:4])
    gave_up = kinds.values == "renege"
    departures = replace(
        ended,
        values=np.where(gave_up, left.values, ended.values),
        missing=np.where(gave_up, left.missing, ended.missing),
    )
    added = [came, began, departures, Column("abandoned", gave_up, np.zeros(len(table), bool))]
    roles = _ADDED | ({"site": "node"} if table.has("node") else {})
    # Its dates are a simulation's clock, whatever their size.
    reading = replace(table.reading, time_format=table.reading.time_format or "numbers")
    names, cells = [*table.names, *_ADDED.values()], [*table.cells, *added]
    table = replace(table, names=names, cells=cells, roles=roles, reading=reading)
    turned_away = np.isin(kinds.values, _NEVER_JOINED)
    if turned_away.any():
        reading.note(
            f"skipped {counted(int(turned_away.sum()), 'job')} that baulked or were rejected "
            f"(first at {kinds.place(int(turned_away.argmax()))}), so the arrival rate is that of "
            "the jobs that joined",
            is_loss=True,
        )
    return table.take(np.flatnonzero(~turned_away))
