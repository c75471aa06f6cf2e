"""Which run a folder belongs to: its lock, and the record of its job and settings."""

import contextlib
import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path

from extremax import __version__
from extremax.store import files
from extremax.store.documents import Document, Format

FORMAT = Format("extremax.run", 1)
RECORD = "extremax-run.json"
LOCK = ".extremax-run.lock"

_log = logging.getLogger(__name__)
_UNSET = object()


@contextlib.contextmanager
def claim(path: Path, job: str, settings: Document, defaults: Document) -> Iterator[None]:
    """Hold `path` for one run, if it is new, empty, or an earlier attempt at the same run."""
    with contextlib.ExitStack() as held:
        with files.writing_to(path):
            _require_ours(path)
            path.mkdir(parents=True, exist_ok=True)
            held.enter_context(_lock(path))
            # A run that stopped before it saved anything, on a mistyped flag say, binds nothing.
            if _work(path):
                require_same_run(path, job, settings, defaults)
            else:
                record = {"written_by": __version__, "job": job, "settings": settings}
                FORMAT.write(path / RECORD, record)
        yield


def require_same_run(path: Path, job: str, settings: Document, defaults: Document) -> None:
    """Refuse a folder that holds the work of another job, or of other settings."""
    if not (path / RECORD).is_file() or not _work(path):
        return
    record = FORMAT.read(path / RECORD)
    if record.get("job") != job:
        raise ValueError(
            f"{path} holds a run of {record.get('job')}, not of {job}. Choose another folder."
        )
    there = _flatten(defaults) | _flatten(record.get("settings", {}))
    here = _flatten(settings)
    differences = [
        f"{name} is {_show(there, name)} there and {_show(here, name)} here"
        for name in here | _flatten(record.get("settings", {}))
        if there.get(name, _UNSET) != here.get(name, _UNSET)
    ]
    if differences:
        raise ValueError(
            f"{path} holds a run with other settings: {'; '.join(differences)}. Repeat its "
            "settings to resume it, or choose another folder."
        )


def stored_settings(path: Path) -> Document | None:
    """Those of the run whose work is in `path`, if there is one."""
    if not (path / RECORD).is_file() or not _work(path):
        return None
    return FORMAT.read(path / RECORD).get("settings", {})


def _work(path: Path) -> list[str]:
    return [name for name in files.contents(path) if name not in (RECORD, LOCK)]


def _require_ours(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file, and a run needs a folder. Choose another path.")
    if path.exists() and (foreign := _work(path)) and not (path / RECORD).is_file():
        raise ValueError(
            f"{path} is not a run folder, and holds {files.listing(foreign, 3)}. It was left as it "
            "is. Choose a new or empty folder."
        )


@contextlib.contextmanager
def _lock(path: Path) -> Iterator[None]:
    """The kernel drops this lock when its holder ends, however it ends, so none is ever stale."""
    with (path / LOCK).open("a+b", buffering=0) as file:
        try:
            files.lock(file)
        except BlockingIOError:
            file.seek(0)
            holder = file.read(32).decode(errors="replace").strip()
            raise ValueError(
                f"{path} is in use by another run{f' (process {holder})' if holder else ''}. "
                "Wait for it to end, or choose another folder."
            ) from None
        except OSError as error:
            _log.warning("%s cannot be locked (%s). Start no other run in it.", path, error)
        file.truncate(0)
        file.write(b"%d\n" % os.getpid())
        yield


def _flatten(settings: Document, prefix: str = "") -> Document:
    flat: Document = {}
    for name, value in settings.items():
        flat |= (
            _flatten(value, f"{prefix}{name}.")
            if isinstance(value, dict)
            else {prefix + name: value}
        )
    return flat


def _show(settings: Document, name: str) -> str:
    return json.dumps(settings[name], ensure_ascii=False) if name in settings else "not set"
