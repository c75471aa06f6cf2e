"""The whole of splitting: a pilot, scores fitted as the levels rise, and independent repeats."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from extremax.events import Estimate
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.levels import as_deep_as, with_foresight, with_nudges, with_score
from extremax.pipeline.rare.pilot import SHORTEST, Pilot, run_pilot
from extremax.pipeline.rare.rates import Doubt, Rates, differ, doubts, width
from extremax.pipeline.rare.repeats import Repeats, affordable, repeat
from extremax.pipeline.rare.sampler import Sampler
from extremax.pipeline.rare.walkers import Splitting
from extremax.pipeline.regime import Regime
from extremax.store import stages

_PILOT_RUNS, _PILOT_VALUES = 128, 2**17
# From the quiet level, at 0, to the threshold, at 1, and half as far again.
_LEVELS = np.union1d(np.arange(97) / 64, np.geomspace(1e-4, 0.5, 32))


@dataclass(frozen=True)
class Sampled:
    """What was found. Events are high values here.

    Attributes:
        rules: Those of the repeats, which hold the threshold and the score.
        pilot: The plain runs before.
        best: The repeats to use.
        split: The rates by splitting, if there was any.
        direct: Those of plain runs, for a deterministic system.
        altered: Whether the two disagree, so that the first are not used.
        steps: All that were spent.
        doubts: The reasons not to trust it.
    """

    rules: Splitting
    pilot: Pilot
    best: Repeats
    split: Rates | None
    direct: Rates | None
    altered: bool
    steps: int
    doubts: Sequence[Doubt | Regime]

    @property
    def estimate(self) -> Estimate:
        """At the threshold."""
        return self.best.rates.at(self.rules.threshold)


def sample(sampler: Sampler) -> Sampled:
    """A deterministic system also gets plain runs, which check its nudges and may do better."""
    process, within, level = sampler.process, sampler.within, sampler.threshold
    allowed, key = constants.PILOT_SHARE * sampler.budget, sampler.key_of("pilot")
    most = min(_PILOT_RUNS, _PILOT_VALUES // sampler.starts[0].size)
    runs = sampler.runs_within(allowed, SHORTEST * process.hold, constants.FEWEST_REPEATS, most)
    pilot = run_pilot(sampler.work, process, sampler.first(runs, key), allowed, key, within)
    sampler.spent += pilot.steps

    rules, direct, split = _rules(sampler, pilot), None, None
    if process.is_random:
        rules = with_score(sampler, rules, pilot)
        split = repeat(sampler, stages.SPLITTING, rules, pilot)
    else:
        rules = replace(with_nudges(rules, pilot), stride=sampler.rounded(pilot.horizon / 2))
        deeper = None if within or pilot.regime else with_foresight(sampler, rules, pilot)
        if deeper and not affordable(sampler, deeper, pilot, 1 - constants.DIRECT_SHARE):
            deeper = None  # The plain runs then get all that is left.
        share = constants.DIRECT_SHARE if deeper else 1
        direct = repeat(sampler, stages.DIRECT, rules, pilot, share)
        if deeper and width(direct.rates.at(level)) >= sampler.precise:
            rules = as_deep_as(deeper, direct.rates)
            split = repeat(sampler, stages.SPLITTING, rules, pilot)

    altered = (
        direct is not None and split is not None and _contradicts(direct.rates, split.rates, level)
    )
    usable = filter(None, (None if altered else split, direct))
    best = min(usable, key=lambda repeats: repeats.rates.variance(level))
    found: list[Doubt | Regime] = (
        [pilot.regime] if pilot.regime and not within else [*doubts(best.rates, level)]
    )
    more: dict[Doubt, bool] = {"direct": altered and bool(found), "unsettled": not pilot.settled}
    found.extend(doubt for doubt, holds in more.items() if holds)
    rates = split and split.rates, direct and direct.rates
    return Sampled(rules, pilot, best, *rates, altered, sampler.spent, found)


def _rules(sampler: Sampler, pilot: Pilot) -> Splitting:
    """With no score yet."""
    problem, level, within = sampler.process.problem, sampler.threshold, sampler.within
    quiet = float(np.median(pilot.values))
    if within:
        quiet = min(quiet, level - (float(np.std(pilot.values)) or 1.0))
    elif level <= quiet:
        raise ValueError(
            f"The {problem.name} is beyond the threshold over half of the time, since its median "
            f"is {problem.sign * quiet:.4g}. If events lie on the other side, change `below`."
        )
    return Splitting(
        sampler.process,
        levels=np.where(_LEVELS == 1, level, quiet + _LEVELS * (level - quiet)),
        threshold=level,
        quiet=-math.inf if within else quiet,
        stride=sampler.rounded(pilot.horizon / constants.ROUNDS_A_HORIZON),
        span=min(within, 2 * pilot.horizon) if within else pilot.horizon,
        kinds=sampler.kinds,
    )


def _contradicts(direct: Rates, split: Rates, threshold: float) -> bool:
    """At the highest level that every plain repeat reached. The nudges would then be too large."""
    by_all = (direct.flux.sum(axis=0) > 0).all(axis=0)
    reached = direct.levels[by_all & (direct.levels <= threshold)]
    return len(reached) > 0 and differ(*(x.each(reached[-1]).mean(axis=0) for x in (direct, split)))
