"""Cells that are always missing are masked. Every other gap ends a trajectory."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from extremax.readers import spacing
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal
from extremax.readers.timing import Clock
from extremax.store.files import listing


@dataclasses.dataclass(frozen=True)
class Run:
    """One run as loaded: `values` is `(time, channels, *space)`, with NaN where missing."""

    values: np.ndarray
    channels: Sequence[str]
    series: dict[str, np.ndarray]
    clock: Clock | None
    place: Callable[[int], str]
    source: str
    is_table: bool
    inputs: Sequence[str] = ()
    """The series that drive the state."""

    def at(self, rows: np.ndarray | slice) -> "Run":
        """Only these snapshots."""
        places, clock = np.arange(len(self.values))[rows], self.clock
        return dataclasses.replace(
            self,
            values=self.values[rows],
            series={name: values[rows] for name, values in self.series.items()},
            clock=clock and dataclasses.replace(clock, ticks=clock.ticks[rows]),
            place=lambda index: self.place(int(places[index])),
        )

    def cell(self, index: int) -> str:
        """An entry of the flattened state, or an input after those, as the user knows it."""
        if index >= self.values[0].size:
            return repr(self.inputs[index - self.values[0].size])
        channel, *where = (int(i) for i in np.unravel_index(index, self.values.shape[1:]))
        return repr(self.channels[channel]) + (f" in cell {tuple(where)}" if where else "")


@dataclasses.dataclass(frozen=True)
class Cut:
    """The unbroken stretches of a run, oldest first, and the cells that are valid in them."""

    run: Run
    stretches: list[np.ndarray]
    valid: np.ndarray
    stride: int
    notes: list[str]


def without_start(run: Run, count: int) -> Run:
    """Leave out the oldest snapshots."""
    if len(run.values) - count < 2:
        raise ValueError(
            f"--skip {count} leaves no record of the {len(run.values):,} snapshots in {run.source}."
        )
    clock = run.clock
    is_reversed = clock is not None and clock.ticks[-1] < clock.ticks[0]
    return run.at(slice(0, -count) if is_reversed else slice(count, None))


def _blank_unwritten(run: Run) -> list[str]:
    """Put NaN for the zeros that end an array which was allocated and not filled."""
    flat = run.values.reshape(len(run.values), -1)
    is_blank = ~np.asarray((np.abs(flat) > 0).any(axis=1))
    end = len(flat) - int(is_blank[::-1].argmin())
    if run.is_table or is_blank.all() or not (flat[end:] == 0).any():
        return []
    # Rain and sunshine are zero at other times too, and what decays to zero is tiny before.
    written = np.abs(flat[int(is_blank.argmin()) : end])
    last, typical = np.nanmax(written[-1]), np.nanmax(written)
    is_counted = flat.shape[1] < 4 and (written == written.round()).all()
    if is_blank[end - len(written) : end].any() or last < 1e-12 * typical or is_counted:
        return []
    if np.mean(written[-1] == 0) > max(0.5, np.mean(~written.any(axis=0))):
        return []
    count = int((flat[end:] == 0).any(axis=1).sum())
    run.values[end:] = np.nan
    return [
        f"The {count:,} snapshots from {run.place(end)} on are exactly zero, as when a program "
        "stops before it has filled its array. They were taken as never written (--missing none "
        "keeps them)."
    ]


def cut(run: Run, flags: Flags) -> Cut:
    """Find the stretches in which every valid cell has a number and no time is skipped."""
    notes = _blank_unwritten(run) if flags.guesses_markers else []
    flat = run.values.reshape(len(run.values), -1)
    size, blocks = flat.shape[1], [flat, *(run.series[name][:, None] for name in run.inputs)]
    absent = ~np.hstack([np.isfinite(block) for block in blocks])
    if absent.any() and (infinite := np.hstack([np.isinf(block) for block in blocks])).any():
        time, where = divmod(int(infinite.argmax()), absent.shape[1])
        raise Refusal(
            f"{run.cell(where)} is infinite at {run.place(time)}. If the simulation blew up, save "
            "the snapshots before that."
        )
    filled = np.flatnonzero(~absent[:, :size].all(axis=1))
    valid, ever = ~np.asarray(absent.all(axis=0)), np.asarray(absent[filled].any(axis=0))
    if flags.mask == "gaps" and not ever[:size].all():
        valid = ~ever
    valid[size:] = True
    incomplete = np.asarray(absent.any(axis=1, where=valid))
    good = np.flatnonzero(~incomplete)
    if len(good) < 2:
        raise Refusal(_too_many(run, absent, valid, filled, good))
    grid = _places(run, good, np.arange(filled[0], filled[-1] + 1))
    steps, counts = np.unique(np.diff(grid), return_counts=True)
    stride = int(steps[counts.argmax()]) if counts.max() >= max(0.6 * counts.sum(), 4) else 1
    by_channel = (absent[filled] | ~valid)[:, :size].reshape(len(filled), len(run.channels), -1)
    is_rare = by_channel.all(axis=2).any() or absent[filled, size:].any()
    if run.values.ndim > 2 and incomplete[filled].any() and not is_rare:
        stride = 1  # Some cells of a field are no variable with a rate of its own.
    kept = len(good) * stride / len(filled)
    stretches = np.split(good, np.flatnonzero(np.diff(grid) != stride) + 1)
    if kept < (0.75 if run.values.ndim > 2 else 0.5) or max(map(len, stretches)) < 2:
        raise Refusal(_too_many(run, absent, valid, filled, good))
    if stride > 1:
        rare = np.flatnonzero(valid & (absent.mean(axis=0) > 0.4))
        notes.append(
            f"Only one snapshot in {stride} has a value for "
            f"{listing(map(run.cell, rare.tolist()), 6)}, so only those are kept (--variable "
            "without them keeps all)."
        )
    notes += _account(run, stretches, stride, incomplete, bool((ever & valid)[:size].any()))
    if run.clock and run.clock.ticks[good[-1]] < run.clock.ticks[good[0]]:
        stretches = [stretch[::-1] for stretch in reversed(stretches)]
        notes.append("Time runs backwards in the file, so it was reversed.")
    return Cut(run, stretches, valid[:size].reshape(run.values.shape[1:]), stride, notes)


def _places(run: Run, good: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Where the complete snapshots lie on the even grid of times."""
    if (clock := run.clock) is None:
        return good

    def on_grid(rows: np.ndarray) -> np.ndarray:
        return spacing.places_on_grid(
            clock.ticks[rows], clock.seconds, clock.name, lambda i: run.place(int(rows[i]))
        )

    try:
        return on_grid(span)[good - span[0]]
    except Refusal:
        if len(good) == len(span):
            raise
    return on_grid(good)  # The rows may be uneven, and this variable's own even.


