"""Control from sensors: a choice among the laws on validation runs, and a score on test runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control
from extremax.control._feedback import _Sensed
from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.stage import (
    Candidate,
    Control,
    Family,
    choose_and_test,
    with_robustness,
)
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.sensors import constants, design, forecasts
from extremax.pipeline.sensors.records import Sensors
from extremax.runtime.workspace import Workspace
from extremax.store import stages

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


@dataclass
class _SensedLaw:
    """A law of the `whole` state's experiment, on coordinates that are estimated from sensors."""

    whole: Control
    law: str
    sensors: Sensors
    key: PRNGKeyArray
    survey: design.Survey = field(init=False)
    fitted: control.OutputFeedback = field(init=False)

    @property
    def name(self) -> str:
        return f"{self.law} from sensors"

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        family, ideal = self.whole.families[self.law], self.whole.searches[self.law].gain

        def acting(gain: float) -> design.Law:
            return cast(design.Law, loop.actuate(family.law(gain)))

        survey = design.survey(work, found, loop, self.sensors, self.law, acting(ideal), self.key)
        sites = survey.place(work, self.sensors.count)
        self.survey, self.fitted = survey, survey.close(work, sites)

        def sensed(gain: float) -> _Sensed:
            return self.sensors.simulated(
                survey.feedback(acting(gain), self.fitted.estimator, sites)
            )

        # An estimate lags and blurs, so a law may need more gain than on the whole state.
        gains = [ideal, *(gain for gain in sorted(family.gains) if gain > ideal)]
        return Family(gains[: constants.MOST_GAINS], sensed)


def control_from_sensors(
    work: Workspace, found: Mechanism, whole: Control, sensors: Sensors, key: PRNGKeyArray
) -> SensorControl:
    """Try the laws that helped on the whole state, best first, until the next cannot be better."""
    loop, test, (fit_key, noise) = (
        whole.experiment.loop,
        whole.experiment.test,
        jax.random.split(key),
    )
    if not whole.searches or test is None:
        raise ValueError("Control from sensors needs validation runs and test runs.")
    ranked = sorted(whole.searches, key=lambda name: whole.searches[name].rank)
    laws = [_SensedLaw(whole, name, sensors, fit_key) for name in ranked[: constants.MOST_LAWS]]

    def fallback(tried: Mapping[str, GainSearch]) -> Candidate | None:
        if len(tried) == len(laws):
            return None
        best = min((search.grade for search in tried.values()), key=lambda grade: grade.place)
        ideal = whole.searches[laws[len(tried)].law]
        done = best.ideal or (best.removes_events and best.side_effects)
        enough = done and best.place <= ideal.grade.place
        return laws[len(tried)] if ideal.helps and not enough else None

    experiment = replace(
        whole.experiment, candidates=laws[:1], fallback=fallback, also_scored=(), splitting=False
    )
    outcome = with_robustness(work, found, choose_and_test(work, found, experiment, before=whole))
    best = next(law for law in laws if law.name == outcome.name)

    survey, fitted = best.survey, best.fitted
    chosen = [forecasts.placements(survey, np.asarray(fitted.sites))]
    read, steps = forecasts.sites_in(chosen), min(loop.steps, _WATCHED_STEPS // len(test))
    watching = replace(loop, steps=max(steps, min(loop.steps, survey.loop.steps)))
    watched = forecasts.watching(survey, watching, read).run(work, stages.WATCHED, None, test)
    scored = forecasts.score(forecasts.FreeRuns(survey, watched, read, noise), fitted, chosen)
    return SensorControl(cast(_Sensed, outcome.controller).loop, outcome, whole.name, scored)
