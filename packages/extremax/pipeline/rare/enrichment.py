"""Splitting for the whole method: runs that are rich in events, and rates under a law."""

import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.control._advance import Ensemble
from extremax.control._controller import AbstractFeedback
from extremax.events import _splitting
from extremax.pipeline.problem import Function
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.rates import UNKNOWN, Rate, Rates
from extremax.pipeline.rare.sampler import Sampler, default_budget
from extremax.pipeline.rare.stage import Sampled, sample
from extremax.pipeline.rare.walkers import Process, Walkers
from extremax.pipeline.runs.simulated import simulate
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import switched_on, with_noise
from extremax.pipeline.sampling import generator_of
from extremax.runtime.workspace import Arrays, Workspace
from extremax.store import stages
from extremax.store.stages import Stage

_Law = Function | AbstractFeedback


def _thinned(
    walkers: Walkers, repeats: slice, size: int, depth: float, generator: np.random.Generator
) -> Walkers:
    """Fewer runs in each of some repeats, on the same ladder of weights."""
    weights = walkers.weights[repeats]
    rows = np.arange(walkers.weights.size).reshape(walkers.weights.shape)[repeats]
    wanted = _splitting.strata(min(size, weights.shape[1]), depth, constants.EVEN)
    rows = np.take_along_axis(
        rows, _splitting.parents(weights, weights, wanted, generator.random(len(rows))), 1
    )
    return replace(
        Walkers.of(walkers.runs[rows.ravel()], len(rows), walkers.peaks.ravel()[rows.ravel()]),
        weights=np.tile(wanted, (len(rows), 1)),
    )


def _over_time(
    sampled: Sampled, repeats: slice, times: int, generator: np.random.Generator
) -> tuple[Ensemble, np.ndarray]:
    """Runs and their weights at several times. At any one, few families hold the rarest states.

    A run in the wake of an event gets no weight, since splitting does not keep enough of those.
    """
    rules, walkers, found = sampled.rules, sampled.best.walkers, []
    walkers = _thinned(walkers, repeats, walkers.weights.shape[1], rules.depth, generator)
    for time in range(times):
        if time:
            steps = rules.stride * math.ceil(rules.span / 4 / rules.stride)
            walkers = rules.block(walkers, steps, generator, paths=False)[0]
        found.append(
            _thinned(walkers, slice(None), constants.WEIGHTED_RUNS, rules.depth, generator)
        )
    runs = jax.tree.map(lambda *x: np.concatenate(x), *(each.runs for each in found))
    by_repeat = np.arange(len(runs)).reshape(times, *found[0].weights.shape).swapaxes(0, 1)
    weights = np.hstack([each.weights * (each.peaks <= rules.threshold) for each in found])
    return runs[by_repeat.ravel()], weights / times


def weighted_runs(
    work: Workspace, sampled: Sampled, steps: int, stride: int, key: PRNGKeyArray
) -> tuple[Runs, Runs]:
    """Short free runs for training and for the test, from separate halves of the repeats."""
    problem = replace(sampled.rules.process.problem, cut=None)
    half, found = len(sampled.best.walkers.weights) // 2, []
    parts = (stages.TRAINING, slice(half), 1), (stages.TEST, slice(half, None), constants.TIMES)
    for index, (stage, repeats, times) in enumerate(parts):
        choice, noise = jax.random.split(jax.random.fold_in(key, index))
        starts, weights = _over_time(sampled, repeats, times, generator_of(choice))
        starts = with_noise(starts, noise)
        runs = simulate(work, stages.WEIGHTED.of(stage), problem, starts, steps, stride)
        found.append(replace(runs, weights=weights))
    return found[0], found[1]


def rate_of(sampled: Sampled, *, or_bound: bool = False) -> Rate:
    """A law may make events too rare even for splitting. Then a milder level gives a bound."""
    estimate, doubts = sampled.estimate, tuple(sampled.doubts)
    if estimate.value and not (doubts and or_bound):
        return Rate(estimate, estimate.value, doubts, sampled.steps)
    bound = sampled.best.rates.bound(sampled.rules.threshold, sound=True)
    doubts = tuple(doubt for doubt in doubts if doubt in ("blow-ups", "unsettled"))
    return Rate(UNKNOWN, bound, doubts, sampled.steps)


def final_rate(
    work: Workspace, process: Process, threshold: float, starts: np.ndarray, key: PRNGKeyArray
) -> Sampled:
    """With scores of its own, at a part of the usual budget."""
    budget = int(constants.ANALYSIS_SHARE * default_budget(starts[0]))
    return sample(Sampler(work, process, starts, threshold, key, budget, precise=constants.ROUGH))


@dataclass(frozen=True)
class QuickRates:
    """Compares laws by a short stretch of splitting, with the free system's score and runs.

    That score may miss a route that a law opens, so the law that wins is sampled again in full.
    """

    sampled: Sampled
    key: PRNGKeyArray

    def under(self, work: Workspace, stage: Stage, law: _Law | None, hold: int) -> Rate:
        """Every law gets the same runs and the same random numbers."""
        free, generator = self.sampled.rules, generator_of(self.key)
        process, stride = (
            replace(free.process, controller=law, hold=hold),
            hold * math.ceil(free.stride / hold),
        )
        rules = replace(
            free, process=process, stride=stride, depth=free.depth + constants.DEEPER / 2
        )
        steps = stride * math.ceil(constants.BLOCK_HORIZONS * self.sampled.pilot.horizon / stride)

        def compute() -> Arrays:
            some, size = slice(constants.QUICK_REPEATS), constants.RUNS[0] // 2
            walkers = _thinned(self.sampled.best.walkers, some, size, free.depth, generator)
            walkers = replace(walkers, runs=switched_on(walkers.runs, process.problem.system, law))
            walkers = rules.block(walkers, steps, generator, paths=False)[0]
            return {"flux": rules.block(walkers, steps, generator, paths=False)[1]["flux"]}

        flux = work.stage(stages.QUICK_RATE.of(stage), compute)["flux"][None]
        rates = Rates(rules.levels, flux / (steps * process.problem.system.dt), np.zeros(0), 0.0, 0)
        return Rate(rates.at(rules.threshold), rates.bound(rules.threshold))
