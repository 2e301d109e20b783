"""Many queues, each fitted on its own, into one table."""

from __future__ import annotations

import contextlib
import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qfast.arrays import Integers
from qfast.errors import FitWarning, InputError, collected_warnings, warn
from qfast.inference.fit import Fit
from qfast.inference.tables import Draws, method_named
from qfast.inference.workers import Workers, batches, in_processes, run_all
from qfast.records import arguments
from qfast.records.columns import Column, as_labels, is_many
from qfast.records.formulas import named_in
from qfast.records.frames import Frame, for_pandas

if TYPE_CHECKING:
    import pandas as pd

_COLUMN_ARGUMENTS = (
    *("counts", "times", "groups", "starts", "ends", "arrivals", "departures", "abandoned"),
    *("interarrivals", "service_times", "waits", "sojourns"),
)
# Over half of a short fit is Python, which threads take in turns. So many repay new processes.
_QUEUES_FOR_PROCESSES = 2000
_SUFFIXES = ("", "_stderr", "_low", "_high")
_TYPES: dict[str, Any] = {
    "nobs": "Int64",
    "converged": "boolean",
    "checks_passed": "boolean",
    "time_unit": object,
}

Row = dict[str, Any]


def fit_each(
    fit: Callable[..., Fit],
    table: Any,
    by: str | Sequence[str],
    *,
    confidence_level: float = 0.95,
    method: str = "profile",
    resamples: int = 2000,
    check: bool = False,
    rng: Any = None,
    workers: Workers = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Fit every queue in a table on its own, and give a row for each.

    A row has each parameter with its `_stderr`, `_low` and `_high`, the estimates of the metrics,
    and the codes of its `warnings`. A queue that cannot be fitted has its reason in `error`, and
    costs no other row.

    Args:
        fit: One of the `fit_*` functions.
        table: A pandas or Polars data frame, or a dict of arrays.
        by: The column, or columns, whose values tell the queues apart.
        confidence_level, method, resamples: As for `Fit.conf_int`.
        check: Also run each fit's checks, and add `checks_passed`. It takes several times as long.
        rng: Seeds whatever is random, alike for each queue.
        workers: A number of cores, all by default, or an Executor. It never changes the result.
        keywords: Those of `fit`. Where it takes a column, give that column's name, as in
            `counts="calls"`. `servers` may name a column too, and formulas may use any.
    """
    frame = Frame(table, "table")
    names = list(by) if is_many(by) else [by]
    labels = [frame.column(name) for name in names]
    if not labels:
        raise InputError("by must name a column")
    accepted = _accepted(fit, keywords)
    if "times" in accepted and "times" not in keywords and frame.time_index is not None:
        keywords["times"] = frame.time_index
    named = {name: keywords.pop(name, None) for name in _COLUMN_ARGUMENTS}
    if isinstance(keywords.get("servers"), str) and keywords["servers"] != "estimate":
        named["servers"] = keywords.pop("servers")
    columns = {role: frame.column(name) for role, name in named.items() if name is not None}
    formulas = [keywords.get(f"{side}_formula") for side in ("arrival", "service")]
    covariates = {
        name: frame.column(name)
        for text in formulas
        if isinstance(text, str) and "counts" in columns  # the others' are by period
        for name in named_in(text, frame.names)
    }
    plan = Plan.checked(fit, keywords, confidence_level, method, resamples, check, rng)
    queues = Queues.among(labels)
    found = as_table(plan.rows(queues, columns, covariates, workers), queues, names)
    warn_of_trouble(found)
    return found


def _accepted(fit: Any, keywords: Mapping[str, Any]) -> Mapping[str, inspect.Parameter]:
    """A slip in the call is no queue's fault, so it is an error and not a thousand rows."""
    if not callable(fit):
        raise InputError(f"fit must be a function such as qfast.fit_snapshots, not {fit!r}")
    signature = inspect.signature(fit)
    try:
        signature.bind(**keywords)
    except TypeError as error:
        unknown = [name for name in keywords if name not in signature.parameters]
        if unknown:
            hint = arguments.nearest(unknown[0], signature.parameters)
            raise InputError(f"the fit has no argument {unknown[0]!r}.{hint}") from None
        raise InputError(f"the keywords do not suit the fit: {error}") from None
    return signature.parameters


@dataclass(frozen=True)
class Queues:
    """Which rows belong to which queue, in order of first appearance."""

    labels: list[Column]  # with a row for each queue
    codes: Integers  # each row's queue
    order: Integers  # the rows, queue after queue
    bounds: Integers  # where each queue begins in that order, and the last ends

    @classmethod
    def among(cls, labels: list[Column]) -> Queues:
        if not len(labels[0]):
            raise InputError("the table has no rows")
        keys, *others = map(_keys, labels)
        for other in others:
            keys = as_labels(Column("keys", keys * len(keys) + other, np.zeros(len(keys), bool)))
        order = np.argsort(keys, kind="stable")
        is_first = np.diff(keys[order], prepend=-1) != 0
        codes = np.empty_like(keys)
        codes[order] = np.cumsum(is_first) - 1
        bounds = np.append(np.flatnonzero(is_first), len(order))
        return cls([column.take(order[is_first]) for column in labels], codes, order, bounds)

    @classmethod
    def numbered(cls, codes: Integers) -> Queues:
        return cls.among([Column("queue", codes, np.zeros(len(codes), dtype=bool))])

    def __len__(self) -> int:
        return len(self.bounds) - 1


def _keys(column: Column) -> Integers:
    """Below the number of rows, with one of their own for the labels that are missing."""
    if not column.missing.any():
        return as_labels(column)
    present = np.flatnonzero(~column.missing)
    keys = np.full(len(column), len(column) - 1)
    keys[present] = as_labels(column.take(present))
    return keys


@dataclass(frozen=True)
class Plan:
    """What is done with each queue. It goes to the workers."""

    fit: Callable[..., Fit]
    keywords: dict[str, Any]
    confidence_level: float
    method: str
    draws: Draws
    is_checked: bool

    @classmethod
    def checked(
        cls,
        fit: Callable[..., Fit],
        keywords: dict[str, Any],
        confidence_level: float,
        method: str,
        resamples: int,
        check: bool,
        rng: Any,
    ) -> Plan:
        # A whole number is kept, so that a row is what that queue gives when it is fitted alone.
        seed = arguments.seed_from(rng)
        draws = Draws(resamples, rng if isinstance(rng, int) else seed, 1)
        draws.count_and_seed()
        accepted = inspect.signature(fit).parameters
        own = {
            name: value for name, value in (("rng", draws.rng), ("workers", 1)) if name in accepted
        }
        level, is_checked = arguments.confidence(confidence_level), arguments.flag("check", check)
        return cls(fit, keywords | own, level, method_named(method), draws, is_checked)

    def rows(
        self,
        queues: Queues,
        columns: Mapping[str, Column],
        covariates: Mapping[str, Column],
        workers: Workers,
    ) -> list[Row]:
        parts, tasks = batches(len(queues), workers), []
        for part in parts:
            bounds = queues.bounds[part.start : part.stop + 1]
            rows = queues.order[bounds[0] : bounds[-1]]
            own = [
                {name: c.take(rows) for name, c in each.items()} for each in (columns, covariates)
            ]
            tasks.append((self, *own, (bounds - bounds[0]).tolist()))
        is_ours = getattr(self.fit, "__module__", "").startswith("qfast.")
        is_long = is_ours and len(queues) >= _QUEUES_FOR_PROCESSES
        with in_processes(workers) if is_long else contextlib.nullcontext(workers) as pool:
            found = run_all(_fit_batch, tasks, pool, "Fitting queues", list(map(len, parts)))
        return list(itertools.chain.from_iterable(found))

    def row(self, columns: dict[str, Any], covariates: dict[str, Column]) -> Row:
        servers = columns.get("servers")
        if (
            servers is not None
            and len(values := set(servers.values[~servers.missing].tolist())) == 1
        ):
            columns["servers"] = values.pop()
        if covariates:
            columns["covariates"] = covariates
        with collected_warnings() as raised:
            fit = self.fit(**columns, **self.keywords)
            estimate = fit._estimate
            table = fit._tables.table(
                self.confidence_level, self.method, self.draws, with_metrics=False
            )
            row: Row = {
                "parameters": dict(zip(estimate.names, table.tolist(), strict=True)),
                "metrics": estimate.model.metrics(estimate.values),
                "facts": {
                    "loglik": fit.loglik,
                    "nobs": fit.nobs,
                    "converged": fit.converged,
                    "time_unit": fit.time_unit,
                },
            }
            if self.keywords.get("servers") == "estimate":
                row["facts"]["servers"] = estimate.model.describe().facts["servers"]
            if self.is_checked:
                row["facts"]["checks_passed"] = fit._checked().passed
        return row | {"warnings": ", ".join(dict.fromkeys(warning.code for warning in raised))}


def _fit_batch(
    plan: Plan, columns: dict[str, Column], covariates: dict[str, Column], bounds: list[int]
) -> list[Row]:
    rows = []
    for part in itertools.starmap(slice, itertools.pairwise(bounds)):
        own = [{name: c.take(part) for name, c in each.items()} for each in (columns, covariates)]
        try:
            rows.append(plan.row(*own))
        except InputError as error:
            rows.append({"error": str(error)})
        except Exception as error:  # `fit` may be the user's own, and can raise anything
            rows.append({"error": f"{type(error).__name__}: {error}"})
    return rows


def as_table(rows: list[Row], queues: Queues, by: Sequence[Any]) -> pd.DataFrame:
    import pandas as pd

    for column in queues.labels:
        for k in np.flatnonzero(column.missing).tolist():
            rows[k] = {"error": f"{column.name}, {column.place(k)}: the label is missing"}
    columns: dict[str, Any] = {"rows": np.diff(queues.bounds)}
    blank = [np.nan] * len(_SUFFIXES)
    for name in _names(rows, "parameters"):
        figures = np.array([row.get("parameters", {}).get(name, blank) for row in rows])
        columns |= {name + suffix: figures[:, k] for k, suffix in enumerate(_SUFFIXES)}
    for part in ("metrics", "facts"):
        for name in _names(rows, part):
            values = [row.get(part, {}).get(name) for row in rows]
            columns[name] = pd.Series(values, dtype=_TYPES.get(name, float))
    columns["warnings"] = [row.get("warnings", "") for row in rows]
    columns["error"] = pd.Series([row.get("error") for row in rows], dtype=object)
    labels = [pd.Index(for_pandas(column)) for column in queues.labels]
    index = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else labels[0]
    return pd.DataFrame(columns).set_axis(index.set_names(list(by)), axis=0)


def _names(rows: list[Row], part: str) -> list[str]:
    """Queues differ in their parameters where they differ in a category's levels."""
    return list(dict.fromkeys(name for row in rows for name in row.get(part, ())))


def warn_of_trouble(table: pd.DataFrame) -> None:
    failed, doubtful = int(table["error"].notna().sum()), int((table["warnings"] != "").sum())
    if failed:
        message = f"{failed:,} of {len(table):,} queues could not be fitted; see the column error."
        warn(FitWarning("queues_failed", message))
    if doubtful:
        message = (
            f"{doubtful:,} of {len(table):,} queues have a code in the column warnings. Fit one "
            "alone for the whole message."
        )
        warn(FitWarning("queues_warned", message))
