"""What happens to real processes: kills, Ctrl-C, full disks, rivals, and clusters on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import extremax
from extremax.store.run_folder import read_results

JOB = """kflow-control --preset smoke --resolution 16 --burn-in 8 --runs 2 --time 24 --test-runs 2
    --test-time 24 --gradient-samples 48 --horizon 1 --lead 1 --sigmas 0.5 --control-runs 2
    --control-time 4 --settling-time 1 --devices 1"""
PATIENCE = 600

# The entry point itself, except that it can freeze in the middle of a chosen write, when the data
# are on the disk under a temporary name. So a signal arrives at a known moment on any machine.
PROGRAM = """
import os, resource, signal, sys
from extremax.jobs.cli import main

def freeze(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(os.environ["FREEZE_AT"]):
        os.kill(os.getpid(), signal.SIGSTOP)

signal.signal(signal.SIGINT, signal.default_int_handler)
if "FREEZE_AT" in os.environ:
    sys.addaudithook(freeze)
if "LARGEST_FILE" in os.environ:
    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ["LARGEST_FILE"]),) * 2)
main()
"""


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Start the job in a new process. All share a compilation cache, and none outlives us."""
    shared = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    shared |= {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "JAX_PLATFORMS": "cpu",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("cache")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_DISABLE_MOST_OPTIMIZATIONS": "1",
    }
    shared.pop("EXTREMAX_TRACEBACK", None)
    processes = []

    def start(folder, *flags, through=(), **environment):
        command = [*through, sys.executable, "-c", PROGRAM, *JOB.split(), "--out", folder, *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        processes.append(subprocess.Popen(command, env=shared | environment, **pipes))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def reference(start, tmp_path_factory):
    """The folder of a run that nothing disturbed."""
    folder = tmp_path_factory.mktemp("reference")
    finish(start(folder))
    return folder


def frozen(process):
    deadline = time.monotonic() + PATIENCE
    while psutil.Process(process.pid).status() != psutil.STATUS_STOPPED:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return process


def kill(process):
    process.kill()
    process.communicate()
    assert process.returncode == -signal.SIGKILL


def finish(process):
    output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output


def complaint(process, status=1):
    """The one line with which a process gives up."""
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == status, errors
    assert len(errors.splitlines()) == 1, errors
    return errors


def saved(folder):
    """Each finished file's content, and its inode, which changes if it is written again."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {
        path: (path.stat().st_ino, path.read_bytes())
        for path in files
        if not any(part.endswith((".partial", ".lock")) for part in path.parts)
    }


def test_a_run_survives_every_mishap_and_gives_the_same_results(start, reference, tmp_path):
    folder = tmp_path / "mes essais" / "écoulement n°1"

    first = frozen(start(folder, FREEZE_AT="training/0003.npz"))
    assert f"in use by another run (process {first.pid})" in complaint(start(folder))
    kill(first)
    assert list(folder.rglob("*.partial"))
    before = saved(folder)

    cache = str(tmp_path / "cache on the full disk")
    message = complaint(start(folder, LARGEST_FILE="512", JAX_COMPILATION_CACHE_DIR=cache))
    assert f"Cannot write {folder}" in message
    assert saved(folder) == before

    interrupted = frozen(start(folder, FREEZE_AT="gradients/0000.npz"))
    interrupted.send_signal(signal.SIGINT)
    interrupted.send_signal(signal.SIGCONT)
    message = complaint(interrupted, status=130)
    assert "To resume, run the same command" in message
    assert f"'{folder}'" in message

    kill(frozen(start(folder, FREEZE_AT="fits/modes")))
    kill(frozen(start(folder, FREEZE_AT="results.json")))
    assert not (folder / "results.json").exists()
    assert "training: resumed" in finish(start(folder))

    assert before.items() <= saved(folder).items()
    assert not list(folder.rglob("*.partial"))
    assert read_results(folder) == read_results(reference)
    np.testing.assert_array_equal(
        extremax.load(folder / "controller").projection.psi,
        extremax.load(reference / "controller").projection.psi,
    )


def test_other_settings_on_a_used_folder_are_refused(start, reference):
    before = saved(reference)
    assert "seed is 0 there and 1 here" in complaint(start(reference, "--seed", "1"))
    assert saved(reference) == before


def test_someone_elses_folder_is_left_alone(start, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "not a run folder, and holds report.html" in complaint(start(tmp_path))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("report.html", "mine")
    ]


def test_an_unwritable_folder_gives_one_message(start, tmp_path):
    # Root ignores permissions, unless it gives that power up.
    through = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    tmp_path.chmod(0o555)
    if through and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere, and there is no setpriv to stop that")
    if subprocess.run([*through, "test", "!", "-w", tmp_path], check=False).returncode:
        pytest.skip("permissions cannot be made to apply here")
    message = complaint(start(tmp_path / "run", through=through))
    assert f"Cannot write {tmp_path / 'run'}: permission is denied" in message


def cluster(start, folder, *second_flags, **environment):
    """Two processes on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as spare:
        flags = ["--coordinator", f"127.0.0.1:{spare.getsockname()[1]}", "--processes", "2"]
    first = start(folder, *flags, "--process", "0", **environment)
    return first, start(folder, *flags, "--process", "1", *second_flags)


def test_two_processes_resume_after_either_dies_and_find_the_same_modes(start, reference, tmp_path):
    first, second = cluster(start, tmp_path, FREEZE_AT="burn-in/0002.npz")
    kill(frozen(first))
    second.communicate(timeout=PATIENCE)
    assert second.returncode != 0

    first, second = cluster(start, tmp_path, FREEZE_AT="test/0002.npz")
    frozen(first)
    kill(second)
    first.send_signal(signal.SIGCONT)
    errors = first.communicate(timeout=PATIENCE)[1]
    assert first.returncode == 1, errors
    assert "Lost contact with another process" in errors
    assert "Traceback" not in errors

    first, second = cluster(start, tmp_path)
    output = finish(first)
    assert "on 2 cpu devices" in output
    assert "modes: resumed" in output
    assert "Report" not in finish(second)

    together, alone = (extremax.load(folder / "projection") for folder in (tmp_path, reference))
    for name in ("phi", "psi", "singular_values"):
        expected = np.asarray(getattr(alone, name))
        tolerance = 1e-3 * np.abs(expected).max()
        np.testing.assert_allclose(getattr(together, name), expected, atol=tolerance)


def test_processes_with_different_settings_are_refused(start, tmp_path):
    first, second = cluster(start, tmp_path, "--seed", "1")
    errors = [process.communicate(timeout=PATIENCE)[1] for process in (first, second)]
    assert 0 not in (first.returncode, second.returncode)
    assert "Process 1 has another job, other settings" in "".join(errors)
    assert not list(tmp_path.iterdir())
