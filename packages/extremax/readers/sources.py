"""From what the user names, be it paths, patterns, folders or objects, to catalogs."""

import contextlib
import dataclasses
import functools
import glob
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from extremax.readers import stamps, zarr_stores
from extremax.readers.catalog import Catalog, Index, held, variables_of
from extremax.readers.formats import Opening, open_catalog
from extremax.readers.numbering import natural
from extremax.readers.refusal import PREVIEW_TEXT_BYTES, naming, reading
from extremax.store.files import listing

# Well under the usual limit on open files.
_MOST_OPEN = 128
_MOST_PREVIEWED = 48
_NOT_DATA = (".md", ".py", ".png", ".jpg", ".pdf", ".log", ".json", ".yaml", ".yml", ".xmf", ".sh")


@runtime_checkable
class XarrayObject(Protocol):
    """A DataArray, a Dataset or a DataTree, told without importing xarray."""

    def to_netcdf(self) -> object: ...


@runtime_checkable
class PandasObject(Protocol):
    """A DataFrame or a Series, told without importing pandas."""

    def to_csv(self) -> object: ...


Source = str | os.PathLike | XarrayObject | PandasObject | np.ndarray


def files_at(path: str | os.PathLike) -> list[Path]:
    """The file itself, those that a pattern matches, or those of a folder, in natural order."""
    path = Path(path).expanduser()
    if path.is_dir() and not any((path / name).exists() for name in zarr_stores.METADATA):
        found = [
            file
            for file in path.iterdir()
            if (file.is_file() or file.suffix == ".zarr")
            and file.suffix.lower() not in _NOT_DATA
            and not file.name.lower().startswith((".", "_", "readme", "license"))
        ]
        if len(kinds := {"" if f.suffix[1:].isdigit() else f.suffix for f in found}) != 1:
            held_there = f"files of the kinds {listing(sorted(kinds))}" if kinds else "no data file"
            raise ValueError(f"{path}: this folder holds {held_there}; name its files.")
    else:
        found = [] if path.exists() else list(map(Path, glob.glob(str(path))))
    return sorted(found, key=lambda file: natural(str(file))) or [path]


def open_sources(sources: Sequence[Source], opening: Opening) -> tuple[list[Catalog], int]:
    """List the variables of each source, and count the sources. A preview opens only some."""
    items = [i for s in sources for i in (files_at(s) if isinstance(s, str | os.PathLike) else [s])]
    if not items:
        raise ValueError("Name at least one file of snapshots.")
    count, catalogs, text_bytes = len(items), [], 0
    if opening.preview and count > _MOST_PREVIEWED:
        items = sorted(items, key=lambda item: natural(str(item)))[:_MOST_PREVIEWED]
    reopen = _reopener(opening)
    for index, item in enumerate(items):
        if not isinstance(item, Path):
            name = type(item).__name__ + f" {index}" * (count > 1)
            with naming(name):
                catalog = stamps.decoded(_from_object(item, opening), opening.flags)
            # A list of objects is one of runs, unless they say otherwise.
            catalogs.append(dataclasses.replace(catalog, source=name, part=type(item).__name__))
            continue
        with naming(str(item)) if item.is_dir() else reading(item):
            catalog = open_catalog(item, opening) if index < _MOST_OPEN else _closed(item, reopen)
        catalogs.append(dataclasses.replace(catalog, source=str(item), part=str(item)))
        text_bytes += min(item.stat().st_size, PREVIEW_TEXT_BYTES) if catalog.lines else 0
        if opening.preview and index and text_bytes >= 2 * PREVIEW_TEXT_BYTES:
            break
    return catalogs, count


def _from_object(item: Source, opening: Opening) -> Catalog:
    if isinstance(item, np.ndarray):
        array = np.ma.filled(item + np.float32(0), np.nan) if np.ma.is_masked(item) else item
        return Catalog(variables_of(held("array", np.asarray(array))))
    if isinstance(item, XarrayObject):
        from extremax.readers import netcdf

        return netcdf.from_xarray(item)
    from extremax.readers import frames

    return frames.from_pandas(item, opening.flags)


def _reopener(opening: Opening) -> Callable[[Path], Catalog]:
    """Open one file at a time."""
    current = opening.files.enter_context(contextlib.ExitStack())

    @functools.lru_cache(maxsize=1)
    def reopen(path: Path) -> Catalog:
        current.close()
        return open_catalog(path, dataclasses.replace(opening, files=current))

    return reopen


def _closed(path: Path, reopen: Callable[[Path], Catalog]) -> Catalog:
    """A catalog whose file is opened again when an array of some size is loaded."""
    catalog = reopen(path)
    if catalog.lines is not None:  # A table is in memory.
        return catalog

    def load(position: int, index: Index) -> np.ndarray:
        return reopen(path).variables[position].read(index)

    variables = [
        dataclasses.replace(
            v, load=held("", v.read()).load if v.size == 1 else functools.partial(load, i)
        )
        for i, v in enumerate(catalog.variables)
    ]
    return dataclasses.replace(catalog, variables=variables)
