"""Every example runs as a user would run it."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).absolute().parent


SLOW = {"scipy_simulator.py", "compiled_simulator.py", "foreign_simulator.py", "lienard.py"}


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(path, id=path.name, marks=[pytest.mark.slow] * (path.name in SLOW))
        for path in sorted(DOCS.glob("examples/*.py"))
    ],
)
def test_the_example_runs(example, tmp_path):
    variables = os.environ | {"PYTHONPATH": str(DOCS.parent / "packages")}
    command = [sys.executable, example]
    run = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
