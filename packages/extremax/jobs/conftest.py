"""Jobs as real processes, which can be stopped at a known moment."""

import os
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from extremax.jobs.testing import run_job
from extremax.store.checkpoint import MANIFEST
from extremax.store.run_folder import read_results

# The entry point itself, except that it can freeze in the middle of a chosen write, when the data
# are on the disk under a temporary name. So a signal arrives at a known moment on any machine.
PROGRAM = """
import os, resource, signal, sys
from extremax.jobs.cli import main

def freeze(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(os.environ["FREEZE_AT"]):
        signal.raise_signal(signal.SIGSTOP)  # Sent to the process, it would let this thread run on.

signal.signal(signal.SIGINT, signal.default_int_handler)
if "FREEZE_AT" in os.environ:
    sys.addaudithook(freeze)
if "LARGEST_FILE" in os.environ:
    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(os.environ["LARGEST_FILE"]),) * 2)
main()
"""


class Job(subprocess.Popen):
    def frozen(self):
        deadline = time.monotonic() + 600
        while psutil.Process(self.pid).status() != psutil.STATUS_STOPPED:
            assert self.poll() is None, self.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return self

    def kill_outright(self):
        self.kill()
        self.communicate()
        assert self.returncode == -signal.SIGKILL


@pytest.fixture(scope="session")
def launch():
    """Start `extremax ARGUMENTS` in a new process. None outlives the tests."""
    shared = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    shared |= {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu"}
    shared.pop("EXTREMAX_TRACEBACK", None)
    processes = []

    def launch(arguments, through=(), **environment):
        command = [*through, sys.executable, "-c", PROGRAM, *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        processes.append(Job(command, env=shared | environment, **pipes))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def smoke(request, tmp_path_factory):
    """The folder of a smoke run of the job that the test's module names as `JOB`."""
    folder = tmp_path_factory.mktemp("smoke")
    run_job(request.module.JOB, folder, "--preset", "smoke")
    return folder


def pieces(folder):
    """The chunks and fits of a run, in the order in which they were written."""
    files = [*folder.glob("stages/**/*.npz"), *folder.glob(f"fits/**/{MANIFEST}")]
    files.sort(key=lambda file: file.stat().st_mtime_ns)
    return [(file.parent if file.name == MANIFEST else file).relative_to(folder) for file in files]


def remove(folder, names):
    for path in (folder / name for name in names):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


@pytest.fixture
def survives_kills(launch, tmp_path_factory):
    """Check that the run which finished in a folder gives the same results after being killed.

    Its late pieces and every other early one are taken away, so that each stage has to be both
    read back and continued. With `kill`, a real process is also killed in the middle of a write.
    With EXTREMAX_KILL_EVERY_STAGE=1, processes start from nothing and one is killed in each stage.
    """

    def check(job, finished, *flags, kill=False):
        folder, order = tmp_path_factory.mktemp("killed") / "run", pieces(finished)
        if everywhere := os.environ.get("EXTREMAX_KILL_EVERY_STAGE"):
            stages = {piece.parent if piece.stem.isdigit() else piece: piece for piece in order}
            targets = [*sorted(stages.values(), key=order.index), "projection", "results.json"]
        else:
            late = len(order) * 3 // 4
            shutil.copytree(finished, folder)
            remove(folder, [*order[late:], "results.json", "report.html"])
            targets = [order[late]] * kill

        arguments = [job, *flags, "--devices", "2", "--out", folder]
        cache = str(folder.with_name("cache"))
        for target in targets:
            options = {"FREEZE_AT": str(folder / target), "XDG_CACHE_HOME": cache}
            launch(arguments, **options).frozen().kill_outright()
            assert list(folder.rglob("*.partial"))
            assert not (folder / target).exists()
        if not everywhere:
            remove(folder, order[::2])
        assert run_job(job, folder, *flags) == read_results(finished)
        assert not list(folder.rglob("*.partial"))

    return check
