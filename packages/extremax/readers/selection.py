"""Pick the variables of the state where the file makes them plain, and else ask."""

import dataclasses
import re
from collections.abc import Container

import numpy as np

from extremax.readers import names, views
from extremax.readers.catalog import Catalog, Variable
from extremax.readers.refusal import Refusal
from extremax.store.files import listing

# An axis this short may hold the components of a vector or a tensor.
_MOST_COMPONENTS = 9
_DERIVED = re.compile(
    r"(?:.*_)?(?:err(?:or)?|std|stddev|uncertainty|spread|count|flags?|qc|quality)(?:_.*)?"
)


def follows_the_well(variable: Variable) -> bool:
    """Whether a field is laid out as in The Well: runs, time, space, components."""
    return bool(re.match(r"t[012]_fields/", variable.name))


def is_beside(variable: Variable) -> bool:
    """Whether a variable is state only when asked for: a flag, a mesh, a map of latitudes."""
    is_map = len(variable.extent) > 1 and names.matches(names.GEOGRAPHIC, variable.name)
    return (
        variable.is_aside or variable.is_time or is_map or names.matches(names.MESH, variable.name)
    )


def candidates(catalog: Catalog, clocks: list[Variable]) -> list[Variable]:
    """The variables that could be state."""
    timing = {clock.name for clock in clocks}
    data = [v for v in catalog.variables if v.size > 1 and v.name not in timing]
    data = [v for v in data if not (v.is_coordinate or v.holds_dates)]
    data = [v for v in data if not is_beside(v)] or data
    return [v for v in data if not names.is_mask(v.name)] or data


def pick_variables(
    catalog: Catalog, clocks: list[Variable], wanted: str | None, inputs: Container[str] = ()
) -> tuple[list[Variable], str]:
    """The variables that make up the state, and the reason. None, if all are `inputs`."""
    if wanted is not None:
        return [v for v in named(catalog, wanted, "--variable") if v.name not in inputs], "as asked"
    if catalog.state:
        state = [v for v in catalog.variables if v.name in catalog.state and v.name not in inputs]
        return state, "which are all the measured columns (--variable chooses others)"
    data = candidates(catalog, clocks)
    if not data:
        raise Refusal(f"the file holds no record of numbers. {' '.join(catalog.notes)}".strip())
    if not (data := [v for v in data if v.name not in inputs]):
        return [], ""
    timed = [v for v in data if any(matching_axes(v, clock) for clock in clocks)]
    data = timed or data
    fields = [v for v in data if len(v.extent) > 1]
    fields = [v for v in fields if not names.matches(_DERIVED, v.name)] or fields
    if not fields and len({v.size for v in data}) == 1:
        several = "which are all the series of that length, as one state (--variable chooses fewer)"
        return data, several if len(data) > 1 else "which is the only series"
    if len(fields) == 1:
        only = "along time" if timed else "of several dimensions"
        return fields, f"which is the only array {only} with more than one value a snapshot"
    if fields:
        largest = max(fields, key=lambda v: (len(v.extent), v.size))
        lengths = {clock.size for clock in clocks} if timed else set()
        fields = [v for v in fields if v is largest or not _accompanies(v, largest, lengths)]
        if len(fields) == 1:
            why = "because the other arrays are its grid or series beside it (see --variable)"
            return fields, why
        known = [v for v in fields if names.matches(names.FIELD, v.name)]
        if known and all(v in known or 20 * v.size < known[0].size for v in fields):
            fields = known
        if _belong_together(fields):
            return fields, "which are all the fields, as channels (--variable chooses fewer)"
    groups = {v.name.rpartition("/")[0] for v in fields or data}
    raise Refusal(
        f"several arrays could be the snapshots: {listing(fields or data)}. Choose with "
        "--variable NAME, or join arrays of one shape as channels with --variable NAME,NAME."
        + " If each group is a run, pass --join runs."
        * (len(groups) > 1)
    )


