"""Add what is new to the record of releases: `python -m extremax.testdata.record`.

It never rewrites an entry, because each stands for programs and files that users already have.
"""

import dataclasses
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import extremax
from extremax import control, solvers, surrogates, svm_jax
from extremax.store.run_folder import read_results
from extremax.testdata import specimens
from extremax.testdata.surface import surface

RELEASED = Path(__file__).parent / "released"
SURFACE, CHECKPOINTS, RUN = (
    RELEASED / "surface.json",
    RELEASED / "checkpoints",
    RELEASED / "run.zip",
)

# What a user typed to start the run that is kept.
COMMAND = """kflow-control --preset smoke --resolution 16 --burn-in 10 --runs 2 --time 24
    --test-runs 2 --test-time 24 --gradient-samples 8 --horizon 1 --lead 1 --sigmas 0.5
    --control-runs 2 --control-time 4 --settling-time 1"""


def outputs(thing: Any, state: np.ndarray) -> dict[str, np.ndarray]:
    """What a user would get from `thing`: its answers, or for a mere record its numbers."""
    if isinstance(thing, solvers.System):
        found = {"forced": thing(state, 0.5 * state), "dt": thing.dt}
    elif isinstance(thing, control.Controller):
        found = {"forcing": thing(state)}
    elif isinstance(thing, control.OutputFeedback):
        readings = np.where(state > 0.2, np.nan, state).reshape(-1, *thing.reading_shape)
        memory, found = thing.start(readings[0]), {}
        for step, reading in enumerate(readings):
            memory, found[f"forcing {step}"] = thing.step(memory, reading)
    elif isinstance(thing, control.InputFeedback):
        memory, found = thing.start(state), {}
        for step in range(8):
            memory, commands = thing.step(memory, np.roll(state, step))
            found |= {f"{name} {step}": value for name, value in commands.items()}
    elif isinstance(thing, svm_jax.SVM):
        methods = ("decision", "gradient", "warning_level")
        found = {method: getattr(thing, method)(state.T) for method in methods}
    elif isinstance(thing, surrogates.Forecaster):
        found = {"decision": thing.decision(state), "probability": thing(state)}
        found |= {"along": thing.along(np.tile(state, (6, 1)))} if thing.past else {}
    elif isinstance(thing, surrogates.DrivenSurrogate):
        found = {"next": thing(jnp.asarray(state), jnp.asarray(state[0, :1]))}
    elif isinstance(thing, solvers.Graph):
        found = {"diffusion": thing.diffusion(state[0])}
    elif hasattr(thing, "encode"):
        found = {"z": thing.encode(state), "energy": thing.energy}
        found |= {"decoded": thing.decode(found["z"])} if hasattr(thing, "decode") else {}
    else:
        found = dict(numbers(thing, type(thing).__name__))
    return {name: np.asarray(value) for name, value in found.items()}


def numbers(value: Any, where: str) -> Iterator[tuple[str, Any]]:
    """Each number or array inside `value`, with the way to it."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple | list):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from numbers(item, f"{where}.{key}")
    elif value is not None and not isinstance(value, str):
        yield where, value


def run_job(arguments: list[str], folder: Path) -> str:
    """Run a job as a user would, and return what it printed."""
    command = [sys.executable, "-m", "extremax", *arguments, "--devices", "1", "--out", str(folder)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def unpack(archive: Path, folder: Path) -> Path:
    """Folders are kept zipped, because Bazel cannot hand a test a path with a space in it."""
    shutil.unpack_archive(archive, folder)
    return folder


def _pack(folder: Path, archive: Path) -> None:
    shutil.make_archive(str(archive.with_suffix("")), "zip", folder)


def _record_surface() -> None:
    pinned = json.loads(SURFACE.read_text()) if SURFACE.exists() else {}
    SURFACE.write_text(json.dumps(surface() | pinned, indent=0, sort_keys=True) + "\n")


def _record_checkpoints() -> None:
    for name in specimens.BUILDERS:
        if name not in specimens.HOLD_CODE and not (CHECKPOINTS / f"{name}.zip").exists():
            thing = specimens.specimen(name)
            state = specimens.probe(thing)
            expected = outputs(thing, state)
            with tempfile.TemporaryDirectory() as scratch:
                extremax.save(scratch, thing)
                _pack(Path(scratch), CHECKPOINTS / f"{name}.zip")
            np.savez(CHECKPOINTS / f"{name}.npz", state=state, **expected)
            print(f"Added the checkpoint {name}")


def _record_run() -> None:
    """Keep a run as a kill halfway through its last stage would leave it, and its results."""
    if RUN.exists():
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder, kept = Path(scratch, "whole"), Path(scratch, "kept")
        run_job(COMMAND.split(), folder)
        results = read_results(folder)
        chunks = sorted(folder.glob("stages/**/*.npz"), key=lambda file: file.stat().st_mtime_ns)
        last = [chunk for chunk in chunks if chunk.parent == chunks[-1].parent]
        for chunk in last[len(last) // 2 :]:
            chunk.unlink()
        finished = ("projection", "classifier", "controller", "report.html", "results.json")
        shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("*.lock", *finished))
        _pack(kept, RUN)
    del results["versions"]
    record = {"arguments": COMMAND.split(), "numbers": dict(numbers(results, "results"))}
    RUN.with_suffix(".json").write_text(json.dumps(record, indent=0) + "\n")
    print("Added the run folder")


if __name__ == "__main__":
    CHECKPOINTS.mkdir(parents=True, exist_ok=True)
    _record_checkpoints()
    _record_run()
    _record_surface()
