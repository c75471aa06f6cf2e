"""Figures with their intervals: along a curve, or one to a row."""

from collections.abc import Iterable, Mapping

import numpy as np

from extremax.events import Estimate
from extremax.report.figures.canvas import COLOURS
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Trace


def curve(
    points: Iterable[tuple[float, Estimate]],
    label: str = "",
    style: str = "joined",
    unit: float = 1.0,
) -> Trace:
    """The estimates at their places, counted in `unit`. What is undefined leaves a gap."""
    table = np.array([(x, e.value, e.low, e.high) for x, e in points], float).reshape(-1, 4)
    x, value, *band = table[table[:, 0].argsort()].T
    return Trace(x, value / unit, label, style, band=np.divide(band, unit))


def rows(columns: Mapping[str, Mapping[str, Estimate]]) -> bytes:
    """A panel from 0 to 1 for each measure, with a row for each name."""
    names = list(next(iter(columns.values())))
    up = Scale("", (len(names) - 0.5, -0.5), names=[name[:40] for name in names])
    panels = []
    for measure, column in columns.items():
        marks = []
        for row, e in enumerate(column.values()):
            colour, ends = COLOURS[row % len(COLOURS)], np.array([e.value, e.low, e.high], float)
            marks.append(Trace(ends[1:], [row, row], "", "wide", colour))
            marks.append(Trace(ends[:1], [row], "", "dots", colour))
        panels.append(Panel(marks, Scale(measure, (0, 1)), up))
    return chart(panels, height=0.5 + 0.35 * len(names), share="y")
