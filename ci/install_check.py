"""The package as users install it, outside the checkout. `.ci/run` runs this with pytest."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest

CHECKOUT = Path(__file__).absolute().parents[1]
LOCK = CHECKOUT / "third_party" / "requirements.txt"
UV = [sys.executable, "-m", "uv"]
QUICKLY = "XLA_FLAGS=--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1"

IMPORT_EVERYTHING = """
import importlib, pkgutil, extremax
assert "site-packages" in extremax.__file__
for module in pkgutil.walk_packages(extremax.__path__, "extremax."):
    if not module.name.endswith(("__main__", "sklearn")):
        importlib.import_module(module.name)
"""
EXPORT = """
import extremax, jax, numpy as np
controller = extremax.load("run/controller")
extremax.export(controller, "controller.jax")
# Over many sizes, so that some states lie where the controller acts.
noise = np.random.default_rng(0).normal(size=(*controller.state_shape, 24))
states = np.moveaxis(noise * np.geomspace(0.1, 100, 24), -1, 0).astype(controller.dtype)
np.savez("expected.npz", states=states, forcing=jax.vmap(controller)(states))
"""
CALL_EXPORTED = """
import importlib.util, pathlib, jax, numpy as np
assert not any(importlib.util.find_spec(name) for name in ("extremax", "equinox"))
controller = jax.export.deserialize(bytearray(pathlib.Path("controller.jax").read_bytes()))
np.save("forcing.npy", controller.call(np.load("expected.npz")["states"]))
"""


def run(*command, cwd):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        command, cwd=cwd, env=variables, check=True, stdout=subprocess.PIPE
    ).stdout


def interpreter(version):
    """Find a Python on PATH, or among those that uv or pyenv has installed."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for request in (version, *pyenv.glob(f"versions/{version}.*/bin/python")):
        found = subprocess.run([*UV, "python", "find", "--system", request], capture_output=True)
        if found.returncode == 0:
            return os.fsdecode(found.stdout.strip())
    pytest.skip(f"Python {version} is not installed; `uv python install {version}` adds it")


def install(folder, python, *requirements):
    run(*UV, "venv", "--quiet", "--python", python, folder, cwd=folder.parent)
    run(*UV, "pip", "install", "--quiet", "--python", folder, *requirements, cwd=folder.parent)
    return folder / "bin"


def run_smoke_job(programs, cwd):
    run(programs / "extremax", "kflow-control", "--preset", "smoke", "--out", "run", cwd=cwd)
    assert json.loads((cwd / "run" / "results.json").read_text())["threshold"] > 0
    assert "<img" in (cwd / "run" / "report.html").read_text(encoding="utf-8")
    for checkpoint in ("projection", "classifier", "controller"):
        assert any((cwd / "run" / checkpoint).iterdir())


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source distribution, which is thereby checked too."""
    folder = tmp_path_factory.mktemp("dist")
    run(*UV, "build", "--quiet", "--python", sys.executable, "-o", folder, CHECKOUT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    """A folder with the last commit installed at the locked versions, and its smoke run."""
    folder = tmp_path_factory.mktemp("git")
    url = f"extremax @ git+{CHECKOUT.as_uri()}"
    run_smoke_job(install(folder / "venv", sys.executable, "--constraint", LOCK, url), folder)
    return folder


def test_the_wheel_holds_the_package_and_its_templates_but_no_tests(wheel):
    packages = CHECKOUT / "packages"
    expected = {
        file.relative_to(packages).as_posix()
        for file in packages.rglob("*")
        if file.is_file()
        and not {"testdata", "__pycache__", "BUILD", "conftest.py"}
        & set(file.parts[len(packages.parts) :])
        and not file.name.endswith("_test.py")
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected


def test_the_wheel_runs_on_python_3_11_at_the_lowest_versions(wheel, tmp_path):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    lowest = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    assert all("==" in requirement for requirement in lowest), "Give each a lower bound."
    programs = install(tmp_path / "venv", interpreter("3.11"), wheel, *lowest)
    run(programs / "python", "-c", IMPORT_EVERYTHING, cwd=tmp_path)
    run_smoke_job(programs, tmp_path)


def test_the_wheel_runs_on_python_3_13_at_the_newest_versions(wheel, tmp_path):
    run_smoke_job(install(tmp_path / "venv", interpreter("3.13"), wheel), tmp_path)


def test_an_install_from_a_git_url_runs(from_git):
    origin = next(from_git.glob("venv/lib/*/site-packages/extremax-*/direct_url.json"))
    head = run("git", "rev-parse", "HEAD", cwd=CHECKOUT).decode().strip()
    assert json.loads(origin.read_text())["vcs_info"]["commit_id"] == head


def test_an_exported_controller_gives_the_same_forcing_with_jax_alone(from_git):
    run(from_git / "venv" / "bin" / "python", "-c", EXPORT, cwd=from_git)
    bare = install(from_git / "bare", sys.executable, "--constraint", LOCK, "jax", "flatbuffers")
    run(bare / "python", "-c", CALL_EXPORTED, cwd=from_git)
    expected = np.load(from_git / "expected.npz")["forcing"]
    assert np.abs(expected).max() > 0
    for forcing, wanted in zip(np.load(from_git / "forcing.npy"), expected, strict=True):
        np.testing.assert_allclose(forcing, wanted, rtol=0, atol=1e-4 * np.abs(wanted).max())


@pytest.fixture(scope="module")
def study(wheel, tmp_path_factory):
    """Runs a case study, small by default, with its extra at the lower bounds, and draws it."""
    folder = tmp_path_factory.mktemp("studies")
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    extras = (project["optional-dependencies"][name] for name in ("grid", "seizures", "heat-waves"))
    lowest = [requirement.replace(">=", "==") for extra in extras for requirement in extra]
    programs = install(folder / "venv", sys.executable, "--constraint", LOCK, wheel, *lowest)
    shutil.copytree(CHECKOUT / "docs" / "studies", folder, dirs_exist_ok=True)

    def figures(name, *patterns, size="small"):
        command = "env", QUICKLY, programs / "python", "pictures.py", name, "0", size
        said = run(*command, cwd=folder).decode()
        assert (folder / f"study-{name.replace('_', '-')}.png").is_file()
        return [float(x) for pattern in patterns for x in re.search(pattern, said).groups()]

    return figures


def test_the_grid_study_foretells_the_events_of_a_direct_run(study):
    events, hours = study("grid", r"(\d+) events in (\d+) hours")
    assert hours / 3 < events < 3 * hours


def test_the_seizure_study_finds_the_focus_and_lessens_the_seizures_in_vbjax(study):
    planted, found, free, held = study(
        "seizures",
        r"region (\d+)\. CoBRAS finds (\d+)",
        r"of 0\.000 rms: (\d+)",
        r"Feedback of \S+ rms: (\d+)",
        size="full",  # On the small one's short runs, a law is often refused, as rounding has it.
    )
    assert found == planted
    assert held < free / 2


def test_the_heat_wave_study_finds_a_change_that_does_more_than_a_random_one(study):
    free, random, worst = study("heat_waves", r"at worst: (\S+) (\S+) (\S+)")
    assert worst - free > 3 * abs(random - free)
