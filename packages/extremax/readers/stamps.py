"""Dates that a file stores as text, in a column or in an array."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from extremax.readers import dates, names
from extremax.readers.catalog import Catalog, Variable, held, refusing
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal, parsing

_LONGEST = 2**22
_SPELLED = {"dmy": re.compile(r"dd\W?mm\W?yy", re.I), "mdy": re.compile(r"mm\W?dd\W?yy", re.I)}


def parsed(
    name: str, cells: Sequence[str], lines: Sequence[int], flags: Flags, notes: list[str]
) -> Variable:
    """Dates or clock times. Faulty ones are refused only if they are needed."""
    spelled = next((order for order, pattern in _SPELLED.items() if pattern.search(name)), None)
    order = "dmy" if flags.day_first else "mdy" if flags.month_first else spelled
    try:
        return held(name, dates.parse_times(cells, lines, order, notes))
    except Refusal as refusal:
        return Variable(
            name, (len(lines),), np.dtype("M8[us]"), refusing(str(refusal)), chunks=(1,)
        )


def decoded(catalog: Catalog, flags: Flags) -> Catalog:
    """Make dates of the arrays of text that hold them, and drop the others."""
    notes = list(catalog.notes)
    found = (_as_dates(v, flags, notes) if v.holds_text else v for v in catalog.variables)
    return dataclasses.replace(catalog, variables=list(filter(None, found)), notes=notes)


def _as_dates(array: Variable, flags: Flags, notes: list[str]) -> Variable | None:
    is_spelled_out = array.dtype in ("S1", "U1")  # The last axis runs through the characters.
    shape, is_named = array.shape[: -1 if is_spelled_out else None], names.is_time(array.name)
    count = int(np.prod(shape))
    if not 0 < array.size <= _LONGEST or count not in (1, *shape) or (count < 2 and not is_named):
        return None
    try:
        with parsing():
            stored = np.reshape(array.load(tuple(slice(0, n) for n in array.shape)), (count, -1))
    except Refusal:
        if is_named:
            raise
        return None
    if not dates.is_date(_cell(stored[0])):
        return None
    vector = parsed(array.name, list(map(_cell, stored)), range(count), flags, notes)

    def load(index: tuple[slice, ...]) -> np.ndarray:
        return vector.read().reshape(shape)[index]

    axes = array.axes[: len(shape)]
    return Variable(array.name, shape, vector.dtype, load, axes, is_aside=not is_named)


def _cell(pieces: np.ndarray) -> str:
    texts = (c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in pieces)
    return "".join(texts).strip()
