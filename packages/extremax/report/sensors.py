"""The section on sensors: where they are, and what they see."""

import numpy as np

from extremax.pipeline.control.choice import remaining
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.sensors.forecasts import Forecasts
from extremax.pipeline.sensors.stage import SensorControl
from extremax.report import findings, tables
from extremax.report.numbers import counted, interval
from extremax.report.page import Picture, Table
from extremax.report.section import Section

_POOR_ESTIMATE = 0.3
_MUCH_WORSE = 0.05
_SHOWN_STEPS = 400


def estimator_name(layers: int) -> str:
    """By whether it kept its network."""
    return "a small recurrent network" if layers else "a ridge regression"


def forecasts(found: Forecasts, sensors: int, dt: float) -> Section:
    """The estimate and the forecast from it, and the placement beside its baselines."""
    ours, whole = found.from_sensors, found.whole_state
    said = [
        f"On free test runs with {counted(found.event_count, 'event')}, the estimate from "
        f"{counted(sensors, 'sensor')} leaves {interval(found.error, '.1%')} of the variance of z "
        f"unexplained. From it, the onset average precision is "
        f"{interval(ours.onset_average_precision)}; from the whole state, "
        f"{interval(whole.onset_average_precision)}."
    ]
    doubts = []
    if (found.error.value or 0.0) > _POOR_ESTIMATE:
        doubts.append(
            f"The sensors leave {found.error.value:.0%} of the variance of z unexplained. Use more "
            "of them, or offer candidates nearer to where Ψ is large."
        )
    both = {"sensors": ours, "whole state": whole}
    caption = "The same forecaster on the same free test runs, with 95% intervals over the runs."
    scores = tables.scores("Forecasts from the sensors", caption, both)
    figures = {
        "events": found.event_count,
        "error": found.error,
        "forecast": both,
        "placements": {str(count): each for count, each in found.placements.items()},
    }

    def draw() -> list[Picture]:
        from extremax.report.figures.coordinates import in_time

        true, estimate = (np.asarray(z) for z in found.example)
        swing = int(np.linalg.norm((true - true.mean(axis=0))[:, :3], axis=1).argmax())
        first = max(min(swing - _SHOWN_STEPS // 2, len(true) - _SHOWN_STEPS), 0)
        steps = np.arange(len(true))[first : first + _SHOWN_STEPS]
        png = in_time(steps * dt, {"true": true[steps], "from the sensors": estimate[steps]})
        caption = (
            "The leading coordinates of a free test run, around their largest swing. The estimate "
            "uses only the noisy readings up to each time, and should cover the black line."
        )
        return [Picture("The estimate", caption, png)]

    return Section(said, doubts, {"estimation": figures}, [scores, _placements(found)], draw)


def _placements(found: Forecasts) -> Table:
    rows = []
    for count, each in found.placements.items():
        for name, accuracy in each.accuracy.items():
            row = [str(count), name, interval(accuracy.error, ".1%")]
            gains = ["", ""]
            if lead := each.lead.get(name):
                gains = [interval(lead.error, "+.1%"), interval(lead.onset_precision, "+.3f")]
            rows.append([*row, interval(accuracy.onset_precision), *gains])
    return Table(
        "Placement",
        "Each placement gets the same ridge regression, and is scored on the free test runs. QR "
        "pivoting is on POD modes of the readings; random is the mean of several draws. The last "
        "columns are paired differences, positive where the placed sensors are better. "
        "Intervals are 95%, over the runs.",
        ["sensors", "placement", "z unexplained", "onset precision", "gain in z", "in precision"],
        rows,
    )


def of_analysis(sensed: SensorControl) -> Section:
    """For a user's system. The rest of its report is already of the loop with sensors."""
    loop, outcome = sensed.loop, sensed.outcome
    sites, kind = np.asarray(loop.sites).tolist(), estimator_name(len(loop.estimator.layers))
    said = [
        f"The controller reads the candidates {sites}, counted from 0, and estimates z by {kind}. "
        "Call `memory = controller.start(reading)`, and then "
        "`memory, u = controller.step(memory, reading)` with that reading and each later one.",
        findings.control(outcome, sensed.whole_state, f"{sensed.whole_state} on the whole state"),
    ]
    free, doubts = outcome.scores[FREE], []
    ours, theirs = (remaining(outcome.scores[n], free) for n in (outcome.name, sensed.whole_state))
    if free.events and ours > theirs + _MUCH_WORSE:
        doubts.append(
            "Control from these sensors is clearly worse than from the whole state. Use more "
            "sensors, or quieter ones."
        )
    figures = {"sensors": {"sites": sites, "estimator": kind, "whole_state": sensed.whole_state}}
    dt = outcome.experiment.loop.problem.system.dt
    return Section(said, doubts, figures) + forecasts(sensed.forecasts, len(sites), float(dt))
