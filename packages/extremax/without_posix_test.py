"""The library where POSIX's modules and calls are missing, as on Windows."""

import errno
import os
import subprocess
import sys
import types

import numpy as np
import pytest

from extremax.store import files
from extremax.store.run_folder import RunFolder

PROGRAM = """
import errno, fcntl, gzip, os, pathlib, signal, sys

# These choose their own calls by the name of the system, which is still Linux.
import psutil, jax, orbax.checkpoint

open_anything, sync_anything, flags = os.open, os.fsync, fcntl.fcntl


def open_file(path, *rest, **options):
    if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("extremax"):
        raise PermissionError(errno.EACCES, "A folder cannot be opened")
    return open_anything(path, *rest, **options)


def sync_written(descriptor):
    if flags(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
        raise OSError(errno.EBADF, "Not open for writing")
    sync_anything(descriptor)


os.open, os.fsync = open_file, sync_written
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
for name in "sched_getaffinity posix_fallocate sysconf getuid geteuid fork O_DIRECTORY".split():
    vars(os).pop(name, None)
for name in "SIGKILL SIGHUP SIGALRM SIGPIPE SIGUSR1 alarm".split():
    vars(signal).pop(name, None)

import numpy as np
import extremax, extremax.jobs.cli
from extremax import solvers
from extremax.runtime import devices
from extremax.store.run_folder import RunFolder

assert devices._cores() >= 1
result = extremax.analyze(
    solvers.Map(lambda x: 3.8 * x * (1 - x), dt=1.0), jax.numpy.sum,
    np.linspace(0.2, 0.7, 4)[:, None], key=jax.random.key(0),
    steps=200, lead=1, rank=1, threshold=0.94, gains=[0.01], out="run",
)
for _ in range(2):
    extremax.save("modes", result.projection)
np.testing.assert_array_equal(extremax.load("modes").phi, result.projection.phi)
rows = "".join(f"{np.sin(k)},{np.cos(k)}\\n" for k in range(100))
pathlib.Path("data.csv.gz").write_bytes(gzip.compress(f"a,b\\n{rows}".encode()))
extremax.read("data.csv.gz")
with RunFolder("other", "job", {}) as folder:
    assert not folder.spill((3, 4), np.float32).any()
"""


def test_analyze_read_save_and_load_work(tmp_path):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert (tmp_path / "run" / "report.html").is_file()


def test_a_second_run_is_refused_by_the_lock_that_windows_has(tmp_path, monkeypatch):
    held = set()

    def locking(descriptor, mode, size):
        region = (os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR))
        if region in held:
            raise PermissionError(errno.EACCES, "Permission denied")
        held.add(region)

    monkeypatch.setattr(files, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    with (
        RunFolder(tmp_path, "job", {}),
        pytest.raises(ValueError, match=rf"in use by another run \(process {os.getpid()}\)"),
        RunFolder(tmp_path, "job", {}),
    ):
        pass


@pytest.mark.parametrize("on_windows", [False, True])
@pytest.mark.parametrize(
    ("name", "escaped"),
    [
        ('SVM on |u|: "a"<b>*?', "SVM on %7Cu%7C%3A %22a%22%3Cb%3E%2A%3F"),
        ("r.m.s./0", "r.m.s%2E/0"),
        ("Aux/0", "%41ux/0"),
        ("control at gain 0.5/0", "control at gain 0.5/0"),
    ],
)
def test_only_windows_changes_a_stages_name(name, escaped, on_windows, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_IS_WINDOWS", on_windows)
    with RunFolder(tmp_path, "job", {}) as folder:
        folder.write(name, {"x": np.ones(1)})
        assert folder.has(name)
        assert folder.read(name)["x"] == 1
    assert (tmp_path / "stages" / f"{escaped if on_windows else name}.npz").is_file()
