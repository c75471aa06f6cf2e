"""The one routine that draws: rows of panels, over one legend."""

import itertools
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from extremax.report.figures.canvas import BLUE, COLOURS, GREY, WIDTH, png
from extremax.report.figures.marks import Image, Mark, Note

_TITLE_LENGTH = 110  # The characters that fit across the page.


@dataclass(frozen=True)
class Scale:
    """An axis that needs more than a label. `names` stand at 0, 1, …"""

    label: str
    limits: Sequence[float | None] = (None, None)
    log: bool = False
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Panel:
    """One pair of axes. If `square`, a unit is as long on one as on the other."""

    marks: Sequence[Mark]
    x: str | Scale = ""
    y: str | Scale = ""
    title: str = ""
    square: bool = False

    @property
    def scales(self) -> list[Scale]:
        return [Scale(each) if isinstance(each, str) else each for each in (self.x, self.y)]


def chart(
    *rows: Sequence[Panel], height: float = 3.0, share: str = "", grey: str | None = None
) -> bytes:
    """A PNG as wide as the page, with rows `height` inches tall. A lone panel fills its row.

    `share` holds "x", "y" or both. A label is left out where the next panel out repeats it.
    The marks labelled `grey` get that colour, as free runs do in every figure.
    """
    figure = Figure(figsize=(WIDTH, 0.6 + height * len(rows)), layout="constrained")
    grid, cycle = figure.add_gridspec(len(rows), max(map(len, rows))), itertools.cycle(COLOURS)
    colours, drawn = defaultdict(lambda: next(cycle), {"": BLUE}), {}
    if grey:
        colours[grey] = GREY
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            shared = {f"share{name}": drawn.get((0, 0)) for name in share}
            drawn[i, j] = figure.add_subplot(grid[i, j] if len(row) > 1 else grid[i, :], **shared)
            _draw(drawn[i, j], panel, colours)
            drawn[i, j].set_title(textwrap.fill(panel.title, _TITLE_LENGTH // len(row)))
    # Limits come last, because on a shared axis they would hide what is drawn after them.
    for (i, j), axes in drawn.items():
        (x, y), is_inner = rows[i][j].scales, (i + 1, j) in drawn
        _scale(axes.xaxis, x, is_inner and rows[i + 1][j].scales[0].label == x.label, "x" in share)
        _scale(axes.yaxis, y, j > 0 and rows[i][j - 1].scales[1].label == y.label, "y" in share)
    lines = {line.get_label(): line for axes in drawn.values() for line in axes.lines}
    if keys := {label: line for label, line in lines.items() if not str(label).startswith("_")}:
        legend = figure.legend(keys.values(), keys, loc="outside lower center", ncols=4)
        legend.set_frame_on(False)
        for key in legend.get_lines():
            key.set_markersize(max(key.get_markersize(), 5))
    return png(figure)


def _draw(axes: Axes, panel: Panel, colours: Mapping[str, str]) -> None:
    for mark in panel.marks:
        if isinstance(mark, Image | Note):
            mark.draw(axes)
        else:
            mark.draw(axes, mark.colour or colours[mark.label])
    axes.margins(x=0.02)
    axes.set_aspect("equal" if panel.square else "auto")


def _scale(axis: Axis, scale: Scale, is_repeated: bool, is_shared: bool) -> None:
    name = "x" if axis is axis.axes.xaxis else "y"

    def minor(value: float, _: int | None) -> str:
        low, high = axis.get_view_interval()
        wanted = high < 3 * low or (high < 20 * low and f"{value:e}"[0] in "235")
        return f"{value:g}" if wanted else ""

    if scale.log:
        axis.axes.set(**{f"{name}scale": "log"})
        # Matplotlib's own labels on this scale are formulas, which are turned off.
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(FuncFormatter(minor))
    if scale.names:
        upright = name == "x" and max(map(len, scale.names)) > 2
        axis.set_ticks(range(len(scale.names)), scale.names, rotation=90 * upright)
    if any(end is not None for end in scale.limits):
        axis.axes.set(**{f"{name}lim": tuple(scale.limits)})
    axis.set_label_text("" if is_repeated else scale.label)
    axis.set_tick_params(which="both", label1On=not (is_repeated and is_shared))
