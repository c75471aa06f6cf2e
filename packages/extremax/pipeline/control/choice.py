"""Choosing a law and its gain, by what each did on the validation runs."""

import enum
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from extremax.pipeline.control.side_effects import MOST_EFFORT
from extremax.pipeline.control.trials import TrialScores

# Shares of the free time above the threshold. The first leaves room for fresh runs to do worse.
_REMOVED, _MOSTLY_REMOVED, _HALVED = 0.02, 0.1, 0.5
_TOO_MUCH_EFFORT = 1.0
_FRAGILE = 10.0  # More than any harmless law's disturbance.


class Merit(enum.IntEnum):
    """How good a law is, from the best down."""

    HARMLESS = enum.auto()
    """It removes the events, and leaves the system much as it was."""
    MOSTLY = enum.auto()
    """As harmless, but up to a tenth of the time above the threshold is left."""
    HARMFUL = enum.auto()
    """It removes at least nine tenths, with side effects."""
    PARTLY = enum.auto()
    """It removes more than half."""
    USELESS = enum.auto()
    DANGEROUS = enum.auto()
    """It makes larger events, or runs blow up."""


def remaining(score: TrialScores, free: TrialScores) -> float:
    """The time above the threshold, as a share of the free one."""
    ours, theirs = score.time_above.value or 0.0, free.time_above.value or 0.0
    return ours / theirs if theirs else math.inf


def makes_larger_events(score: TrialScores, free: TrialScores) -> bool:
    """Whether its worst event is worse than any without control."""
    if score.peak is None or free.peak is None:
        return len(score.blow_ups) > len(free.blow_ups)
    return bool(score.events) and score.peak > free.peak


def merit(score: TrialScores, free: TrialScores) -> Merit:
    """Of one law at one gain."""
    left, effects = remaining(score, free), score.side_effects
    if makes_larger_events(score, free):
        return Merit.DANGEROUS
    if left <= _MOSTLY_REMOVED and effects is not None and effects.harmless:
        return Merit.HARMLESS if left <= _REMOVED else Merit.MOSTLY
    if left <= _MOSTLY_REMOVED:
        return Merit.HARMFUL
    clear = (score.time_above.high or 0.0) < (free.time_above.value or 0.0)
    return Merit.PARTLY if left < _HALVED and clear else Merit.USELESS


@dataclass(frozen=True)
class Rule:
    """How laws and gains are ranked. Under this one, only the time above the threshold counts.

    Attributes:
        bisections: How often to look between a gain that is too weak and one that is too harsh.
    """

    bisections: ClassVar[int] = 0

    def rank(self, score: TrialScores, free: TrialScores) -> tuple[int, float]:
        """The lower, the better."""
        return makes_larger_events(score, free), score.time_above.value or 0.0

    def helps(self, score: TrialScores, free: TrialScores) -> bool:
        """Whether the law is better than no control."""
        better = remaining(score, free) < 1 or not score.events
        return better and not makes_larger_events(score, free)

    def to_beat(self, searches: Iterable["GainSearch"]) -> tuple[float, float]:
        """The share of the time above the threshold, and the effort, at which to give a law up."""
        return math.inf, math.inf

    def needs_recovery(self, score: TrialScores, free: TrialScores) -> bool:
        """Whether the law must also be tried from within events."""
        return False


class Thrift(Rule):
    """The least mean squared forcing that leaves no event."""

    def rank(self, score: TrialScores, free: TrialScores) -> tuple[int, float]:
        dangerous, above = super().rank(score, free)
        return (1 + dangerous, above) if score.events else (0, score.mean_squared_effort.value or 0)

    def to_beat(self, searches: Iterable["GainSearch"]) -> tuple[float, float]:
        return 0.0, math.inf


class Gentleness(Rule):
    """The best `Merit`. Among laws of like merit, 1% of the events weighs as 2.5% effort."""

    bisections = 2

    def rank(self, score: TrialScores, free: TrialScores) -> tuple[int, float]:
        grade, left, effects = merit(score, free), remaining(score, free), score.side_effects
        if grade > Merit.HARMFUL or effects is None:
            return grade, left
        return grade, effects.disturbance + left / _REMOVED + _FRAGILE * (score.recovers is False)

    def helps(self, score: TrialScores, free: TrialScores) -> bool:
        return merit(score, free) <= Merit.PARTLY

    def to_beat(self, searches: Iterable["GainSearch"]) -> tuple[float, float]:
        grade, cost = min((search.rank for search in searches), default=(Merit.USELESS, 0.0))
        if grade == Merit.HARMLESS:
            return _REMOVED, min(cost, 1) * MOST_EFFORT
        effort = {Merit.MOSTLY: MOST_EFFORT, Merit.HARMFUL: cost * MOST_EFFORT}.get(Merit(grade))
        return _MOSTLY_REMOVED, min(effort or math.inf, _TOO_MUCH_EFFORT)

    def needs_recovery(self, score: TrialScores, free: TrialScores) -> bool:
        return merit(score, free) <= Merit.HARMFUL


STRICTNESS = Rule()


@dataclass(frozen=True)
class GainSearch:
    """The gains that were tried, in rising order, what each achieved, and the free runs' scores."""

    gains: list[float]
    scores: list[TrialScores]
    free: TrialScores
    rule: Rule = STRICTNESS

    @property
    def best(self) -> TrialScores:
        """What the first of the best gains achieved."""
        return min(self.scores, key=lambda score: self.rule.rank(score, self.free))

    @property
    def gain(self) -> float:
        """That gain."""
        return self.gains[self.scores.index(self.best)]

    @property
    def rank(self) -> tuple[int, float]:
        """Its place among those of other laws: the lower, the better."""
        return self.rule.rank(self.best, self.free)

    @property
    def helps(self) -> bool:
        """Whether that gain is better than no control."""
        return self.rule.helps(self.best, self.free)


def search_gains(
    gains: Sequence[float],
    score: Callable[[float], TrialScores],
    free: TrialScores,
    rule: Rule = STRICTNESS,
    earlier: Iterable[GainSearch] = (),
) -> GainSearch:
    """Try the gains in rising order, until one leaves no event or cannot beat the `earlier`."""
    most_effort = rule.to_beat(earlier)[1]
    tried: dict[float, TrialScores] = {}
    for gain in sorted(gains):
        last = tried[gain] = score(gain)
        effort = last.side_effects.effort if last.side_effects else math.inf
        if not last.events or effort > most_effort:
            break
    for _ in range(rule.bisections):
        if (between := _worth_trying(tried, free)) is not None:
            tried[between] = score(between)
    return GainSearch(sorted(tried), [tried[gain] for gain in sorted(tried)], free, rule)


def _worth_trying(tried: dict[float, TrialScores], free: TrialScores) -> float | None:
    """A gain below the least that removes the events, if the one before it did no harm."""
    gains = sorted(tried)
    for weak, harsh in itertools.pairwise(gains):
        if remaining(tried[harsh], free) <= _REMOVED:
            effects = tried[weak].side_effects
            hopeful = effects is not None and effects.harmless and harsh > 1.8 * weak
            return float(f"{math.sqrt(weak * harsh):.3g}") if hopeful else None
    return None
