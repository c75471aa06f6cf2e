"""Splitting for the whole method: runs that are rich in events, and rates under a law."""

import math
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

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
    sampled: Sampled, repeats: slice, size: int, generator: np.random.Generator
) -> Walkers:
    """Fewer runs in each of some repeats, on the same ladder of weights."""
    walkers = sampled.best.walkers
    weights, rows = (
        walkers.weights[repeats],
        np.arange(walkers.weights.size).reshape(walkers.weights.shape)[repeats],
    )
    size = min(size, weights.shape[1])
    wanted = _splitting.strata(size, sampled.rules.depth, constants.EVEN)
    rows = np.take_along_axis(
        rows, _splitting.parents(weights, weights, wanted, generator.random(len(rows))), 1
    )
    return replace(
        Walkers.of(walkers.runs[rows.ravel()], len(rows), walkers.peaks.ravel()[rows.ravel()]),
        weights=np.tile(wanted, (len(rows), 1)),
    )


def weighted_runs(
    work: Workspace, sampled: Sampled, steps: int, stride: int, key: PRNGKeyArray
) -> tuple[Runs, Runs]:
    """Short free runs for training and for the test, from separate halves of the repeats."""
    problem, half = (
        replace(sampled.rules.process.problem, cut=None),
        len(sampled.best.walkers.weights) // 2,
    )
    found = []
    for index, (stage, repeats) in enumerate(
        {stages.TRAINING: slice(half), stages.TEST: slice(half, None)}.items()
    ):
        choice, noise = jax.random.split(jax.random.fold_in(key, index))
        walkers = _thinned(sampled, repeats, constants.WEIGHTED_RUNS, generator_of(choice))
        runs = simulate(
            work, stages.WEIGHTED.of(stage), problem, with_noise(walkers.runs, noise), steps, stride
        )
        found.append(replace(runs, weights=walkers.weights))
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
            walkers = _thinned(
                self.sampled, slice(constants.QUICK_REPEATS), constants.RUNS[0] // 2, generator
            )
            walkers = replace(walkers, runs=switched_on(walkers.runs, process.problem.system, law))
            walkers = rules.block(walkers, steps, generator, paths=False)[0]
            return {"flux": rules.block(walkers, steps, generator, paths=False)[1]["flux"]}

        flux = work.stage(stages.QUICK_RATE.of(stage), compute)["flux"][None]
        rates = Rates(rules.levels, flux / (steps * process.problem.system.dt), np.zeros(0), 0.0, 0)
        return Rate(rates.at(rules.threshold), rates.bound(rules.threshold))
