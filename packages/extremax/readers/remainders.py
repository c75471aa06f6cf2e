"""A file of one snapshot among files of many, as the last of a long run often is."""

import dataclasses

import numpy as np

from extremax.readers import selection, timing
from extremax.readers.catalog import Catalog, Variable


def like_their_siblings(parts: list[Catalog]) -> list[Catalog]:
    """Lay out each such file as a longer one is, so that both are read alike, and put it last."""
    models: dict[frozenset[str], tuple[Catalog, Variable]] = {}
    for part in parts:
        clocks = (v for v in part.variables if len(v.extent) == 1 and timing.tells_time(v))
        if clock := next(clocks, None):
            models.setdefault(_names(part), (part, clock))
    fitted = [
        _stretched(part, *models[_names(part)]) if _names(part) in models else part
        for part in parts
    ]
    return sorted(fitted, key=lambda part: part.is_one_snapshot)


def _names(part: Catalog) -> frozenset[str]:
    return frozenset(v.name for v in part.variables)


def _stretched(part: Catalog, model: Catalog, clock: Variable) -> Catalog:
    own = {v.name: v for v in part.variables}
    if own[clock.name].size != 1:
        return part
    variables = [_repeated(own[twin.name], twin, clock) for twin in model.variables]
    lines = part.lines and [part.lines[0]] * clock.size
    return dataclasses.replace(
        part, variables=variables, lines=lines, labels={}, is_one_snapshot=True
    )


def _repeated(variable: Variable, twin: Variable, clock: Variable) -> Variable:
    """One snapshot at each of the twin's times, which takes no memory."""
    along = selection.matching_axes(twin, clock)
    shapes = [(*twin.shape[:axis], 1, *twin.shape[axis + 1 :]) for axis in along]
    fitting = [s for s in shapes if tuple(n for n in s if n != 1) == variable.extent]
    if not fitting or not _in_one_order(variable, twin):
        return variable
    shape = variable.shape if variable.shape in fitting else fitting[0]
    return dataclasses.replace(
        variable,
        shape=twin.shape,
        axes=twin.axes,
        chunks=twin.chunks,
        is_aside=twin.is_aside,
        load=lambda index: np.broadcast_to(variable.read().reshape(shape), twin.shape)[index],
    )


def _in_one_order(variable: Variable, twin: Variable) -> bool:
    ours = list(variable.long_names.values())
    return ours == [axis for axis in twin.axes if axis in ours]
