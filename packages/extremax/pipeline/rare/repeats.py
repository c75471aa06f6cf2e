"""The estimate itself: independent ensembles, under rules that are fixed by then."""

import math
from dataclasses import dataclass, replace

import numpy as np

from extremax.pipeline.rare import constants
from extremax.pipeline.rare.pilot import Pilot, restored, stored
from extremax.pipeline.rare.rates import Rates, doubts, width
from extremax.pipeline.rare.sampler import BudgetError, Sampler
from extremax.pipeline.rare.walkers import Splitting, Walkers
from extremax.pipeline.runs.starts import draws_parameters
from extremax.pipeline.sampling import generator_of
from extremax.runtime.workspace import Arrays
from extremax.store.stages import Stage

_PLAIN_RUNS = 32  # In a repeat. Plain runs gain nothing by their number, and each must settle.


@dataclass(frozen=True)
class Repeats:
    """What they found.

    Attributes:
        rates: At every level.
        paths: To the threshold, `(paths, steps, *state shape)`.
        weights: Theirs, which add up to 1.
        walkers: As they ended: a weighted sample of the states, rich in rare ones.
    """

    rates: Rates
    paths: np.ndarray
    weights: np.ndarray
    walkers: Walkers


def _shape(sampler: Sampler, rules: Splitting, steps: int, allowed: float) -> tuple[int, int]:
    """How many repeats, and how many runs in each."""
    once, (most, least) = bool(sampler.within), constants.RUNS
    if not rules.depth:
        most, least = (most if once else _PLAIN_RUNS), 1
        if once and not draws_parameters(rules.process.problem.system):  # A start has one future.
            repeats = min(len(sampler.starts), constants.REPEATS)
            return repeats, sampler.runs_within(
                allowed / repeats, steps, 1, len(sampler.starts) // repeats
            )
    # Twice the fewest blocks waste less on the first.
    for_a_block = allowed / (1 if once else constants.FEWEST_BLOCKS) - rules.cost(0, 0)
    each, fewest = rules.cost(1, steps) - rules.cost(0, 0), constants.FEWEST_REPEATS
    runs = max(sampler.runs_within(for_a_block, each, fewest * least) // (2 - once), fewest * least)
    repeats = constants.REPEATS if runs >= 4 * constants.REPEATS * least else fewest
    return repeats, min(runs // repeats, most)


def _allowed(sampler: Sampler, share: float) -> float:
    return share * ((1 - constants.PATH_SHARE) * sampler.budget - sampler.spent)


def affordable(sampler: Sampler, rules: Splitting, pilot: Pilot, share: float) -> bool:
    """Whether that share of what is left pays for the smallest ensembles."""
    try:
        _shape(sampler, rules, sampler.block_steps(rules, pilot), _allowed(sampler, share))
    except BudgetError:
        return False
    return True


def repeat(
    sampler: Sampler, stage: Stage, rules: Splitting, pilot: Pilot, share: float = 1.0
) -> Repeats:
    """Block after block, until the interval is precise or that share of the budget is spent."""
    allowed = _allowed(sampler, share)
    steps, once, key = (
        sampler.block_steps(rules, pilot),
        bool(sampler.within),
        sampler.key_of(stage.key),
    )
    first = sampler.walkers(pilot, *_shape(sampler, rules, steps, allowed), key)
    if not once:  # Snapshots of one deterministic run would only follow each other.
        first = replace(first, runs=rules.nudged(first.runs, generator_of(key)))
    cost, walkers, tallies = rules.cost(first.weights.size, steps), first, []
    unit = 1.0 if once else steps * rules.process.problem.system.dt

    def block(index: int) -> Arrays:
        generator = generator_of(sampler.key_of(f"{stage.key} {index}"))
        after, tally = rules.block(
            first if once else walkers, steps, generator, remaining=sampler.within
        )
        return tally | stored(after, "walkers")

    def joined(name: str) -> list[np.ndarray]:
        return [tally[name] for tally in tallies[not once :]]

    def rates() -> Rates:
        flux, lost = np.array(joined("flux")) / unit, float(np.mean(joined("lost")) / unit)
        return Rates(
            rules.levels, flux, np.concatenate(joined("lineages")), lost, len(tallies) * cost
        )

    blocks = 1 if once and not rules.depth else math.floor(allowed / cost)
    for found in sampler.work.chunks(stage, blocks, block):
        walkers = restored(walkers, found, "walkers")
        tallies.append({k: x for k, x in found.items() if not k.startswith("walkers")})
        if len(tallies) >= (1 if once else constants.FEWEST_BLOCKS):
            so_far = rates()
            if width(so_far.at(rules.threshold)) < sampler.precise and not doubts(
                so_far, rules.threshold
            ):
                sampler.work.finish(stage)
                break
    sampler.spent += len(tallies) * cost
    paths, weights = np.concatenate(joined("paths")), np.concatenate(joined("weights"))
    return Repeats(rates(), paths, weights / (weights.sum() or 1), walkers)
