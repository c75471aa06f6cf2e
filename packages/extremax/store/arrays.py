"""The arrays of a checkpoint: an Orbax folder, and the checksums of its files.

Arrays pass through NumPy, so the folder records no device and no sharding, and opens anywhere.
Orbax's handler is used without its `Checkpointer`, which would wait for every host of a cluster.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from etils import epath
from jaxtyping import ArrayLike

from extremax.store.documents import DamagedError
from extremax.store.files import sync_folder

if TYPE_CHECKING:
    from orbax.checkpoint import PyTreeCheckpointHandler

Fingerprint = dict[str, int | str]
"""The `bytes` and the `sha256` of a file."""


@contextlib.contextmanager
def _handler() -> Iterator["PyTreeCheckpointHandler"]:
    # Orbax takes a second to import, which a call that stores nothing should not pay.
    from orbax.checkpoint import PyTreeCheckpointHandler

    # Without OCDBT each array is a plain Zarr folder, and `finalize` has nothing to merge.
    with contextlib.closing(PyTreeCheckpointHandler(use_ocdbt=False)) as handler:
        yield handler


def _fingerprint(file: Path) -> Fingerprint:
    with file.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()
    return {"bytes": file.stat().st_size, "sha256": digest}


def _files(folder: Path) -> dict[str, Path]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file for file in files}


def write_arrays(folder: Path, arrays: list[np.ndarray]) -> dict[str, Fingerprint]:
    """Write `arrays` into a new folder, and return the size and checksum of each file."""
    # Orbax refuses empty arrays; their shape and dtype, which the caller keeps, say everything.
    tree = {f"a{index}": array for index, array in enumerate(arrays) if array.size}
    if not tree:
        return {}
    folder.mkdir()
    try:
        with _handler() as handler:
            handler.save(epath.Path(folder), item=tree)
    except ValueError as error:
        # TensorStore reports the system's errors as ValueError, with the number in the text.
        if code := re.search(r"(?:os_error_code='|OS error )(\d+)", str(error)):
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
        raise
    files = _files(folder)
    for file in files.values():
        with file.open("r+b") as stream:  # Windows syncs only what is open for writing.
            os.fsync(stream.fileno())
    for parent in {file.parent for file in files.values()}:
        sync_folder(parent)
    return {name: _fingerprint(file) for name, file in files.items()}


def verify_arrays(folder: Path, fingerprints: dict[str, Fingerprint]) -> None:
    """Refuse a folder whose files are not those that `write_arrays` wrote."""
    files = _files(folder)
    for name, expected in fingerprints.items():
        if name not in files:
            raise DamagedError(folder.parent, f"{folder.name}/{name} is missing")
        size = files[name].stat().st_size
        if size < int(expected["bytes"]):
            reason = f"is truncated, to {size} of its {expected['bytes']} bytes"
            raise DamagedError(folder.parent, f"{folder.name}/{name} {reason}")
        if size > int(expected["bytes"]) or _fingerprint(files[name]) != expected:
            reason = "has been altered, for its checksum differs"
            raise DamagedError(folder.parent, f"{folder.name}/{name} {reason}")


def read_arrays(folder: Path) -> dict[int, np.ndarray]:
    """The arrays that are not empty, by their index in the list that was written."""
    with _handler() as handler:
        tree = handler.restore(epath.Path(folder))
    return {int(key.removeprefix("a")): np.asarray(array) for key, array in tree.items()}


def as_saved(array: np.ndarray, holder: str, *, narrow: bool) -> ArrayLike:
    """Hand `array` back as the JAX or NumPy object that it was, in 32 bits if `narrow`."""
    if narrow and array.dtype.name in ("float64", "complex128"):
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.complex64)
    if holder == "numpy":
        return array
    if holder == "scalar":
        return array[()]
    held = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)
    if array.dtype.kind in "iu" and not np.array_equal(held, array):
        raise ValueError(
            "The checkpoint holds integers beyond 32 bits. "
            'Call `jax.config.update("jax_enable_x64", True)` before loading it.'
        )
    return jnp.asarray(held.item() if holder == "weak" else held)
