"""Which axis is time and which holds runs. All others belong to the state.

Names, coordinates and attributes decide. Shapes decide only where no other reading is plausible.
"""

import numpy as np

from extremax.readers import names, smoothness
from extremax.readers.catalog import Catalog, Variable
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal
from extremax.readers.selection import follows_the_well, matching_axes
from extremax.store.files import listing

# An axis this short holds components; it could not be a useful record.
_FEW = 16


def clock_axes(variable: Variable, clock: Variable) -> list[int]:
    """The axes that a clock fits. PDEBench lists one time more than it has snapshots."""
    spare = [a for a, n in enumerate(variable.shape) if n == clock.size - 1]
    return matching_axes(variable, clock) or spare * clock.name.endswith("t-coordinate")


def pick_time_axis(
    catalog: Catalog, variable: Variable, clocks: list[Variable], given: int | None
) -> tuple[int, str]:
    """The axis of `variable` along which time runs, and the reason."""
    rank = len(variable.shape)
    if catalog.steps:
        return 0, ""
    if given is not None:
        if not -rank <= given < rank:
            raise Refusal(f"--time-axis {given} is not an axis of {variable}. Axes count from 0.")
        return given % rank, "as asked"
    named = [axis for axis, name in enumerate(variable.axes) if names.is_time(name)]
    _require_one_time(variable, clocks)
    matched = {a: c for c in reversed(clocks) for a in clock_axes(variable, c)}
    # A counter of samples is no clock where another axis is named as time.
    counted = [axis for axis in _named_runs(catalog, variable) if set(named) - {axis}]
    if len(matched) == 1 and next(iter(matched)) not in counted:
        axis, clock = matched.popitem()
        return axis, f"because it alone matches {clock.name!r}"
    if len(long := [axis for axis in named if variable.shape[axis] > 1]) == 1:
        return long[0], f"because it is named {variable.axes[long[0]]!r}"
    if _follows_a_collection(catalog, variable) and 1 in matched:
        return 1, "as the layout of this collection has it"
    if is_one_snapshot(variable):
        raise Refusal(
            f"{variable} has the axes {listing(variable.axes)}, and so holds one snapshot; a "
            "record needs more. Name the files of all the steps, or pass --time-axis if one of "
            "these is time."
        )
    if len(variable.extent) == 1:
        return variable.shape.index(variable.size), "its only long axis"
    doubt = ""
    if not matched and (found := _left_over(catalog, variable)):
        return found
    if not matched and (found := _by_shape(variable.shape)):
        sample = variable.sample()
        is_whole = sample.shape == variable.shape
        doubt = sample.size and smoothness.doubt_of_time(sample, found[0], is_whole)
        if not doubt:
            return found
        doubt = f"Axis {found[0]} is the longest, but {doubt}. "
    options = [f"{axis} ({n:,} snapshots)" for axis, n in enumerate(variable.shape) if n > 1]
    raise Refusal(
        f"nothing tells which axis of {variable} is time. {doubt}Pass --time-axis with one of "
        f"{listing(options)}." + " If another axis holds runs, add --run-axis." * (len(options) > 2)
    )


def _require_one_time(variable: Variable, clocks: list[Variable]) -> None:
    """Forecasts have a time at which they start, and a lead."""
    long = variable.long_names
    leads = [a for a, name in long.items() if names.matches(names.LEAD, name)]
    timed = {a for clock in clocks for a in clock_axes(variable, clock)}
    starts = [a for a in long if a not in leads and (a in timed or names.is_time(long[a]))]
    if leads and starts:
        raise Refusal(
            f"both {long[starts[0]]!r} and {long[leads[0]]!r} are times in {variable}. Pass "
            f"--time-axis {leads[0]} --run-axis {starts[0]} to make each forecast a run, or "
            f"--time-axis {starts[0]} to make each forecast one snapshot."
        )


def _follows_a_collection(catalog: Catalog, variable: Variable) -> bool:
    """The Well and PDEBench both have runs, time, space."""
    is_pdebench = variable.name == "tensor" or bool(catalog.named("t-coordinate"))
    return follows_the_well(variable) or (is_pdebench and len(variable.shape) > 2)


def is_one_snapshot(variable: Variable) -> bool:
    """Whether every axis is named as one of space."""
    long = variable.long_names.values()
    return bool(long) and all(names.matches(names.POSITION, axis) for axis in long)


def _named_runs(catalog: Catalog, variable: Variable) -> list[int]:
    declared = {
        axis
        for v in catalog.variables
        if v.attributes.get("standard_name") == "realization" or v.attributes.get("axis") == "E"
        for axis in v.axes
    }
    long = variable.long_names
    return [a for a, name in long.items() if name in declared or names.matches(names.RUN, name)]


def _positions(catalog: Catalog, variable: Variable) -> list[Variable]:
    vectors = (v for v in catalog.variables if len(v.extent) == 1 and v.size in variable.shape)
    return [v for v in vectors if names.POSITION.fullmatch(names.stem(v.name))]


