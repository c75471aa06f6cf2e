"""From lazy records to `Data`: load, cut at the gaps, and settle the time step."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from extremax.readers import gaps, loading, repeats, spacing, timing, workdays
from extremax.readers.data import Data
from extremax.readers.flags import Flags
from extremax.readers.gaps import Cut, Run
from extremax.readers.lazy_records import LazyRecord
from extremax.readers.numbering import COUNT
from extremax.readers.refusal import naming
from extremax.store.files import listing

_MOST_NOTES_OF_FILES = 12


def assemble(records: list[LazyRecord], flags: Flags) -> Data:
    """Load the records, which are runs of one system."""
    runs, notes = loading.load_runs(records, flags)
    stored = sum(len(run.values) for run in runs)
    if 0 < len(lone := [run.source for run in runs if len(run.values) < 2]) < len(runs):
        notes.append(f"Left out, since one snapshot makes no run: {listing(lone, 5)}.")
        runs = [run for run in runs if len(run.values) > 1]
    single = [repeats.without_repeats(run) for run in runs]
    runs = [run for run, _ in single]
    notes += once_each([(run.source, own) for run, own in single])
    if flags.skip:
        runs = [gaps.without_start(run, flags.skip) for run in runs]
        notes.append(f"The first {flags.skip:,} snapshots of each run were skipped, as asked.")
    empty = [np.isnan(run.values).all() or _is_unwritten(run, runs, flags) for run in runs]
    if all(empty):
        raise ValueError(f"{runs[0].source}: every value is missing, or was never written.")
    if any(empty):
        blank = listing((run.source for run, no in zip(runs, empty, strict=True) if no), 5)
        notes.append(f"Left out, since every value is missing or zero: {blank}.")
    runs = [run for run, no in zip(runs, empty, strict=True) if not no]
    counted = [workdays.by_the_calendar(run.clock) for run in runs]
    runs = [
        dataclasses.replace(run, clock=clock) for run, (clock, _) in zip(runs, counted, strict=True)
    ]
    notes += once_each([(run.source, own) for run, (_, own) in zip(runs, counted, strict=True)])
    cuts = []
    for run in runs:
        with naming(run.source):
            cuts.append(gaps.cut(run, flags))
    dt, unit = _time_step(records[0], cuts, flags, notes)
    data = _states(records[0], cuts, notes)
    clocks = [run.clock.times() for run in runs if run.clock and run.clock.unit != COUNT]
    times = [t[rows] for t, cut in zip(clocks, cuts, strict=False) for rows in cut.stretches]
    series = _series(cuts, notes)
    dropped = set(runs[0].channels) - set(data.channel_names or runs[0].channels)
    own = [(record.catalog.source, [*record.notes, *record.catalog.notes]) for record in records]
    of_gaps = once_each([(cut.run.source, cut.notes) for cut in cuts])
    measured = [
        v
        for v in (*records[0].channels, *records[0].series, *records[0].inputs)
        if v.name not in dropped
    ]
    driving = zip(*(series[name] for name in runs[0].inputs), strict=True)
    return dataclasses.replace(
        data,
        dt=dt,
        time_unit=unit,
        series=series,
        inputs=[np.stack(columns, axis=1) for columns in driving] or None,
        input_names=tuple(runs[0].inputs),
        sources=tuple(cut.run.source for cut in cuts for _ in cut.stretches),
        left_out=stored - sum(map(len, data.trajectories)),
        times=times if len(clocks) == len(runs) else None,
        units={v.name: v.unit for v in measured if v.unit},
        notes=(*once_each(own), *notes, *of_gaps),
    )


def _is_unwritten(run: Run, runs: list[Run], flags: Flags) -> bool:
    return len(runs) > 1 and flags.guesses_markers and not (np.abs(run.values) > 0).any()


def once_each(notes: list[tuple[str, list[str]]]) -> list[str]:
    """Each note once, with the sources that it holds for unless it holds for all."""
    holders: dict[str, list[str]] = {}
    for source, own in notes:
        for note in dict.fromkeys(own):
            holders.setdefault(note, []).append(Path(source).name)
    partial = [note for note, names in holders.items() if len(names) < len(notes)]
    labels = {note: f"{listing(dict.fromkeys(holders[note]), 3)}: " for note in partial}
    hidden = set(partial[_MOST_NOTES_OF_FILES:])
    more = [f"There are {len(hidden):,} more notes like these, on other runs."] * bool(hidden)
    return [labels.get(note, "") + note for note in holders if note not in hidden] + more


def _time_step(
    record: LazyRecord, cuts: list[Cut], flags: Flags, notes: list[str]
) -> tuple[float | None, str]:
    """The step that all runs share, and its unit."""
    timed = [(cut.run.clock, cut) for cut in cuts if cut.run.clock]
    steps = []
    for clock, cut in timed:
        ticks = clock.ticks_on(timed[0][0]).astype(float)
        span = sum(float(ticks[rows[-1]] - ticks[rows[0]]) for rows in cut.stretches)
        steps.append(span / sum(len(rows) - 1 for rows in cut.stretches))
        tolerance = 0.05 if steps[0] * (timed[0][0].seconds or 0) > 27 * 86400 else 0.01
        if not math.isclose(steps[0], steps[-1], rel_tol=tolerance):
            raise ValueError(
                f"{cut.run.source} has a time step of {steps[-1]:g}, but an earlier file has "
                f"{steps[0]:g}. Sample all the trajectories alike."
            )
    if flags.dt is not None:
        notes.append(f"The time step is {flags.dt:.6g}, as asked.")
        return flags.dt, ""
    if timed and timed[0][0].unit != COUNT:
        clock, cut = timed[0]
        step = f"{steps[0]:.6g} {clock.unit}".strip()
        notes.append(f"{clock.name!r} gives the time step, {step} (see --time-variable and --dt).")
        each = np.concatenate([np.diff(clock.ticks[rows].astype(float)) for rows in cut.stretches])
        notes += spacing.spread_note(each, clock.ticks, clock.name)
        return steps[0], clock.unit
    # Between the files 100 and 200, `dt` may be the solver's step or a hundred times that.
    stated, note = timing.stated_step(record.catalog) if steps[:1] in ([], [1]) else (None, "")
    notes.append(
        note
        or "No times were read, so the snapshots are taken to be evenly spaced (--dt gives their "
        "step)."
    )
    return stated and stated * cuts[0].stride, ""


def _states(record: LazyRecord, cuts: list[Cut], notes: list[str]) -> Data:
    """The trajectories, real and with their masked cells at zero."""
    first, valid = cuts[0].run, np.all([cut.valid for cut in cuts], axis=0)
    titles, kept = [v.name for v in record.channels], slice(None)
    if not valid.any():
        raise ValueError(f"{first.source}: no cell has values in all of the runs.")
    if valid.ndim == 1 and not valid.all() and any("missing data" in note for note in notes):
        kept = np.flatnonzero(valid)
        notes.append(
            "Left out, since every value is missing: "
            f"{listing(repr(titles[i]) for i in np.flatnonzero(~valid))}."
        )
        titles, valid = [titles[i] for i in kept], valid[kept]
    if not valid.all():
        notes.append(f"{(~valid).sum():,} of {valid.size:,} cells are masked, and set to zero.")
    has_channels = len(titles) > 1 or valid.ndim == 1
    shape = valid.shape if has_channels else valid.shape[1:]
    is_complex = bool(np.iscomplexobj(first.values))
    trajectories = []
    for cut in cuts:
        for rows in cut.stretches:
            is_whole = len(rows) == len(cut.run.values) and rows[0] == 0
            values = (cut.run.values if is_whole else cut.run.values[rows])[:, kept]
            values[:, ~valid] = 0
            values = np.ascontiguousarray(values).reshape(-1, *shape)
            trajectories.append(
                np.stack([np.real(values), np.imag(values)], axis=1) if is_complex else values
            )
    if is_complex:
        notes.append("The values are complex: a state holds the real part, then the imaginary.")
    state = trajectories[0].shape[1:]
    mask = np.broadcast_to(valid.reshape(shape), state).copy()
    return Data(
        trajectories,
        mask=None if mask.all() else mask,
        weights=None if record.weights is None else _weights(record.weights, mask, first.source),
        is_complex=is_complex,
        channel_names=tuple(titles) if has_channels else None,
    )


def _weights(areas: np.ndarray, mask: np.ndarray, source: str) -> np.ndarray:
    """Positive, with mean one over the valid cells."""
    areas = np.broadcast_to(areas, mask.shape)
    if not (areas[mask] > 0).all():
        raise ValueError(f"{source}: some cells with data have no area. Pass --weights none.")
    return np.where(mask, areas / areas[mask].mean(), 1.0)


def _series(cuts: list[Cut], notes: list[str]) -> dict[str, list[np.ndarray]]:
    series, unusable = {}, []
    common = [name for name in cuts[0].run.series if all(name in c.run.series for c in cuts)]
    for name in common:
        parts = [cut.run.series[name][rows] for cut in cuts for rows in cut.stretches]
        if all(np.isfinite(part).all() for part in parts):
            series[name] = parts
        elif name not in cuts[0].run.channels:
            unusable.append(repr(name))
    if unusable:
        notes.append(
            f"Missing or unreadable values rule out {listing(unusable)} as a quantity, unless "
            "--variable makes it part of the state."
        )
    return series
