"""Figures of probability forecasts, and of return levels."""

from collections.abc import Mapping

import numpy as np

from extremax.events import Estimate, Reliability, Tail
from extremax.report.figures.canvas import GREY
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.estimates import curve
from extremax.report.figures.marks import Level, Trace
from extremax.report.numbers import signed
from extremax.report.times import along, natural


def reliability_and_skill(
    found: Reliability, skill: Mapping[str, Mapping[int, Estimate]], dt: float, unit: str
) -> bytes:
    """The observed rate against the forecast, and each forecaster's skill against the lead."""
    rates = curve(zip(map(float, found.forecast), found.observed, strict=True), style="dots")
    diagonal = Trace([0.0, 1.0], [0, 1], "", "dashed", GREY)
    left = Panel([diagonal, rates], Scale("forecast probability", (0, 1)), "observed rate")
    length, across = along("lead time", dt * max(max(row) for row in skill.values()), unit)
    curves = [
        curve([(dt * k / length, e) for k, e in row.items()], name) for name, row in skill.items()
    ]
    lowest = min(
        (e.low or e.value or 0.0 for row in skill.values() for e in row.values()), default=0
    )
    up = Scale("Brier skill score", (np.clip(lowest, -0.95, 0) - 0.05, 1.02))
    right = Panel([*curves, Level(0, "climatology", colour=GREY)], across, up)
    return chart([left, right], height=3.6)


def return_levels(
    tails: Mapping[str, Tail],
    longest: float,
    threshold: float,
    name: str,
    sign: int,
    unit: str,
    free: str | None = None,
) -> bytes:
    """The peaks at their observed return periods, and the fitted levels with their intervals."""
    dots, fits, (length, words) = [], [], natural(longest, unit)
    for label, tail in tails.items():
        observed = tail.duration / np.arange(1, len(tail.peaks) + 1)
        periods = np.geomspace(1.001 * observed[-1], max(longest, 2 * observed[-1]), 16).tolist()
        levels = [(period / length, signed(tail.return_level(period), sign)) for period in periods]
        dots.append(Trace(observed / length, sign * tail.peaks, label, "dots"))
        fits.append(curve([(period, level) for period, level in levels if level], label, "line"))
    # A heavy tail's interval would flatten everything else.
    low = min(threshold, *(tail.threshold for tail in tails.values()))
    high = max(threshold, *(float(tail.peaks[0]) for tail in tails.values()))
    up = Scale(name, sorted((sign * (low - 0.05 * (high - low)), sign * (2 * high - low))))
    across = Scale(f"return period, in {words or 'time units'}", log=True)
    return chart([Panel([*dots, *fits, Level(sign * threshold)], across, up)], grey=free)
