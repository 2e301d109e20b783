"""Formulas, covariates and the calendar."""

import math

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pytest

from checks import quiet_fit
from qfast import InputError, MMc

ROWS = 500
TIMES = pd.date_range("2024-12-20", periods=ROWS, freq="5h")
COUNTS = MMc(3, 0.5, math.inf).simulate_snapshots(np.arange(ROWS), rng=1)
_RNG = np.random.default_rng(1)
TABLE = pd.DataFrame(
    {
        "x": _RNG.normal(size=ROWS),
        "big": _RNG.integers(10**6, 10**7, ROWS),
        "site": _RNG.choice(["north", "south", "east"], ROWS),
        "wet": _RNG.random(ROWS) < 0.3,
        "two words": _RNG.random(ROWS),
        "df": np.nan,
    }
)


def fit(formula, covariates=TABLE, times=TIMES):
    return quiet_fit(
        COUNTS, times, servers=math.inf, covariates=covariates, arrival_formula=formula
    )


@pytest.mark.parametrize(
    "formula",
    [
        "x",
        "~ x * big - 1",
        "`two words` + x:`two words`",
        "site * x + wet",
        "C(site, contr.sum)",
        "bs(x, df=4)",
        "0 + cr(x, df=3)",
        "poly(x, 2) + center(big) + np.log(big)",
        "C(hour // 6) + I(weekday >= 5) + C(month) + elapsed",
    ],
)
def test_rates_are_formulaics_terms_times_the_coefficients(formula):
    start = TIMES[:-1]
    rows = TABLE[1:].assign(
        hour=start.hour,
        weekday=start.day_of_week,
        month=start.month,
        elapsed=5 * 3600.0 * np.arange(ROWS - 1),
    )
    matrix = formulaic.model_matrix(formula, rows)
    found = fit(formula)
    assert list(found.params.index[:-1]) == [f"arrival.{name}" for name in matrix.columns]
    expected = np.exp(matrix.to_numpy(float) @ found.params.to_numpy()[:-1])
    np.testing.assert_allclose(found.queue.arrival_rates, expected, rtol=1e-9)


def test_powers_of_whole_numbers_do_not_wrap_round():
    floats = TABLE.astype({"big": float})
    assert fit("I(big ** 4)").loglik == pytest.approx(fit("I(big ** 4)", floats).loglik, abs=1e-9)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.to_dict("list"),
        lambda table: pl.DataFrame(table.to_dict("list")),
        lambda table: table.to_records(index=False),
        lambda table: table.convert_dtypes(),
        lambda table: table[table.columns[::-1]].set_axis(range(ROWS, 0, -1)),
    ],
)
def test_kinds_of_table(convert):
    formula = "x + site + wet + big"
    pd.testing.assert_series_equal(fit(formula, convert(TABLE)).params, fit(formula).params)


def test_declared_categories_set_the_reference_level():
    sites = pd.Categorical(TABLE["site"], ["unused", "south", "north", "east"])
    names = fit("site", {"site": sites}).params.index
    assert list(names[1:3]) == ["arrival.site[T.north]", "arrival.site[T.east]"]


def test_a_users_column_beats_the_calendar():
    assert fit("hour", {"hour": TABLE["x"]}).loglik == pytest.approx(fit("x").loglik, abs=1e-9)


def test_the_first_row_needs_no_covariates():
    blank = TABLE.assign(x=TABLE["x"].mask(TABLE.index == 0), site=["nowhere", *TABLE["site"][1:]])
    pd.testing.assert_series_equal(fit("x + site", blank).params, fit("x + site").params)


@pytest.mark.parametrize("formula", ["x", "bs(x, df=4)", "site"])
def test_a_missing_covariate_names_its_row(formula):
    with pytest.raises(InputError, match="row 7: the value is missing"):
        fit(formula, TABLE.drop(index=7).reindex(TABLE.index))


def test_a_formula_may_fill_blanks_itself():
    blanks = TABLE.assign(site=TABLE["site"].where(TABLE["site"] != "east"))
    assert fit("site.fillna('east')", blanks).loglik == pytest.approx(fit("site").loglik, abs=1e-9)


def test_collinear_terms_are_named():
    day = TIMES.day_of_week
    table = {"x": TABLE["x"], "sat": day == 5, "sun": day == 6, "weekend": day >= 5}
    with pytest.raises(InputError, match="collinear: weekend is a combination of sat, sun,"):
        fit("x + sat + sun + weekend", table)
    with pytest.raises(InputError, match="collinear: y is a combination of Intercept, x,"):
        fit("x + y", {"x": TABLE["x"], "y": 1e6 * TABLE["x"] + 1e9})


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("x + rain", {}, "rain.*The variables are x, big, site"),
        ("x +", {}, "is not valid"),
        ("I(x +)", {}, "is not valid"),
        ("big ~ x", {}, "right-hand side"),
        ("0", {}, "no terms"),
        (3, {}, "must be text"),
        ("log(x)", {"x": [1, 1, 2, 0, *[1] * (ROWS - 4)]}, r"row 3: the term log\(x\) is -inf"),
        ("x", {"x": [1, 1, math.inf, *[1] * (ROWS - 3)]}, "row 2: inf is not finite"),
        ("x", {"x": [1, 1, "n.a.", *[1] * (ROWS - 3)]}, "row 2: 'n.a.' is not a number"),
        ("x", {"x": 0.0}, "the term x is 0 throughout"),
        ("x", {"x": 2.0}, "x is a combination of Intercept"),
    ],
)
def test_bad_formulas_and_columns(formula, changes, message):
    with pytest.raises(InputError, match=message):
        fit(formula, TABLE.assign(**changes))


def test_covariates_of_the_wrong_shape():
    with pytest.raises(InputError, match="has 499 rows, but needs 500"):
        fit("x", TABLE[1:])
    with pytest.raises(InputError, match="named columns"):
        fit("x", np.ones((ROWS, 2)))


def test_the_calendar_needs_timestamps():
    with pytest.raises(InputError, match="hour needs the times to be timestamps"):
        fit("C(hour)", None, np.arange(ROWS))
