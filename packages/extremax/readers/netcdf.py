"""NetCDF 3 and 4, and xarray's objects."""

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray
from h5netcdf.legacyapi import default_fillvals

from extremax.readers import cf, packing
from extremax.readers.catalog import Catalog, Variable, held, paged

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords")
# What the NetCDF library leaves in unwritten cells when no _FillValue is declared. Bytes are
# too few to spare a value.
_DEFAULT_FILL = {code: fill for code, fill in default_fillvals.items() if not code.endswith("1")}


def open_netcdf(
    path: Path, files: contextlib.ExitStack, engine: str, access: Mapping[str, bool] | None = None
) -> Catalog:
    """List the variables of every group, reading no values. `access` is for `h5py.File`."""
    # One by one, because `open_groups` ignores `decode_cf=False`.
    options: dict = dict.fromkeys((*_DECODERS, "cache", "create_default_indexes"), False)
    if engine == "scipy":
        groups = {"/": xarray.open_dataset(path, engine=engine, **options)}
    else:
        options |= {"phony_dims": "access", "driver_kwds": dict(access or {})}
        groups = xarray.open_groups(path, engine=engine, **options)
    for dataset in groups.values():
        files.callback(dataset.close)
    return _catalog(groups)


def from_xarray(labelled: object) -> Catalog:
    """List the variables of a DataArray, a Dataset or a DataTree."""
    if isinstance(labelled, xarray.DataArray):
        labelled = labelled.to_dataset(name=labelled.name or "array")
    if isinstance(labelled, xarray.DataTree):
        return _catalog({node.path: node.to_dataset() for node in labelled.subtree})
    if not isinstance(labelled, xarray.Dataset):
        raise TypeError(f"A {type(labelled).__name__} cannot be read. Pass an xarray Dataset.")
    return _catalog({"/": labelled})


def _catalog(groups: Mapping[str, xarray.Dataset]) -> Catalog:
    variables = []
    for group, dataset in groups.items():
        arrays = [
            _variable(f"{group}/{name}".lstrip("/"), stored, name in dataset.coords)
            for name, stored in dataset.variables.items()
        ]
        variables += cf.with_roles(arrays)
        variables += cf.settings(group, {str(key): value for key, value in dataset.attrs.items()})
    return Catalog(variables)


def _variable(name: str, stored: xarray.Variable, is_coordinate: bool) -> Variable:
    attributes, encoding, code = dict(stored.attrs), stored.encoding, stored.dtype.str[1:]
    if code in _DEFAULT_FILL and "_Unsigned" not in attributes:
        attributes.setdefault("_FillValue", stored.dtype.type(_DEFAULT_FILL[code]))
    # What xarray has decoded it has moved to the encoding, but for the valid range.
    attributes |= {key: encoding[key] for key in ("bounds", "cell_measures") if key in encoding}
    attributes = _with_decoded_range(attributes, encoding)
    shape = tuple(int(n) for n in stored.shape)
    chunks = tuple(int(n) for n in encoding.get("chunksizes") or ())
    raw = Variable(name, shape, np.dtype(stored.dtype), lambda index: stored[index].values)
    raw = dataclasses.replace(raw, chunks=chunks if len(chunks) == len(shape) else paged(shape))
    if is_coordinate and stored.dtype == object and hasattr(stored.values.flat[0], "calendar"):
        raw, attributes = _model_dates(name, stored.values)
    axes = tuple(map(str, stored.dims))
    if any(axis.startswith(("phony_dim", "dim_")) for axis in axes):
        axes = ()
    return cf.described(
        dataclasses.replace(raw, axes=axes, is_coordinate=is_coordinate), attributes
    )


def _with_decoded_range(attributes: dict, encoding: Mapping) -> dict:
    """Unpack a valid range as xarray has unpacked the values. A negative scale turns it round."""
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    given = {key: np.ravel(attributes[key]) for key in packing.RANGE if key in attributes}
    kinds = {limits.dtype.kind for limits in given.values()}
    is_whole = kinds <= {"i", "u"}
    is_packed = is_whole or np.dtype(encoding.get("dtype", int)).kind == "f"
    if not given or not is_packed or (scale, offset) == (1, 0):
        return attributes
    low, high = given.get("valid_range", (-np.inf, np.inf))
    packed = np.array(
        [max([low, *given.get("valid_min", ())]), min([high, *given.get("valid_max", ())])], float
    )
    margin = np.array([-1, 1]) * (0.5 if is_whole else 1e-6 * np.abs(packed))
    kept = {key: value for key, value in attributes.items() if key not in given}
    return kept | {"valid_range": np.sort((packed + margin) * scale + offset)}


def _model_dates(name: str, dates: np.ndarray) -> tuple[Variable, cf.Attributes]:
    """Dates of a model's calendar, which xarray holds as cftime objects."""
    first = dates.flat[0]
    days = np.array([(date - first).total_seconds() / 86400 for date in dates.flat])
    attributes = {"units": f"days since {first}", "calendar": first.calendar}
    return held(name, days.reshape(dates.shape)), attributes
