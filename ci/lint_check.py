"""Style and types. `.ci/run` runs this with pytest."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "command",
    [["ruff", "check"], ["ruff", "format", "--check"], ["pyright", "--pythonpath", sys.executable]],
    ids=["ruff check", "ruff format", "pyright"],
)
def test_nothing_is_reported(command):
    checkout = Path(__file__).parents[1]
    run = subprocess.run([sys.executable, "-m", *command], cwd=checkout)
    assert run.returncode == 0
