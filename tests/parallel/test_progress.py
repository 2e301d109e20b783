"""Bars on a real terminal, and their absence elsewhere."""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import shared_work
from qfast import progress

pty = pytest.importorskip("pty")
termios = pytest.importorskip("termios")

SCRIPT = Path(__file__).with_name("long_work.py")
SHORT_WORK = (
    "import sys, qfast; qfast.fit_snapshots([3, 5, 4, 4, 2, 3] * 9, servers=9).bootstrap(8)"
    "; print('tqdm' in sys.modules)"
)


@contextlib.contextmanager
def on_a_terminal(*arguments):
    """A child whose stderr is a terminal, and a function that reads that up to a pattern."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))

    def read_until(pattern):
        seen, deadline = b"", time.monotonic() + 60
        while not re.search(pattern, text := seen.decode(errors="ignore")):
            assert select.select([screen], [], [], max(deadline - time.monotonic(), 0))[0], text
            seen += os.read(screen, 4096)
        return text

    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, text=True) as child:
        os.close(terminal)
        try:
            yield child, read_until
        finally:
            child.kill()
            os.close(screen)


@pytest.mark.long
def test_long_work_shows_one_bar_whose_clock_runs_and_which_ctrl_c_clears():
    bars = {
        "bootstrap on threads": r"Bootstrap: +0%\|.*\| [\d,]+/1,000,000 \[00:\d\d<",
        "bias correction": r"Bias correction: [\d,]+ refits \[00:\d\d\]",
        "cross-entropy": r"Cross-entropy: \d+ rounds \[00:\d\d\]",
        "stray counts": r"Fitting \[00:(?!01)\d\d\]",
    }
    with on_a_terminal(SCRIPT, *bars) as (child, read_until):
        for bar in bars.values():
            assert child.stdout.readline() == "begun\n"
            text = read_until(f"(?s){bar}.*{bar}")
            child.send_signal(signal.SIGINT)
            assert child.stdout.readline() == "stopped\n"
            text += read_until(r"\r +\r")
            assert "[00:00" not in text  # the second before it appeared counts too
            assert "\n" not in text  # as a bar within a bar would need


@pytest.fixture
def without_delay(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", -1)


@pytest.mark.usefixtures("without_delay")
def test_there_is_no_bar_in_a_pipe(capfd):
    shared_work.result_of("mismatch test", 2)
    assert capfd.readouterr() == ("", "")


@pytest.mark.long
def test_short_work_on_a_terminal_does_not_even_import_tqdm():
    slow_machine = "import qfast.progress; qfast.progress._DELAY = 60; "
    with on_a_terminal("-W", "ignore", "-c", slow_machine + SHORT_WORK) as (child, _):
        assert child.stdout.read() == "False\n"


@pytest.mark.usefixtures("without_delay")
@pytest.mark.parametrize(
    ("name", "label"),
    [("mismatch test", "Mismatch test"), ("regenerative bootstrap", "Bootstrap")],
)
def test_a_notebook_gets_a_bar(name, label, monkeypatch, capsys):
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    shared_work.result_of(name, 2)
    assert re.search(rf"{label}: +\d+%", capsys.readouterr().err)
