"""`--by`: a fit for each queue in the file, as one table."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from qfast.cli import output
from qfast.cli.options import fit_keywords, formulas_of, target_of
from qfast.cli.tasks import Task, plain_rows
from qfast.errors import InputError
from qfast.files.table import Table
from qfast.fitting.fleet import Plan, Queues, Row, as_table, warn_of_trouble
from qfast.records.formulas import named_in
from qfast.records.stamps import UnreadableTimes
from qfast.report.plain_data import FORMAT_VERSION, strict

if TYPE_CHECKING:
    import pandas as pd

_FOR_ONE_QUEUE = (
    *("cov", "thinning", "loss", "compare_services", "mismatch", "forecast", "forecast_steps"),
    *("null_arrival_formula", "null_service_formula", "null_fixed", "initial", "forecast_servers"),
)
_SHOWN_METRICS = ("utilization", "mean_wait")


def fit_and_print(
    prepare: Callable[[Table, argparse.Namespace], Task], table: Table, options: argparse.Namespace
) -> None:
    for name in [*_FOR_ONE_QUEUE, *target_of(options)]:
        if getattr(options, name, None) not in (None, False):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} is for one queue; choose it with --where, not --by")
    by = list(dict.fromkeys(table.find(name) for name in options.by))
    queues = Queues.among([table.text(position) for position in by])
    task, rows = _prepared(prepare, table, queues, options)
    # A task may have put its rows in another order.
    own_rows = next(iter(task.columns.values())).row_numbers
    assert own_rows is not None
    codes = queues.codes[np.searchsorted(table.file_rows, own_rows)]
    fitted = Queues.numbered(codes)
    keywords = task.keywords | fit_keywords(options)
    settings = options.confidence_level, options.method, options.resamples
    plan = Plan.checked(task.fit, keywords, *settings, options.check, options.rng)
    covariates = task.covariates or {}
    used = {
        name: covariates[name] for f in formulas_of(options) for name in named_in(f, covariates)
    }
    found = plan.rows(fitted, task.columns, used, options.workers)
    rows |= zip(fitted.labels[0].values.tolist(), found, strict=True)
    if all("error" in row for row in rows.values()):
        raise InputError(f"none of the queues could be fitted. The first: {rows[0]['error']}")
    names = [table.names[position] for position in by]
    results = as_table([rows[k] for k in range(len(queues))], queues, names)
    warn_of_trouble(results)
    _print(results, task, options)


def _prepared(
    prepare: Callable[[Table, argparse.Namespace], Task],
    table: Table,
    queues: Queues,
    options: argparse.Namespace,
) -> tuple[Task, dict[int, Row]]:
    """Without the queues that have a time that cannot be read, and a row for each of those."""
    failed: dict[int, Row] = {}
    while True:
        kept = np.flatnonzero(~np.isin(queues.codes, list(failed)))
        try:
            return prepare(table.take(kept) if failed else table, options), failed
        except UnreadableTimes as error:
            if error.column.source != table.source:
                raise
            codes, firsts = np.unique(queues.codes[kept[error.positions]], return_index=True)
            for code, position in zip(
                codes.tolist(), error.positions[firsts].tolist(), strict=True
            ):
                failed[code] = {"error": str(error.column.error_at(position, error.rule))}
            if len(failed) == len(queues):
                raise


def _print(results: pd.DataFrame, task: Task, options: argparse.Namespace) -> None:
    notes = output.account(task, options)
    output.tell(notes)
    if options.json:
        labels = plain_rows(results.index.to_frame(index=False))
        figures = plain_rows(results.astype(object).where(results.notna(), None))
        queues = [{"by": by} | row for by, row in zip(labels, figures, strict=True)]
        settings = {"confidence_level": options.confidence_level, "interval_method": options.method}
        data = {"format_version": FORMAT_VERSION, **settings, "queues": queues}
        print(json.dumps(strict(data), indent=2, allow_nan=False))
    elif options.csv:
        table = results.reset_index(allow_duplicates=True)
        table = table.map(_inert).rename(columns=_inert)
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        print(_digest(results).to_string(index=False, justify="right"))
        print(f"\n{_caption(results, options)}")
        for label, error in results["error"].dropna().items():
            print(f"{label}: {error}")
    if options.report is not None:
        from qfast.report.page import table_page

        title = f"Rates of {len(results):,} queues"
        shown = _digest(results)
        if results["error"].notna().any():
            shown = shown.assign(error=results["error"].fillna("").to_numpy())
        page = table_page(
            title,
            _caption(results, options),
            shown,
            command=output.command_of(options),
            reading=output.as_sentences(notes),
        )
        output.write_report(options, page)


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return (
        f"'{cell}" if is_formula and not cell.lstrip("+-").replace(".", "", 1).isdecimal() else cell
    )


def _digest(results: pd.DataFrame) -> pd.DataFrame:
    """The figures that fit on a screen."""
    shown = results.index.to_frame(index=False).astype(str)
    is_fitted = results["error"].isna().to_numpy()

    def add(name: str, cells: Any) -> None:
        shown.insert(shown.shape[1], name, cells, allow_duplicates=True)

    def short(name: str) -> list[str]:
        return ["" if np.isnan(value) else f"{value:.4g}" for value in results[name].tolist()]

    for name in [name for name in results if f"{name}_low" in results]:
        add(str(name), short(str(name)))
        limits = zip(short(f"{name}_low"), short(f"{name}_high"), strict=True)
        add("interval", [f"{low} to {high}" if low else "" for low, high in limits])
    for name in [name for name in ("servers", *_SHOWN_METRICS) if name in results]:
        add(name, short(name))
    if "checks_passed" in results:
        add(
            "checks",
            results["checks_passed"].map({True: "passed", False: "FAILED"}).fillna("").to_numpy(),
        )
    if not is_fitted.all() or (results["warnings"] != "").any():
        add("warnings", np.where(is_fitted, results["warnings"], "NOT FITTED"))
    return shown


def _caption(results: pd.DataFrame, options: argparse.Namespace) -> str:
    unchecked = "" if options.check else " The models are unchecked; --check tests each."
    return (
        f"Rates are per {results['time_unit'].dropna().iloc[0]}, with "
        f"{100 * options.confidence_level:g}% intervals.{unchecked}"
    )
