"""Arrays that tell the time again, as day numbers do, and so are not state."""

import dataclasses

import numpy as np

from extremax.readers import calendars, names, selection, timing, views
from extremax.readers.catalog import Catalog, Variable, marked, sliced
from extremax.store.files import listing

_SAMPLED = 2**18
# From the year to the second.
_MOST_PARTS = 6


def set_aside(catalog: Catalog) -> Catalog:
    """Set aside the arrays that only tell the dates again, as a table's columns are."""
    clocks = timing.find_clocks(catalog, "none") if catalog.lines is None else []
    if not clocks or not (clocks[0].holds_dates or " since " in clocks[0].unit):
        return catalog
    data, ticks = selection.candidates(catalog, clocks), clocks[0].sample().ravel()
    if len(data) < 2 or not ticks.size:
        return catalog
    # Another calendar has other dates, but the same steps.
    with np.errstate(invalid="ignore"):
        clock = timing.clock_of(clocks[0], ticks)
        dates = dataclasses.replace(clock, is_dated=True).times()
    copies = [v.name for v in data if dates.dtype.kind == "M" and _tells(v, clocks[0], dates)]
    if not 0 < len(copies) < len(data):
        return catalog
    notes = [
        *catalog.notes,
        f"Left out as further times or counters: {listing(map(repr, copies))}.",
    ]
    return dataclasses.replace(catalog, variables=marked(catalog.variables, copies), notes=notes)


def _tells(array: Variable, clock: Variable, dates: np.ndarray) -> bool:
    """Whether each cell of an array holds one of a few series, which all repeat the dates."""
    along = selection.matching_axes(array, clock)
    index = array.corner(_SAMPLED, [a for a in array.long_axes if a not in along])
    if len(along) != 1 or index is None:
        return False
    corner = dataclasses.replace(array, shape=sliced(array.shape, index))
    if not (
        values := views.arranged(
            corner, [along[0], *(a for a in corner.long_axes if a != along[0])]
        ).sample()
    ).size:
        return False
    cells = values.reshape(len(values), -1)[: len(dates)].T
    cells = cells[np.isfinite(cells).all(axis=1)]
    if not cells.size or max(len(np.unique(cells[:, end])) for end in (0, -1)) > _MOST_PARTS:
        return False
    dates, series = dates[: cells.shape[1]], np.unique(cells, axis=0)
    told = [calendars.repeats(one, dates, array.name) for one in series]
    # The month of a short record never changes, and its few days may be any whole numbers.
    is_named = names.is_time(array.name) and not names.may_be_duration(array.name)
    is_named = (is_named or calendars.is_part(array.name)) and len(series) <= _MOST_PARTS
    is_whole = bool((series == series.round()).all())
    is_fixed = np.ptp(series, axis=1) == 0
    return all(told) or (is_whole and (is_named or (any(told) and all(is_fixed | told))))
