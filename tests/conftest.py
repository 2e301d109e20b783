from pathlib import Path
from typing import NamedTuple

import pytest

pytest.register_assert_rewrite("checks")

from qfast.cli.main import main  # noqa: E402


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys):
    """Run the command in this process. Text is split at spaces; a path stays whole."""

    def run_command(*parts):
        words = [w for part in parts for w in (part.split() if isinstance(part, str) else [part])]
        status = main([str(word) for word in words])
        return Outcome(status, *capsys.readouterr())

    return run_command


@pytest.fixture
def measured():
    """The path of a measured record. Their terms keep them out of the repository."""

    def find(name):
        path = Path(__file__).parents[2] / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the measured record ../shared/data/{name} is absent")
        return path

    return find
