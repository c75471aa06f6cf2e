"""Choosing a law and its gain, by what each did on the validation runs."""

import enum
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from extremax.pipeline.budget import OutOfSteps
from extremax.pipeline.control import constants
from extremax.pipeline.control.trials import TrialScores


class Suppression(enum.IntEnum):
    """How much of the time above the threshold a law removes, from the best down."""

    ALL = enum.auto()
    MOST = enum.auto()
    """At least nine tenths."""
    HALF = enum.auto()
    NONE = enum.auto()
    WORSE = enum.auto()
    """It makes larger events or holds the system in one, or runs blow up."""


@dataclass(frozen=True)
class Grade:
    """What a law does to the events, and whether it passes the limits of a harmless one."""

    suppression: Suppression
    side_effects: bool

    @property
    def removes_events(self) -> bool:
        """All of them, or most."""
        return self.suppression <= Suppression.MOST

    @property
    def ideal(self) -> bool:
        """No events, and no side effects."""
        return self.suppression is Suppression.ALL and not self.side_effects

    @property
    def place(self) -> int:
        """The lower, the better. To leave a few events is better than to have side effects."""
        if not self.removes_events:
            return self.suppression + 1
        return Suppression.MOST + 1 if self.side_effects else int(self.suppression)


def remaining(score: TrialScores, free: TrialScores) -> float:
    """The time above the threshold, as a share of the free one; or that of the rates."""
    if score.rate and free.rate:
        return score.rate.bound / free.rate.bound
    ours, theirs = score.time_above.value or 0.0, free.time_above.value or 0.0
    return ours / theirs if theirs else math.inf


def makes_larger_events(score: TrialScores, free: TrialScores) -> bool:
    """Whether its worst event is worse than any without control."""
    if score.peak is None or free.peak is None:
        return len(score.blow_ups) > len(free.blow_ups)
    return bool(score.events) and score.peak > free.peak and (free.events > 0 or free.rate is None)


def holds_events(score: TrialScores, free: TrialScores) -> bool:
    """Whether it can keep the system in an event: from within one, or once one has begun."""
    long = 0 < constants.LONGER_EVENT * free.longest_event < score.longest_event
    return score.locks or (long and not score.blow_ups)


def is_dangerous(score: TrialScores, free: TrialScores) -> bool:
    """Whether its events are larger or far longer than any without control."""
    return makes_larger_events(score, free) or holds_events(score, free)


def lacks_margin(score: TrialScores) -> bool:
    """Whether it was tried on wrong models, and left events there."""
    return (score.with_errors or 0.0) > constants.REMOVED


def _decades(left: float | None) -> float:
    """By how many it leaves too much, up to that of no control."""
    return math.log10(min(max(left or 0.0, constants.REMOVED), 1) / constants.REMOVED)


def grade(score: TrialScores, free: TrialScores) -> Grade:
    """Of one law at one gain."""
    left, harms = remaining(score, free), not (score.side_effects and score.side_effects.harmless)
    if is_dangerous(score, free):
        return Grade(Suppression.WORSE, harms)
    if left <= constants.MOSTLY_REMOVED:
        return Grade(Suppression.ALL if left <= constants.REMOVED else Suppression.MOST, harms)
    clear = (score.time_above.high or math.inf) < (free.time_above.value or 0.0)
    clear = (
        clear
        or free.rate is not None
        or 2 * score.events + 2 * math.sqrt(free.events) < free.events
    )
    return Grade(Suppression.HALF if left < constants.HALVED and clear else Suppression.NONE, harms)


@dataclass(frozen=True)
class MinExceedance:
    """An objective, by which laws and gains are ranked: the least time above the threshold.

    Attributes:
        bisections: How often to look between a gain that is too weak and one that is too harsh.
        prefers_margin: Whether to try a good law on wrong models too.
    """

    bisections: ClassVar[int] = 0
    prefers_margin: ClassVar[bool] = False

    def rank(self, score: TrialScores, free: TrialScores) -> tuple[int, float]:
        """The lower, the better."""
        return is_dangerous(score, free), score.time_above.value or 0.0

    def helps(self, score: TrialScores, free: TrialScores) -> bool:
        """Whether the law is better than no control."""
        better = remaining(score, free) < 1 or not score.events
        return better and not is_dangerous(score, free)

    def to_beat(self, searches: Iterable["GainSearch"]) -> tuple[float, float]:
        """The share of the time above the threshold, and the effort, at which to give a law up."""
        return math.inf, math.inf


