"""Tell a file's format from its first bytes, whatever its name says."""

import bz2
import contextlib
import dataclasses
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

from extremax.readers import (
    edf,
    instruments,
    matlab,
    numpy_files,
    stamps,
    tables,
    workbooks,
    zarr_stores,
)
from extremax.readers.catalog import Catalog
from extremax.readers.flags import Flags
from extremax.readers.refusal import MAX_TEXT_BYTES, PREVIEW_TEXT_BYTES, Refusal, parsing
from extremax.readers.text import read_text

_HDF5 = b"\x89HDF\r\n\x1a\n"
# HDF5 lets a user block of 512 bytes, or a larger power of two, precede its signature.
_HDF5_OFFSETS = (0, *(2**n for n in range(9, 17)))
# A MAT-file begins with free text. Its version and byte order come after that.
_MATLAB_5, _MATLAB_73 = (b"\0\x01IM", b"\x01\0MI"), (b"\0\x02IM", b"\x02\0MI")
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".nc", ".nc4", ".parquet", ".xlsx")
_COMPRESSED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_UNREAD = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, and opening one can run any code. Save the array with numpy.save."
    ),
    (b"\x28\xb5\x2f\xfd", b"\x1f\x9d", b"7z\xbc\xaf", b"Rar!"): (
        "compressed by other means than gzip, bzip2, xz or zip. Unpack it first."
    ),
    (b"CDF\x05",): "in NetCDF's CDF-5 variant. Convert it with `nccopy -k nc4`.",
    (b"\x0e\x03\x13\x01", b"GRIB"): "HDF4 or GRIB. Convert it to NetCDF.",
    (b"# vtk DataFile", b"<VTKFile", b"<?xml"): "VTK or XML. Export it as CSV, a file a step.",
    (b"version https://git-lfs",): "a Git LFS pointer. Fetch the data with `git lfs pull`.",
}


@dataclasses.dataclass(frozen=True)
class Opening:
    """How to open files, and what keeps them open."""

    files: contextlib.ExitStack
    flags: Flags
    preview: bool


def open_catalog(path: Path, opening: Opening, *, unpack: bool = True) -> Catalog:
    """List the variables at `path`. They can be loaded until `opening.files` is closed."""
    if path.is_dir():
        return stamps.decoded(
            zarr_stores.open_zarr(path, opening.files, opening.flags), opening.flags
        )
    with path.open("rb") as file:
        head = file.read(_HDF5_OFFSETS[-1] + len(_HDF5))
    for signatures, reason in _UNREAD.items():
        if head.startswith(signatures):
            raise Refusal(f"the file is {reason}")
    if head[257:262] == b"ustar":
        raise Refusal("the file is a tar archive. Unpack it, and name its files.")
    with parsing():
        found = _open_binary(path, head, opening)
    if isinstance(found, Catalog):
        return stamps.decoded(found, opening.flags)
    if found is not None:
        if not unpack:
            raise Refusal("the file is compressed twice. Unpack it first.")
        catalog = open_catalog(found[0], opening, unpack=False)
        return dataclasses.replace(catalog, share=catalog.share * found[1])
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise Refusal(
            f"the file's format is unknown: it does not begin as a {path.suffix} file does. It is "
            "misnamed, or else truncated."
        )
    text = read_text(path, PREVIEW_TEXT_BYTES if opening.preview else None)
    return tables.from_text(instruments.as_plain_table(text), opening.flags)


def _open_binary(path: Path, head: bytes, opening: Opening) -> Catalog | tuple[Path, float] | None:
    """The catalog of a binary file, or what a compressed file unpacks to."""
    # Each format's library takes a while to import, and most runs need one of them or none.
    if head.startswith(b"\x93NUMPY"):
        return numpy_files.open_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_zip(path, opening)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.open_workbook(path, opening.flags)
    if edf.SIGNATURE.match(head):
        return edf.open_edf(path, head, opening.flags)
    if head.startswith(b"PAR1") and 0 in head:
        from extremax.readers import frames

        return frames.open_parquet(path, opening.flags, preview=opening.preview)
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        from extremax.readers import netcdf

        return netcdf.open_netcdf(path, opening.files, "scipy")
    for signature, decompress in _COMPRESSED.items():
        if head.startswith(signature):
            with path.open("rb") as file, decompress(file) as stream:
                copy, is_whole = _unpacked(stream.read, path.stem, opening)
                return copy, 1.0 if is_whole else min(file.tell() / path.stat().st_size, 0.99)
    if any(head.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        from extremax.readers import hdf5

        is_matlab = head.startswith(b"MATLAB") or head[124:128] in _MATLAB_73
        return hdf5.open_hdf5(path, opening.files, is_matlab=is_matlab)
    # Version 4 has no signature, and `save -ascii` writes text under the same suffix.
    is_version_5 = head[124:128] in _MATLAB_5 or re.match(rb"MATLAB \d\.\d MAT", head)
    if is_version_5 or (path.suffix.lower() == ".mat" and 0 in head[:4]):
        return matlab.open_matlab(path, preview=opening.preview)
    return None


def _open_zip(path: Path, opening: Opening) -> Catalog | tuple[Path, float]:
    archive = opening.files.enter_context(zipfile.ZipFile(path))
    names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
    if any(name.endswith(".npy") for name in names):
        return numpy_files.open_npz(archive)
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
        return workbooks.open_workbook(path, opening.flags)
    if set(zarr_stores.METADATA) & set(names):
        return zarr_stores.open_zarr(path, opening.files, opening.flags)
    if len(names) != 1:
        raise Refusal(f"this zip archive holds {len(names):,} files. Unpack it, and name them.")
    with archive.open(names[0]) as stream:
        copy, is_whole = _unpacked(stream.read, Path(names[0]).name, opening)
        return copy, 1.0 if is_whole else stream.tell() / archive.getinfo(names[0]).file_size


def _unpacked(read: Callable[[int], bytes], name: str, opening: Opening) -> tuple[Path, bool]:
    """A temporary copy of a stream, and whether it is whole. A preview stops at a line's end."""
    # Windows cannot remove a file that is still open or mapped.
    folder = opening.files.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    copy = Path(folder) / f"unpacked{Path(name).suffix}"
    with copy.open("wb") as file:
        while block := read(PREVIEW_TEXT_BYTES):
            if opening.preview and len(block) == PREVIEW_TEXT_BYTES and 0 not in block:
                file.write(block[: block.rfind(b"\n") + 1])
                return copy, False
            if file.tell() + len(block) > MAX_TEXT_BYTES:
                raise Refusal(
                    f"the file unpacks to over {MAX_TEXT_BYTES:,} bytes. Unpack it first."
                )
            file.write(block)
    return copy, True
