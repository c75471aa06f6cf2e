"""Control from sensors: a choice among the laws on validation runs, and a score on test runs."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control
from extremax.pipeline.control.choice import GainSearch, Merit, merit, search_gains
from extremax.pipeline.control.side_effects import gauge_of
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE, Loop, Trial, TrialScores
from extremax.pipeline.result import Mechanism
from extremax.pipeline.runs.starts import Starts
from extremax.pipeline.sensors import design, forecasts
from extremax.pipeline.sensors.records import Sensors
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_LAWS, _GAINS = 3, 3
_WATCHED_STEPS = 500_000


@dataclass(frozen=True)
class SensorControl:
    """The loop to recommend, and the evidence for it.

    Attributes:
        loop: With a gain of zero, if no law helps from these sensors.
        outcome: The choice and the test, with the best law on the whole state beside it.
        whole_state: The name of that law.
        forecasts: From the readings alone.
    """

    loop: control.OutputFeedback
    outcome: Control
    whole_state: str
    forecasts: forecasts.Forecasts


@dataclass(frozen=True)
class _Tried:
    survey: design.Survey
    fitted: control.OutputFeedback
    search: GainSearch


def from_sensors(name: str) -> str:
    """What a law is called when it runs from sensors."""
    return f"{name} from sensors"


def choose_and_test(
    work: Workspace, found: Mechanism, whole: Control, sensors: Sensors, key: PRNGKeyArray
) -> SensorControl:
    """Try the laws that helped on the whole state, best first, until the next cannot be better."""
    experiment = whole.experiment
    validation, test = experiment.validation, experiment.test
    if validation is None or test is None:
        raise ValueError("Control from sensors needs validation runs and test runs.")
    gauge = gauge_of(found, experiment.loop.problem.forced(found.training.final[0]))
    loop, (fit_key, noise) = replace(experiment.loop, gauge=gauge), jax.random.split(key)
    free = loop.run(work, stages.GAIN.of(0), None, validation)

    def at_gain(name: str, gain: float) -> control.Controller:
        return loop.actuate(whole.families[name].law(gain))

    ranked, tried = sorted(whole.searches, key=lambda name: whole.searches[name].rank), {}
    for name in ranked[:_LAWS]:
        ideal = whole.searches[name]
        best = min((merit(t.search.best, t.search.free) for t in tried.values()), default=None)
        if best is not None and (not ideal.helps or _suffices(best, ideal)):
            break
        survey = design.survey(work, found, loop, sensors, name, at_gain(name, ideal.gain), fit_key)
        fitted = survey.close(work, survey.place(work, sensors.count))
        search = _validate(work, whole, loop, survey, fitted, validation, free)
        tried[name] = _Tried(survey, fitted, search)

    name = min(tried, key=lambda name: tried[name].search.rank)
    survey, fitted, search = tried[name].survey, tried[name].fitted, tried[name].search
    law, label, sites = at_gain(name, search.gain), from_sensors(name), np.asarray(fitted.sites)
    best_loop = survey.feedback(law, fitted.estimator, sites)
    stage = stages.TRIAL_AT.of(label, f"{search.gain:.6g}")
    trial = loop.run(work, stage, sensors.simulated(best_loop), test)
    advised = law if search.helps else at_gain(name, 0.0)
    outcome = replace(
        whole,
        name=label,
        controller=advised,
        laws={label: law, whole.name: whole.laws[whole.name]},
        searches={from_sensors(n): t.search for n, t in tried.items()} | whole.searches,
        trials={FREE: whole.trials[FREE], label: trial} | whole.trials,
        scores={
            FREE: whole.scores[FREE],
            label: loop.score(trial, found.threshold, whole.trials[FREE]),
        }
        | whole.scores,
    )

    chosen = [forecasts.placements(survey, sites)]
    read, steps = forecasts.sites_in(chosen), min(loop.steps, _WATCHED_STEPS // len(test))
    watching = replace(experiment.loop, steps=max(steps, min(loop.steps, survey.loop.steps)))
    watched = forecasts.watching(survey, watching, read).run(work, stages.WATCHED, None, test)
    scored = forecasts.score(forecasts.FreeRuns(survey, watched, read, noise), fitted, chosen)
    advised_loop = survey.feedback(advised, fitted.estimator, sites)
    return SensorControl(advised_loop, outcome, whole.name, scored)


def _suffices(best: Merit, ideal: GainSearch) -> bool:
    """Whether a loop of that merit removes the events, and a law that is `ideal` adds nothing."""
    return best in (Merit.HARMLESS, Merit.HARMFUL) and best <= merit(ideal.best, ideal.free)


def _validate(
    work: Workspace,
    whole: Control,
    loop: Loop,
    survey: design.Survey,
    fitted: control.OutputFeedback,
    starts: Starts | np.ndarray,
    free: Trial,
) -> GainSearch:
    """An estimate lags and blurs, so a law may need more gain than on the whole state."""
    family, ideal = whole.families[survey.name], whole.searches[survey.name]
    level, sites = survey.found.threshold, np.asarray(fitted.sites)
    allowed = level, np.sum(~(free.values[:, loop.settle :] <= level)).item() / 2.0

    def score(gain: float) -> TrialScores:
        law = survey.feedback(loop.actuate(family.law(gain)), fitted.estimator, sites)
        stage = stages.GAIN_OF.of(from_sensors(survey.name), f"{gain:.6g}")
        trial = loop.run(work, stage, survey.sensors.simulated(law), starts, allowed)
        return loop.score(trial, level, free)

    gains = [ideal.gain, *(gain for gain in sorted(family.gains) if gain > ideal.gain)]
    return search_gains(gains[:_GAINS], score, ideal.free, ideal.rule)
