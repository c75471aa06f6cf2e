"""The probability of an event: chosen and calibrated by cross-validation, then scored on test runs.

Every candidate gives a decision at each training snapshot from a fit that did not see it. Those
decisions choose the candidate and calibrate it, so all the training events count towards both.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import events, surrogates, svm_jax
from extremax.pipeline.forecast import constants
from extremax.pipeline.forecast.baselines import Calendar, baselines
from extremax.pipeline.forecast.fitting import COBRAS, POD, fit_forecaster
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.times import ForecastTimes, Series, calibration_of, choose_times
from extremax.pipeline.modes.balancing import Linear
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.surrogates._decisions import ForecastPeak, SVMDecision, hull_of
from extremax.surrogates._past import RecentPast
from extremax.surrogates._readout import StoredQuantity

OURS, CLIMATOLOGY = "forecast", "climatology"
PAST, INFORMED = "the recent past", "the recent past and the coming inputs"
_LEADS = (0.25, 0.5, 1, 2, 4)

Decision = SVMDecision | ForecastPeak | RecentPast
PlainModels = Callable[[ForecastTimes, ForecastTimes], Mapping[str, np.ndarray]]
"""From the training and the test moments to some models' probabilities at the latter."""


@dataclass(frozen=True)
class Predictor:
    """A way to rank states by their risk.

    Attributes:
        validate: Its decisions at those training moments, end to end, each from a fit to others.
            They are NaN if the events are too few for that.
        finish: The fit to all of them, and its decisions at those test moments.
        log_odds: Whether its decisions are nearly those.
    """

    validate: Callable[[ForecastTimes], np.ndarray]
    finish: Callable[[ForecastTimes, ForecastTimes], tuple[Decision, np.ndarray]]
    log_odds: bool = False


