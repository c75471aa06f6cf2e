"""What the readings alone say of free test runs, beside the whole state and other placements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control, events
from extremax.cobras import Projection
from extremax.control._estimator import features_along
from extremax.events._intervals import mean
from extremax.pipeline.control.trials import Loop, Trial
from extremax.pipeline.forecast.fitting import decisions
from extremax.pipeline.forecast.leads import Skill, contrast
from extremax.pipeline.runs.labels import Labelled, count_events
from extremax.pipeline.sampling import generator_of
from extremax.pipeline.sensors import placement, records
from extremax.pipeline.sensors.design import Survey, to_modes
from extremax.pipeline.sensors.records import PHASE, AtSites, Z
from extremax.runtime.workspace import Workspace
from extremax.store import stages

PLACED, QR, RANDOM = "placed", "QR pivoting", "random"
ONSET = "onset_average_precision"
_READ = "readings at the sites"
_RANDOM_DRAWS, _SCORED = 5, 30_000

Placements = Mapping[str, Sequence[np.ndarray]]
"""The sites of each way to choose them; of a random one, several draws."""


@dataclass(frozen=True)
class Accuracy:
    """Of one estimator, or the mean over several.

    Attributes:
        error: The share of a coordinate's variance that is unexplained, averaged over them.
        onset_precision: The onset average precision of the forecaster on the estimate.
    """

    error: events.Estimate
    onset_precision: events.Estimate


@dataclass(frozen=True)
class Comparison:
    """Placements of one number of sensors, each with a ridge regression on the same windows.

    Attributes:
        accuracy: Of each.
        lead: By how much the placed sensors are better than each baseline, on the same runs.
    """

    accuracy: dict[str, Accuracy]
    lead: dict[str, Accuracy]


@dataclass(frozen=True)
class Watched:
    """One estimator on the test runs: its estimates, each run's squared error, and its skill."""

    z: np.ndarray
    squares: np.ndarray
    skill: Skill


def placements(survey: Survey, sites: np.ndarray) -> Placements:
    """The placed sites and their baselines."""
    generator, count = generator_of(jax.random.fold_in(survey.key, 99)), len(sites)
    drawn = [generator.permutation(len(survey.sensors.noise)) for _ in range(_RANDOM_DRAWS)]
    return {
        PLACED: [sites],
        QR: [placement.pivoted(survey.clean, count)],
        RANDOM: [np.sort(order[:count]) for order in drawn],
    }


def watching(survey: Survey, loop: Loop, sites: np.ndarray) -> Loop:
    """The loop that records what `FreeRuns` needs."""
    record = {Z: survey.found.projection.encode, _READ: AtSites(survey.sensors.measure, sites)}
    return replace(
        loop, record=record | ({PHASE: records.phase} if records.is_driven(loop) else {})
    )


def prolonged(work: Workspace, loop: Loop, free: Trial, steps: int) -> Trial:
    """Free runs of a steady system, carried on. It takes hundreds of events to rank placements."""
    more = replace(loop, steps=steps).run(work, stages.WATCHED, None, free.final)
    return Trial(
        np.hstack([free.values, more.values]),
        np.hstack([free.effort, more.effort]),
        {name: np.hstack([free.records[name], later]) for name, later in more.records.items()},
        more.final,
        free.dt,
    )


@jax.jit
def _estimates(estimator: control.Estimator, readings: jax.Array, phases: jax.Array) -> jax.Array:
    def run(series: tuple[jax.Array, jax.Array]) -> jax.Array:
        rates = jnp.zeros((1, len(series[1]), len(estimator.mixing)), phases.dtype)
        features = features_along(estimator, series[0][None], rates, series[1][None])
        return jax.vmap(estimator._estimate)(features[0])

    return jax.lax.map(run, (readings, phases))