def _left_over(catalog: Catalog, variable: Variable) -> tuple[int, str] | None:
    """The one axis that neither positions nor runs claim."""
    positions, runs = _positions(catalog, variable), _named_runs(catalog, variable)
    spatial = [a for a, name in enumerate(variable.axes) if names.matches(names.POSITION, name)]
    spatial += [a for v in positions for a in matching_axes(variable, v)]
    left = [axis for axis in variable.long_axes if axis not in spatial]
    left = [axis for axis in left if axis not in runs] or left
    # A series `x` beside (time, 3) is no position.
    is_grid = all((np.diff(np.sign(v.increments())) == 0).all() for v in positions)
    if len(left) != 1 or not (is_grid or variable.shape[left[0]] > _FEW):
        return None
    claims = [repr(v.name) for v in positions]
    claims = claims or [repr(name) for a, name in variable.long_names.items() if a != left[0]]
    return left[0], f"because the others match {listing(claims)} (--time-axis overrides this)"


def _by_shape(shape: tuple[int, ...]) -> tuple[int, str] | None:
    longest = max(shape)
    others = [n for n in shape if 1 < n < longest]
    grid = [n for n in others if n > _FEW] or [n for n in others if n == max(others)]
    if shape.count(longest) > 1 or longest <= _FEW:
        return None
    # (40, 11, 64, 64) is as often 40 runs of 11 snapshots.
    if len(others) > 2 and shape[0] == longest and 4 < others[0] != others[-1]:
        return None
    if len(grid) > 1 and len(set(grid)) == 1:
        reason = "because it is the longest and the others form a square grid"
    elif max(others) <= _FEW and longest >= 10 * max(others):
        reason = "because the others are too short to be a record"
    else:
        return None
    return shape.index(longest), f"{reason} (--time-axis overrides this)"


def pick_run_axis(
    catalog: Catalog, variable: Variable, time: int, flags: Flags
) -> tuple[int | None, str]:
    """The axis of `variable` that holds separate runs, if any, and the reason."""
    if flags.run_axis == "none":
        return None, ""
    if flags.run_axis is not None:
        return _given_axis(variable, flags.run_axis, time, bool(catalog.steps)), "as asked"
    if len(named := [axis for axis in _named_runs(catalog, variable) if axis != time]) > 1:
        raise Refusal(
            f"{listing(repr(variable.axes[axis]) for axis in named)} could each hold the runs of "
            f"{variable}. Choose with --run-axis NAME, or pass --run-axis none."
        )
    if named:
        return named[0], f"because it is named {variable.axes[named[0]]!r}"
    others = [axis for axis in variable.long_axes if axis != time]
    if variable.axes or catalog.steps or not others:
        return None, ""
    if _follows_a_collection(catalog, variable) and time == 1:
        return (0, "as the layout of this collection has it") if 0 in others else (None, "")
    positions = _positions(catalog, variable)
    free = [a for a in others if all(v.size != variable.shape[a] for v in positions)]
    for v in catalog.variables:
        is_count = v.size == 1 and names.matches(names.RUN_COUNT, v.name)
        is_list = len(v.extent) == 1 and names.matches(names.RUN_WORD, v.name)
        is_list = is_list and names.stem(v.name) != "r"
        count = v.read().item() if is_count else v.size if is_list else None
        if fits := [axis for axis in free or others if variable.shape[axis] == count]:
            return fits[0], f"because it matches {v.name!r}"
    return _by_place(variable, time, others, free, flags)


def _by_place(
    variable: Variable, time: int, others: list[int], free: list[int], flags: Flags
) -> tuple[int | None, str]:
    """Time comes first or last in one run. An axis before it, with others after, is suspect."""
    first, shape = others[0], variable.shape
    has_grid, is_inside = len(free) < len(others), first < time < others[-1]
    if is_inside and first in free and not [axis for axis in others[1:] if axis < time]:
        if variable.name == "tensor" or names.matches(names.RUN_WORD, variable.name):
            return first, f"because it comes before time in {variable.name!r}"
        if has_grid and shape[first] > 3:
            return first, "because it comes before time, and no coordinate matches it"
    sizes = [shape[axis] for axis in others]
    is_batch = time > others[-1] and first in free and sizes[0] > 4 and len(others) > 1
    is_batch = is_batch and (has_grid or (len(sizes) == 3 and sizes[0] != sizes[1] == sizes[2]))
    # Whoever names the time axis and not the runs has one trajectory.
    if flags.time_axis is not None or not ((is_inside and free) or is_batch):
        return None, ""
    suspect = (
        first if (first in free and sum(a < time for a in others) != 2) or is_batch else free[-1]
    )
    rest = tuple(shape[axis] for axis in others if axis != suspect)
    raise Refusal(
        f"time is axis {time} of {variable}, but nothing tells what axis {suspect} is. Pass "
        f"--run-axis {suspect} for {shape[suspect]:,} runs with states of shape {rest}, or "
        f"--run-axis none for one run with states of shape {tuple(sizes)}."
    )


def _given_axis(variable: Variable, given: str, time: int, is_stacked: bool) -> int:
    rank = len(variable.shape) - is_stacked
    if given in variable.axes:
        axis = variable.axes.index(given)
    elif given.lstrip("-").isdigit() and -rank <= int(given) < rank:
        axis = int(given) % rank + is_stacked
    else:
        raise Refusal(f"--run-axis {given} is not an axis of {variable}. Axes count from 0.")
    if axis == time:
        raise Refusal(f"--run-axis {given} is the axis of time. Name that with --time-axis.")
    return axis
