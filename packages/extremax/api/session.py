"""The run folder and the progress of a call in Python."""

import contextlib
import hashlib
from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from extremax import __version__
from extremax.api.outputs import REPORT, write_outputs
from extremax.api.result import Analysis
from extremax.runtime.background import overlapping
from extremax.runtime.progress import listening, open_console
from extremax.runtime.workspace import Workspace
from extremax.store.documents import DamagedError, plain
from extremax.store.files import PathLike
from extremax.store.run_folder import RunFolder, read_results


@contextlib.contextmanager
def session(
    job: str,
    settings: Mapping[str, object],
    out: PathLike | None,
    progress: bool | None,
    *,
    overlap: bool = False,
) -> Iterator[Workspace]:
    """Hold the folder, if there is one. `settings` are all that the results depend on."""
    writer = jax.process_index() == 0
    with contextlib.ExitStack() as stack:
        folder = None
        if out is not None:
            recorded = {name: _recorded(value) for name, value in settings.items()}
            folder = stack.enter_context(RunFolder(out, job, recorded, writer=writer))
        listener = stack.enter_context(listening(open_console(stderr=True), writer and progress))
        yield Workspace(folder, listener, background=stack.enter_context(overlapping(overlap)))


def _recorded(value: object) -> object:
    """An array stands by its checksum."""
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        return np.asarray(jax.random.key_data(value)).tolist()
    if not isinstance(value, np.ndarray | jax.Array):
        return value
    if value.dtype == np.uint32 and value.size <= 4:  # A key in the old style.
        return np.asarray(value).tolist()
    digest = hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()[:16]
    return f"{value.dtype}{list(value.shape)} (SHA-256 {digest})"


def keep(work: Workspace, result: Analysis) -> None:
    """Write the outputs into the folder, unless it has them already: drawing takes seconds."""
    if work.folder is not None and not _is_written(work.folder, result):
        write_outputs(work.folder, result._outcome())


def _is_written(folder: RunFolder, result: Analysis) -> bool:
    try:
        there = read_results(folder.path)
    except (FileNotFoundError, DamagedError):
        return False
    here = plain(
        result.summary
        | {"findings": result.findings, "warnings": result.warnings, "trusted": result.trusted}
    )
    return (
        there["versions"]["extremax"] == __version__
        and all(there.get(name) == value for name, value in here.items())
        and (folder.path / REPORT).is_file()
        and all(folder.has(name) for name in result._checkpoints)
    )
