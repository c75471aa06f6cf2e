"""Figures of the leading coordinates: as clouds in their plane, and in time."""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax.report.figures.canvas import BLACK, BLUE, ORANGE, Values
from extremax.report.figures.charts import Panel, chart
from extremax.report.figures.marks import Mark, Trace
from extremax.report.figures.runs import MOST_DOTS


def path(z: np.ndarray, label: str, style: str, colour: str) -> Trace:
    """The first two of the coordinates `(points, r)`; with only one, that and the index."""
    return Trace(z[:, 0], z[:, 1] if z.shape[1] > 1 else np.arange(len(z)), label, style, colour)


def plane(marks: Sequence[Mark], z: np.ndarray, title: str, square: bool = False) -> Panel:
    """For paths of coordinates like `z`."""
    return Panel(marks, "z₁", "z₂" if z.shape[1] > 1 else "snapshot", title, square)


def by_future(coming: np.ndarray, under_way: np.ndarray) -> list[tuple[str, np.ndarray, str]]:
    """The kinds of points that a forecast has to tell apart."""
    return [
        ("nominal", ~coming, BLUE),
        ("event under way", under_way, BLACK),
        ("event within the lead", coming & ~under_way, ORANGE),
    ]


def clouds(
    methods: Mapping[str, np.ndarray],
    kinds: Sequence[tuple[str, np.ndarray, str]],
    radii: Mapping[str, float] | None = None,
) -> bytes:
    """A panel of `(points, r)` for each method. A kind of point is a name, a mask and a colour."""
    shown = np.random.default_rng(0).permutation(len(kinds[0][1])) < MOST_DOTS
    angle, panels = np.linspace(0, 2 * np.pi, 200), []
    for name, z in methods.items():
        # With one coordinate the index is drawn, so the other points are blanked and not dropped.
        marks = [
            path(np.where((mask & shown)[:, None], z[:, :2], np.nan), label, "cloud", colour)
            for label, mask, colour in kinds
        ]
        if radii:
            ring = radii[name] * np.stack([np.cos(angle), np.sin(angle)], axis=1)
            marks.append(path(ring, "the controller's ring", "dashed", BLACK))
        panels.append(plane(marks, z, name, square=bool(radii)))
    return chart(panels, height=4.0)


def in_time(times: np.ndarray, pair: Mapping[str, Values]) -> bytes:
    """Up to three coordinates `(time, r)` of one run: a reference, then what should match it."""
    (first, true), (second, other) = pair.items()
    rows = []
    for name, a, b in zip(("z₁", "z₂", "z₃"), true.T, other.T, strict=False):
        marks = [Trace(times, a, first, "wide", BLACK), Trace(times, b, second, "line", ORANGE)]
        rows.append([Panel(marks, "time", name)])
    return chart(*rows, height=1.5, share="x")
