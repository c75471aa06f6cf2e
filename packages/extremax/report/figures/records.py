"""A record as it was read, before any analysis."""

import numpy as np

from extremax.readers.data import Data
from extremax.report.figures.canvas import COLOURS
from extremax.report.figures.charts import Panel, chart
from extremax.report.figures.marks import Image, Trace

_MOST_SERIES = 8
_MOST_FIELDS = 3
_MOST_RUNS = 200
_MOST_POINTS = 4000
_MOST_PIXELS = 1000


def overview(data: Data) -> bytes:
    """Each series against time; or of each field, a snapshot beside its extremes against time."""
    shape = data.trajectories[0].shape[1 + data.is_complex :]
    is_small = len(shape) == 1 and (bool(data.channel_names) or shape[0] <= _MOST_SERIES)
    names = list(data.channel_names or [f"entry {i}" for i in range(shape[0])] * is_small or [""])
    shown, rows = names[: _MOST_SERIES if is_small else _MOST_FIELDS], []
    title = f"The first {len(shown)} of {len(names)} channels" * (len(shown) < len(names))
    for index, name in enumerate(shown):
        label = name + (f" ({data.units[name]})" if data.units.get(name, name) not in name else "")
        label = f"|{label or 'value'}|" if data.is_complex else label or "value"
        runs = [_channel(data, run, index, is_small) for run in data.trajectories[:_MOST_RUNS]]
        row = [] if is_small else [_snapshot(max(runs, key=len), label[-24:])]
        rows.append([*row, _history(data, runs, label[-24:], "" if rows else title)])
    return chart(*rows, height=1.2 if is_small else 2.8)


def _channel(data: Data, run: np.ndarray, index: int, is_small: bool) -> np.ndarray:
    run = run if data.mask is None else np.where(data.mask, run, np.nan)
    run = np.hypot(run[:, 0], run[:, 1]) if data.is_complex else run
    return run[:, index] if is_small or data.channel_names else run


def _history(data: Data, runs: list[np.ndarray], label: str, title: str) -> Panel:
    """Long records are thinned by the extremes of blocks, so that no spike is lost."""
    stride = -(-sum(map(len, runs)) // _MOST_POINTS)
    colours = {source: i for i, source in enumerate(dict.fromkeys(data.sources))}
    start, marks = 0, []
    for index, run in enumerate(runs):
        flat, blocks = run.reshape(len(run), -1), np.arange(0, len(run), stride)
        low, high = (f.reduceat(f.reduce(flat, axis=1), blocks) for f in (np.fmin, np.fmax))
        times = data.times[index][blocks] if data.times else start + blocks
        colour = COLOURS[colours[data.sources[index]] % len(COLOURS)] if colours else None
        marks.append(Trace(times, np.stack([low, high], axis=1), "", "thin", colour, (low, high)))
        start += len(run)
    along = f"time ({data.time_unit})".removesuffix(" ()") if data.times else "snapshot"
    along = "date" if data.times and data.times[0].dtype.kind == "M" else along
    if runs[0].ndim > 1:
        title = f"The least and the greatest value of each snapshot. {title}".strip(". ")
    return Panel(marks, along, label, title)


def _snapshot(run: np.ndarray, label: str) -> Panel:
    """With one axis of space, the whole run; with more than two, a middle slice."""
    if run.ndim == 2:
        field, across, up, title = run.T, "snapshot", "index in the state", "The longest trajectory"
    else:
        field = run[(len(run) // 2, *(n // 2 for n in run.shape[1:-2]))]
        across, up = (f"index along axis {run.ndim - i}" for i in (2, 3))
        title = f"Snapshot {len(run) // 2}" + ", a middle slice" * (run.ndim > 3)
    rows, columns = field.shape
    thinned = field[:: -(-rows // _MOST_PIXELS), :: -(-columns // _MOST_PIXELS)]
    extent = (-0.5, columns - 0.5, -0.5, rows - 0.5)
    return Panel([Image(thinned, extent, label, "viridis", (None, None))], across, up, title)
