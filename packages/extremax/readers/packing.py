"""The CF conventions for packed and missing values, which plain HDF5 files follow too.

xarray's decoder leaves values outside the valid range in the data, misses a marker that has more
digits than the values, and rounds doubles to the precision of their scale factor.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

_MARKERS = ("_FillValue", "missing_value")
RANGE = ("valid_range", "valid_min", "valid_max")
ATTRIBUTES = (*_MARKERS, *RANGE, "scale_factor", "add_offset", "_Unsigned")


def unpack(raw: np.ndarray, attributes: Mapping[str, ArrayLike]) -> np.ndarray:
    """Apply scale and offset, and put NaN where the attributes mark a value as missing."""
    if raw.dtype.kind not in "iuf" or not any(key in attributes for key in ATTRIBUTES):
        return raw
    stored = _meant_type(raw.dtype, attributes)
    is_recast = stored.kind != raw.dtype.kind
    raw = raw.astype(stored, copy=False)

    def numbers(key: str) -> np.ndarray:
        given = np.ravel(attributes.get(key, []))
        # A marker given in double precision must match values that are stored in single.
        is_alike = stored.kind == "f" or (is_recast and given.dtype.kind in "iu")
        with np.errstate(over="ignore"):
            return given.astype(stored) if is_alike else given

    scale, offset = (np.ravel(attributes.get(key, [])) for key in ("scale_factor", "add_offset"))
    values = raw.astype(np.result_type(stored, np.float32, *scale, *offset))
    values *= scale[0] if scale.size else 1
    values += offset[0] if offset.size else 0

    absent = np.zeros(raw.shape, bool)
    for key in _MARKERS:
        absent |= np.isin(raw, numbers(key))
    both, low, high = map(numbers, RANGE)
    for limits, beyond in (([*both[:1], *low], np.less), ([*both[1:], *high], np.greater)):
        for limit in limits:
            # The range should be in packed units, but some archives give it unpacked.
            is_unpacked = limit.dtype.kind == "f" and stored.kind != "f"
            absent |= beyond(values if is_unpacked else raw, limit)
    values[absent] = np.nan
    return values


def _meant_type(dtype: np.dtype, attributes: Mapping[str, ArrayLike]) -> np.dtype:
    """NetCDF 3 has no unsigned types and OPeNDAP no signed bytes, so attributes give the sign."""
    declared = str(attributes.get("_Unsigned")).lower()
    if dtype.kind == "f":
        return dtype
    if "true" in declared or "false" in declared:
        return np.dtype(f"{'u' if 'true' in declared else 'i'}{dtype.itemsize}")
    limits = np.ravel(attributes.get("valid_range", attributes.get("valid_max", [])))
    if dtype == np.int8 and limits.size and limits.dtype.kind in "iu":
        # 0 to 255, written as wider integers or, wrapped round, as bytes.
        wraps = limits.size == 2 and limits[1] < 0 <= limits[0]
        if wraps or (limits[0] >= 0 and 127 < int(limits[-1]) <= 255):
            return np.dtype(np.uint8)
    return dtype
