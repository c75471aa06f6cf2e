"""How wrong the model may be: a law beside free runs, with errors in the model or with a delay."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from extremax.control._advance import Ensemble
from extremax.events import Estimate
from extremax.pipeline.control import constants
from extremax.pipeline.control.mismatch import Kind, Mismatched, mismatched
from extremax.pipeline.control.trials import FREE, AnyLaw, Loop, Trial
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.runs.starts import with_noise
from extremax.runtime.background import once
from extremax.runtime.workspace import Workspace
from extremax.solvers import System
from extremax.store import stages
from extremax.store.stages import Stage

DELAY = "delay"
_RUNS, _VALUES = 32, 2**14


@dataclass(frozen=True)
class ModelError:
    """One error that was tried, with free runs on the same wrong models.

    Attributes:
        kind: `"delay"`, or what was wrong in the model.
        size: The further delay in steps, or else the largest relative error.
        runs: How many runs were made, each with errors of its own.
        events: Under control.
        free_events: Without.
        time_above: The share of time above the threshold, under control.
        free_time_above: Without.
        left: The first over the second; `None` if the free events are too few to tell.
    """

    kind: str
    size: float
    runs: int
    events: int
    free_events: int
    time_above: Estimate
    free_time_above: Estimate
    left: float | None

    @property
    def holds(self) -> bool:
        """Whether the time above the threshold still falls twentyfold."""
        return self.left is not None and self.left <= constants.TWENTYFOLD


@dataclass(frozen=True)
class Robustness:
    """The recommended law on wrong models and with delays. To iterate gives each `ModelError`.

    Attributes:
        trials: By kind, and in rising size.
        kind: What was wrong: `"uncertainty"`, `"args"`, `"constants"` or `"increments"`.
        error: The largest relative error that holds, with no failure up to it, or 0.
        delay: The same for a further delay, in steps.
    """

    trials: tuple[ModelError, ...]
    kind: Kind | str
    error: float
    delay: int

    def __iter__(self) -> Iterator[ModelError]:
        return iter(self.trials)

    def __len__(self) -> int:
        return len(self.trials)


def robustness_of(trials: Sequence[ModelError], kind: str) -> Robustness:
    """With their margins. One with no event, and too few free ones, counts neither way."""

    def margin(of: str) -> float:
        ours = [trial for trial in trials if trial.kind == of]
        failing = min((abs(x.size) for x in ours if x.events and not x.holds), default=math.inf)
        return max((abs(x.size) for x in ours if x.holds and abs(x.size) < failing), default=0)

    return Robustness(tuple(trials), kind, margin(kind), int(margin(DELAY)))


def compared(
    loop: Loop, level: float, kind: str, size: float, ours: Trial, free: Trial
) -> ModelError:
    """A model that is so wrong that it blows up with no control is left out."""
    sound = np.isfinite(free.values).all(axis=1)
    sound |= not sound.any()
    held, plain = (
        loop.score(replace(x, values=x.values[sound], effort=x.effort[sound], weights=1.0), level)
        for x in (ours, free)
    )
    times = held.time_above, plain.time_above
    enough = plain.events >= constants.HANDFUL and not plain.blow_ups
    left = (times[0].value or 0.0) / (times[1].value or 1.0) if enough else None
    return ModelError(kind, size, held.runs, held.events, plain.events, *times, left)


class WrongModels:
    """Many short runs from some `starts`, together as long as those are in the `loop`."""

    def __init__(
        self,
        work: Workspace,
        found: Mechanism,
        loop: Loop,
        starts: Ensemble,
        level: float,
        name: Stage,
    ) -> None:
        self.system: Mismatched = mismatched(found, loop.problem, max(constants.DELAYS))
        runs = max(min(_RUNS, _VALUES // starts.state[0].size), len(starts))
        shortest = min(constants.SETTLINGS_A_RUN * loop.settle, loop.steps)
        steps = max(loop.steps * len(starts) // runs + loop.settle, shortest)
        self._loop = replace(
            loop,
            problem=replace(loop.problem, system=self.system),
            steps=min(8 * loop.hold * math.ceil(steps / (8 * loop.hold)), loop.steps),
            moments=None,
            record={},
            record_forcing={},
        )
        noise, self._key = jax.random.split(jax.random.fold_in(loop.key, len(name.key)))
        starts = starts[np.arange(runs) % len(starts)]
        self._starts = with_noise(starts, noise if self.system.needs_key else None)
        self._work, self._level, self._name = work, level, name
        self._begun: dict[float, Callable[[], Trial]] = {}
        stated = self.system.kind == "uncertainty"
        self._least = self.system.size * (1 if stated else constants.ERROR_SIZES[0] / 10)

    def free(self, size: float = 0.0) -> Callable[[], Trial]:
        """Begin the free runs that a `trial` of that size is compared with."""
        size = size or self._least
        task = once(lambda: self._run(self._name.of(FREE), None, size))
        return self._work.background.begin(self._begun.setdefault(size, task))

    def compile(self, law: AnyLaw) -> None:
        """By a first stretch, which is not kept."""
        starts = self.system.wrong(self._starts, self._key, self._least)
        self._loop.run(Workspace(), self._name, law, starts, (self._level, -1))

    def _run(
        self,
        stage: Stage,
        law: AnyLaw | None,
        size: float,
        delay: int = 0,
        allowed: float = math.inf,
    ) -> Trial:
        starts = self.system.wrong(self._starts, self._key, size, delay)
        stage = stages.WRONG_MODEL.of(stage, f"{size:.3g}", delay)
        return self._loop.run(self._work, stage, law, starts, (self._level, allowed))

    def trial(self, stage: Stage, law: AnyLaw, size: float = 0.0, delay: int = 0) -> ModelError:
        """With a delay, the model keeps its stated uncertainty, or else the least error.

        The errors part the runs that share a start. Hopeless runs are given up.
        """
        error, free = size or self._least, self.free(size)()
        allowed = np.sum(~(free.values[:, self._loop.settle :] <= self._level)) * constants.HALVED
        ours = self._run(stage, law, error, delay, float(allowed))
        kind = DELAY if delay else self.system.kind
        return compared(self._loop, self._level, kind, delay or size, ours, free)

    def ladder(self, stage: Stage, law: AnyLaw) -> Robustness:
        """Rising errors, then rising delays, each until the law has lost most of its effect."""
        sizes = (float(f"{share * self.system.size:.3g}") for share in constants.ERROR_SIZES)

        def climb(cases: list[tuple[float, int]]) -> list[ModelError]:
            trials = []
            for case, ahead in zip(cases, [*cases[1:], cases[-1]], strict=True):
                self.free(ahead[0])
                trials.append(self.trial(stage, law, *case))
                if (trials[-1].left or 0.0) > constants.HALVED:
                    break
            return trials

        ladders = [(size, 0) for size in sizes], [(0.0, delay) for delay in constants.DELAYS]
        errors, delays = self._work.background.each(functools.partial(climb, x) for x in ladders)
        return robustness_of(errors + delays, self.system.kind)


def on_other_systems(
    work: Workspace,
    found: Mechanism,
    loop: Loop,
    starts: Ensemble,
    laws: tuple[AnyLaw, AnyLaw],
    free: Trial,
    others: tuple[str, Mapping[float, System]],
    delays: Sequence[int],
) -> Robustness:
    """For a parameter that is fixed when a system is built.

    `others` are its name, and systems by its relative error. The second of the `laws` is the first
    at gain zero, so their free runs share its program. `free` is the trial of the exact model.
    """
    kind, late = others[0], mismatched(found, loop.problem, max(delays))

    def begin(system: System, law: AnyLaw, at: Ensemble, *case: str) -> Callable[[], Trial]:
        other = replace(loop, problem=replace(loop.problem, system=system), moments=None)
        return work.background.begin(
            lambda: other.run(work, stages.OTHER_SYSTEM.of(*case), law, at)
        )

    def other(size: float, law: AnyLaw, name: str) -> Callable[[], Trial]:
        return begin(others[1][size], law, starts, name, kind, f"{size:+g}")

    def delayed(delay: int) -> Callable[[], Trial]:
        at = late.wrong(starts, loop.key, 0.0, delay)
        return begin(late, laws[0], at, "the law", DELAY, f"+{delay}")

    # In this order, the first to begin have different programs, and compile side by side.
    ours = {(kind, size): other(size, laws[0], "the law") for size in others[1]}
    ours |= {(DELAY, delay): delayed(delay) for delay in delays}
    theirs = {(kind, size): other(size, laws[1], FREE) for size in others[1]}
    trials = [
        compared(loop, found.threshold, *case, wait(), theirs.get(case, lambda: free)())
        for case, wait in ours.items()
    ]
    return robustness_of(trials, kind)
