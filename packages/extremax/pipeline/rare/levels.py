"""Learning how to split: a score that is refitted as the levels rise, or a look at the future."""

import itertools
import math
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from extremax.control._advance import Ensemble
from extremax.pipeline.problem import Function
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.pilot import Pilot, find_features, restored, stored
from extremax.pipeline.rare.rates import Rates
from extremax.pipeline.rare.sampler import Sampler
from extremax.pipeline.rare.scores import Features, blank_score, fit_score
from extremax.pipeline.rare.walkers import Splitting, Walkers
from extremax.pipeline.sampling import generator_of
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Arrays
from extremax.store import stages

_LOOKS = 4


def _depth(weight: float) -> float:
    """A little beyond the `weight` that crosses between two resamplings."""
    return max(1 - math.log(weight), 2.0)


def with_score(sampler: Sampler, rules: Splitting, pilot: Pilot) -> Splitting:
    """Fit on ordinary runs, split with that score, and fit again on the runs that it found."""
    work, allowed = sampler.work, constants.SCORE_SHARE * sampler.budget
    end, steps = sampler.spent + allowed, sampler.block_steps(rules, pilot)
    features, spent = find_features(work, rules.process, pilot, allowed / 8, sampler.key_of("z"))
    ahead = math.ceil(pilot.horizon / rules.stride) * rules.stride
    each, (most, least) = steps + _LOOKS * (ahead + rules.stride), constants.RUNS
    size = sampler.runs_within(allowed / constants.USUAL_FITS, each, least, 2 * most)
    first = walkers = sampler.walkers(pilot, 1, size, sampler.key_of("levels"))
    every_kind, data, hits = [sorted(set(itertools.chain(*rules.kinds)))], [], 0

    def fit(generator: np.random.Generator) -> Arrays:
        seen, futures = (np.concatenate([found[k] for found in data]) for k in ("seen", "futures"))
        score = fit_score(features, seen, futures, data[-1]["weights"], rules.threshold, generator)
        return stored(score, "score")

    sampler.spent += spent
    for part in range(1, constants.MOST_FITS + 1):
        generators = [generator_of(sampler.key_of(f"{name} {part}")) for name in ("levels", "fit")]
        given = replace(rules, kinds=every_kind), first if sampler.within else walkers, features
        climb = partial(_climb, *given, steps, ahead, generators[0], once=bool(sampler.within))
        data.append(found := work.stage(stages.RARE_SCORE.of(part), climb))
        fitted = work.stage(stages.RARE_FIT.of(part), partial(fit, generators[1]))
        walkers, flux = restored(walkers, found, "walkers"), float(found["flux"])
        deepest = rules.depth + constants.DEEPER * (2 if flux else 1)
        depth = min(_depth(flux * rules.stride / steps), deepest) if flux else deepest
        rules = replace(rules, score=restored(blank_score(features), fitted, "score"), depth=depth)
        sampler.spent, hits = sampler.spent + size * each, hits + (flux > 0)
        if hits == 2 or sampler.spent + size * each > end:
            break
    return rules


def _features_and_value(
    run: Ensemble, features: Features, indicator: Function
) -> tuple[jax.Array, jax.Array]:
    return features(run), jnp.max(indicator(run.state))


def _climb(
    rules: Splitting,
    walkers: Walkers,
    features: Features,
    steps: int,
    ahead: int,
    generator: np.random.Generator,
    *,
    once: bool,
) -> Arrays:
    """A block of splitting, and plain futures from the runs as they were at a few times in it."""
    process, crossed, found = rules.process, [], []
    rounds = np.ceil(np.linspace(0, steps, _LOOKS + 1) / rules.stride).astype(int)
    for first, last in itertools.pairwise(np.minimum(rounds * rules.stride, steps).tolist()):
        remaining = steps - first if once else None
        walkers, tally = rules.block(
            walkers, last - first, generator, remaining=remaining, paths=False
        )
        crossed.append(tally["flux"][0, np.searchsorted(rules.levels, rules.threshold)])
        runs = walkers.runs
        seen, value = map_members(_features_and_value, runs, features, process.problem.indicator)
        futures = [value[:, None]]
        for _ in range(ahead // rules.stride):
            _, runs, records = process.onward(runs, rules.stride, generator)
            futures.append(records["values"])
        found.append((seen, np.hstack(futures), walkers.weights[0]))
    flux = sum(crossed) if once else 2 * sum(crossed[_LOOKS // 2 :])  # The tail first has to fill.
    arrays = map(np.concatenate, zip(*found, strict=True))
    named = dict(zip(("seen", "futures", "weights"), arrays, strict=True))
    return named | {"flux": np.array(flux)} | stored(walkers, "walkers")


def with_nudges(rules: Splitting, pilot: Pilot) -> Splitting:
    """For a deterministic system."""
    problem, states = rules.process.problem, np.asarray(pilot.snapshots.state)
    moved, mean = problem.physical(states[0]) & ~problem.discrete, states.mean(axis=0)
    return replace(rules, typical=(((states - mean) * moved).astype(states.dtype), mean))


def with_foresight(sampler: Sampler, rules: Splitting, pilot: Pilot) -> Splitting:
    """Rank each run by its true future, for as long as nudged twins take to part."""
    count = len(pilot.values)
    steps = sampler.rounded(min(4 * pilot.horizon, sampler.budget / (100 * count)))

    def part() -> Arrays:
        generator = generator_of(sampler.key_of("twins"))
        twins = rules.nudged(pilot.snapshots[np.arange(count).repeat(2)], generator)
        values = rules.process.onward(twins, steps, generator)[2]["values"]
        gaps = np.nanmedian(np.fmax.accumulate(np.abs(values[::2] - values[1::2]), axis=1), axis=0)
        return {"steps": np.array(np.sum(gaps < constants.APART * pilot.values.std()) + 1)}

    parting = int(sampler.work.stage(stages.TWINS, part)["steps"])
    sampler.spent += 2 * count * steps
    stride = sampler.rounded(parting / constants.CHAOTIC_ROUNDS)
    return replace(rules, stride=stride, ahead=stride * constants.CHAOTIC_ROUNDS, depth=1.0)


def as_deep_as(rules: Splitting, direct: Rates) -> Splitting:
    """To the threshold, or else a decade beyond what the plain runs reached."""
    seen = direct.flux.mean(axis=(0, 1))[direct.levels <= rules.threshold]
    rate = np.min(seen[seen > 0], initial=1.0) / (1 if seen[-1] else 10)
    return replace(rules, depth=_depth(rate * rules.stride * rules.process.problem.system.dt))
