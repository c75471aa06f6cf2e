"""Stack files or groups that hold one snapshot each."""

import dataclasses
import math

import numpy as np

from extremax.readers import names, timing, views
from extremax.readers.catalog import Catalog, Variable, are_unnamed, held, refusing
from extremax.readers.numbering import in_order, numbering
from extremax.readers.refusal import Refusal


def instant(part: Catalog, wanted: str | None) -> Variable | None:
    """The one time that a part has, if it has just one."""
    found = part.named(wanted) if wanted not in (None, "none") else []
    told = filter(timing.tells_time, part.variables)
    told = (v for v in told if not names.matches(names.INTERVAL, v.name))
    found = found or sorted(told, key=lambda v: (not v.is_time, not names.is_time(v.name)))
    for variable in found:
        if variable.size == 1:
            return variable
        if part.lines and len(values := variable.sample()) and (values == values[0]).all():
            return dataclasses.replace(variable, shape=(1,))
    return None


def read_instants(parts: list[Catalog], wanted: str | None) -> Variable | None:
    """The parts' times, if each has its own. Every file may count from its own date."""
    found = [v for part in parts if (v := instant(part, wanted))]
    if len(found) < len(parts):
        return None
    values = [v.read().reshape(1) for v in found]
    if len({v.unit for v in found}) > 1 and not found[0].holds_dates:
        clocks = [timing.clock_of(v, value) for v, value in zip(found, values, strict=True)]
        values = [clock.ticks_on(clocks[0]) for clock in clocks]
    times = np.concatenate(values)
    if (times == times[0]).all():
        return None
    clock = held(found[0].name, times)
    return dataclasses.replace(
        clock, is_time=True, unit=found[0].unit, attributes=found[0].attributes
    )


def fixed_columns(first: Catalog, second: Catalog) -> list[str]:
    """The columns that are the same in two tables and not constant, or are named as a mesh."""
    others = {v.name: v for v in second.variables}
    fixed = []
    for column in first.variables:
        if column.name not in others or column.holds_dates:
            continue
        ours, theirs = column.sample(), others[column.name].sample()
        rows = min(len(ours), len(theirs))
        is_same = rows > 1 and np.array_equal(ours[:rows], theirs[:rows])
        is_position = names.matches(names.POSITION, column.name)
        if column.name.startswith("Points") or (
            is_same and (is_position or np.ptp(np.abs(ours)) > 0)
        ):
            fixed.append(column.name)
    return fixed


def lists_a_grid(table: Catalog) -> bool:
    """Whether the rows go through every pair or triple of some positions, and tell no time."""
    if not table.lines or any(map(timing.tells_time, table.variables)):
        return False
    columns = [v for v in table.variables if names.matches(names.POSITION, v.name)]
    columns = table.variables[:-1] if are_unnamed(table.variables) else columns
    points = [np.real(column.sample()) for column in columns[:3]]
    for count in range(2, len(points) + 1):
        sizes = [len(np.unique(axis)) for axis in points[:count]]
        if sorted(sizes)[-2] > 2 and math.prod(sizes) == len(table.lines):
            return len(set(zip(*points[:count], strict=False))) == len(table.lines)
    return False


def is_bare_matrix(part: Catalog) -> bool:
    """Whether a table has more columns than a vector has components, and no names."""
    return bool(part.lines) and len(part.variables) > 3 and are_unnamed(part.variables)


def as_matrix(table: Catalog, columns: list[Variable] | None = None) -> Catalog:
    """The columns, by default all, as one array."""
    matrix = views.arranged(views.stacked(columns or table.variables), [1, 0])
    whole = dataclasses.replace(matrix, name="table", unit="", is_aside=False)
    return dataclasses.replace(table, variables=[whole], lines=None)