def _account(
    run: Run, stretches: list[np.ndarray], stride: int, missing: np.ndarray, is_partial: bool
) -> list[str]:
    notes, first, last = [], int(stretches[0][0]), int(stretches[-1][-1])
    if first >= stride:
        notes.append(
            f"The {first:,} snapshots before {run.place(first)} have missing values, and were left "
            "out."
        )
    if (after := len(missing) - 1 - last) >= stride:
        notes.append(
            f"The {after:,} snapshots after {run.place(last)} are missing or were never written, "
            "and were left out."
        )
    if len(stretches) > 1:
        places = listing((run.place(int(stretch[-1])) for stretch in stretches[:-1]), 5)
        other = " --mask gaps would leave out the cells with gaps instead." * is_partial
        notes.append(
            f"There is a gap after {places}. Nothing is interpolated: the record is split into "
            f"{len(stretches):,} trajectories, of which the longest has "
            f"{max(map(len, stretches)):,} snapshots.{other}"
        )
    return notes


def _too_many(
    run: Run, absent: np.ndarray, valid: np.ndarray, filled: np.ndarray, good: np.ndarray
) -> str:
    shares = absent[filled].mean(axis=0)
    gappy = valid & (shares > 0)
    if not gappy.any():
        return "no two snapshots in a row have values. Resample the record."
    time, where = divmod(int((absent[filled] & gappy).argmax()), absent.shape[1])
    fault = (
        f"there are too many gaps: only {len(good):,} of {len(filled):,} snapshots are complete. "
        f"{run.cell(where)} is missing (NaN) at {run.place(int(filled[time]))}, for one."
    )
    fill = (
        "Fill the gaps first, as xarray's interpolate_na does, or average over coarser cells or "
        "longer times, and pass the result to extremax.read or save it."
    )
    if not gappy[: run.values[0].size].any():
        return f"{fault} Fill the gaps of the inputs first, or choose fuller ones with --inputs."
    if run.values.ndim == 2:
        worst = [int(i) for i in np.argsort(-shares) if gappy[i]]
        counts = listing((f"{run.cell(i)} {shares[i]:.0%}" for i in worst), 6)
        return (
            f"{fault} The share that is missing: {counts}. Choose fuller columns with --variable "
            "NAME,NAME."
        )
    if (gappy == valid).all():
        return f"{fault} Every cell has gaps, so no mask can help. {fill}"
    return (
        f"{fault} Pass --mask gaps to leave out the {gappy.sum():,} of {valid.sum():,} cells with "
        f"gaps. {fill}"
    )
