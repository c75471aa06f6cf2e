"""The one control stage: candidate laws, a choice on validation runs, a score on test runs."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol, cast, runtime_checkable

import jax
import numpy as np

from extremax.control import Controller
from extremax.control._advance import Ensemble
from extremax.control._controller import CannotActError
from extremax.pipeline.budget import Ledger, OutOfSteps
from extremax.pipeline.control import constants
from extremax.pipeline.control.choice import (
    GainSearch,
    MinExceedance,
    grade,
    holds_events,
    is_dangerous,
    lacks_margin,
    remaining,
    search_gains,
)
from extremax.pipeline.control.margin import Robustness, WrongModels
from extremax.pipeline.control.recovery import Recovery, recover
from extremax.pipeline.control.side_effects import SideEffects, running_moments
from extremax.pipeline.control.trials import FREE, AnyLaw, Loop, Trial, TrialScores
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.rare.enrichment import QuickRates, final_rate, rate_of
from extremax.pipeline.rare.rates import UNKNOWN, Rate
from extremax.pipeline.rare.sampler import BudgetError
from extremax.pipeline.rare.walkers import Process
from extremax.runtime.background import once
from extremax.runtime.progress import Listener
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.store.stages import Stage

Objection = Literal["few events", "no help", "larger events", "locks", "worse"]


class NoControlError(ValueError):
    """No law can even be tried. What was found before still stands."""


@dataclass(frozen=True)
class Family:
    """One law at several gains. `law(gain)` builds it."""

    gains: Sequence[float]
    law: Callable[[float], AnyLaw]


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
        objective: Ranks the laws and their gains.
        fallback: From what has been tried so far, another candidate, if one is worth trying.
        also_scored: Candidates to score on the test runs even if another is chosen.
        plain: Tells by name the candidates whose best is the baseline. Each gets its whole search.
        rates: Compares the laws, if the events are too rare for the validation runs.
        splitting: Whether to sample the rate under the chosen law, if the test runs leave no event.
        rehearsed: Whether a surrogate drew up the candidates.
        cautious: For a system that nobody has studied. Laws are also tried from within events and
            on wrong models, one that cannot be built is passed over, and none is recommended on a
            handful of events.
    """

    loop: Loop
    candidates: Sequence[Candidate]
    validation: Ensemble | np.ndarray | None = None
    test: Ensemble | np.ndarray | None = None
    baselines: Callable[[Controller], Mapping[str, AnyLaw]] = lambda _: {}
    level: float | None = None
    objective: MinExceedance = field(default_factory=MinExceedance)
    fallback: Callable[[Mapping[str, GainSearch]], Candidate | None] = lambda _: None
    also_scored: Sequence[str] = ()
    cautious: bool = False
    plain: Callable[[str], bool] = lambda _: False
    rates: QuickRates | None = None
    splitting: bool = False
    rehearsed: bool = False

    @property
    def has_one_law(self) -> bool:
        """Then the stages in a run folder are not named after the law."""
        return type(self.objective) is MinExceedance and len(self.candidates) == 1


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
        free_validation: The validation runs with no control.
        unusable: Why each of the other candidates could not be built.
        objection: Why the best law is not recommended, if it is not.
        robustness: The recommended law from the test starts, on wrong models and with delays.
    """

    experiment: Experiment
    name: str
    controller: AnyLaw
    laws: dict[str, AnyLaw]
    searches: dict[str, GainSearch]
    trials: dict[str, Trial]
    scores: dict[str, TrialScores]
    families: dict[str, Family] = field(default_factory=dict)
    free_validation: Trial | None = None
    unusable: dict[str, str] = field(default_factory=dict)
    objection: Objection | None = None
    robustness: Robustness | None = None

    @property
    def helps(self) -> bool:
        """Whether the best law is recommended."""
        return self.objection is None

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


@dataclass(frozen=True)
class Tried:
    """The candidates as they were fitted and searched, and why the others could not be."""

    loop: Loop
    free: Trial | None
    families: dict[str, Family]
    searches: dict[str, GainSearch]
    unusable: dict[str, str]
    alone: bool


def try_laws(
    work: Workspace, found: Mechanism, experiment: Experiment, before: Control | None = None
) -> Tried:
    """On the validation runs, as far as the budget goes."""
    loop, starts = experiment.loop, experiment.validation
    if experiment.test is not None:
        loop = replace(
            loop, moments=running_moments(found, loop.problem, loop.actuators, loop.limits)
        )
    alone = experiment.has_one_law and not (before and before.searches)
    families, searches, unusable = {}, {}, {}

    def prepare() -> _Search | None:
        if starts is None:
            return None
        free = before and before.free_validation
        free = free or loop.run(work, stages.GAIN.of(0), None, starts)
        return _Search(work, found, replace(experiment, loop=loop), free, alone)

    searching = work.background.begin(prepare)
    if not work.background.overlaps:
        searching()  # A budget pays for the free runs first.

    def fit(candidate: Candidate, ahead: bool = False) -> Family:
        family = candidate.fit(work, found, loop)
        loop.actuate(family.law(family.gains[0]))
        if ahead and work.background.overlaps and (search := searching()):
            search.compile(candidate.name, family)
        return family

    def attempt(
        candidate: Candidate, best: Sequence[GainSearch]
    ) -> tuple[Family, GainSearch | None]:
        family = begun.get(candidate.name, functools.partial(fit, candidate))()
        search, rivals = searching(), () if experiment.plain(candidate.name) else best
        return family, search and search(candidate.name, family, rivals)

    # While the first is fitted and tried, another core prepares the rest.
    queue, best, ahead = list(experiment.candidates), [], {}
    begun = {x.name: work.background.begin(functools.partial(fit, x, True)) for x in queue[1:]}
    while candidate := queue.pop(0) if queue else experiment.fallback(searches):
        name = candidate.name
        if name in unusable:
            break
        try:
            families[name], tried = ahead.pop(name, functools.partial(attempt, candidate, best))()
        except (CannotActError, OutOfSteps) as error:
            unusable[name] = str(error)
            continue
        if tried is not None:
            searches[name] = tried
            if not best or tried.rank < best[0].rank:
                # A search depends on the best before it alone, and few beat one that settles it.
                best, rest = [tried], queue if experiment.cautious and tried.settles_it else ()
                tasks = {x.name: functools.partial(attempt, x, best) for x in rest}
                ahead = {label: work.background.begin(task) for label, task in tasks.items()}
    search = searching()
    return Tried(loop, search and search.free_trial, families, searches, unusable, alone)


def choose_and_test(
    work: Workspace, found: Mechanism, experiment: Experiment, before: Control | None = None
) -> Control:
    """Take the best candidate at its best gain, and score it beside the free system.

    `before` is an experiment from the same starts, whose results are shown beside these.
    """
    ledger, tests = (
        experiment.loop.ledger or Ledger(0),
        len(experiment.test if experiment.test is not None else ()),
    )
    ledger.reserved = 2 * tests * (experiment.loop.steps + experiment.loop.hold)
    tried = try_laws(work, found, experiment, before)
    loop, families, searches, ledger.reserved = tried.loop, tried.families, tried.searches, 0
    if not families:
        raise NoControlError(next(iter(tried.unusable.values())))

    name = min(searches, key=lambda n: searches[n].rank, default=next(iter(families)))
    gains = {n: searches[n].gain if searches else families[n].gains[0] for n in families}
    plain = sorted(filter(experiment.plain, searches), key=lambda n: searches[n].rank)[:1]
    scored = dict.fromkeys([name, *plain, *(n for n in experiment.also_scored if n in families)])
    if loop.ledger is not None and tests:
        scored, steps = _affordable(loop, list(scored), tests, found.plan.steps)
        loop, experiment = (
            replace(loop, steps=steps),
            replace(experiment, loop=replace(experiment.loop, steps=steps)),
        )
    laws = {n: loop.actuate(families[n].law(gains[n])) for n in scored}
    laws |= experiment.baselines(cast(Controller, laws[name]))
    waiting = {}
    for label, law in ({} if experiment.test is None else {FREE: None, **laws}).items():
        if before and label in before.trials:
            continue
        named = label in scored and not tried.alone
        stage = (
            stages.TRIAL_AT.of(label, f"{gains[label]:.6g}") if named else stages.TRIAL.of(label)
        )
        task = functools.partial(loop.run, work, stage, law, cast(Ensemble, experiment.test))
        waiting[label] = work.background.begin(task)
    trials = {label: wait() for label, wait in waiting.items()}
    if before is not None:
        laws[before.name], searches = before.laws[before.name], searches | before.searches
        trials = {FREE: before.trials[FREE]} | trials | before.trials
    scores = {n: loop.score(trial, found.threshold, trials[FREE]) for n, trial in trials.items()}
    if scores and (
        experiment.rates
        or (experiment.splitting and not scores[name].events and scores[FREE].events)
    ):
        scores |= _with_rates(work, found, experiment, scores, name, gains[name], laws[name])
    objection = _objection(searches.get(name), scores, name, cautious=experiment.cautious)
    controller = loop.actuate(families[name].law(0.0)) if objection else laws[name]
    evidence = searches, trials, scores, families, tried.free, tried.unusable
    return Control(experiment, name, controller, laws, *evidence, objection)


def _affordable(loop: Loop, names: list[str], runs: int, longest: int) -> tuple[list[str], int]:
    """The laws to test, and for how many steps. What is left goes first to the best law's runs."""
    each = cast(Ledger, loop.ledger).left / runs
    steps = max(min(8 * loop.hold * int(each / (16 * loop.hold)), longest), loop.steps)
    return names[: max(int(each / (steps + loop.hold)) - 1, 1)], steps


