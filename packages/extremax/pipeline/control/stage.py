"""The one control stage: candidate laws, a choice on validation runs, a score on test runs."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import numpy as np

from extremax.control import Controller
from extremax.pipeline.control.choice import STRICTNESS, GainSearch, Rule, search_gains
from extremax.pipeline.control.recovery import Recovery, recover
from extremax.pipeline.control.side_effects import SideEffects, gauge_of
from extremax.pipeline.control.trials import FREE, Loop, Trial, TrialScores
from extremax.pipeline.result import Mechanism
from extremax.pipeline.runs.starts import Starts
from extremax.runtime.workspace import Workspace
from extremax.store import stages


@dataclass(frozen=True)
class Family:
    """One law at several gains. `law(gain)` builds it."""

    gains: Sequence[float]
    law: Callable[[float], Controller]


@runtime_checkable
class Candidate(Protocol):
    """A kind of law."""

    @property
    def name(self) -> str:
        """Its key in the results and in the run folder."""
        ...

    def fit(self, work: Workspace, found: Mechanism, loop: Loop) -> Family:
        """Build it from the training runs alone."""
        ...


@dataclass(frozen=True)
class Experiment:
    """What to try, and from which states.

    Attributes:
        loop: How every law is run and scored.
        candidates: The laws to choose among.
        validation: Starts of the runs that choose. With one law at one gain, none are needed.
        test: Starts of the runs that score the choice, if there is a true system to run.
        baselines: From the chosen law, others to score beside it. They are never chosen.
        level: What validation runs must stay under, if not the threshold itself.
        rule: Ranks the laws and their gains.
        reserve: From what has been tried so far, another candidate, if one is worth trying.
        also_scored: Candidates to score on the test runs even if another is chosen.
    """

    loop: Loop
    candidates: Sequence[Candidate]
    validation: Starts | np.ndarray | None = None
    test: Starts | np.ndarray | None = None
    baselines: Callable[[Controller], Mapping[str, Controller]] = lambda _: {}
    level: float | None = None
    rule: Rule = STRICTNESS
    reserve: Callable[[Mapping[str, GainSearch]], Candidate | None] = lambda _: None
    also_scored: Sequence[str] = ()

    @property
    def has_one_law(self) -> bool:
        """Then the stages in a run folder are not named after the law."""
        return self.rule is STRICTNESS and len(self.candidates) == 1


@dataclass(frozen=True)
class Control:
    """The choice, and how it did.

    Attributes:
        experiment: What was tried.
        name: Of the best candidate.
        controller: The law to recommend. If even the best does not help, that at gain zero.
        laws: The best law, then the baselines.
        searches: What each candidate achieved on the validation runs.
        trials: The test runs: free, then under each law.
        scores: Of those.
        families: Every candidate, as it was fitted.
    """

    experiment: Experiment
    name: str
    controller: Controller
    laws: dict[str, Controller]
    searches: dict[str, GainSearch]
    trials: dict[str, Trial]
    scores: dict[str, TrialScores]
    families: dict[str, Family] = field(default_factory=dict)

    @property
    def helps(self) -> bool:
        """Whether the best law is recommended. Without validation runs, it is."""
        return not self.searches or self.search.helps

    @property
    def side_effects(self) -> SideEffects | None:
        """Of the recommended law, on the test runs."""
        return self.scores[self.name if self.helps else FREE].side_effects if self.scores else None

    @property
    def sign(self) -> int:
        """Turns a value of the trials into the user's."""
        return self.experiment.loop.problem.sign

    @property
    def search(self) -> GainSearch:
        """The gains that were tried for it."""
        return self.searches[self.name]


def choose_and_test(work: Workspace, found: Mechanism, experiment: Experiment) -> Control:
    """Take the best candidate at its best gain, and score it beside the free system."""
    loop = experiment.loop
    if experiment.test is not None:
        loop = replace(loop, gauge=gauge_of(found, loop.problem.forced(found.training.final[0])))
    families, searches = _validate(work, found, replace(experiment, loop=loop))
    name = min(searches, key=lambda n: searches[n].rank, default=next(iter(families)))
    gains = {n: searches[n].gain if searches else families[n].gains[0] for n in families}
    scored = dict.fromkeys([name, *(n for n in experiment.also_scored if n in families)])
    laws = {n: loop.actuate(families[n].law(gains[n])) for n in scored}
    helps = not searches or searches[name].helps
    controller = laws[name] if helps else loop.actuate(families[name].law(0.0))

    laws, waiting = laws | dict(experiment.baselines(laws[name])), {}
    if (starts := experiment.test) is not None:
        for label, law in {FREE: None, **laws}.items():
            named = label in scored and not experiment.has_one_law
            at_gain = stages.TRIAL_AT.of(label, f"{gains[label]:.6g}") if named else None
            task = functools.partial(loop.run, work, at_gain or stages.TRIAL.of(label), law, starts)
            waiting[label] = work.background.begin(task)
    trials = {label: wait() for label, wait in waiting.items()}
    scores = {n: loop.score(trial, found.threshold, trials[FREE]) for n, trial in trials.items()}
    return Control(experiment, name, controller, laws, searches, trials, scores, families)


def _validate(
    work: Workspace, found: Mechanism, experiment: Experiment
) -> tuple[dict[str, Family], dict[str, GainSearch]]:
    loop, rule = experiment.loop, experiment.rule
    families = {c.name: c.fit(work, found, loop) for c in experiment.candidates}
    if (starts := experiment.validation) is None:
        return families, {}
    level = found.threshold if experiment.level is None else experiment.level
    free_trial = loop.run(work, stages.GAIN.of(0), None, starts)
    free = loop.score(free_trial, level, free_trial)
    alone = experiment.has_one_law
    free_steps = int(np.sum(~(free_trial.values[:, loop.settle :] <= level)))
    searches: dict[str, GainSearch] = {}

    @functools.cache
    def free_recovery() -> Recovery:
        return recover(work, found, loop, stages.GAIN.of(0), None, len(starts))

    def search(name: str) -> GainSearch:
        share, strongest = rule.to_beat(searches.values())[0], max(families[name].gains)

        def score(gain: float) -> TrialScores:
            text, law = f"{gain:.6g}", loop.actuate(families[name].law(gain))
            stage = stages.GAIN.of(text) if alone else stages.GAIN_OF.of(name, text)
            # One trial is always whole, in case no law does any better.
            whole = math.isinf(share) or (share == 0 and gain == strongest)
            allowed = None if whole else (level, share * free_steps)
            scores = loop.score(loop.run(work, stage, law, starts, allowed), level, free_trial)
            if not rule.needs_recovery(scores, free):
                return scores
            ours = recover(work, found, loop, stage, law, len(starts))
            peak = math.inf if free.peak is None else free.peak
            return replace(scores, recovers=ours.as_well_as(free_recovery(), peak, level))

        return search_gains(families[name].gains, score, free, rule, searches.values())

    for name in families:
        searches[name] = search(name)
    while (candidate := experiment.reserve(searches)) is not None:
        families[candidate.name] = candidate.fit(work, found, loop)
        searches[candidate.name] = search(candidate.name)
    return families, searches
