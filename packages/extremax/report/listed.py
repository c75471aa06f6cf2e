"""A record's events, one by one, and the picture of the whole record."""

import numpy as np

from extremax.events._excursions import starts_of
from extremax.pipeline.runs.record import Part
from extremax.pipeline.runs.recorded import Recorded
from extremax.report.page import Picture, Table
from extremax.report.section import Section
from extremax.report.times import moments

_LISTED, _MOST_POINTS = 10, 4000


def _times(data: Recorded) -> np.ndarray:
    record = data.record
    return np.arange(len(record.snapshots)) * data.dt if record.times is None else record.times


def events_of(data: Recorded, threshold: float) -> dict[str, np.ndarray]:
    """When each began, peaked and ended, and its peak. With no times, the runs lie end to end."""
    whole, values, rows = Part(0, data.record.lengths), data.quantity.values, []
    for first, run in zip(whole.firsts, whole.stretches(values), strict=True):
        starts = np.flatnonzero(starts_of(run > threshold, data.plan.lead))
        for start, event in zip(starts, np.split(run, starts)[1:], strict=True):
            rows.append(
                first + start + np.r_[0, event.argmax(), np.flatnonzero(event > threshold)[-1]]
            )
    at = np.array(rows, int).reshape(-1, 3).T
    when = dict(zip(("start", "peak_time", "end"), _times(data)[at], strict=True))
    return when | {"peak": data.plan.sign * values[at[1]]}


def section(data: Recorded, threshold: float, name: str) -> Section:
    """The most extreme ones."""
    found = events_of(data, threshold)
    order = np.argsort(-data.plan.sign * found["peak"], kind="stable")[:_LISTED]
    dates = moments(np.concatenate([found[part][order] for part in ("start", "peak_time", "end")]))
    rows = [[*dates[i :: len(order)], f"{peak:.4g}"] for i, peak in enumerate(found["peak"][order])]
    caption = (
        f"Of the {len(found['peak']):,} in the record. Excursions less than the lead apart are one."
    )
    table = Table("The largest events", caption, ["began", "peaked", "ended", name], rows)
    return Section(figures={"largest_events": rows}, tables=[table] if rows else [])


def picture(data: Recorded, threshold: float, name: str) -> Picture | None:
    """By date, if the record has dates that rise."""
    from extremax.report.figures.canvas import GREY
    from extremax.report.figures.charts import Panel, chart
    from extremax.report.figures.marks import Level, Trace

    times, sign = _times(data), data.plan.sign
    if times.dtype.kind != "M" or (times[1:] <= times[:-1]).any():
        return None
    marks, stride = [], -(-len(times) // _MOST_POINTS)
    for part, label, colour in (
        (data.training_part, "training", None),
        (data.test_part, "test", GREY),
    ):
        for when, run in zip(
            part.stretches(times), part.stretches(data.quantity.values), strict=True
        ):
            peaks = np.maximum.reduceat(run, np.arange(0, len(run), stride))
            marks.append(Trace(when[::stride], sign * peaks, label, "thin", colour))
    png = chart([Panel([*marks, Level(sign * threshold)], "date", name)], height=2.2)
    return Picture("Events", "The record. Whatever passes the dashed line is an event.", png)