def _with_rates(
    work: Workspace,
    found: Mechanism,
    experiment: Experiment,
    scores: Mapping[str, TrialScores],
    name: str,
    gain: float,
    law: AnyLaw,
) -> dict[str, TrialScores]:
    """Sampled afresh from the test starts, with scores that are fitted under the law."""
    loop, starts = experiment.loop, np.asarray(cast(Ensemble, experiment.test).state)
    work = replace(work, prefix=f"{work.prefix}{stages.TRIAL_AT.of(name, f'{gain:.6g}').key}, ")
    process, free = Process(loop.problem, law, loop.hold), experiment.rates
    try:
        sampled = final_rate(
            work, process, found.threshold, starts, jax.random.fold_in(loop.key, 5)
        )
        rate = rate_of(sampled, or_bound=True)
    except BudgetError:
        rate = free and Rate(UNKNOWN, math.inf)
    rates = {name: rate, FREE: free and rate_of(free.sampled)}
    return {label: replace(scores[label], rate=rate) for label, rate in rates.items()}


def with_robustness(work: Workspace, found: Mechanism, outcome: Control) -> Control:
    """Try the recommended law further, if the system is one that nobody has studied."""
    loop, starts = outcome.experiment.loop, outcome.experiment.test
    direct = outcome.experiment.cautious and outcome.experiment.rates is None
    if not (
        outcome.helps and direct and isinstance(starts, Ensemble) and loop.is_ample(len(starts))
    ):
        return outcome
    stage = stages.TRIAL_AT.of(outcome.name, f"{outcome.search.gain:.6g}")
    wrong = WrongModels(work, found, loop, starts, found.threshold, stages.TESTING)
    return replace(outcome, robustness=wrong.ladder(stage, outcome.controller))


