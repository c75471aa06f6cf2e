"""The loop with fewer, noisier, later and dead probes, and through localized actuators."""

from dataclasses import dataclass, replace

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
from extremax.runtime.workspace import Workspace
from extremax.store import stages

WHOLE, SAVED = "whole state", "saved loop"
DEAD, ACTUATED, WHOLE_ACTUATED = "one dead probe", "actuators", "whole state, actuators"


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


def with_probes(count: int) -> str:
    """The name of a case."""
    return f"{count} probes"


def with_noise(share: float) -> str:
    """The name of a case."""
    return f"noise {100 * share:g}%"


def with_delay(steps: int) -> str:
    """The name of a case."""
    return f"delay {steps}"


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
        test(with_probes(count), sensors.simulated(fewer))
    for share in sorted(set(s.other_noises) - {s.noise}):
        other = replace(sensors, noise=np.full_like(sensors.noise, share * deviation))
        test(with_noise(share), other.simulated(saved))
    for steps in sorted(set(s.delays)):
        test(with_delay(steps), sensors.simulated(saved, delay=steps))
    test(DEAD, sensors.simulated(saved, dead=dead))

    shapes = vortices(saved.state_shape[0], s.actuators, s.actuator_width)
    actuated = replace(
        survey, name=ACTUATED, law=control.Actuated(survey.law, shapes, s.actuator_limit)
    )
    test(WHOLE_ACTUATED, actuated.law)
    test(ACTUATED, sensors.simulated(actuated.close(work, np.asarray(saved.sites), s.study_rounds)))

    def case(trial: Trial) -> Case:
        scores = loop.score(trial, survey.found.threshold)
        return Case(scores, effort_ratio(loop, trial, trials[WHOLE], loop.settle))

    return {name: case(trials[name]) for name in dict.fromkeys([FREE, *trials])}
