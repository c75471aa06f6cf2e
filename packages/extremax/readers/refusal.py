"""Why a file is not read: the size limits, and one message for every kind of failure."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from extremax.store import memory

MAX_VALUES = 2**31
MAX_VARIABLES = 100_000
MAX_TEXT_BYTES = 2**29
PREVIEW_VALUES = 2**24
PREVIEW_TEXT_BYTES = 2**22


class Refusal(ValueError):
    """A reason that the reader found itself, as opposed to a failure inside a format's library."""


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Check that there is a file at `path`, and put its name on any refusal."""
    path = Path(path)
    with naming(str(path)):
        if not path.is_file():
            raise Refusal("this is a folder; name its files." if path.is_dir() else "no such file.")
        if path.stat().st_size == 0:
            raise Refusal("the file is empty.")
        yield path


@contextlib.contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the name of the source on any refusal."""
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{source}: {refusal}") from refusal.__cause__
    except OSError as error:
        raise ValueError(f"{source}: the file cannot be read ({error.strerror}).") from error
    except MemoryError as error:
        raise ValueError(f"{source}: there is not enough memory to read the file.") from error


@contextlib.contextmanager
def needing(extra: str, what: str) -> Iterator[None]:
    """Guard the import of an optional library."""
    try:
        yield
    except ImportError as error:
        raise Refusal(
            f"reading {what} needs an extra. Install it with: pip install 'extremax[{extra}]'"
        ) from error


@contextlib.contextmanager
def parsing() -> Iterator[None]:
    """Guard calls into a format's library, which may raise anything at a damaged file."""
    try:
        yield
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if re.search(r"required filter|plugin", detail):
            raise Refusal(
                "the file is compressed by a filter that HDF5 does not have here. Install that, "
                "and name its folder in HDF5_PLUGIN_PATH, or repack with `h5repack -f GZIP=4`."
            ) from error
        if re.search(r"already open|unable to lock|SWMR", detail):
            raise Refusal(
                "a program has the file open for writing, or was stopped while it had. Close it "
                "there, or else run `h5clear -s` on it."
            ) from error
        raise Refusal(
            f"the file is truncated or damaged ({detail}). Copy or save it again."
        ) from error


def require_room(what: str, values: int, bytes_each: int) -> None:
    """Refuse to load `values` numbers past the limit, or past the memory that is free."""
    advice = "Save a shorter or coarser record."
    if values > MAX_VALUES:
        raise Refusal(f"{what} has {values:,} values, and the limit is {MAX_VALUES:,}. {advice}")
    require_memory(what, values * bytes_each, advice)


def require_memory(what: str, size: int, advice: str) -> None:
    """Refuse to go on unless `size` bytes are free."""
    free = memory.free()
    if size > free:
        raise Refusal(
            f"reading {what} needs {size / 2**30:.1f} GiB of memory, and {free / 2**30:.1f} GiB "
            f"is free. {advice}"
        )
