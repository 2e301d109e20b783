"""A real SIGINT, sent as a terminal sends it, to a child that has minutes of work before it."""

import contextlib
import os
import runpy
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("long_work.py")
PATIENCE = 30  # seconds, which is far more than stopping takes and less than any of the work


@contextlib.contextmanager
def killed_after(seconds, child):
    timer = threading.Timer(seconds, os.killpg, [child.pid, signal.SIGKILL])
    timer.start()
    try:
        yield
    except BaseException:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        raise
    finally:
        timer.cancel()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.long
def test_ctrl_c_stops_every_kind_of_work_and_leaves_the_library_usable():
    names = list(runpy.run_path(str(SCRIPT))["WORK"])
    with subprocess.Popen(
        [sys.executable, SCRIPT, *names], stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as child:
        for name in names:
            with killed_after(PATIENCE, child):
                assert child.stdout.readline() == "begun\n", name
                os.killpg(child.pid, signal.SIGINT)
                assert child.stdout.readline() == "stopped\n", name
    assert child.returncode == 0
