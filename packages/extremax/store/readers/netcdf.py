"""NetCDF 3 and 4, and the CF conventions for packed and missing values."""

import contextlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from extremax.store.readers.catalog import Catalog, Variable, variables_of

_DECODED = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
PACKING = (*_DECODED, "valid_range", "valid_min", "valid_max")
# What the NetCDF library leaves in unwritten cells when no _FillValue is declared.
_DEFAULT_FILL = {
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u2": 65535,
    "u4": 4294967295,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def open_netcdf(path: Path, files: contextlib.ExitStack, engine: str) -> Catalog:
    """List the variables of every group, reading no values."""
    import xarray  # Slow to import, and plain HDF5 files come through this module too.

    options: dict[str, Any] = {"engine": engine, "decode_cf": False, "cache": False}
    if engine == "scipy":
        groups = {"/": xarray.open_dataset(path, create_default_indexes=False, **options)}
    else:
        options |= {"phony_dims": "access", "driver_kwds": {"locking": False}}
        groups = xarray.open_groups(path, create_default_indexes=False, **options)
    variables = []
    for group, dataset in groups.items():
        files.callback(dataset.close)
        described = _describing_names(dataset)
        for name, stored in dataset.variables.items():
            full_name = f"{group}/{name}".lstrip("/")
            variables += variables_of(_variable(full_name, stored, name in described))
    return Catalog(variables)


def _describing_names(dataset: Any) -> set[str]:
    """The variables that are axes, cell bounds or coordinates of others."""
    return set(dataset.dims) | {
        name
        for stored in dataset.variables.values()
        for key in ("bounds", "climatology", "coordinates")
        for name in str(stored.attrs.get(key, "")).split()
    }


def _variable(name: str, stored: Any, is_coordinate: bool) -> Variable:
    attributes = dict(stored.attrs)
    if stored.dtype.str[1:] in _DEFAULT_FILL and "_Unsigned" not in attributes:
        attributes.setdefault("_FillValue", stored.dtype.type(_DEFAULT_FILL[stored.dtype.str[1:]]))
    unit = str(attributes.get("units", ""))
    is_time = " since " in unit or any(
        str(attributes.get(key)) == value
        for key, value in (("axis", "T"), ("standard_name", "time"))
    )
    return Variable(
        name,
        tuple(int(n) for n in stored.shape),
        stored.dtype,
        lambda: unpack(stored.values, attributes),
        axes=tuple(stored.dims),
        unit=unit,
        is_time=is_time,
        is_coordinate=is_coordinate,
    )


def unpack(raw: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """Apply scale and offset, and put NaN where the attributes mark a value as missing."""
    if raw.dtype.kind not in "iuf" or not any(key in attributes for key in PACKING):
        return raw
    import xarray

    coding = {key: attributes[key] for key in _DECODED if key in attributes}
    if raw.dtype.kind == "f":
        # A marker given in double precision must match values stored in single.
        for key in coding.keys() & {"_FillValue", "missing_value"}:
            coding[key] = np.asarray(coding[key]).astype(raw.dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)  # At two kinds of marker.
        packed = xarray.Dataset({"values": ("cell", raw.ravel(), coding)})
        values = xarray.decode_cf(packed)["values"].values.reshape(raw.shape)
    invalid = _out_of_range(raw, values, attributes)
    return np.where(invalid, np.nan, values) if invalid.any() else values


def _out_of_range(raw: np.ndarray, values: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """xarray ignores the valid range, which the conventions count as marking missing values."""
    limits = (attributes.get("valid_min"), attributes.get("valid_max"))
    invalid = np.zeros(raw.shape, bool)
    for limit, beyond in zip(
        attributes.get("valid_range", limits), (np.less, np.greater), strict=True
    ):
        if limit is None:
            continue
        limit = np.asarray(limit)
        if limit.dtype.kind == "f" and raw.dtype.kind != "f":
            # The range should be in packed units, but some archives give it unpacked.
            invalid |= beyond(values, limit)
        elif str(attributes.get("_Unsigned")).lower() == "true":
            unsigned = f"u{raw.dtype.itemsize}"
            invalid |= beyond(raw.astype(unsigned), limit.astype(unsigned))
        else:
            invalid |= beyond(raw, limit.astype(raw.dtype) if raw.dtype.kind == "f" else limit)
    return invalid
