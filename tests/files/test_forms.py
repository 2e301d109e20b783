"""Every form of a file, for every kind of record, gives the clean file's result."""

import io

import pandas as pd
import pytest

import qfast
from checks import close_to, strict_json
from forms import FORMS, KINDS, clean, prometheus, record_of, stamped

pytestmark = pytest.mark.long

# With no names, nothing tells a probe's second column from a departure.
NAMED = {("probes", "no header"): "--arrivals 1 --sojourns 2"}
CLEAN_RESULTS = {}


@pytest.fixture
def fitted(run, tmp_path):
    def fit(kind, content, flags=""):
        path = tmp_path / "export"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        usual = "--time-unit s --method wald --json"
        outcome = run("fit", kind, path, record_of(kind).flags, usual, flags)
        assert outcome.status == 0, outcome.err
        result = strict_json(outcome.out)
        return result["params"] | {name: result[name] for name in ("loglik", "nobs")}

    return fit


@pytest.fixture
def expected(fitted, kind):
    if kind not in CLEAN_RESULTS:
        CLEAN_RESULTS[kind] = fitted(kind, clean(record_of(kind)))
    return close_to(CLEAN_RESULTS[kind], 1e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_command_gives_the_clean_result(fitted, expected, kind, form):
    write, flags = FORMS[form] if isinstance(FORMS[form], tuple) else (FORMS[form], "")
    assert fitted(kind, write(record_of(kind)), NAMED.get((kind, form), flags)) == expected


@pytest.mark.parametrize("kind", ["snapshots", "path", "waits", "probes"])
def test_a_prometheus_series_gives_the_clean_result(fitted, expected, kind):
    assert fitted(kind, prometheus({"a": stamped(record_of(kind))})) == expected


@pytest.mark.filterwarnings("ignore::qfast.FitWarning")
@pytest.mark.parametrize("form", FORMS)
def test_python_reads_the_same_times(form):
    write, flags = FORMS[form] if isinstance(FORMS[form], tuple) else (FORMS[form], "")
    record = record_of("jobs")
    content = write(record)
    flag, _, value = flags.partition(" ")
    keywords = {flag[2:].replace("-", "_"): value} if flags else {}
    file = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    table = qfast.read_table(file, **keywords).rename(columns=str.lower)
    names = ["column1", "column2", "column3"] if form == "no header" else record.times
    found = table[names].sort_values(names)
    offsets = found.sub(found.iloc[0, 0])
    if offsets.dtypes.iloc[0].kind == "m":
        offsets = offsets / pd.Timedelta(1, "s")
    wanted = record.frame - record.frame.iloc[0, 0]
    assert offsets.to_numpy(float) == pytest.approx(wanted.to_numpy(), abs=1e-9, nan_ok=True)