def _objection(
    search: GainSearch | None, scores: Mapping[str, TrialScores], name: str, *, cautious: bool
) -> Objection | None:
    """The validation runs must show a benefit. The test runs choose nothing, but may veto."""
    evidence = [] if search is None else [(search.best, search.free)]
    evidence += [(scores[name], scores[FREE])] if scores and search else []
    if cautious and any(free.has_too_few_events for _, free in evidence):
        return "few events"
    for score, free in evidence:
        if is_dangerous(score, free):
            return "locks" if holds_events(score, free) else "larger events"
        if search and not search.helps:
            return "no help"
        if (score.events or free.rate) and remaining(score, free) >= 1:
            return "worse"
    return None


class _Search:
    """Tries a family on the validation runs. If it is `alone`, its stages bear no name."""

    def __init__(
        self, work: Workspace, found: Mechanism, experiment: Experiment, free: Trial, alone: bool
    ) -> None:
        self._work, self._found, self._experiment, self._alone = work, found, experiment, alone
        self._loop, self._starts = experiment.loop, cast(Ensemble, experiment.validation)
        self._level = found.threshold if experiment.level is None else experiment.level
        self.free_trial = free
        self._free = self._scored(free, stages.GAIN.of(0), None)
        self._free_recovery = once(lambda: self._recover(stages.GAIN.of(0), None))
        self._wrong = once(
            lambda: WrongModels(work, found, self._loop, self._starts, self._level, stages.CHOOSING)
        )
        careful = experiment.cautious and experiment.objective.prefers_margin
        self._wants_margin = careful and self._free.events > 0
        if self._wants_margin:
            work.background.begin(self._free_recovery)
            work.background.begin(lambda: self._wrong().free(self._wrong().system.size))

    def compile(self, name: str, family: Family) -> None:
        """By taking the first stretch of its first trial."""
        stage, law = self._case(name, family, min(family.gains))
        if not self._work.has_stage(stage):
            quiet = replace(self._work, listener=Listener())
            self._loop.run(quiet, stage, law, self._starts, (self._level, -1))
            if self._wants_margin:
                self._work.background.begin(lambda: self._wrong().compile(law))

    def __call__(self, name: str, family: Family, earlier: Iterable[GainSearch]) -> GainSearch:
        """`earlier` are the searches that it has to beat."""
        objective, free, level = self._experiment.objective, self._free, self._level
        share, strongest = objective.to_beat(earlier)[0], max(family.gains)
        to_beat = min((search.rank for search in earlier), default=(math.inf, 0.0))
        free_steps = int(np.sum(~(self.free_trial.values[:, self._loop.settle :] <= level)))
        cautious = self._experiment.cautious and (free.events or free.rate)

        def score(gain: float) -> TrialScores:
            stage, law = self._case(name, family, gain)
            # One trial is always whole, in case no law does any better.
            whole = math.isinf(share) or (share == 0 and gain == strongest)
            allowed = None if whole else (level, share * free_steps)
            trial = self._loop.run(self._work, stage, law, self._starts, allowed)
            scores = self._scored(trial, stage, law)
            # Further trials could only lower its rank.
            if (
                cautious
                and objective.helps(scores, free)
                and objective.rank(scores, free) < to_beat
            ):
                return self._tried_further(scores, stage, law)
            return scores

        return search_gains(family.gains, score, free, objective, earlier)

    def _case(self, name: str, family: Family, gain: float) -> tuple[Stage, AnyLaw]:
        text = f"{gain:.6g}"
        stage = stages.GAIN.of(text) if self._alone else stages.GAIN_OF.of(name, text)
        return stage, self._loop.actuate(family.law(gain))

    def _scored(self, trial: Trial, stage: Stage, law: AnyLaw | None) -> TrialScores:
        rates = self._experiment.rates
        rate = rates and rates.under(self._work, stage, law, self._loop.hold)
        return replace(self._loop.score(trial, self._level, self.free_trial), rate=rate)

    def _recover(self, stage: Stage, law: AnyLaw | None) -> Recovery:
        return recover(self._work, self._found, self._loop, stage, law, len(self._starts))

    def _tried_further(self, scores: TrialScores, stage: Stage, law: AnyLaw) -> TrialScores:
        """From within events; and if it is good, on wrong models and with a delay."""
        free, ours, theirs = self._free, self._recover(stage, law), self._free_recovery()
        recovers = ours.as_well_as(
            theirs, math.inf if free.peak is None else free.peak, self._level
        )
        scores = replace(scores, recovers=recovers, locks=ours.locked > theirs.locked)
        earned = grade(scores, free)
        good = earned.removes_events and not earned.side_effects
        if not (good and self._experiment.objective.prefers_margin) or free.rate:
            return scores
        wrong = self._wrong()
        late = self._work.background.begin(lambda: wrong.trial(stage, law, delay=1))
        scores = replace(scores, with_errors=wrong.trial(stage, law, wrong.system.size).left)
        if lacks_margin(scores):
            small = wrong.trial(stage, law, constants.SMALL_ERROR * wrong.system.size)
            scores = replace(scores, with_small_errors=small.left)
        return replace(scores, with_delay=late().left)
