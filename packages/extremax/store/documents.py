"""Strict JSON documents that name their format and its version."""

import dataclasses
import enum
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import overload

import numpy as np

from extremax.store.files import write_atomically

Json = bool | int | float | str | list | dict | None
Document = dict[str, Json]


@overload
def plain(value: Mapping[str, object], where: str = ...) -> Document: ...
@overload
def plain(value: object, where: str = ...) -> Json: ...
def plain(value: object, where: str = "value") -> Json:
    """Return `value` in JSON's own types. NaN becomes `None`, and infinity `"Infinity"`."""
    if isinstance(value, enum.Enum):
        return plain(value.value, where)
    if isinstance(value, float):
        if math.isinf(value):
            return "Infinity" if value > 0 else "-Infinity"
        return None if math.isnan(value) else float(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        kept = (field for field in dataclasses.fields(value) if field.metadata.get("stored", True))
        value = {field.name: getattr(value, field.name) for field in kept}
    elif isinstance(value, tuple) and hasattr(value, "_fields"):
        value = dict(zip(getattr(value, "_fields"), value, strict=True))  # noqa: B009
    if isinstance(value, Mapping):
        return {str(key): plain(item, f"{where}.{key}") for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, f"{where}[{index}]") for index, item in enumerate(value)]
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist(), where)
    raise TypeError(f"{where} is a {type(value).__name__}, which JSON cannot hold.")


@dataclasses.dataclass(frozen=True)
class Format:
    """A kind of stored thing, and the newest version of it, which is the one written."""

    name: str
    version: int

    def stamp(self, content: Mapping[str, Json]) -> Document:
        """Put the format's name and version before `content`."""
        return {"format": self.name, "format_version": self.version, **content}

    def write(self, path: Path, content: Mapping[str, Json]) -> Path:
        """Replace the file at `path` by the stamped `content`, in one step."""
        text = json.dumps(self.stamp(content), indent=1, allow_nan=False, ensure_ascii=False)
        return write_atomically(path, text + "\n")

    def parse(self, text: bytes, source: Path) -> dict:
        """Read a document, and refuse one that is cut short, of another format, or newer."""
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise DamagedError(source, "it is truncated or is not JSON") from error
        if not isinstance(document, dict) or document.get("format") != self.name:
            raise DamagedError(source, f"it does not give its format as {self.name}")
        version = document.get("format_version")
        if type(version) is not int or version < 1:
            raise DamagedError(source, "it has no valid format version")
        if version > self.version:
            raise ValueError(
                f"{source} has format version {version}, which is newer than the version "
                f"{self.version} that this release reads. Upgrade extremax."
            )
        return document

    def read(self, path: Path) -> dict:
        """Parse the file at `path`."""
        return self.parse(path.read_bytes(), path)


class DamagedError(ValueError):
    """Something stored is no longer what was written."""

    def __init__(self, path: Path, reason: str) -> None:
        super().__init__(path, reason)
        self.path, self.reason = path, reason

    def __str__(self) -> str:
        return f"{self.path} is damaged: {self.reason}. Restore it from a copy, or make it again."