class FreeRuns:
    """Test runs without control, read with noise at some `sites`, in rising order."""

    def __init__(self, survey: Survey, trial: Trial, sites: np.ndarray, key: PRNGKeyArray) -> None:
        found, noise = survey.found, jax.random.split(key)[0]
        whole = np.isfinite(trial.values).all(axis=1)
        if not whole.any():
            raise ValueError("Every free test run blew up. Take smaller steps: raise `substeps`.")
        values, lead = trial.values[whole], found.plan.lead
        self.survey, self.sites, self.z = survey, sites, trial.records[Z][whole]
        at_sites = replace(survey.sensors, noise=survey.sensors.noise[sites])
        self.readings = at_sites.with_noise(trial.records[_READ][whole], noise)
        self.phases = trial.records.get(PHASE, np.zeros_like(trial.values))[whole]
        self.events = count_events(list(values), found.threshold, lead)
        # The first steps fill the estimator's memory.
        first = min(records.span_of(found), (values.shape[1] - lead) // 4)
        self.scored = slice(first, values.shape[1] - lead, -(-values.size // _SCORED))
        labels = np.asarray(events.labels(values, found.threshold, lead))[:, self.scored]
        self.labels, self.under_way = list(labels), list(values[:, self.scored] > found.threshold)

    def whole_state(self) -> Watched:
        """The true coordinates."""
        return self._judge(self.z)

    def watch(
        self, estimator: control.Estimator, sites: np.ndarray, dead: int | None = None
    ) -> Watched:
        """An estimator of the coordinates of the survey's law, perhaps with one sensor dead."""
        readings = self.readings[:, :, np.searchsorted(self.sites, sites)].astype(self.z.dtype)
        if dead is not None:
            readings[:, :, dead] = np.nan
        z = _estimates(estimator, jnp.asarray(readings), jnp.asarray(self.phases, self.z.dtype))
        matrix, offset = to_modes(self.survey.found, cast(Projection, self.survey.law.projection))
        return self._judge(np.asarray(z) @ matrix + offset)

    def accuracy(self, terms: Sequence[tuple[float, Watched]]) -> Accuracy:
        """Of a weighted sum of estimators."""
        squares = np.sum([weight * each.squares for weight, each in terms], axis=0)
        onset = contrast(ONSET, [(weight, each.skill) for weight, each in terms])
        return Accuracy(mean(squares), onset)

    def compare(self, chosen: Placements) -> Comparison:
        """Fit and score each placement alike."""
        survey, both = self.survey, self.survey.both
        terms = {
            name: [
                (1 / len(draws), self.watch(survey.fit(both.at(sites), network=False), sites))
                for sites in draws
            ]
            for name, draws in chosen.items()
        }

        def gap(ahead: str, behind: str) -> Accuracy:
            return self.accuracy(terms[ahead] + [(-w, each) for w, each in terms[behind]])

        lead = {
            name: Accuracy(gap(name, PLACED).error, gap(PLACED, name).onset_precision)
            for name in (QR, RANDOM)
        }
        return Comparison({name: self.accuracy(each) for name, each in terms.items()}, lead)

    def _judge(self, z: np.ndarray) -> Watched:
        true, ours = self.z[:, self.scored].astype(float), z[:, self.scored]
        variance = np.maximum(true.var(axis=(0, 1)), np.finfo(float).tiny)
        classifier = self.survey.found.classifier
        decided = decisions(classifier, Labelled(list(ours), self.labels, self.under_way))
        skill = Skill(decided, self.labels, self.under_way, classifier.converged)
        return Watched(z, np.mean((ours - true) ** 2 / variance, axis=(1, 2)), skill)


@dataclass(frozen=True)
class Forecasts:
    """The saved loop's estimator on free test runs.

    Attributes:
        event_count: In those runs.
        from_sensors: The forecaster's scores on the estimate.
        whole_state: Those on the true coordinates of the same runs.
        error: As in `Accuracy`.
        placements: By the number of sensors.
        example: The true and the estimated coordinates of one run.
    """

    event_count: int
    from_sensors: events.Scores
    whole_state: events.Scores
    error: events.Estimate
    placements: dict[int, Comparison]
    example: tuple[np.ndarray, np.ndarray]


def sites_in(chosen: Sequence[Placements]) -> np.ndarray:
    """All that any of them reads."""
    return np.unique([s for each in chosen for draws in each.values() for d in draws for s in d])


def score(free: FreeRuns, loop: control.OutputFeedback, chosen: Sequence[Placements]) -> Forecasts:
    """The example is the run that spends the most time in events."""
    ours = free.watch(loop.estimator, np.asarray(loop.sites))
    run = int(np.argmax(np.sum(free.under_way, axis=1)))
    return Forecasts(
        free.events,
        ours.skill.scores,
        free.whole_state().skill.scores,
        free.accuracy([(1.0, ours)]).error,
        {len(each[PLACED][0]): free.compare(each) for each in chosen},
        (free.z[run], ours.z[run]),
    )
