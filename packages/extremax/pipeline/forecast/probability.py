"""The probability of an event: chosen and calibrated by cross-validation, then scored on test runs.

Every candidate gives a decision at each training snapshot from a fit that did not see it. Those
decisions choose the candidate and calibrate it, so all the training events count towards both.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import events, surrogates, svm_jax
from extremax.pipeline.forecast import constants
from extremax.pipeline.forecast.baselines import Calendar, baselines
from extremax.pipeline.forecast.fitting import COBRAS, POD, fit_forecaster
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.times import ForecastTimes, Series, calibrated, choose_times
from extremax.pipeline.modes.balancing import Linear
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.surrogates._forecaster import ForecastPeak, SVMDecision

OURS, CLIMATOLOGY = "forecast", "climatology"
_LEADS = (0.25, 0.5, 1, 2, 4)

Decision = SVMDecision | ForecastPeak


@dataclass(frozen=True)
class Predictor:
    """A way to rank states by their risk.

    Attributes:
        validate: Its decisions at those training moments, end to end, each from a fit to others.
            They are NaN if the events are too few for that.
        finish: The fit to all of them, and its decisions at those test moments.
    """

    validate: Callable[[ForecastTimes], np.ndarray]
    finish: Callable[[ForecastTimes, ForecastTimes], tuple[Decision, np.ndarray]]


@dataclass(frozen=True)
class Probabilities:
    """The calibrated forecaster, and how it did on the test runs.

    Attributes:
        name: Of the chosen candidate.
        forecaster: That candidate, calibrated.
        validation: Each candidate's Brier score in the cross-validation.
        scores: Ours and each baseline's at the lead. Their skill is over climatology.
        best_baseline: The one with the lowest Brier score there.
        gain: Our skill over that one.
        skill: Over climatology, by forecaster and by lead in steps. Each is calibrated anew.
    """

    name: str
    forecaster: surrogates.Forecaster
    validation: dict[str, float]
    scores: dict[str, events.Reliability]
    best_baseline: str
    gain: events.Estimate
    skill: dict[str, dict[int, events.Estimate]]


def svm_predictor(
    work: Workspace,
    found: Mechanism,
    name: str,
    projection: Linear,
    features: tuple[np.ndarray, np.ndarray],
    key: PRNGKeyArray,
) -> Predictor:
    """An SVM on coordinates, which `features` holds for the training and the test runs."""
    budget = min(found.plan.classifier_samples, constants.PROBABILITY_SAMPLES)

    def pooled(moments: ForecastTimes) -> tuple[np.ndarray, np.ndarray]:
        return moments.take(features[0]), np.concatenate(moments.labels(found.plan.lead))

    def fit(z: np.ndarray, labels: np.ndarray) -> svm_jax.SVM:
        return fit_forecaster(z, labels, (budget // 2, budget // 2), key)

    def validate(moments: ForecastTimes) -> np.ndarray:
        z, labels = pooled(moments)
        folds = np.arange(len(z)) * constants.FOLD_BLOCKS // len(z) % constants.FOLDS
        decisions = np.full(labels.shape, np.nan, z.dtype)
        for held in (folds == fold for fold in range(constants.FOLDS)):
            if held.any() and 0 < labels[~held].mean() < 1:
                decisions[held] = fit(z[~held], labels[~held]).decision(z[held])
        return decisions

    def finish(moments: ForecastTimes, test: ForecastTimes) -> tuple[Decision, np.ndarray]:
        svm = work.fitted(stages.PROBABILITY_SVM.of(name), lambda: fit(*pooled(moments)))
        return SVMDecision(projection, svm), np.asarray(svm.decision(test.take(features[1])))

    return Predictor(validate, finish)


def on_modes(work: Workspace, found: Mechanism, key: PRNGKeyArray) -> dict[str, Predictor]:
    """An SVM on the CoBRAS coordinates, and one on those of POD, as far as there are any."""
    projections = {COBRAS: found.projection} if found.balanced else {}
    projections[POD] = found.pod.truncate(found.plan.rank)

    def candidate(name: str, modes: Linear) -> Predictor:
        features = found.training.view(name, modes.encode), found.test.view(name, modes.encode)
        return svm_predictor(work, found, name, modes, features, key)

    return {name: candidate(name, modes) for name, modes in projections.items()}


def fit_probabilities(
    work: Workspace,
    found: Mechanism,
    candidates: Mapping[str, Predictor],
    key: PRNGKeyArray,
    calendar: Calendar | None = None,
) -> Probabilities | None:
    """`None` if the training events are too few to hold any out."""
    lead, times_key = found.plan.lead, jax.random.split(key)[0]
    training, test = (
        choose_times(runs, found.threshold, lead, times_key)
        for runs in (found.training, found.test)
    )

    def validate(name: str) -> np.ndarray:
        def compute() -> Computed:
            return {"decisions": candidates[name].validate(training)}

        return work.stage(stages.PROBABILITY.of(name), compute)["decisions"]

    held_out = {name: validate(name) for name in candidates}
    held_out = {name: training.split(d) for name, d in held_out.items() if np.isfinite(d).all()}
    if not held_out:
        return None
    labels = training.labels(lead)
    briers = {name: _brier(calibrated(d, labels, d), labels) for name, d in held_out.items()}
    name = min(briers, key=briers.__getitem__)
    decision, tested = candidates[name].finish(training, test)
    calibration = events.calibrate(held_out[name], labels)
    forecaster = surrogates.Forecaster(
        decision,
        calibration,
        found.plan.sign * found.threshold,
        lead,
        float(found.dt),
        below=found.plan.below,
    )

    def forecasts(steps: int) -> dict[str, Series]:
        """Everyone's probabilities at the test moments whose future is known so far."""
        decisions = {OURS: (held_out[name], test.split(tested))}
        decisions |= baselines(training, test, steps, calendar)
        known = training.labels(steps)
        rate = np.concatenate(known).mean()
        return {
            who: calibrated(training.known(ours, steps), known, test.known(theirs, steps))
            for who, (ours, theirs) in decisions.items()
        } | {CLIMATOLOGY: [np.full(run.shape, rate) for run in test.labels(steps)]}

    def score(steps: int, given: Mapping[str, Series]) -> dict[str, events.Reliability]:
        truth, reference = test.labels(steps), given[CLIMATOLOGY]
        return {
            who: events.reliability(runs, truth, reference=reference) for who, runs in given.items()
        }

    leads = sorted({round(factor * lead) for factor in _LEADS})
    given = {n: forecasts(n) for n in leads if training.labels(n) and test.labels(n)}
    scores = {steps: score(steps, each) for steps, each in given.items()}
    rivals = {who: s.brier.value or 0.0 for who, s in scores[lead].items() if who != OURS}
    best = min(rivals, key=rivals.__getitem__)
    ours, theirs = given[lead][OURS], given[lead][best]
    gain = events.reliability(ours, test.labels(lead), reference=theirs).skill
    skill = {
        who: {steps: each[who].skill for steps, each in scores.items()}
        for who in scores[lead]
        if who != CLIMATOLOGY
    }
    return Probabilities(name, forecaster, briers, scores[lead], best, gain, skill)


def _brier(probabilities: Sequence[np.ndarray], labels: Sequence[np.ndarray]) -> float:
    return float(np.mean((np.concatenate(probabilities) - np.concatenate(labels)) ** 2))
