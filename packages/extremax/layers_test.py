"""What each layer may import. The order of the packages is checked with their BUILD files."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from extremax import solvers

ROOT = Path(__file__).parent


def imported(package):
    names = set()
    for file in [*(ROOT / package).rglob("*.py"), *ROOT.glob(f"{package}.py")]:
        nodes = [] if file.name.endswith("_test.py") else ast.walk(ast.parse(file.read_bytes()))
        for node in nodes:
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


@pytest.mark.parametrize(
    ("package", "barred"),
    [
        ("pipeline", "matplotlib jinja2 rich extremax.report extremax.api extremax.jobs"),
        ("runtime", "matplotlib jinja2 extremax.pipeline extremax.report"),
        ("readers", "extremax.pipeline extremax.report"),
        ("jobs", "extremax.analysis"),
    ],
)
def test_a_layer_imports_nothing_that_it_should_not_know(package, barred):
    names = imported(package)
    assert any(name.startswith("extremax.store") for name in names)
    assert [name for name in names if name.startswith(tuple(barred.split()))] == []


def test_the_pipeline_loads_no_words_and_analyze_nothing_that_draws():
    script = (
        "import sys, extremax.pipeline.run\n"
        "assert not {'extremax.report', 'jinja2'} & set(sys.modules)\n"
        "extremax.analyze, extremax.analyze_snapshots\n"
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


_ORDER = (
    "constants sampling settings cuts problem budget runs checks fingerprint entries regime "
    "pilot planning cost gradients modes forecast parameters rare control sensors result run sweep "
    "systems records"
)
STAGES = _ORDER.split()


@pytest.mark.parametrize("stage", STAGES)
def test_a_stage_of_the_pipeline_imports_only_earlier_ones(stage):
    parts = {name.split(".")[2] for name in imported(f"pipeline/{stage}") if ".pipeline." in name}
    assert parts <= set(STAGES[: STAGES.index(stage) + 1])


def test_every_part_of_the_pipeline_is_a_stage_and_none_knows_a_solver():
    files = [path for path in (ROOT / "pipeline").iterdir() if not path.name.startswith(("_", "."))]
    assert {p.stem for p in files if "_test" not in p.name} - {"BUILD"} == set(STAGES)
    used = {name.rpartition(".")[2] for name in imported("pipeline") if ".solvers." in name}
    assert used & set(solvers.__all__) == {"System", "Layout", "rollout"}
