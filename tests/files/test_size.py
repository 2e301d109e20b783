"""Files that unpack to too much are refused without being held."""

import gzip
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or "QFAST_SANITIZED" in os.environ, reason="it caps the address space"
)

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from qfast.cli.main import main
sys.exit(main(["fit", "waits", sys.argv[1]]))
"""


def too_long(path):
    with path.open("wb") as file:
        file.truncate(2**31 + 1)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (too_long, "above the limit of 2 GiB;"),
        (lambda path: path.write_bytes(gzip.compress(b"0" * 2**24) * 999), "once decompressed"),
        (lambda path: path.write_bytes(gzip.compress(b"\n" * 2**24) * 7), "rows, above the limit"),
    ],
)
def test_a_refusal_under_a_cap_on_memory_and_time(tmp_path, write, message):
    write(path := tmp_path / "record")
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, path], capture_output=True, text=True, env=one_thread
    )
    assert done.returncode == 2, done.stderr
    assert message in done.stderr
