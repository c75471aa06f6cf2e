"""What a panel of a chart can hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from extremax.report.figures.canvas import BLACK, COLOURS, Values

Extent = tuple[float, float, float, float]
"""Left, right, bottom and top."""

_MARKERS: dict[str, str] = dict(zip(COLOURS, "osD^v<>p", strict=True))
_STYLES = {
    "line": {"lw": 1.2},
    "thin": {"lw": 0.7},
    "wide": {"lw": 2.5, "alpha": 0.7},
    "dashed": {"lw": 1.2, "ls": "--"},
    "dotted": {"lw": 1.0, "ls": ":"},
    "joined": {"lw": 1.2, "ms": 3.5},
    "dots": {"ls": "", "marker": "o", "ms": 5, "clip_on": False},
    "cloud": {"ls": "", "marker": "o", "ms": 2, "mew": 0, "alpha": 0.7},
    "rings": {"ls": "", "marker": "o", "ms": 11, "mew": 1.5, "mfc": "none", "clip_on": False},
}


@dataclass(frozen=True)
class Trace:
    """Points, in one of the styles above or as `bars`. Each column of `y` is a line.

    With no `colour`, a label has the same one in every panel. `band` is a lower and an upper end.
    """

    x: Values | Sequence[float]
    y: Values | Sequence[float]
    label: str = ""
    style: str = "line"
    colour: str | None = None
    band: Sequence[Values] | np.ndarray | None = None

    def draw(self, axes: Axes, colour: str) -> None:
        x = np.asarray(self.x)
        if x.dtype.kind == "i":
            axes.locator_params("x", integer=True, min_n_ticks=1)
        if self.style == "bars":
            axes.bar(x, self.y, color=colour)
            return
        options = {"marker": _MARKERS[colour]} if self.style == "joined" else {}
        axes.plot(x, self.y, color=colour, label=self.label, **options, **_STYLES[self.style])
        if self.band is not None and (self.style == "dots" or len(x) == 1):
            axes.vlines(x, self.band[0], self.band[1], color=colour)
        elif self.band is not None:
            axes.fill_between(x, self.band[0], self.band[1], color=colour, alpha=0.15, lw=0)
        if x.dtype.kind == "M":
            dates = matplotlib.dates.ConciseDateFormatter(axes.xaxis.get_major_locator())
            axes.xaxis.set_major_formatter(dates)


@dataclass(frozen=True)
class Level:
    """A line across the whole panel."""

    value: float
    label: str = "threshold"
    style: str = "dashed"
    colour: str = BLACK
    vertical: bool = False

    def draw(self, axes: Axes, colour: str) -> None:
        line = axes.axvline if self.vertical else axes.axhline
        line(self.value, color=colour, label=self.label, **_STYLES[self.style])


@dataclass(frozen=True)
class Image:
    """A field `(up, across)`, by default in a diverging map that is centred on zero.

    A `label` gives it a colour bar. `zero_line` dots the contour where it changes sign.
    """

    field: Values
    extent: Sequence[float] | None = None
    label: str = ""
    colours: str | Colormap = "RdBu_r"
    limits: tuple[float | None, float | None] | None = None
    zero_line: bool = False

    def draw(self, axes: Axes) -> None:
        field, size = np.asarray(self.field), float(np.nan_to_num(np.abs(self.field)).max()) or 1.0
        place = {"origin": "lower", "extent": self.extent}
        image = axes.imshow(field, cmap=self.colours, aspect="auto", **place)
        image.set_clim(*(self.limits or (-size, size)))
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # What lies on it must not widen it.
        if self.zero_line and field.min() < 0 < field.max():
            axes.contour(field, [0], colors=BLACK, linestyles=":", linewidths=1, **place)
        if self.label:
            axes.figure.colorbar(image, ax=axes, label=self.label, pad=0.01)


@dataclass(frozen=True)
class Note:
    """A few characters, centred on a point."""

    x: float
    y: float
    text: str

    def draw(self, axes: Axes) -> None:
        axes.text(self.x, self.y, self.text, ha="center", va="center")


Mark = Trace | Level | Image | Note