class MinEffort(MinExceedance):
    """The least mean squared forcing that leaves no event."""

    def rank(self, score: TrialScores, free: TrialScores) -> tuple[int, float]:
        dangerous, above = super().rank(score, free)
        return (1 + dangerous, above) if score.events else (0, score.mean_squared_effort.value or 0)

    def to_beat(self, searches: Iterable["GainSearch"]) -> tuple[float, float]:
        return 0.0, math.inf


class MinSideEffects(MinExceedance):
    """The best `Grade`. Among laws of like grade, 2% of the events weighs as the effort's limit.

    To fail on wrong models costs more than any harmless disturbance, so effort is spent on margin.
    """

    bisections, prefers_margin = 2, True

    def rank(self, score: TrialScores, free: TrialScores) -> tuple[int, float]:
        found, left, effects = grade(score, free), remaining(score, free), score.side_effects
        if not found.removes_events or effects is None:
            return found.place, left
        fragile = constants.FRAGILE * (score.recovers is False)
        fragile += constants.ERROR_COST * sum(
            map(_decades, (score.with_errors, score.with_small_errors))
        )
        fragile += constants.DELAY_COST * _decades(score.with_delay)
        return found.place, effects.disturbance + left / constants.REMOVED + fragile

    def helps(self, score: TrialScores, free: TrialScores) -> bool:
        return grade(score, free).suppression <= Suppression.HALF

    def to_beat(self, searches: Iterable["GainSearch"]) -> tuple[float, float]:
        best = min(searches, key=lambda search: search.rank, default=None)
        if best is None or not best.grade.removes_events or best.best.side_effects is None:
            return constants.MOSTLY_REMOVED, constants.TOO_MUCH_EFFORT
        cost, limit = best.rank[1], best.best.side_effects.most_effort
        if best.grade.ideal:
            return constants.REMOVED, min(cost, 1) * limit
        return constants.MOSTLY_REMOVED, min(
            cost * limit if best.grade.side_effects else limit, constants.TOO_MUCH_EFFORT
        )


class FirstHarmless(MinSideEffects):
    """The same where trials are few: none is spent between gains, or on wrong models."""

    bisections, prefers_margin = 0, False


@dataclass(frozen=True)
class GainSearch:
    """The gains that were tried, in rising order, what each achieved, and the free runs' scores."""

    gains: list[float]
    scores: list[TrialScores]
    free: TrialScores
    objective: MinExceedance = MinExceedance()

    @property
    def best(self) -> TrialScores:
        """What the first of the best gains achieved."""
        return min(self.scores, key=lambda score: self.objective.rank(score, self.free))

    @property
    def gain(self) -> float:
        """That gain."""
        return self.gains[self.scores.index(self.best)]

    @property
    def rank(self) -> tuple[int, float]:
        """Its place among those of other laws: the lower, the better."""
        return self.objective.rank(self.best, self.free)

    @property
    def grade(self) -> Grade:
        """Of that gain."""
        return grade(self.best, self.free)

    @property
    def settles_it(self) -> bool:
        """Whether no other law need be looked for."""
        return self.grade.ideal and not lacks_margin(self.best)

    @property
    def helps(self) -> bool:
        """Whether that gain is better than no control."""
        return self.objective.helps(self.best, self.free)


def search_gains(
    gains: Sequence[float],
    score: Callable[[float], TrialScores],
    free: TrialScores,
    objective: MinExceedance = MinExceedance(),
    earlier: Iterable[GainSearch] = (),
) -> GainSearch:
    """Try the gains in rising order, until one leaves no event or cannot beat the `earlier`."""
    most_effort = objective.to_beat(earlier)[1]
    tried: dict[float, TrialScores] = {}
    try:
        for gain in sorted(gains):
            last = tried[gain] = score(gain)
            effort = last.side_effects.effort if last.side_effects else math.inf
            leaves = remaining(last, free) > constants.REMOVED if last.rate else last.events
            if not (leaves or last.locks or lacks_margin(last)) or effort > most_effort:
                break
        for _ in range(objective.bisections):
            if (between := _worth_trying(tried, free)) is not None:
                tried[between] = score(between)
    except OutOfSteps:
        if not tried:
            raise
    return GainSearch(sorted(tried), [tried[gain] for gain in sorted(tried)], free, objective)


def _worth_trying(tried: dict[float, TrialScores], free: TrialScores) -> float | None:
    """A gain below the least that works with a margin, if the one before it did no harm."""
    gains = sorted(tried)
    for weak, harsh in itertools.pairwise(gains):
        if remaining(tried[harsh], free) <= constants.REMOVED and not lacks_margin(tried[harsh]):
            effects = tried[weak].side_effects
            hopeful = effects is not None and effects.harmless and harsh > 1.8 * weak
            return float(f"{math.sqrt(weak * harsh):.3g}") if hopeful else None
    return None
