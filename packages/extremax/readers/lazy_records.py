"""Everything about a record that its headers settle. No snapshot is loaded here."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from extremax.readers import areas, axes, names, selection, spacing, steps, timing, views
from extremax.readers.catalog import Catalog, Index, Variable, sliced
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal, naming
from extremax.store.files import listing


@dataclasses.dataclass(frozen=True)
class LazyRecord:
    """The arrays of a record, arranged but not loaded.

    Attributes:
        catalog: Where it comes from.
        channels: The state's variables, each with the axes `(runs, time, *space)`.
        series: Other variables with the axes `(runs, time)`, or `(1, time)` for all runs.
        inputs: The series that drive the system, with the same axes.
        clock: The vector of times.
        marker: The variable and the value of `--mask NAME=VALUE`. It broadcasts against a channel.
        weights: The cells' areas, which broadcast against `space`.
        grid: The coordinates of the named axes of space.
        notes: What was picked, and why.
        is_backwards: Whether times that are otherwise ignored put the newest snapshot first.
    """

    catalog: Catalog
    channels: list[Variable]
    series: list[Variable]
    inputs: list[Variable]
    clock: Variable | None
    marker: tuple[Variable, float] | None
    weights: np.ndarray | None
    grid: Mapping[str, Variable]
    notes: list[str]
    is_backwards: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.channels or self.inputs)[0].shape

    def cropped(self, corner: Index) -> "LazyRecord":
        """The first runs, snapshots and cells."""

        def crop(variable: Variable, index: Index) -> Variable:
            return dataclasses.replace(variable, shape=sliced(variable.shape, index))

        return dataclasses.replace(
            self,
            channels=[crop(v, corner) for v in self.channels],
            series=[crop(v, corner[:2]) for v in self.series],
            inputs=[crop(v, corner[:2]) for v in self.inputs],
            clock=self.clock and crop(self.clock, corner[1:2]),
            marker=self.marker and (crop(self.marker[0], corner), self.marker[1]),
            weights=None if self.weights is None else self.weights[corner[2:]],
        )


def lazy_record(catalogs: list[Catalog], flags: Flags) -> LazyRecord:
    """The record in one catalog, or in several that hold the channels of the same snapshots."""
    records = []
    for catalog in catalogs:
        own = flags
        if len(catalogs) > 1:
            inputs = _share(flags.input_names, catalog, catalogs)
            variable = flags.variable and (
                _share(flags.variables, catalog, catalogs) or inputs or flags.variable
            )
            own = dataclasses.replace(flags, variable=variable, inputs=inputs)
        with naming(catalog.source):
            records.append(_arranged(catalog, own))
    records.sort(key=lambda record: not record.channels)
    if not records[0].channels:
        raise ValueError(
            f"{catalogs[0].source}: --inputs {flags.inputs} leaves nothing as the state. Name what "
            "the inputs drive with --variable, and keep it out of --inputs."
        )
    return records[0] if len(records) == 1 else _side_by_side(records, flags)


def _share(wanted: list[str], catalog: Catalog, catalogs: list[Catalog]) -> str:
    """The names that one of the catalogs answers for: its own, and those that none has."""
    return ",".join(
        name for name in wanted if catalog.named(name) or not any(c.named(name) for c in catalogs)
    )


def _arranged(catalog: Catalog, flags: Flags) -> LazyRecord:
    wanted = flags.variable
    if catalog.lines is not None and flags.time_axis in (1, -1):
        columns, _ = selection.pick_variables(catalog, [], wanted)
        catalog, wanted = steps.as_matrix(catalog, columns), None
    elif catalog.lines is not None:
        _require_rows_in_time(catalog, flags)
    clocks = timing.find_clocks(catalog, flags.time_variable)
    inputs = selection.named(catalog, flags.inputs, "--inputs") if flags.inputs else []
    driving = {v.name for v in inputs}
    # An input that rises steadily is a ramp, and no clock.
    ramps = {v.name for v in inputs if not (timing.tells_time(v) or v.name == flags.time_variable)}
    clocks = [clock for clock in clocks if clock.name not in ramps]
    chosen, why = selection.pick_variables(catalog, clocks, wanted, driving)
    channels = selection.as_channels(chosen) if chosen else []
    usable = [] if flags.time_variable == "none" else clocks[: 1 if flags.time_variable else None]
    first = (channels or inputs)[0]
    time, reason = axes.pick_time_axis(catalog, first, usable or clocks, flags.time_axis)
    if first.shape[time] < 2:
        raise Refusal(f"{first} has one snapshot along axis {time}; a record needs more.")
    notes = [f"Read {listing(chosen)}, {why}."] * bool(chosen)
    if inputs:
        notes.append(f"Inputs, which drive the state and are no part of it: {listing(inputs)}.")
    if catalog.lines is not None and first.name != "values":
        notes.append("Each row is a snapshot (--time-axis 1 takes each column as one).")
    elif len(first.extent) > 1 and reason:
        notes.append(f"Time is axis {time}, {reason}.")
    run, reason = axes.pick_run_axis(catalog, first, time, flags)
    if run is not None:
        override = "" if flags.run_axis else " (--run-axis none overrides this)"
        notes.append(f"Axis {run} holds {first.shape[run]:,} runs, {reason}{override}.")
    space = [axis for axis in first.long_axes if axis not in (run, time)]
    order, snapshot = [run, time, *space], views.arranged(first, space)
    weights, remarks = areas.cell_areas(catalog, snapshot, flags.weights) if space else (None, [])
    marker = _marker(catalog, first, order, flags.mask)
    unused = [repr(v.name) for v in catalog.variables if names.is_mask(v.name)]
    if unused and marker is None:
        notes.append(f"{listing(unused)} was not applied; --mask NAME=VALUE leaves cells out.")
    taken = {v.name for v in chosen}
    further = [repr(c.name) for c in clocks[1:] if c.name not in taken and not c.is_aside]
    if further and catalog.lines:
        notes.append(f"Left out as further times or counters: {listing(further)}.")
    coordinates = (v for v in catalog.variables if v.axes[:1] == (v.name,))
    ignored = [c for c in clocks if timing.tells_time(c) and time in axes.clock_axes(first, c)]
    is_backwards = bool(ignored) and not usable and _falls(ignored[0], notes)
    record = LazyRecord(
        catalog,
        [views.arranged(v, order) for v in channels],
        _series(catalog, first, run, time, clocks),
        [column for v in inputs for column in _input(v, first, run, time)],
        _clock(first, time, usable, flags, notes),
        marker,
        weights,
        {v.name: v for v in coordinates if v.name in snapshot.axes},
        notes + remarks,
        is_backwards,
    )
    if not catalog.is_one_snapshot:
        return record
    return record.cropped(tuple(slice(0, 1 if a == 1 else n) for a, n in enumerate(record.shape)))


def _falls(ignored: Variable, notes: list[str]) -> bool:
    """Whether times that are not to be used run backwards. The notes say what they would show."""
    if (values := ignored.sample().ravel()).size < 2:
        return False
    clock = timing.clock_of(ignored, values)
    if not spacing.is_even(clock.ticks, clock.seconds):
        notes.append(f"{ignored.name!r} is uneven or has gaps, which --time-variable none hides.")
    steps = np.diff(clock.ticks)
    if is_falling := bool((steps < 0).any() and not (steps > 0).any()):
        notes.append(f"{ignored.name!r} runs backwards in the file, so the record was reversed.")
    return is_falling


def _require_rows_in_time(table: Catalog, flags: Flags) -> None:
    if len(table.lines or ()) < 2:
        raise Refusal("the table has one row. If time runs along it, pass --time-axis 1.")
    is_mesh = any(re.fullmatch(r"Points[:_]\d", v.name) for v in table.variables)
    if flags.time_axis is None and (is_mesh or steps.lists_a_grid(table)):
        raise Refusal(
            "each row is a point of a mesh, so the table is one snapshot; a record needs more. "
            "Name the files of all the steps, or pass --time-axis 0 if the rows do follow in time."
        )


def _clock(
    variable: Variable, axis: int, clocks: list[Variable], flags: Flags, notes: list[str]
) -> Variable | None:
    along = [clock for clock in clocks if axis in axes.clock_axes(variable, clock)]
    if not along:
        misfit = f"{listing(clocks)} does not fit the {variable.shape[axis]:,} snapshots"
        if clocks and flags.time_variable:
            raise Refusal(f"--time-variable {misfit}.")
        notes += [f"{misfit}."] * bool(clocks)
        return None
    # In a file of several runs, the times that belong to an array lie in its own group.
    group = variable.name.rpartition("/")[0]
    clock = next((c for c in along if group and c.name.rpartition("/")[0] == group), along[0])
    vector = views.arranged(clock, [clock.shape.index(clock.size)])
    return dataclasses.replace(vector, shape=(variable.shape[axis],))


def _series(
    catalog: Catalog, variable: Variable, run: int | None, time: int, clocks: list[Variable]
) -> list[Variable]:
    timing_names = {clock.name for clock in clocks}
    others = (v for v in catalog.variables if not (v.name in timing_names or v.is_coordinate))
    return [series for v in others if (series := _as_series(v, variable, run, time))]


def _as_series(other: Variable, variable: Variable, run: int | None, time: int) -> Variable | None:
    """`other` with the axes `(runs, time)` or `(1, time)`, if it is a real series."""
    if other.holds_dates or other.dtype.kind == "c":
        return None
    if len(other.extent) == 1 and time in selection.matching_axes(variable, other):
        return views.arranged(other, [None, other.shape.index(other.size)])
    if run is None or len(other.extent) != 2:
        return None
    return views.aligned(other, views.arranged(variable, [run, time]))


def _input(given: Variable, variable: Variable, run: int | None, time: int) -> list[Variable]:
    """An input as a series, or as one for each of its few columns."""
    for order in ([run, time], [time]):
        parts = selection.components(given, views.arranged(variable, order))
        if all(found := [_as_series(part, variable, run, time) for part in parts]):
            return list(filter(None, found))
    raise Refusal(
        f"--inputs {given} is not a real series with a value for each of the "
        f"{variable.shape[time]:,} snapshots of {variable}. Save it so, as by averaging a field."
    )


def _marker(
    catalog: Catalog, variable: Variable, order: list[int | None], mask: str | None
) -> tuple[Variable, float] | None:
    if mask in (None, "gaps"):
        return None
    name, _, value = mask.rpartition("=")
    if not name or not re.fullmatch(r"\s*[-+]?\d+(\.\d*)?\s*", value):
        raise Refusal(f"--mask must be 'gaps' or NAME=VALUE, such as land=1, but is {mask!r}.")
    marker = catalog.find(name, "--mask")
    if not marker.holds_dates:
        if whole := views.aligned(marker, variable):
            return views.arranged(whole, order), float(value)
        if snapshot := views.aligned(marker, views.arranged(variable, order[2:])):
            return views.arranged(snapshot, [None, None, *range(len(order) - 2)]), float(value)
    raise Refusal(f"--mask {marker} is shaped neither like {variable} nor like a snapshot.")


def like(record: LazyRecord, model: LazyRecord) -> LazyRecord:
    """Give a record the order of axes and of channels that another has, where names allow."""
    if not record.channels:
        return record
    by_name = {v.name: v for v in record.channels}
    if by_name.keys() == {v.name for v in model.channels}:
        record = dataclasses.replace(record, channels=[by_name[v.name] for v in model.channels])
    ours, theirs = record.channels[0].axes[2:], model.channels[0].axes[2:]
    if ours != theirs and sorted(ours) == sorted(theirs):
        order = [0, 1, *(2 + ours.index(axis) for axis in theirs)]
        marker = record.marker and (views.arranged(record.marker[0], order), record.marker[1])
        channels = [views.arranged(v, order) for v in record.channels]
        record = dataclasses.replace(
            record, channels=channels, marker=marker, weights=model.weights
        )
    for axis in record.grid.keys() & model.grid.keys():
        here, there = record.grid[axis].sample(), model.grid[axis].sample()
        is_comparable = here.shape == there.shape and here.dtype.kind == "f"
        if is_comparable and np.ptp(here) and np.allclose(here, there[::-1]):
            raise ValueError(
                f"{axis!r} runs one way in {model.catalog.source} and the other in "
                f"{record.catalog.source}. Sort both by it, as xarray's sortby does."
            )
    return record


def _side_by_side(records: list[LazyRecord], flags: Flags) -> LazyRecord:
    first, *others = records
    others = [like(record, first) for record in others]
    for other in others:
        fitting = (
            [first.shape] if other.channels else [(n, first.shape[1]) for n in (1, first.shape[0])]
        )
        if other.shape[: None if other.channels else 2] not in fitting or not _are_simultaneous(
            first, other
        ):
            raise ValueError(
                f"{other.catalog.part} and {first.catalog.part} hold different variables, but not "
                f"at the same times and places: (runs, time, ...) is {other.shape} and "
                f"{first.shape}. Cut them to what they share, or pass --join runs if they are runs "
                "of one system."
            )
    records = [first, *others]
    titles = [v.name for record in records for v in record.channels]

    def renamed(record: LazyRecord, variables: list[Variable]) -> list[Variable]:
        if len(set(titles)) == len(titles):
            return variables
        part = record.catalog.part
        owner = Path(part).stem if part == record.catalog.source or record.catalog.steps else part
        owner = names.without_numbers(owner) if record.catalog.steps else owner
        return [dataclasses.replace(v, name=f"{owner}/{v.name}") for v in variables]

    channels = [v for record in records for v in renamed(record, record.channels)]
    inputs = [v for record in records for v in record.inputs]
    if sorted(flags.input_names) == sorted(v.name for v in inputs):
        inputs.sort(key=lambda v: flags.input_names.index(v.name))
    if {v.name for v in channels} <= set(flags.variables):
        channels.sort(key=lambda v: flags.variables.index(v.name))
    note = (
        f"Joined as the channels of one run: {listing(repr(v.name) for v in channels)} (--join "
        "runs overrides this)."
    )
    return dataclasses.replace(
        first,
        channels=channels,
        inputs=inputs,
        series=[v for record in records for v in renamed(record, record.series)],
        notes=[note, *dict.fromkeys(note for record in records for note in record.notes)],
    )


def _are_simultaneous(first: LazyRecord, other: LazyRecord) -> bool:
    if first.clock is None or other.clock is None:
        return True
    with naming(other.catalog.source):
        ours, theirs = (timing.clock_of(c, c.read()) for c in (first.clock, other.clock))
    step = np.nanmedian(np.abs(np.diff(ours.ticks)))
    return not (np.abs(theirs.ticks_on(ours) - ours.ticks) > step / 4).any()