@dataclass(frozen=True)
class Probabilities:
    """The calibrated forecaster, and how it did on the test runs.

    Attributes:
        name: Of the chosen candidate.
        forecaster: That candidate, calibrated.
        validation: Each candidate's Brier score in the cross-validation.
        scores: Ours and each baseline's at the lead. Their skill is over climatology.
        best_baseline: The one with the lowest Brier score there.
        skill: Over climatology, by forecaster and by lead in steps. Each is calibrated anew.
        onsets: Everyone's average precision at the times outside events.
        gains: Our skill over each baseline.
    """

    name: str
    forecaster: surrogates.Forecaster
    validation: dict[str, float]
    scores: dict[str, events.Reliability]
    best_baseline: str
    skill: dict[str, dict[int, events.Estimate]]
    onsets: dict[str, events.Estimate]
    gains: dict[str, events.Estimate]

    @property
    def gain(self) -> events.Estimate:
        """Our skill over the best baseline."""
        return self.gains[self.best_baseline]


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

    def bounded(svm: svm_jax.SVM, z: np.ndarray) -> SVMDecision:
        return SVMDecision(projection, svm, hull_of(svm, z.reshape(-1, z.shape[-1])))

    def validate(moments: ForecastTimes) -> np.ndarray:
        z, labels = pooled(moments)
        folds = np.arange(len(z)) * constants.FOLD_BLOCKS // len(z) % constants.FOLDS
        decisions = np.full(labels.shape, np.nan, z.dtype)
        for held in (folds == fold for fold in range(constants.FOLDS)):
            if held.any() and 0 < labels[~held].mean() < 1:
                decisions[held] = bounded(fit(z[~held], labels[~held]), z[~held]).of_coordinates(
                    z[held]
                )
        return decisions

    def finish(moments: ForecastTimes, test: ForecastTimes) -> tuple[Decision, np.ndarray]:
        svm = work.fitted(stages.PROBABILITY_SVM.of(name), lambda: fit(*pooled(moments)))
        decision = bounded(svm, moments.take(features[0]))
        return decision, np.asarray(decision.of_coordinates(test.take(features[1])))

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
    quantity: StoredQuantity | None = None,
    calendar: Calendar | None = None,
    plain_models: PlainModels | None = None,
) -> Probabilities | None:
    """`None` if the training events are too few to hold any out.

    A forecaster that holds its `quantity` knows an event when it sees one, so it is calibrated on
    the other times. Everyone is scored with that knowledge.
    """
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
    if not held_out.keys() - {PAST, INFORMED}:
        return None

    def calibration(decisions: Series, steps: int, log_odds: bool = False) -> events.Calibration:
        series = training.known(decisions, steps), training.labels(steps), training.under_way(steps)
        known, labels, under_way = (np.concatenate([run.ravel() for run in x]) for x in series)
        counted = ~under_way | (quantity is None)
        return calibration_of(known[counted], labels[counted], log_odds)

    def calibrated(by: events.Calibration, given: Series, at: ForecastTimes, steps: int) -> Series:
        knots = np.asarray(by.decisions), np.asarray(by.probabilities)
        return at.certain([np.interp(run.astype(knots[0].dtype), *knots) for run in given], steps)

    briers = {
        name: _brier(calibrated(calibration(d, lead), d, training, lead), training.labels(lead))
        for name, d in held_out.items()
    }
    name = min((n for n in briers if n != INFORMED), key=briers.__getitem__)
    of_state = min((n for n in briers if n not in (PAST, INFORMED)), key=briers.__getitem__)
    used = [n for n in held_out if n in (name, of_state, INFORMED)]
    finished = {n: candidates[n].finish(training, test) for n in used}
    maps = {n: calibration(held_out[n], lead, candidates[n].log_odds) for n in used}
    pasts = {n: replace(finished[n][0], calibration=maps[n]) for n in used if n != of_state}
    forecaster = surrogates.Forecaster(
        cast(SVMDecision | ForecastPeak, finished[of_state][0]),
        maps[of_state],
        found.plan.sign * found.threshold,
        lead,
        float(found.dt),
        below=found.plan.below,
        quantity=quantity,
        past=cast(RecentPast | None, pasts.get(PAST)),
        informed=cast(RecentPast | None, pasts.get(INFORMED)),
    )

    def ours(name: str, steps: int) -> Series:
        by = calibration(held_out[name], steps, candidates[name].log_odds)
        return calibrated(by, test.split(finished[name][1]), test, steps)

    def forecasts(steps: int) -> dict[str, Series]:
        """Everyone's probabilities at the test moments whose future is known so far."""
        given = {OURS: ours(name, steps)}
        for who, (known, theirs) in baselines(training, test, steps, calendar).items():
            given[who] = calibrated(calibration(known, steps), theirs, test, steps)
        if steps == lead and plain_models:
            plain = plain_models(training, test)
            given |= {who: test.certain(test.split(p), lead) for who, p in plain.items()}
        rate = np.concatenate(training.labels(steps)).mean()
        return given | {CLIMATOLOGY: [np.full(run.shape, rate) for run in test.labels(steps)]}

    leads = sorted({round(factor * lead) for factor in _LEADS})
    given = {n: forecasts(n) for n in leads if training.labels(n) and test.labels(n)}
    rivals, truth = [who for who in given[lead] if who != OURS], test.labels(lead)
    given[lead] |= {n: ours(n, lead) for n in used if n != name}
    scores = {
        steps: {
            who: events.reliability(runs, test.labels(steps), reference=each[CLIMATOLOGY])
            for who, runs in each.items()
        }
        for steps, each in given.items()
    }
    best = min(rivals, key=lambda who: scores[lead][who].brier.value or 0.0)
    skill = {
        who: {steps: each[who].skill for steps, each in scores.items() if who in each}
        for who in (OURS, *rivals)
        if who != CLIMATOLOGY
    }
    onsets = {
        who: events.score(
            runs, truth, under_way=test.under_way(lead), key=key
        ).onset_average_precision
        for who, runs in given[lead].items()
        if who != CLIMATOLOGY
    }
    gains = {
        who: events.reliability(given[lead][OURS], truth, reference=given[lead][who]).skill
        for who in rivals
    }
    return Probabilities(name, forecaster, briers, scores[lead], best, skill, onsets, gains)


def _brier(probabilities: Sequence[np.ndarray], labels: Sequence[np.ndarray]) -> float:
    return float(np.mean((np.concatenate(probabilities) - np.concatenate(labels)) ** 2))
