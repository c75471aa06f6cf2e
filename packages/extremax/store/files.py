"""Writing files so that a kill or a full disk leaves the old content or the new, never a mix."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

try:
    import fcntl
except ImportError:  # Windows.
    fcntl = None

PathLike = str | os.PathLike

_PARTIAL = re.compile(r"\.(?P<name>.*)\.[0-9a-f]{16}\.partial", re.DOTALL)
# Enough of a name to recognise it, and short enough in any encoding to leave room for the suffix.
_NAME_LENGTH = 48
# What file systems and file managers put in a folder that its owner would call empty.
_LITTER = {".DS_Store", "lost+found", "Thumbs.db", "desktop.ini"}
# Some characters, a last dot or space, and the names of devices.
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\\\x00-\x1f]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$)).', re.IGNORECASE
)
_IS_WINDOWS = sys.platform == "win32"
# No one else can read a byte that Windows has locked, so this one lies beyond a lock file's text.
_LOCKED_BYTE = 64

_REMEDIES = {
    errno.ENOSPC: "the disk is full. Free some space",
    errno.EDQUOT: "the disk quota is used up. Free some space",
    errno.EFBIG: "the file is too large for the disk or for `ulimit -f`. Make room for it",
    errno.EACCES: "permission is denied. Make the folder writable",
    errno.EPERM: "permission is denied. Make the folder writable",
    errno.EROFS: "the file system is read-only. Make it writable",
}


class WriteError(OSError):
    """A write failed. The message gives the path, the cause and the remedy."""


def absolute(path: PathLike) -> Path:
    """Expand `~`, and follow links so that a write replaces a link's target and not the link."""
    if not os.fspath(path):
        raise ValueError("The path is empty. Give the name of a file or folder.")
    return Path(path).expanduser().resolve()


def allowed_name(name: str) -> str:
    """`name` as this system's files can have it. Only Windows needs changes, as `%3A` for `:`."""
    return _NOT_ON_WINDOWS.sub(lambda bad: f"%{ord(bad[0]):02X}", name) if _IS_WINDOWS else name


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into one message that a user can act on."""
    try:
        yield
    except WriteError:
        raise
    except OSError as cause:
        remedy = _REMEDIES.get(cause.errno or 0, f"{cause.strerror or cause}. Correct that")
        error = WriteError(
            f"Cannot write {path}: {remedy}, or choose another place. "
            "What was saved before is unharmed."
        )
        error.errno = cause.errno
        raise error from cause


def partial_path(path: Path) -> Path:
    """A hidden, unique place beside `path` in which to prepare it."""
    return path.with_name(f".{path.name[:_NAME_LENGTH]}.{secrets.token_hex(8)}.partial")


def remove_partials(folder: Path, name: str | None = None) -> None:
    """Remove what killed writes left in `folder`: all of it, or that which was to become `name`."""
    for entry in folder.iterdir():
        match = _PARTIAL.fullmatch(entry.name)
        if match and (name is None or match["name"] == name[:_NAME_LENGTH]):
            if entry.is_dir():
                shutil.rmtree(entry, ignore_errors=True)
            else:
                entry.unlink(missing_ok=True)


def contents(folder: Path) -> list[str]:
    """The names in `folder`, without unfinished writes and the system's own litter."""
    names = (entry.name for entry in folder.iterdir())
    return sorted(name for name in names if name not in _LITTER and not _PARTIAL.fullmatch(name))


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join `items` for a message, however many there are."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


@contextlib.contextmanager
def _descriptor(path: Path) -> Iterator[int]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` survive a power cut, where the file system can."""
    with contextlib.suppress(OSError), _descriptor(folder) as descriptor:
        os.fsync(descriptor)


@contextlib.contextmanager
def taking_turns(folder: Path, *, exclusive: bool) -> Iterator[None]:
    """Wait until no other process is changing `folder`, where the file system has such locks."""
    with contextlib.ExitStack() as held:
        if fcntl is not None:
            descriptor = held.enter_context(_descriptor(folder))
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH)
        yield


def lock(file: IO[bytes]) -> None:
    """Hold `file` until it is closed, or raise `BlockingIOError` if another holds it."""
    if fcntl is not None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return
    try:
        import msvcrt

        file.seek(_LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)  # pyright: ignore[reportAttributeAccessIssue]
    except ImportError:
        raise OSError("this system has no file locks") from None
    except PermissionError as error:
        raise BlockingIOError from error


@contextlib.contextmanager
def atomic_file(path: PathLike, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """Open a binary file that takes the place of `path` only once the block has ended well.

    Args:
        path: Where the file belongs. Missing folders are made.
        durable: Wait for the disk, so that a power cut is survived as well as a kill.
    """
    path = absolute(path)
    with writing_to(path):
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is a folder or a device. Give the name of a file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = partial_path(path)
        try:
            with partial.open("xb") as file:
                yield file
                file.flush()
                if durable:
                    os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            with contextlib.suppress(OSError):
                partial.unlink()
            raise
        if durable:
            sync_folder(path.parent)


def write_atomically(path: PathLike, content: str | bytes) -> Path:
    """Replace the file at `path` in one step, and return its absolute path. Text is UTF-8."""
    # A file name that was not UTF-8 reaches Python with surrogates, which cannot be encoded.
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with atomic_file(path) as file:
        file.write(data)
    return absolute(path)
