"""The loop with fewer, noisier, later and dead probes, and through localized actuators."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from extremax import control
from extremax.control._feedback import _Sensed
from extremax.events import Estimate
from extremax.events._intervals import ratio
from extremax.jobs.kolmogorov.sensors_settings import SensorSettings
from extremax.jobs.kolmogorov.tune import vortices
from extremax.pipeline.control.trials import FREE, Loop, Trial, TrialScores
from extremax.pipeline.sensors.design import Survey
from extremax.pipeline.sensors.forecasts import FreeRuns
from extremax.report import tables
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.estimates import curve
from extremax.report.figures.marks import Level
from extremax.report.numbers import counted, interval
from extremax.report.page import Picture
from extremax.report.section import Section, join
from extremax.runtime.workspace import Workspace
from extremax.store import stages

WHOLE, SAVED = "whole state", "saved loop"
DEAD, ACTUATED, WHOLE_ACTUATED = "one dead probe", "actuators", "whole state, actuators"
_PROBES, _NOISE, _DELAY = "{} probes".format, "noise {:g}%".format, "delay {}".format


@dataclass(frozen=True)
class Case:
    """What one loop did.

    Attributes:
        scores: Of its runs.
        effort_ratio: Its mean |u|² after the settling time, over that on the whole state.
    """

    scores: TrialScores
    effort_ratio: Estimate


def effort_ratio(loop: Loop, trial: Trial, whole: Trial, first: int) -> Estimate:
    """Of the mean |u|² from that step on, over the runs that stayed finite in both."""
    ours, theirs = (
        np.mean(each.effort[:, first : loop.steps].astype(float) ** 2, axis=1)
        for each in (trial, whole)
    )
    ours, theirs = (np.where(np.isfinite(ours + theirs), x, 0) for x in (ours, theirs))
    return ratio(ours, theirs)


def dearest_probe(free: FreeRuns, saved: control.OutputFeedback) -> int:
    """The one whose loss harms the estimate most."""
    sites = np.asarray(saved.sites)
    errors = [free.watch(saved.estimator, sites, dead).squares.sum() for dead in range(len(sites))]
    return int(np.argmax(errors))


def run(
    s: SensorSettings,
    work: Workspace,
    survey: Survey,
    saved: control.OutputFeedback,
    loop: Loop,
    starts: np.ndarray,
    known: dict[str, Trial],
    deviation: float,
    dead: int,
) -> dict[str, Case]:
    """Every case from the same starts. `known` holds the test's trials, which are only cut short.

    The estimator is fitted anew for other probes or actuators, and is not told of the rest.
    """
    rows = np.linspace(0, len(starts), min(s.study_runs, len(starts)), endpoint=False).astype(int)
    loop, sensors = replace(loop, steps=min(s.steps("study_time"), loop.steps)), survey.sensors
    trials = {
        name: Trial(trial.values[rows], trial.effort[rows], {}, trial.final[rows], trial.dt)
        for name, trial in known.items()
    }

    def test(name: str, controller: control.Controller | _Sensed) -> None:
        trials[name] = loop.run(work, stages.TRIAL.of(name), controller, starts[rows])

    for count in s.counts[:-1]:
        fewer = survey.close(work, survey.place(work, count), s.study_rounds)
        test(_PROBES(count), sensors.simulated(fewer))
    for share in sorted(set(s.other_noises) - {s.noise}):
        other = replace(sensors, noise=np.full_like(sensors.noise, share * deviation))
        test(_NOISE(100 * share), other.simulated(saved))
    for steps in sorted(set(s.delays)):
        test(_DELAY(steps), sensors.simulated(saved, delay=steps))
    test(DEAD, sensors.simulated(saved, dead=dead))

    shapes = vortices(saved.state_shape[0], s.actuators, s.actuator_width)
    law = control.Actuated(cast(control.Controller, survey.law), shapes, s.actuator_limit)
    actuated = replace(survey, name=ACTUATED, law=law)
    test(WHOLE_ACTUATED, law)
    test(ACTUATED, sensors.simulated(actuated.close(work, np.asarray(saved.sites), s.study_rounds)))

    def case(trial: Trial) -> Case:
        scores = loop.score(trial, survey.found.threshold)
        return Case(scores, effort_ratio(loop, trial, trials[WHOLE], loop.settle))

    return {name: case(trials[name]) for name in dict.fromkeys([FREE, *trials])}


def _outcome(case: Case) -> str:
    return f"{counted(case.scores.events, 'event')}, at {interval(case.effort_ratio)}"


def section(s: SensorSettings, cases: Mapping[str, Case], dead: np.ndarray) -> Section:
    """The  `dead` is the position of the probe that fails."""
    free, delay = cases[FREE].scores, min(s.delays)
    runs = f"{counted(free.runs, 'run')} of {free.steps * s.dt:g} time units"
    said = [
        f"In {runs}, where the free flow has {counted(free.events, 'event')}, the saved loop has "
        f"{_outcome(cases[SAVED])} times the mean squared effort on the whole state. With "
        f"its most useful probe dead, at ({dead[0]:.2f}, {dead[1]:.2f}), it has "
        f"{_outcome(cases[DEAD])}. With the readings {counted(delay, 'step')} late, it has "
        f"{_outcome(cases[_DELAY(delay)])}.",
        f"With {counted(s.probes, 'probe')} and {counted(s.actuators, 'localized actuator')}, "
        f"each limited to {s.actuator_limit:g}, those runs have {_outcome(cases[ACTUATED])} "
        "times that effort. The same actuators on the whole state have "
        f"{_outcome(cases[WHOLE_ACTUATED])}.",
    ]
    note = f"Each case has the same {runs}. Relative effort is over that on the whole state."
    more = {"relative effort, once settled": [interval(c.effort_ratio) for c in cases.values()]}
    scores = {name: case.scores for name, case in cases.items()}
    table = tables.control(scores, "What can go wrong", note=note, more=more)
    sweeps = {
        "probes": {n: _PROBES(n) for n in s.counts} | {s.probes: SAVED},
        "noise, %": {100 * x: _NOISE(100 * x) for x in s.other_noises} | {100 * s.noise: SAVED},
        "delay, time units": {n * s.dt: _DELAY(n) for n in s.delays} | {0: SAVED},
    }
    limit, above, below = Level(100 * (free.time_above.value or 0.0), FREE, "dotted"), [], []
    for setting, names in sweeps.items():
        times = curve([(x, cases[n].scores.time_above) for x, n in names.items()], unit=0.01)
        efforts = curve([(x, cases[n].effort_ratio) for x, n in names.items()])
        above.append(Panel([times, limit], setting, Scale("time above threshold, %", (0, None))))
        up = Scale("mean |u|², relative", log=True)
        below.append(Panel([efforts, Level(1, WHOLE)], setting, up))
    caption = (
        f"Each point is {runs}, with its 95% interval. Fewer probes are placed and fitted anew, "
        f"with {counted(s.study_rounds, 'round')} of their own loop against {s.rounds}. "
        "Noise and delay are put on the saved loop, which was not fitted for them."
    )
    picture = Picture("Probes, noise and delay", caption, chart(above, below, height=2.2))
    return join(picture, Section(said, (), {"study": cases, "dead_probe": dead}, [table]))
