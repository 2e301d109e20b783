"""What a fit command prints: the fit, and whatever else was asked for."""

from __future__ import annotations

import argparse
import dataclasses
import json
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qfast.cli.options import Parser, assigned, assignment, fit_keywords, number, target_of
from qfast.errors import FitWarning, InputError
from qfast.inference.comparison import LikelihoodRatio, likelihood_ratio_test
from qfast.inference.fit import Fit
from qfast.records.formulas import named_in
from qfast.records.table import TableColumns, read_csv
from qfast.report.plain_data import strict

if TYPE_CHECKING:
    import pandas as pd

_FORMULAS = ("arrival_formula", "service_formula")


class Part(NamedTuple):
    """Something printed after the fit: as keys of the JSON, or as text."""

    data: dict[str, Any]
    text: str


def add_changing_rates(parser: Parser) -> None:
    formulas = parser.add_argument_group("rates that change")
    for side in ("arrival", "service"):
        formulas.add_argument(
            f"--{side}-formula", metavar="F", help=f"terms of the log {side} rate: 'C(hour) + x'"
        )
    test = parser.add_argument_group("likelihood-ratio test against a smaller model")
    for side in ("arrival", "service"):
        test.add_argument(f"--null-{side}-formula", metavar="F", help="'1' is a constant rate")
    test.add_argument(
        "--null-fixed",
        type=assignment,
        action="append",
        metavar="NAME=VALUE",
        help="such as abandonment_rate=0; repeatable",
    )
    forecast = parser.add_argument_group("forecast of the count")
    length = forecast.add_mutually_exclusive_group()
    length.add_argument("--forecast-steps", type=int, metavar="N", help="usual gaps ahead")
    length.add_argument(
        "--forecast",
        metavar="FILE",
        help="CSV of future rows: the record's covariates, and its time and servers columns if any",
    )
    forecast.add_argument("--forecast-servers", type=number, metavar="N", help="for every row")
    forecast.add_argument(
        "--initial", type=int, metavar="N", help="the backlog now (default: the record's last)"
    )


def formulas_of(options: argparse.Namespace) -> list[str]:
    return [text for name in _FORMULAS if (text := getattr(options, name)) is not None]


def fit_and_print(
    fit_with: Callable[..., Fit],
    options: argparse.Namespace,
    guesses: list[str],
    time_name: str | None = None,
    servers_name: str | None = None,
    more: Sequence[Part] = (),
) -> None:
    """`fit_with` takes the keywords that fits share. The names are those of the file's columns."""
    formulas = {name: text for name, text in vars(options).items() if name in _FORMULAS}
    keywords = fit_keywords(options) | formulas
    fit, parts = fit_with(**keywords), list(more)
    if formulas and (test := _test(fit, fit_with, keywords, options)):
        parts.append(Part({"likelihood_ratio": dataclasses.asdict(test)}, str(test)))
    if options.cov is not None:
        parts.append(_covariance_part(fit, options.cov))
    if formulas and (table := _forecast(fit, options, time_name, servers_name)) is not None:
        heading = f"Forecast, with {100 * options.confidence_level:g}% intervals"
        parts.append(table_part("forecast", heading, table))
    if getattr(options, "thinning", False):
        parts.append(table_part("thinning", "Refits on fewer rows", fit.thinning().reset_index()))
    if losses := getattr(options, "loss", None):
        delays = fit.playout_delay(losses, options.confidence_level).reset_index()
        parts.append(table_part("playout_delay", "Playout delay", delays))
    if target := target_of(options):
        found = fit.staffing(
            **target, confidence_level=options.confidence_level, rng=options.rng or 0
        )
        parts.append(_staffing_part(found, options.confidence_level))
    names = ("confidence_level", "method", "resamples", "rng", "workers")
    settings = {name: getattr(options, name) for name in names}
    if options.json:
        data = fit.to_dict(**settings)
        for part in parts:
            data |= strict(part.data)
        report = json.dumps(data, indent=2, allow_nan=False)
    else:
        report = "\n\n".join([fit.summary(**settings), *(part.text for part in parts)])
        options.summarized = [warning.message for warning in fit.warnings]
    if guesses:
        print(f"qfast: guessed {', '.join(guesses)}", file=sys.stderr)
    print(report)


def _test(
    fit: Fit, fit_with: Callable[..., Fit], keywords: dict[str, Any], options: argparse.Namespace
) -> LikelihoodRatio | None:
    changes = {name: text for name in _FORMULAS if (text := getattr(options, f"null_{name}"))}
    held = assigned(options, "null_fixed")
    if not changes and held is None:
        return None
    fixed = (keywords["fixed"] or {}) | (held or {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they would pass for the larger fit's
        smaller = fit_with(**keywords | changes | {"fixed": fixed, "start": None})
    if len(smaller.params) > len(fit.params):
        raise InputError("the null model has more parameters than the model; swap the formulas")
    return likelihood_ratio_test(smaller, fit)


def _forecast(
    fit: Fit, options: argparse.Namespace, time_name: str | None, servers_name: str | None
) -> pd.DataFrame | None:
    request: dict[str, Any] = {"steps": options.forecast_steps, "servers": options.forecast_servers}
    if options.forecast is not None:
        table = read_csv(options.forecast, is_main=False)
        own = []
        for keyword, name in (
            ("times", time_name or "time"),
            ("servers", servers_name or "servers"),
        ):
            if name in table.names and request.get(keyword) is None:
                request[keyword] = table.values(table.find(name))
                if not any(named_in(text, [name]) for text in formulas_of(options)):
                    own.append(table.find(name))
        request["covariates"] = TableColumns(table, without=own)
        request["steps"] = None if "times" in request else len(table.cells)
    elif options.forecast_steps is None:
        if options.initial is not None or options.forecast_servers is not None:
            raise InputError("--initial and --forecast-servers need --forecast or --forecast-steps")
        return None
    return fit.forecast(
        **request,
        initial=options.initial,
        confidence_level=options.confidence_level,
        rng=options.rng or 0,
        workers=options.workers,
    )


def table_part(key: str, heading: str, table: pd.DataFrame) -> Part:
    rows = [
        {
            name: cell.isoformat() if hasattr(cell, "isoformat") else cell
            for name, cell in row.items()
        }
        for row in table.to_dict("records")
    ]
    short = dict.fromkeys({"mean", "variance", "cv"} & set(table), "{:.4g}".format)
    return Part({key: rows}, f"{heading}\n{table.to_string(index=False, formatters=short)}")


def _covariance_part(fit: Fit, kind: str) -> Part:
    covariance = fit.cov(kind)
    table = covariance.set_axis(range(1, len(covariance) + 1), axis=1)
    table.insert(0, "std. error", np.sqrt(np.diag(covariance)))
    rows = table.to_string(float_format="{:.4g}".format)
    data = {"cov_kind": kind, "cov": covariance.to_dict()}
    return Part(data, f"Standard errors and covariance ({kind})\n{rows}")


def _staffing_part(found: Any, confidence_level: float) -> Part:
    sure = f"{100 * confidence_level:g}% sure"
    if found.ndim == 1:
        servers, confident = found
        text = f"Servers needed: {servers} at the estimates, and {confident} to be {sure}."
        return Part({"staffing": found.to_dict()}, text)
    # Neighbouring periods with one answer are one row.
    answers = found[["servers", "confident_servers"]]
    changes = (answers != answers.shift()).any(axis=1).cumsum()
    merged = found.groupby(changes).agg(dict.fromkeys(found, "first") | {"end": "last"})
    return table_part("staffing", f"Servers needed, at the estimates and to be {sure}", merged)
