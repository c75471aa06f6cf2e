"""The folder in which a run keeps its stages, checkpoints and results, so that it can resume."""

import contextlib
import errno
import logging
import math
import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import PyTree
from numpy.typing import DTypeLike

from extremax._checks import Integer
from extremax.store import checkpoint, files, ownership
from extremax.store.chunks import read_chunk, verify_chunk, write_chunk
from extremax.store.documents import DamagedError, plain
from extremax.store.files import PathLike
from extremax.store.results import RESULTS, read_results, write_results

__all__ = ["RunFolder", "read_results"]

_STAGES = "stages"

_log = logging.getLogger(__name__)


class RunFolder:
    """A context manager that holds a folder for one run. Every write is all or nothing.

    Args:
        path: A folder that is new, empty, or holds a run of the same job and settings.
        job: The name of the job.
        settings: All that the results depend on.
        writer: False on the other hosts of a cluster. They take no lock and their writes do
            nothing, so that every host can run the same code.
        defaults: The values to assume for settings that were added after the folder was made.
    """

    def __init__(
        self,
        path: PathLike,
        job: str,
        settings: Mapping[str, object],
        *,
        writer: bool = True,
        defaults: Mapping[str, object] | None = None,
    ) -> None:
        self.path = files.absolute(path)
        self.job = job
        self.settings = plain(settings, "settings")
        self.writer = writer
        self._defaults = plain(defaults or {}, "defaults")
        self._claim: contextlib.ExitStack | None = None
        self._verified: set[tuple[int | str, ...]] = set()

    def __enter__(self) -> "RunFolder":
        run = (self.path, self.job, self.settings, self._defaults)
        with contextlib.ExitStack() as stack:
            if self.writer:
                stack.enter_context(ownership.claim(*run))
                with files.writing_to(self.path):
                    for folder in [self.path, *(self.path / _STAGES).glob("**/")]:
                        files.remove_partials(folder)
            else:
                ownership.require_same_run(*run)
            self._claim = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._claim is not None:
            self._claim.close()
        self._claim = None

    def has(self, name: str) -> bool:
        """Whether the chunk or checkpoint `name` is whole. A damaged one is logged, and absent."""
        try:
            if self._chunk(name).is_file():
                self._verify(name)
            elif self._is_checkpoint(name):
                checkpoint.verify(self._inside(name))
            else:
                return False
        except DamagedError as error:
            _log.warning("%s is damaged: %s. Computing it again.", error.path, error.reason)
            return False
        return True

    def write(self, name: str, arrays: Mapping[str, object]) -> None:
        """Keep `arrays` as the chunk `name`, such as `"training/0003"`."""
        if self._is_checkpoint(name):
            raise ValueError(f"{name} is already a checkpoint. Give the chunk another name.")
        if self._may_write():
            write_chunk(self._chunk(name), name, arrays)

    def read(self, name: str) -> dict[str, np.ndarray]:
        """The arrays of the chunk `name`. A damaged chunk raises a `ValueError`."""
        self._verify(name)
        return read_chunk(self._chunk(name))

    def save(self, name: str, thing: PyTree) -> None:
        """Keep a fitted object as the checkpoint `name`, which `extremax.load` opens."""
        if self._chunk(name).is_file():
            raise ValueError(f"{name} is already a chunk. Give the checkpoint another name.")
        if self._may_write():
            checkpoint.save(self._inside(name), thing)

    def load(self, name: str) -> PyTree:
        """The object in the checkpoint `name`."""
        return checkpoint.load(self._inside(name))

    def write_text(self, name: str, text: str) -> Path:
        """Write the UTF-8 file `name`, and return its path."""
        if self._may_write():
            files.write_atomically(self._inside(name), text)
        return self._inside(name)

    def write_results(self, results: Mapping[str, object]) -> Path:
        """Write `results.json`, and return its path."""
        if self._may_write():
            write_results(self.path, self.job, self.settings, results)
        return self.path / RESULTS

    def spill(self, shape: Sequence[Integer], dtype: DTypeLike) -> np.memmap:
        """An array of zeros on the folder's disk, for data that do not fit in memory.

        Its file has no name, so the system frees it with the array, and after a kill as well.
        """
        shape = tuple(int(length) for length in shape)
        size = max(1, math.prod(shape) * np.dtype(dtype).itemsize)
        folder = self.path if self._may_write() or self.path.is_dir() else None
        with files.writing_to(self.path), tempfile.TemporaryFile(dir=folder) as file:
            free = shutil.disk_usage(folder or tempfile.gettempdir()).free
            if size > free:
                error = files.WriteError(
                    f"This run needs {size / 1e9:.3g} GB of scratch space in {self.path}, whose "
                    f"disk has {free / 1e9:.3g} GB free. Use a larger disk, or fewer samples."
                )
                error.errno = errno.ENOSPC
                raise error
            # A mapped page that finds the disk full kills the process, so take the space now.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.truncate(size)
            return np.memmap(file, dtype=dtype, mode="r+", shape=shape)

    def _may_write(self) -> bool:
        if self._claim is None:
            raise RuntimeError("Write to a RunFolder only inside its `with` block.")
        return self.writer

    def _inside(self, name: str) -> Path:
        if any(part in ("", ".", "..") for part in name.split("/")):
            raise ValueError(f"{name!r} is not a name inside the run folder.")
        return self.path.joinpath(*map(files.allowed_name, name.split("/")))

    def _chunk(self, name: str) -> Path:
        return self.path / _STAGES / f"{self._inside(name).relative_to(self.path)}.npz"

    def _is_checkpoint(self, name: str) -> bool:
        return (self._inside(name) / checkpoint.MANIFEST).is_file()

    def _verify(self, name: str) -> None:
        """Check a chunk, once for each state of its file."""
        status = self._chunk(name).stat()
        state = (name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if state not in self._verified:
            verify_chunk(self._chunk(name), name)
            self._verified.add(state)
