"""Zarr stores, versions 2 and 3, as a folder or a zip archive."""

import base64
import contextlib
import dataclasses
from pathlib import Path

import numpy as np

from extremax.readers import cf, names, timing
from extremax.readers.catalog import Catalog, Index, Variable
from extremax.readers.flags import Flags
from extremax.readers.refusal import needing, parsing
from extremax.store.files import listing

METADATA = ("zarr.json", ".zgroup", ".zarray")
_COMMON = 0.05


def open_zarr(path: Path, files: contextlib.ExitStack, flags: Flags) -> Catalog:
    """List the arrays of a store, with the names that xarray gave their axes."""
    with needing("zarr", "Zarr"):
        import zarr
        from zarr.storage import LocalStore, ZipStore

    with parsing():
        store = LocalStore(path, read_only=True) if path.is_dir() else ZipStore(path, mode="r")
        root = zarr.open(store, mode="r")
        files.callback(store.close)
        members = [("array", root)]
        if isinstance(root, zarr.Group):
            members = [("", root), *sorted(root.members(max_depth=None), key=lambda m: m[0])]
        arrays, settings, sparse = [], [], []
        for name, member in members:
            attributes: dict = dict(member.attrs)
            settings += cf.settings(name, attributes)
            if not isinstance(member, zarr.Array):
                continue
            axes = attributes.get("_ARRAY_DIMENSIONS")
            if axes and member.fill_value is not None:  # Where xarray keeps it in version 2.
                attributes.setdefault("_FillValue", member.fill_value)
            if isinstance(fill := attributes.get("_FillValue"), str):  # And in version 3.
                attributes["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")
            axes = axes or getattr(member.metadata, "dimension_names", None) or ()
            raw = Variable(
                name,
                member.shape,
                np.dtype(member.dtype),
                lambda index, array=member: np.asarray(array[index]),
                axes=tuple(axes) if all(axes) else (),
                chunks=member.chunks,
            )
            array, fill = cf.described(raw, attributes), member.fill_value
            is_declared = fill in np.ravel(attributes.get("_FillValue", []))
            if (
                _is_measured(array, flags)
                and fill is not None
                and np.isfinite(fill)
                and not is_declared
            ):
                is_sparse = member.nchunks_initialized < member.nchunks
                sparse += [f"{name!r} ({fill:g})"] * is_sparse
                if is_sparse or member.shards:
                    array = _with_gaps(array, raw, float(fill))
            arrays.append(array)
    note = (
        f"Some chunks of {listing(sparse)} are not stored, and hold only that fill value. They are "
        "gaps, unless it is common among the stored values (--missing none keeps them)."
    )
    return Catalog(cf.with_roles(arrays) + settings, [note] * bool(sparse))


def _is_measured(array: Variable, flags: Flags) -> bool:
    """Whether an array may have gaps, as a coordinate or a mask may not."""
    name = array.name.rpartition("/")[2]
    is_mask = names.is_mask(name) or (flags.mask or "").rpartition("=")[0] in (name, array.name)
    is_aside = is_mask or name in array.axes or timing.tells_time(array)
    return flags.guesses_markers and array.dtype.kind in "iuf" and array.size > 1 and not is_aside


def _with_gaps(array: Variable, raw: Variable, fill: float) -> Variable:
    def load(index: Index) -> np.ndarray:
        unwritten = _unwritten(raw.load(index) == fill, index, raw.chunks or raw.shape)
        return np.where(unwritten, np.float32(np.nan), array.load(index))

    return dataclasses.replace(array, load=load)


def _unwritten(is_fill: np.ndarray, index: Index, chunks: tuple[int, ...]) -> np.ndarray:
    """The cells that were never written.

    Zarr stores no chunk that holds only the fill value, whether it was written or not. It was, if
    that value is common between the others, as zero is in rain.
    """
    from scipy import ndimage  # It is slow to import.

    blocks = [
        np.arange(p.start, p.stop) // n - p.start // n for p, n in zip(index, chunks, strict=True)
    ]
    empty = is_fill
    for axis, block in enumerate(blocks):
        empty = np.logical_and.reduceat(empty, np.unique(block, return_index=True)[1], axis)
    # Writing stopped part of the way through a chunk, along an axis on which the chunks differ.
    axis = next((a for a in range(empty.ndim) if (empty.any(a) != empty.all(a)).any()), None)
    if axis is None:
        return np.zeros_like(is_fill)
    line = np.zeros((3,) * empty.ndim, bool)
    line[tuple(slice(None) if a == axis else 1 for a in range(empty.ndim))] = True
    absent, walls = empty[np.ix_(*blocks)], is_fill.all(axis, keepdims=True)
    reached = np.asarray(ndimage.binary_propagation(absent, line, is_fill), bool)
    if (is_fill & ~reached & ~walls).sum() > _COMMON * (~is_fill).sum():
        return np.zeros_like(is_fill)
    return reached & (absent | ~walls)
