"""Rows of modes, of any shape."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extremax.report.figures.canvas import Values
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Image, Level, Mark, Trace

_MOST_CHANNELS = 4
_MOST_BARS = 16


@dataclass(frozen=True)
class Space:
    """Where the entries of a mode lie, and what to call them.

    Attributes:
        axes: The names of the axes across and up.
        extent: The first and the last place along each axis.
        entries: The names of the bars of a small state.
        channels: The names of the channels. With these, a mode is `(channels, *axes)`.
        marks: What to draw on every mode.
    """

    axes: Sequence[str] = ()
    extent: Sequence[float] | None = None
    entries: Sequence[str] | None = None
    channels: Sequence[str] = ()
    marks: Sequence[Mark] = ()


def mode_grid(
    families: Mapping[str, Values],
    space: Space | None = None,
    titles: Mapping[str, Sequence[str]] | None = None,
) -> bytes:
    """A row for each family `(modes, *state shape)`, as bars, lines or images.

    `titles` stand in place of the numbers of the modes.
    """
    space, rows, height = space or Space(), [], 2.0
    for name, family in families.items():
        modes = np.asarray(family) if space.channels else _in_channels(np.asarray(family))
        count, labels = modes.shape[1], titles[name] if titles else range(1, len(modes) + 1)
        channels = space.channels or [f"channel {c}" * (count > 1) for c in range(count)]
        if modes.ndim == 3:
            profiles = zip(modes, labels, strict=True)
            rows.append([_profile(m, space, channels, f"{name} {k}") for m, k in profiles])
            continue
        height = min(8 / len(modes) + 0.3, 2.8)
        for channel, fields in zip(channels, modes.swapaxes(0, 1), strict=True):
            row = f"{name}, {channel}".removesuffix(", ")
            rows.append([field(f, space, str(k), row) for f, k in zip(fields, labels, strict=True)])
    return chart(*rows, height=height, share="xy")


def field(values: Values, space: Space, title: str, row: str = "") -> Panel:
    """A 2-D field with axis 0 across, on its own scale. `row` is written at its left."""
    (across, up), (wide, tall) = space.axes or ("index 0", "index 1"), np.shape(values)
    marks = [Image(np.transpose(values), space.extent), *space.marks]
    return Panel(marks, across, f"{row}\n{up}".strip(), title, square=0.5 <= wide / tall <= 2)


def _in_channels(modes: np.ndarray) -> np.ndarray:
    """As `(modes, channels, *one or two axes)`. Of more axes, the middle slice."""
    if modes[0].size <= _MOST_BARS:
        return modes.reshape(len(modes), 1, -1)
    if modes.ndim == 2 or modes.shape[1] > _MOST_CHANNELS:
        modes = modes[:, None]
    while modes.ndim > 4:
        modes = modes[..., modes.shape[-1] // 2]
    return modes


def _profile(mode: np.ndarray, space: Space, channels: Sequence[str], title: str) -> Panel:
    mode, places = mode / (np.abs(mode).max() or 1), np.arange(mode.shape[1])
    up, across = "mode, over its peak", "entry of the state"
    marks = [Level(0, "", "thin"), *space.marks]
    if mode.size <= _MOST_BARS and not space.channels:
        names = [name[:14] for name in space.entries or ()]
        bars = Trace(places, mode[0], style="bars")
        return Panel([*marks, bars], Scale(across, names=names), up, title)
    if space.extent:
        places, across = np.linspace(space.extent[0], space.extent[1], len(places)), space.axes[0]
    lines = [Trace(places, line, name) for line, name in zip(mode, channels, strict=True)]
    return Panel([*marks, *lines], across, up, title)
