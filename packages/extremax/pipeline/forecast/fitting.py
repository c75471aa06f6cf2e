"""Fitting forecasters on training runs, and scoring them on others."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import events, svm_jax
from extremax.pipeline.forecast import constants
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.labels import Labelled, label
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.sampling import thin
from extremax.pipeline.settings import Plan
from extremax.runtime.background import Pending
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages

COBRAS, POD = "CoBRAS", "POD"


@dataclass(frozen=True)
class Forecast:
    """A classifier and its scores. `test()` gives the data that it was scored on."""

    classifier: svm_jax.SVM
    scores: events.Scores
    test: Callable[[], Labelled]


def fit_forecaster(
    features: np.ndarray,
    labels: np.ndarray,
    budget: int | tuple[int, int],
    key: PRNGKeyArray,
    C: float = 1.0,
    gamma: float | None = None,
) -> svm_jax.SVM:
    """An SVM on at most `budget` points, or on so many with and without an event ahead.

    The classes weigh the same however many they hold. One key picks the same points.
    """
    features, labels = features.reshape(-1, features.shape[-1]), labels.ravel()
    if isinstance(budget, tuple):
        classes = zip((np.flatnonzero(labels), np.flatnonzero(~labels)), budget, strict=True)
        rows = np.concatenate([at[thin(len(at), most, key)] for at, most in classes])
    else:
        rows = thin(len(labels), budget, key)
    if not labels[rows].any():
        raise ValueError(
            "The training data hold only one class: no event crosses the threshold. Lower "
            "the threshold (for low events, raise it), or use more or longer runs."
        )
    if labels[rows].all():
        raise ValueError(
            "The training data hold only one class: an event is always within the lead. "
            "Raise the threshold, or shorten the lead. If events are low values, such as "
            "droughts, pass `below=True` or `--below`, and lower the threshold."
        )
    return svm_jax.fit(features[rows], labels[rows], C=C, gamma=gamma)


def compile_ahead(work: Workspace, dtype: np.dtype) -> None:
    """On an idle core. Every SVM on a few features shares the programs of this one."""
    if not work.has_fit(stages.SVM_ON.of(POD)):
        work.background.begin(lambda: svm_jax.fit(np.eye(2, dtype=dtype), np.arange(2)))


def decisions(classifier: svm_jax.SVM, data: Labelled) -> list[np.ndarray]:
    """The classifier's decision at each labelled point of each run."""
    flat = np.asarray(classifier.decision(np.concatenate(data.features)))
    return np.split(flat, np.cumsum([len(run) for run in data.features])[:-1])


def compare_forecasters(
    work: Workspace,
    plan: Plan,
    training: Runs,
    test: Runs,
    threshold: float,
    features: Mapping[str, Function | None],
    key: PRNGKeyArray,
) -> Mapping[str, Forecast]:
    """Fit and score the same kind of SVM on each set of features: a function, or a record."""
    fit_key, score_key = jax.random.split(key)

    def labelled(runs: Runs, name: str) -> Labelled:
        runs = runs.eventful
        return label(runs, runs.view(name, features[name]), threshold, plan.lead)

    def scored(name: str) -> Labelled:
        data = labelled(test, name)
        return data.spaced(plan.scored_spacing) if plan.scored_spacing > 1 else data

    def fit(name: str) -> svm_jax.SVM:
        data, budget = labelled(training, name), plan.classifier_samples
        if data.features[0].shape[-1] == 1 and name != COBRAS:
            budget = min(budget, constants.SAMPLES_FOR_ONE_FEATURE)
        own = plan.baseline_samples if name != COBRAS else None
        return fit_forecaster(*data.pooled(), own or budget, fit_key)

    def forecast(name: str) -> Forecast:
        stage, data = stages.SVM_ON.of(name), functools.cache(lambda: scored(name))
        classifier = work.fitted(stage, lambda: fit(name))
        kept = work.stage(stages.SCORES.of(stage), lambda: _score(classifier, data(), score_key))
        return Forecast(classifier, events.Scores(**{m: _estimate(kept[m]) for m in kept}), data)

    begun = {name: work.background.begin(functools.partial(forecast, name)) for name in features}
    return Pending(begun) if work.background.overlaps else dict(Pending(begun))


def _score(classifier: svm_jax.SVM, test: Labelled, key: PRNGKeyArray) -> Computed:
    """Each measure as its value and the ends of its interval. What is undefined is NaN."""
    found = decisions(classifier, test)
    scores = events.score(
        found, test.labels, under_way=test.under_way, weights=test.weights, key=key
    )
    estimates = {f.name: getattr(scores, f.name) for f in dataclasses.fields(scores)}
    return {name: np.array([e.value, e.low, e.high], float) for name, e in estimates.items()}


def _estimate(numbers: np.ndarray) -> events.Estimate:
    return events.Estimate(*(None if np.isnan(number) else float(number) for number in numbers))