def _accompanies(other: Variable, largest: Variable, lengths: set[int]) -> bool:
    """Whether `other` is shaped like one snapshot, or holds one series for each run."""
    shape = largest.extent
    if other.axes and largest.axes and lengths:
        long = other.long_names.values()
        is_series = len(long) == 2 and any(names.matches(names.RUN, axis) for axis in long)
        return is_series and len(shape) > 2
    if len(shape) > 2 and other.extent == shape[:2] and shape[1] in lengths:
        return True
    sizes = list(shape)
    ends = ((sizes[0], shape[1:]), (sizes[-1], shape[:-1])) if len(set(shape)) > 1 else ()
    return any(other.extent == rest and (n in lengths if lengths else n > 4) for n, rest in ends)


def _belong_together(fields: list[Variable]) -> bool:
    is_plain = (
        all(v.axes for v in fields)
        or all(map(follows_the_well, fields))
        or (
            len({v.name[:-1] for v in fields}) == 1
            and all(re.search("[/_][xyz]$", v.name) for v in fields)
        )
        or all(names.matches(names.FIELD, v.name) for v in fields)
    )
    if not is_plain or len({names.stem(v.name) for v in fields}) < len(fields):
        return False
    # Arrays along different named axes, such as stations and levels, share only a length.
    along = [set(v.long_names.values()) for v in fields]
    if any(not min(along, key=len) <= axes for axes in along):
        return False
    try:
        as_channels(fields)
    except Refusal:
        return False
    return True


def named(catalog: Catalog, wanted: str, flag: str) -> list[Variable]:
    """The records of numbers that a flag lists."""
    titles = [wanted] if any(v.name == wanted for v in catalog.variables) else wanted.split(",")
    chosen = [catalog.find(name, flag) for name in titles]
    if len({v.name for v in chosen}) < len(chosen):
        raise Refusal(f"{flag} {wanted!r} names an array twice.")
    for variable in chosen:
        if variable.size < 2 or variable.holds_dates:
            raise Refusal(f"{flag} {variable} is not a record of numbers.")
    return chosen


def as_channels(variables: list[Variable]) -> list[Variable]:
    """Give all the same axes. Beside a scalar field, each component of a vector is a channel."""
    model = min(variables, key=lambda v: len(v.extent))
    channels = []
    for variable in variables:
        parts = [views.aligned(part, model) for part in components(variable, model)]
        if not all(parts):
            raise Refusal(
                f"--variable can only join arrays of one shape, not {listing(variables)}."
            )
        channels += filter(None, parts)
    return channels


def components(variable: Variable, model: Variable) -> list[Variable]:
    """The parts of a vector or a tensor that are each shaped like `model`, or else the whole."""
    long = variable.long_axes
    count = len(long) - len(model.extent)
    if count < 1:
        return [variable]
    options = [long[-count:], long[:count], long[1 : 1 + count]]
    if variable.axes and model.axes:
        options = [[axis for axis in long if variable.axes[axis] not in model.axes]]
    for extra in options:
        kept, sizes = [a for a in long if a not in extra], [variable.shape[a] for a in extra]
        if np.prod(sizes) <= _MOST_COMPONENTS and views.axes_like(
            views.arranged(variable, kept), model
        ):
            return [
                dataclasses.replace(
                    views.arranged(variable, kept, dict(zip(extra, map(int, at), strict=True))),
                    name=f"{variable.name}:{''.join(map(str, at))}",
                )
                for at in np.ndindex(*sizes)
            ]
    return [variable]


def matching_axes(variable: Variable, vector: Variable) -> list[int]:
    """The axes of `variable` that `vector` could label: by name if both have names."""
    axes = [axis for axis, n in enumerate(variable.shape) if n == vector.size]
    if variable.axes and vector.axes:
        return [axis for axis in axes if variable.axes[axis] in vector.axes]
    return axes
