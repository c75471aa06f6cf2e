"""Forecasters side by side over many leads, and paired differences between them."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import events
from extremax.events._intervals import Jackknife
from extremax.events._scores import jackknives
from extremax.pipeline.forecast.fitting import decisions, fit_forecaster
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.labels import Labelled, count_events, label
from extremax.pipeline.runs.source import Runs
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.svm_jax import SVM

ACCURACY = "balanced_accuracy"
"""The mean of the event rate and the nominal rate. Either alone is raised by moving the bias."""

Pair = tuple[np.ndarray, np.ndarray]
"""What a forecaster sees of the training runs and of the test runs."""


@dataclass(frozen=True)
class Skill:
    """One forecaster's decisions on the test runs, at one lead."""

    decisions: list[np.ndarray]
    labels: list[np.ndarray]
    under_way: list[np.ndarray]
    converged: bool

    @functools.cached_property
    def scores(self) -> events.Scores:
        """With intervals."""
        return events.Scores(**{m: j.share() for m, j in self.jackknife.items() if m != ACCURACY})

    @functools.cached_property
    def jackknife(self) -> dict[str, Jackknife]:
        """Of each measure."""
        found = jackknives(self.decisions, self.labels, self.under_way)
        halves = [(0.5, found["event_rate"]), (0.5, found["nominal_rate"])]
        return found | {ACCURACY: _weighted(halves)}


def _weighted(terms: Sequence[tuple[float, Jackknife]]) -> Jackknife:
    """Unseen cases may go wrong for all the added terms, or for all the subtracted ones."""
    unseen = [weight * each.unseen for weight, each in terms]
    return Jackknife(
        sum(weight * each.value for weight, each in terms),
        np.sum([weight * each.left_out for weight, each in terms], axis=0),
        min(each.runs for _, each in terms),
        max(sum(x for x in unseen if x > 0), -sum(x for x in unseen if x < 0), 0.0),
    )


Curve = dict[float, Skill]
"""One kind of forecaster, by lead in time units."""


def contrast(measure: str, terms: Iterable[tuple[float, Skill]]) -> events.Estimate:
    """A weighted sum of scores on the same test runs, with its 95% jackknife interval.

    Forecasters miss the same hard events, so their difference is far surer than either score.
    """
    parts = [(weight, skill.jackknife[measure]) for weight, skill in terms]
    if len({len(each.left_out) for _, each in parts}) > 1:
        return events.Estimate(None, None, None)
    total = _weighted(parts)
    weights = [weight for weight, _ in parts]
    is_mean = min(weights) > 0 and np.isclose(sum(weights), 1)
    return total.share() if is_mean else total.difference()


def mean_gain(
    measure: str, pairs: Sequence[tuple[Curve, Curve]], leads: Sequence[float]
) -> events.Estimate:
    """How far the first of each pair scores above the second, on average over pairs and leads."""
    weight = 1 / (len(pairs) * len(leads))
    terms = [(weight, first[lead]) for first, _ in pairs for lead in leads]
    return contrast(measure, terms + [(-weight, b[lead]) for _, b in pairs for lead in leads])


@dataclass(frozen=True)
class LeadStudy:
    """What all forecasters share: the runs, the threshold, the training points."""

    work: Workspace
    training: Runs
    test: Runs
    threshold: float
    budget: int
    key: PRNGKeyArray

    def features(self, name: str, function: Function) -> Pair:
        """A function of a state, at every snapshot."""
        return self.training.view(name, function), self.test.view(name, function)

    def labelled(self, runs: Runs, features: np.ndarray, lead: float) -> Labelled:
        """The snapshots whose future is known, and whether it holds an event."""
        return label(runs, features, self.threshold, round(lead / self.training.dt))

    def fit(
        self, features: np.ndarray, lead: float, C: float = 1.0, gamma: float | None = None
    ) -> SVM:
        """An SVM on features of the training runs."""
        data = self.labelled(self.training, features, lead)
        return fit_forecaster(*data.pooled(), self.budget, self.key, C, gamma)

    def skill(self, classifier: SVM, features: np.ndarray, lead: float) -> Skill:
        """A classifier on features of the test runs."""
        test = self.labelled(self.test, features, lead)
        found = decisions(classifier, test)
        return Skill(found, test.labels, test.under_way, classifier.converged)

    def curve(self, name: str, features: Pair, leads: Sequence[float]) -> Curve:
        """Fit and score one SVM for each lead, as a stage that resumes."""

        def compute(index: int) -> Computed:
            found = self.skill(self.fit(features[0], leads[index]), features[1], leads[index])
            return {"decisions": np.concatenate(found.decisions), "converged": found.converged}

        curve, chunks = {}, self.work.chunks(stages.SVMS_BY_LEAD.of(name), len(leads), compute)
        for lead, chunk in zip(leads, chunks, strict=True):
            test = self.labelled(self.test, features[1], lead)
            runs = np.split(chunk["decisions"], np.cumsum([len(run) for run in test.labels])[:-1])
            converged = bool(chunk["converged"])
            curve[lead] = Skill(runs, test.labels, test.under_way, converged)
        return curve

    def curves(self, z: Pair, ranks: Mapping[str, int], leads: Sequence[float]) -> dict[str, Curve]:
        """A curve for each of those named numbers of coordinates."""
        return {n: self.curve(n, (z[0][..., :r], z[1][..., :r]), leads) for n, r in ranks.items()}

    def events_in(self, runs: Runs, gap: float) -> int:
        """How many events lie more than `gap` time units apart."""
        return count_events(runs.series, self.threshold, round(gap / self.training.dt))


def scores_of(curves: Mapping[str, Curve]) -> dict[str, dict[str, events.Scores]]:
    """By forecaster and lead, for figures and for `results.json`."""
    return {
        name: {f"{lead:g}": skill.scores for lead, skill in curve.items()}
        for name, curve in curves.items()
    }
