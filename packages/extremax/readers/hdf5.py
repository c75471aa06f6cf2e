"""HDF5 files, MATLAB 7.3 among them. Nothing outside the file is ever opened."""

import contextlib
import dataclasses
import math
import re
from pathlib import Path
from typing import cast

import h5py
import numpy as np
from numpy.typing import ArrayLike

from extremax.readers import cf, matlab, packing
from extremax.readers.catalog import Catalog, Index, Variable, paged, variables_of
from extremax.readers.refusal import MAX_VARIABLES, Refusal
from extremax.store.files import listing

_Link = h5py.HardLink | h5py.SoftLink | h5py.ExternalLink
_ACCESS: tuple[dict, ...] = (
    {"locking": False},
    {},
    {"locking": True},
    {"swmr": True, "locking": False},
    {"swmr": True},
)
_READ = (*packing.ATTRIBUTES, "units", "calendar", "standard_name", "axis")


def open_hdf5(path: Path, files: contextlib.ExitStack, *, is_matlab: bool) -> Catalog:
    """List the datasets of an HDF5 file by their paths."""
    file, access = _opened(path)
    files.enter_context(file)
    items, outside = _walk(file)
    datasets = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
    is_netcdf = "_NCProperties" in file.attrs or any(
        "_Netcdf4Dimid" in dataset.attrs or _is_dimension(dataset) for dataset in datasets.values()
    )
    # NetCDF's library would follow the links, so a file that has any is read as plain HDF5.
    if is_netcdf and not outside:
        from extremax.readers import netcdf  # xarray is slow to import.

        return netcdf.open_netcdf(path, files, "h5netcdf", access)
    notes = [f"Links are not followed, which leaves out {listing(outside)}."] * bool(outside)
    if is_matlab:
        others: list[str] = []
        shown = {name: d for name, d in datasets.items() if not name.startswith("#")}
        variables = [v for name, d in shown.items() for v in _matlab_arrays(name, d, others)]
        return Catalog(variables, notes + matlab.unread_note(others))
    if any("pandas_type" in item.attrs for item in items.values()):
        raise Refusal(
            "pandas wrote this file in a layout of its own. Open it with pandas.read_hdf, and "
            "pass the table to extremax.read."
        )
    arrays = [
        v
        for name, d in datasets.items()
        if not _is_dimension(d)
        for v in variables_of(_variable(_with_point(name), d))
    ]
    owners = {name: item for name, item in {"": file, **items}.items() if len(item.attrs)}
    return Catalog(
        arrays
        + [v for n, o in owners.items() for v in cf.settings(n, cast(cf.Attributes, o.attrs))],
        notes,
    )


def _opened(path: Path) -> tuple[h5py.File, dict[str, bool]]:
    """The file, and the options that opened it: HDF5 wants those of any handle that is open."""
    *first, last = _ACCESS
    for access in first:
        try:
            return h5py.File(path, "r", **access), access
        except OSError as error:
            if not re.search(r"lock|SWMR|already open", str(error)):
                raise
    return h5py.File(path, "r", **last), last


def _is_dimension(dataset: h5py.Dataset) -> bool:
    """Whether a dataset holds no values, and only stands for a dimension of NetCDF."""
    return cf.text(dataset.attrs.get("NAME", "")).startswith("This is a netCDF dimension but not")


def _with_point(name: str) -> str:
    """FEniCSx names a snapshot after its time, with 0_25 for 0.25."""
    return re.sub(r"^(Function/[^/]+/\d+)_(\d+)$", r"\1.\2", name)


def _walk(file: h5py.File) -> tuple[dict[str, h5py.Dataset | h5py.Group], list[str]]:
    """Find what is stored in the file itself, and the names of all that points elsewhere."""
    links: list[tuple[str, _Link]] = []

    def collect(name: str, link: _Link) -> bool | None:
        links.append((name, link))
        return True if len(links) > MAX_VARIABLES else None

    if file.visititems_links(collect):
        raise Refusal(f"the file has more than {MAX_VARIABLES:,} entries, which is the limit.")
    items, outside = {}, []
    for name, link in links:
        # A soft link may lead through an external one; a target inside is listed anyway.
        if not isinstance(link, h5py.HardLink):
            outside.append(repr(name))
        elif isinstance(item := file[name], h5py.Group):
            items[name] = item
        elif isinstance(item, h5py.Dataset):
            if item.is_virtual or item.external:
                outside.append(repr(name))
            elif item.shape is not None:
                items[name] = item
    return items, outside


