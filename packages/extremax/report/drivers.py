"""The section on a record's inputs: which makes the events, and how long before."""

from collections.abc import Sequence

import numpy as np

from extremax.events import Estimate
from extremax.pipeline.gradients.constants import CONFOUNDED
from extremax.pipeline.gradients.driven import Driven
from extremax.pipeline.gradients.drivers import Driver
from extremax.report import times
from extremax.report.numbers import counted, interval
from extremax.report.page import MECHANISM, Line, Picture, Table, doubt
from extremax.report.section import Section

_NEGLIGIBLE, _SHOWN = 0.1, 6


def section(source: Driven, drivers: Sequence[Driver], name: str) -> Section:
    """With the first line of the verdict."""
    data, model, errors = source.data, source.surrogate, source.errors
    if not drivers or model is None or errors is None:
        why = "there are too few snapshots in a row to fit and test their effect"
        if errors is not None and source.samples is None:
            why = (
                f"even with them, the surrogate's error is {errors.ratio:.2f} times that of "
                "persistence or the mean. Another series may drive it, or none"
            )
        line = Line(MECHANISM, "", f"The events cannot be traced to the inputs: {why}.")
        return Section(warnings=[line.caution], figures={"drivers": []}, verdict=[line])

    def span(steps: int) -> str:
        unit = data.record.unit
        return times.duration(steps * data.dt, unit) if unit else counted(steps, "snapshot")

    def when(driver: Driver) -> str:
        return f"{span(driver.lag)} later" if driver.lag else "at once"

    def side(driver: Driver) -> str:
        return f"{'high' if driver.raises else 'low'} {driver.name}"

    firm = [d for d in drivers if (d.share.low or 0) > 0 and (d.share.value or 0) >= _NEGLIGIBLE]
    said = [
        f"{side(d)}, with {_share(d)} of their height and its strongest effect {when(d)}"
        for d in firm[:3]
    ]
    cause = f"The events of the {name} are driven by {'; and by '.join(said)}."
    warnings = _doubts(drivers, firm)
    finding = (
        f"The surrogate is {'a linear map' if model.is_linear else 'a small network'} of the last "
        f"{counted(model.copies, 'snapshot')} and of the inputs, which it never predicts. Given "
        f"those, its error in the {name} on test data {span(len(errors.surrogate))} ahead is "
        f"{errors.surrogate[-1]:.2g} standard deviations, against {errors.persistence[-1]:.2g} for "
        "persistence. An input that only moves with the true cause would be named in its place."
    )
    table = Table(
        "Drivers",
        "In the training events. The share is the part of their height over the mean that comes "
        "from the input's departures from its own mean, to first order; its 95% interval is from "
        "fits that each leave out a sixth of the data.",
        ["events follow", "share", "strongest effect", f"change of the {name} then, for a unit"],
        [[side(d), _share(d), when(d), f"{d.response[d.lag]:.3g}"] for d in drivers],
    )

    def draw() -> list[Picture]:
        from extremax.report.figures.charts import Panel, chart
        from extremax.report.figures.marks import Level, Trace

        lags = np.arange(len(drivers[0].response)) * data.dt
        length, across = times.along("time before", lags[-1], data.record.unit)
        curves = [
            Trace(lags / length, d.deviation * d.response, d.name, "joined")
            for d in drivers[:_SHOWN]
        ]
        png = chart([Panel([Level(0, "", "thin"), *curves], across, f"change of the {name}")])
        caption = (
            f"How the {name} in an event changes if one earlier value of an input is raised by "
            "its standard deviation."
        )
        return [Picture("The response to the inputs", caption, png)]

    figures = {
        "drivers": drivers,
        "driven_surrogate": {"linear": model.is_linear, "errors": errors},
    }
    return Section(
        [finding], warnings, figures, [table], draw, [Line(MECHANISM, cause * bool(firm))]
    )


def _share(driver: Driver) -> str:
    ends = (driver.share.value, driver.share.low, driver.share.high)
    return interval(Estimate(*(round(end or 0.0, 2) + 0.0 for end in ends)), ".0%")


def _doubts(drivers: Sequence[Driver], firm: Sequence[Driver]) -> list[str]:
    if alike := [d.name for d in drivers if d.confounded > CONFOUNDED and (d in firm or not firm)]:
        text = (
            f"The other inputs explain nearly all of {' and '.join(alike)}, so the data cannot "
            "tell their effects apart. Name only one of those that move together."
        )
        return [doubt(text, "Inputs that move together cannot be told apart.", MECHANISM)]
    text = (
        "No input clearly accounts for a tenth of the events' height. Their cause may be within "
        "the system or in a series that is missing, or the record may be too short to tell."
    )
    return [] if firm else [doubt(text, "No input clearly drives the events.", MECHANISM)]


def unnamed(found: Sequence[str], named: Sequence[str]) -> list[str]:
    """Of series in the state that behave as inputs."""
    if not found:
        return []
    it, verb = ("it", "seems") if len(found) == 1 else ("them", "seem")
    text = (
        f"{' and '.join(found)} {verb} to drive the system from outside: the quantity follows "
        f"{it}, and no other series helps to forecast {it}. A surrogate cannot predict such a "
        f"series. If so, pass --inputs {','.join([*named, *found])}, or `inputs=`."
    )
    return [text]
