"""Figures of runs, with and without control.

Events are high in the values and thresholds given here. Both are drawn times `sign`.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax.report.figures.canvas import BLUE, COLOURS, GREY, VERMILION, Values
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Level, Trace

_MOST_RUNS = 16
_MOST_POINTS = 4000
MOST_DOTS = 20_000


def peaks(series: Values, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Times and values along the last axis, thinned for drawing without losing any maximum."""
    series = np.asarray(series)
    starts = np.arange(0, series.shape[-1], -(-series.shape[-1] // _MOST_POINTS))
    return starts * dt, np.maximum.reduceat(series, starts, axis=-1)


def worst_runs(ensembles: Sequence[Values]) -> list[int]:
    """The runs to draw: the highest of each ensemble in turn, so that no failure is hidden."""
    heights = np.nan_to_num([np.max(runs, axis=1) for runs in ensembles], nan=np.inf)
    return sorted(list(dict.fromkeys(np.argsort(-heights, axis=1).T.ravel().tolist()))[:_MOST_RUNS])


def history(values: Values, dt: float, sign: int = 1, colour: str = BLUE) -> Trace:
    """One run, or several `(runs, steps)`."""
    times, highest = peaks(values, dt)
    return Trace(times, sign * highest.T, "", "thin", colour)


def ensembles(
    values: Mapping[str, Values], dt: float, threshold: float, name: str, sign: int
) -> bytes:
    """A panel of runs `(runs, steps)` for each controller, the free system first."""
    shown, limit = worst_runs(list(values.values())), Level(sign * threshold)
    up = Scale(name, sorted(sign * end for end in _range(values, threshold)))
    rows = [
        [Panel([history(values[label][shown], dt, sign, colour), limit], "time", up, label)]
        for label, colour in zip(values, (GREY, *COLOURS), strict=False)
    ]
    return chart(*rows, height=1.6, share="xy")


def _range(values: Mapping[str, Values], threshold: float) -> tuple[float, float]:
    """Room for all runs, but not for one that is blowing up."""
    bounded = [runs[np.isfinite(runs).all(axis=1)].ravel() for runs in values.values()]
    shown = np.concatenate([*bounded, [threshold]])
    low, high, span = shown.min(), shown.max(), np.ptp(shown) or 1.0
    return float(low - 0.04 * span), float(high + 0.04 * span)


def distribution_and_effort(
    values: Mapping[str, Values],
    efforts: Mapping[str, Values],
    dt: float,
    threshold: float,
    name: str,
    sign: int,
) -> bytes:
    """The indicator's density under each controller, and the forcing's size in time."""
    bins, densities, sizes = np.linspace(*_range(values, threshold), 70), [], []
    for (label, runs), colour in zip(values.items(), (GREY, *COLOURS), strict=False):
        counts, _ = np.histogram(runs[np.isfinite(runs)], bins)
        heights = np.where(counts > 0, counts / (runs.size * (bins[1] - bins[0])), np.nan)
        densities.append(
            Trace(sign * bins.repeat(2)[1:-1], heights.repeat(2), label, colour=colour)
        )
        if label in efforts:
            squares = np.ma.masked_invalid(np.asarray(efforts[label], float) ** 2)
            sizes.append(history(np.sqrt(squares.mean(axis=0).filled(0)), dt, colour=colour))
    limit = Level(sign * threshold, vertical=True)
    left = Panel([*densities, limit], name, Scale("probability density", log=True))
    return chart([left, Panel(sizes, "time", Scale("|u|, root mean square\nover runs", (0, None)))])


def portraits(
    points: Mapping[str, np.ndarray], extreme: Mapping[str, np.ndarray], names: tuple[str, str]
) -> bytes:
    """A panel of points `(points, 2)` for each controller, over the free ones, which come first."""
    free = next(iter(points.values()))
    # A run that is blowing up must not shrink the rest to a point.
    ends = [np.nanquantile(cloud, [0.01, 0.99], axis=0) for cloud in points.values()]
    known = np.ma.masked_invalid(np.concatenate([free, *ends]))
    low, high = known.min(axis=0).filled(0), known.max(axis=0).filled(0)
    room = np.where(high > low, 0.05 * (high - low), 1)
    across, up = (Scale(names[i], (low[i] - room[i], high[i] + room[i])) for i in range(2))

    def dots(cloud: np.ndarray, colour: str) -> Trace:
        x, y = cloud[:: max(-(-len(cloud) // MOST_DOTS), 1)].T
        return Trace(x, y, "", "cloud", colour)

    panels = []
    for label, cloud in points.items():
        marks = [dots(free, "0.85"), dots(cloud, BLUE)] if panels else [dots(free, GREY)]
        panels.append(Panel([*marks, dots(cloud[extreme[label]], VERMILION)], across, up, label))
    return chart(panels, share="xy")