def _variable(name: str, dataset: h5py.Dataset) -> Variable:
    present = set(dataset.attrs)
    attributes = cast(
        dict[str, ArrayLike], {key: dataset.attrs[key] for key in _READ if key in present}
    )
    if dataset.dtype.kind in "iuf" and dataset.fillvalue != 0:
        attributes.setdefault("_FillValue", dataset.fillvalue)
    axes = ()
    if present & {"DIMENSION_LABELS", "DIMENSION_LIST"}:
        scales = (
            (axis.label, [str(scale.name) for scale in axis.values()]) for axis in dataset.dims
        )
        axes = tuple(label or "".join(paths[:1]).rpartition("/")[2] for label, paths in scales)
    raw = Variable(
        name,
        dataset.shape,
        dataset.dtype,
        lambda index: np.asarray(dataset[index]),
        axes=axes if all(axes) else (),
        is_coordinate="CLASS" in present and dataset.is_scale,
        chunks=dataset.chunks or paged(dataset.shape),
    )
    whole = cf.described(raw, attributes)
    return dataclasses.replace(
        whole, load=lambda index: _written(dataset, index, whole.load(index))
    )


def _written(dataset: h5py.Dataset, index: Index, values: np.ndarray) -> np.ndarray:
    """Put NaN where nothing was ever stored, for which HDF5 returns zeros."""
    chunks = dataset.chunks or dataset.shape
    grid = [-(-n // max(chunk, 1)) for n, chunk in zip(dataset.shape, chunks, strict=True)]
    count = dataset.id.get_num_chunks() if dataset.chunks else dataset.id.get_storage_size()
    if count >= math.prod(grid):
        return values
    if values.dtype.names:
        raise Refusal(f"part of {dataset.name!r} was never written. Save the finished rows alone.")
    stored = np.zeros(grid, bool)

    def mark(chunk: tuple) -> None:
        stored[tuple(np.floor_divide(chunk[0], chunks))] = True

    if dataset.chunks:
        dataset.id.chunk_iter(mark)
    blocks = (np.arange(part.start, part.stop) // n for part, n in zip(index, chunks, strict=True))
    return np.where(stored[np.ix_(*blocks)], values, np.float32(np.nan))


def _matlab_arrays(name: str, item: h5py.HLObject, others: list[str]) -> list[Variable]:
    """The numbers in an array, a struct or a cell. The names of all else go to `others`."""
    if isinstance(item, h5py.Group):
        inside = [key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink)]
        return [v for key in inside for v in _matlab_arrays(f"{name}/{key}", item[key], others)]
    if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
        return []
    kind = cf.text(item.attrs.get("MATLAB_class", "sparse"))
    if "MATLAB_empty" in item.attrs or kind == "char":
        return []
    if kind in matlab.NUMERIC_CLASSES:
        # MATLAB is column-major, so HDF5 lists its axes backwards.
        chunks = (item.chunks or paged(item.shape))[::-1]
        return variables_of(
            Variable(name, item.shape[::-1], item.dtype, lambda i: item[i[::-1]].T, chunks=chunks)
        )
    if (
        h5py.check_ref_dtype(item.dtype)
        and name.count("{") < 2
        and math.prod(item.shape) <= MAX_VARIABLES
    ):
        cells = np.asarray(item[()]).T
        # A field of an array of structs is stored as a cell that has no class.
        owner, _, field = name.rpartition("/") if kind != "cell" else (name, "", "")
        return matlab.cell_arrays(
            owner,
            cells.shape,
            lambda label, at: _matlab_arrays(
                f"{label}/{field}".rstrip("/"), item.file[cells[at]], others
            ),
        )
    others.append(f"{name!r} ({kind})")
    return []
