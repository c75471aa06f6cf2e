"""What the parts of splitting share: the question, the budget, and the first runs."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.control._advance import Ensemble
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.pilot import Pilot
from extremax.pipeline.rare.walkers import Process, Splitting, Walkers
from extremax.pipeline.runs.starts import branched, drawn_parameters, starts_from, switched_on
from extremax.pipeline.sampling import generator_of
from extremax.runtime.workspace import Workspace

_VALUES = 2**20  # Of all the runs' states at one time.


class BudgetError(ValueError):
    """The steps would not suffice for the smallest ensembles."""


def default_budget(state: np.ndarray) -> int:
    """It depends on the size alone."""
    return int(min(constants.MOST_STEPS, constants.MOST_VALUES / state.size))


@dataclass
class Sampler:
    """Spends a budget of steps on one question.

    Attributes:
        work: Keeps the stages.
        process: What is run.
        starts: The initial states.
        threshold: The level of an event.
        key: Fixes all randomness.
        budget: The most steps.
        within: The steps from the starts that count, if not the steady rate.
        precise: The ratio of the interval's ends at which to stop.
        kinds: Of score, for a baseline that uses fewer.
        spent: The steps so far.
    """

    work: Workspace
    process: Process
    starts: np.ndarray
    threshold: float
    key: PRNGKeyArray
    budget: int
    within: int | None = None
    precise: float = constants.PRECISE
    kinds: Sequence[Sequence[int]] = Splitting.kinds
    spent: int = 0

    def key_of(self, name: str) -> PRNGKeyArray:
        """For one part."""
        return jax.random.fold_in(self.key, zlib.crc32(name.encode()) >> 1)

    def runs_within(self, steps: float, each: float, least: int, most: float = math.inf) -> int:
        """How many runs of `each` steps fit into so many `steps`, and into memory."""
        if steps < least * each:
            needed = 1.2 * self.budget * least * each / max(steps, each)
            raise BudgetError(
                f"A budget of {self.budget:,} steps is too small to sample this system's events. "
                f"Allow at least {float(f'{needed:.2g}'):,.0f}."
            )
        return int(max(min(steps // each, most, _VALUES // self.starts[0].size), least))

    def rounded(self, steps: float) -> int:
        """To whole decisions of the controller."""
        return self.process.hold * max(round(steps / self.process.hold), 1)

    def block_steps(self, rules: Splitting, pilot: Pilot) -> int:
        """Long enough for a whole path."""
        rounds = math.ceil(constants.BLOCK_HORIZONS * pilot.horizon / rules.stride) + 1
        return self.within or rounds * rules.stride

    def first(self, runs: int, key: PRNGKeyArray) -> Ensemble:
        """So many at time 0. For a rate, copies of a deterministic start are nudged."""
        problem, starts = self.process.problem, self.starts
        if not (self.process.is_random or self.within):
            starts = branched(starts, math.ceil(runs / len(starts)), problem.discrete)
        rows = np.resize(generator_of(key).permutation(len(starts)), runs)
        parameters = drawn_parameters(problem.system, key, runs)
        first = replace(starts_from(starts[rows]), parameters=parameters)
        return switched_on(first, problem.system, self.process.controller)

    def walkers(self, pilot: Pilot, repeats: int, size: int, key: PRNGKeyArray) -> Walkers:
        """From the starts; or from the pilot's snapshots, of which each repeat has its own runs."""
        if self.within:
            return Walkers.of(self.first(repeats * size, key), repeats, -np.inf)
        generator, runs = generator_of(key), len(pilot.values)
        owners = np.arange(len(pilot.snapshots)) % runs % repeats
        pools = (generator.permutation(np.flatnonzero(owners == i % runs)) for i in range(repeats))
        rows = np.concatenate([np.resize(pool, size) for pool in pools])
        parameters = drawn_parameters(self.process.problem.system, key, len(rows))
        return Walkers.of(replace(pilot.snapshots[rows], parameters=parameters), repeats, -np.inf)