def stack(parts: list[Catalog], wanted_time: str | None) -> Catalog:
    """One catalog whose variables have time as their first axis."""
    source, parts = parts[0].source, in_order(parts)
    is_matrix = is_bare_matrix(parts[0]) and parts[0].share == 1 and wanted_time is None
    if is_matrix and len(fixed_columns(parts[0], parts[-1])) < 2:
        parts = list(map(as_matrix, parts))
    clock = read_instants(parts, wanted_time)
    counting = numbering(parts)
    order_by = clock or (counting and counting.clock())
    if order_by:
        order = np.argsort(order_by.read(), kind="stable")
        parts = [parts[i] for i in order]
        order_by = order_by.holding(order_by.read()[order])
    first, tables = parts[0], [{v.name: v for v in part.variables} for part in parts]
    fixed = fixed_columns(first, parts[-1]) if first.lines else []
    variables = []
    for variable in first.variables:
        is_own = variable is not tables[1].get(variable.name)
        is_clock = timing.tells_time(variable) and (variable.size == 1 or bool(first.lines))
        if is_own and (is_clock or (clock and variable.name == clock.name)):
            continue
        if not is_own:  # The file's, and not the group's.
            axes = (views.STEP_AXIS,) if variable.axes and variable.size == len(parts) else ()
            shared = dataclasses.replace(variable, is_aside=True, axes=axes or variable.axes)
            variables.append(shared)
        elif variable.name in fixed or _is_static(variable, tables):
            variables.append(dataclasses.replace(variable, is_coordinate=True))
        else:
            variables.append(views.stacked(_same_in_each(variable, parts, tables)))
    for name in fixed:
        _require_one_mesh(tables[0][name], parts, tables)
    has_clock = any(timing.tells_time(v) and v.size == len(parts) for v in variables)
    if order_by and (clock or not has_clock):
        variables.insert(0, dataclasses.replace(order_by, axes=(views.STEP_AXIS,)))
    state = [v.name for v in variables if len(v.extent) > 1 and not (v.is_aside or v.is_coordinate)]
    notes = list(first.notes)
    if fixed:
        notes.append(
            "Each row is a point. The same in every table, and so not state: "
            f"{', '.join(map(repr, fixed))}."
        )
    return Catalog(
        variables,
        notes,
        markers=first.markers,
        source=source,
        part=first.part,
        steps=[part.part for part in parts],
        state=tuple(state) if first.lines else (),
        share=first.share if not first.lines else 1.0,
    )


def _is_static(variable: Variable, tables: list[dict[str, Variable]]) -> bool:
    """Whether a variable is a grid, a mask or a setting, which each part repeats."""
    if variable.is_coordinate or (variable.size == 1 and names.is_setting(variable.name)):
        return True
    is_grid = names.matches(names.POSITION, variable.name) or names.is_mask(variable.name)
    last = tables[-1].get(variable.name)
    return bool(
        is_grid and last and np.array_equal(variable.sample(), last.sample(), equal_nan=True)
    )


def _same_in_each(
    model: Variable, parts: list[Catalog], tables: list[dict[str, Variable]]
) -> list[Variable]:
    if parts[0].lines and any(part.share < 1 for part in parts):  # A preview has only some rows.
        model = dataclasses.replace(model, shape=(min(len(part.lines or ()) for part in parts),))
        return [dataclasses.replace(table[model.name], shape=model.shape) for table in tables]
    found = []
    for part, table in zip(parts, tables, strict=True):
        other = table.get(model.name)
        if other is None:  # Some programs put the step's number in the variable's name too.
            bare = names.without_numbers(model.name)
            other = next((v for n, v in table.items() if names.without_numbers(n) == bare), None)
        fitted = other and views.aligned(other, model)
        fault = (
            f"{part.part} has {other or 'no such array'}, but {parts[0].part} has {model}. The "
            "snapshots must be alike; leave out those that are not."
        )
        found.append(fitted or dataclasses.replace(model, load=refusing(fault)))
    return found


def _require_one_mesh(
    model: Variable, parts: list[Catalog], tables: list[dict[str, Variable]]
) -> None:
    points = model.sample()
    for part, table in zip(parts, tables, strict=True):
        others = table[model.name].sample() if model.name in table else np.zeros(0)
        rows = min(len(points), len(others)) if part.share < 1 else None
        if not np.array_equal(points[:rows], others[:rows], equal_nan=True):
            raise Refusal(
                f"{model.name!r} differs between {parts[0].part} and {part.part}, so a row is not "
                "the same point in each. Sample every step on one mesh, in one order."
            )
