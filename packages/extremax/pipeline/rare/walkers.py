"""Weighted ensembles: advancing them, resampling them, and counting the weight that crosses."""

import collections
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from extremax.control._advance import Ensemble, Step, advance
from extremax.control._controller import AbstractFeedback
from extremax.events import _splitting
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.rare import constants
from extremax.pipeline.rare.scores import Score
from extremax.pipeline.runs.starts import with_rows
from extremax.runtime.ensemble import map_members
from extremax.solvers import System

_PATH_VALUES, _HISTORY_VALUES, _BATCH_VALUES = 2**21, 2**24, 2**14
_MOST_PATHS = 32


def _stretch(
    start: Ensemble,
    system: System,
    controller: Function | AbstractFeedback | None,
    indicator: Function,
    steps: int,
    hold: int,
    score: Score | None,
    remaining: jax.Array,
    ahead: int,
    keep_states: bool,
) -> dict[str, PyTree]:
    def observe(step: Step) -> tuple[jax.Array, jax.Array | None]:
        value = jnp.max(indicator(step.after))
        sound = jnp.isfinite(step.after).all() | (value == jnp.inf)
        return jnp.where(sound, value, jnp.nan), step.after if keep_states else None

    run, (values, states), _ = advance(system, controller, start, steps, observe, hold=hold)
    found = {"ends": (run.state, run.memory, run.pending), "values": values, "states": states}
    if ahead:
        return found | {
            "scores": advance(system, controller, run, ahead, observe, hold=hold)[1][0].max()[None]
        }
    return found | {"scores": None if score is None else score(run, values[-1], remaining)}


@dataclass(frozen=True)
class Process:
    """A system under its controller, if it has one."""

    problem: Problem
    controller: Function | AbstractFeedback | None = None
    hold: int = 1

    @property
    def is_random(self) -> bool:
        """Whether clones part by themselves."""
        return self.problem.system.needs_key

    def onward(
        self,
        runs: Ensemble,
        steps: int,
        generator: np.random.Generator | None,
        score: Score | None = None,
        remaining: int = 2**30,
        ahead: int = 0,
        *,
        keep_states: bool = False,
    ) -> tuple[Ensemble, Ensemble, dict[str, PyTree]]:
        """The runs with the new noise that they got, the same later, and their records.

        With `ahead`, the one score is the highest quantity over so many more steps.
        """
        if generator is not None:
            runs = replace(
                runs, noise=generator.integers(2**32, size=(len(runs), 2), dtype=np.uint32)
            )
        system, size = self.problem.system, runs.state[0].size
        shared = (
            self.problem.indicator,
            steps,
            self.hold,
            score,
            np.int32(remaining),
            ahead,
            keep_states,
        )
        batch = self.problem.batch or max(min(_BATCH_VALUES // size, 1024), 1)
        found = map_members(_stretch, runs, system, self.controller, *shared, batch=batch)
        state, memory, pending = found.pop("ends")
        ends = replace(
            runs, state=state, memory=memory, pending=pending, t=runs.t + steps * system.dt
        )
        return runs, ends, found


class Walkers(eqx.Module):
    """Independent repeats, each a weighted ensemble. The arrays are `(repeats, runs)`.

    Attributes:
        runs: All of them, repeat after repeat.
        weights: Those of a repeat add up to 1.
        peaks: The highest quantity since it was last quiet.
        ancestors: The run that each came from, as the last block began.
    """

    runs: Ensemble
    weights: np.ndarray
    peaks: np.ndarray
    ancestors: np.ndarray

    @classmethod
    def of(cls, runs: Ensemble, repeats: int, peaks: np.ndarray | float) -> "Walkers":
        """With equal weights."""
        places = np.arange(len(runs)).reshape(repeats, -1)
        peaks = np.broadcast_to(peaks, len(runs)).astype(float).reshape(places.shape)
        return cls(runs, np.full(places.shape, 1 / places.shape[1]), peaks, places)


@dataclass(frozen=True)
class Splitting:
    """The rules of one ensemble.

    Attributes:
        process: What is run.
        levels: At which crossings are counted, rising from the quiet one.
        threshold: One of them.
        quiet: An event is over once the quantity is back here. −∞ counts only a run's first.
        stride: Steps between resamplings.
        span: The length of a path.
        depth: The logarithm of the least weight, negated. At 0, nothing is resampled.
        score: Ranks the runs.
        kinds: Which of its kinds each repeat uses, in turn.
        ahead: Rank a deterministic run by its true future over so many steps instead.
        typical: States that are mixed into a deterministic run, less their mean; and that mean.
    """

    process: Process
    levels: np.ndarray
    threshold: float
    quiet: float
    stride: int
    span: int
    depth: float = 0.0
    score: Score | None = None
    kinds: Sequence[Sequence[int]] = ((0, 1, 2, 3), (0, 1, 2, 4))
    ahead: int = 0
    typical: tuple[np.ndarray, np.ndarray] | None = None

    def cost(self, runs: int, steps: int) -> int:
        """In steps of the system, of a `block` and its paths."""
        return (
            runs * (self.stride + self.ahead) * math.ceil(steps / self.stride)
        ) + _MOST_PATHS * (self.span + 2 * self.stride)

    def block(
        self,
        walkers: Walkers,
        steps: int,
        generator: np.random.Generator,
        *,
        remaining: int | None = None,
        paths: bool = True,
    ) -> tuple[Walkers, dict[str, np.ndarray]]:
        """Go on for some steps. If only the `remaining` count, the score heeds their end.

        The tally holds the weight that first crossed each level in each repeat, that which crossed
        the threshold by its ancestor, that which blew up, and some paths.
        """
        (repeats, size), runs, weights = walkers.weights.shape, walkers.runs, walkers.weights
        peaks, own = walkers.peaks.ravel(), np.arange(repeats * size)
        older, newer, first_row = walkers.ancestors.ravel(), own, own[::size, None]
        flux, by_ancestor, lost = np.zeros((repeats, len(self.levels))), np.zeros(len(own)), 0.0
        trails, wanted = _Paths(self, runs, size, remaining is not None), self._strata(size)
        for done in range(0, steps, self.stride):
            left = (remaining or 2**30) - done - self.stride
            began, runs, found = self.process.onward(
                runs, self.stride, generator, self.score, left, self.ahead
            )
            values, flat = found["values"][:, : steps - done], weights.ravel()
            hit_at = np.full(len(own), -1)
            for step, value in enumerate(values.T):
                rising = np.flatnonzero(value > np.maximum(peaks, self.levels[0]))
                first, last = np.searchsorted(self.levels, [peaks[rising], value[rising]])
                rows = np.repeat(rising, last - first)
                passed = np.arange(len(rows)) + np.repeat(
                    last - np.cumsum(last - first), last - first
                )
                flux += np.bincount(
                    rows // size * len(self.levels) + passed, flat[rows], flux.size
                ).reshape(flux.shape)
                hit_at[(value > self.threshold) & (peaks <= self.threshold) & (hit_at < 0)] = step
                peaks = np.where(value <= self.quiet, -np.inf, np.fmax(peaks, value))
            hits, broken = np.flatnonzero(hit_at >= 0), ~np.isfinite(values[:, -1])
            by_ancestor += np.bincount(older[hits], flat[hits], len(own))
            lost += flat[broken & (peaks <= self.threshold)].sum()
            if broken.reshape(repeats, size).all(axis=1).any():
                raise ValueError(
                    "Every run of an ensemble blew up. Take smaller steps: raise `substeps`."
                )
            trails.note(began, hits, hit_at[hits], flat[hits] * paths, generator)
            taken, weights = own, weights * ~broken.reshape(repeats, size)
            if wanted is not None or broken.any():
                # Past its peak, an event is counted, and its runs would only crowd out the next.
                over = broken | ((peaks > self.threshold) & ~(values[:, -1] >= peaks))
                sizes = np.full(size, 1 / size) if wanted is None else wanted
                rarity = weights if wanted is None else self._rarity(found["scores"], over, weights)
                taken = (
                    _splitting.parents(rarity, weights, sizes, generator.random(repeats))
                    + first_row
                ).ravel()
                runs, weights = (
                    self.nudged(runs[taken], generator),
                    np.tile(sizes, (repeats, 1)),
                )
                peaks, older, newer = peaks[taken], older[taken], newer[taken]
            trails.descend(taken)
        after = Walkers(
            replace(runs, noise=None),
            weights,
            peaks.reshape(weights.shape),
            newer.reshape(weights.shape),
        )
        tally = {
            "flux": flux,
            "lineages": by_ancestor[by_ancestor > 0],
            "lost": np.array(lost / repeats),
        }
        return after, tally | trails.replayed()

    def _strata(self, runs: int) -> np.ndarray | None:
        return _splitting.strata(runs, self.depth, constants.EVEN) if self.depth else None

    def _rarity(self, scores: np.ndarray, over: np.ndarray, weights: np.ndarray) -> np.ndarray:
        scores = np.where(over[:, None] | np.isnan(scores), -np.inf, scores).reshape(
            *weights.shape, -1
        )
        if not self.ahead:
            kinds = np.array(self.kinds)[np.arange(len(weights)) % len(self.kinds)]
            scores = np.take_along_axis(scores, kinds[:, None], 2)
        return _splitting.rarity(scores, weights)

    def nudged(self, runs: Ensemble, generator: np.random.Generator) -> Ensemble:
        """Deterministic runs move a little towards typical states, so that their clones part.

        All do, cloned or not. To nudge only those that head for an event would lose events.
        """
        if self.typical is None:
            return runs
        others, mean = self.typical
        other = others[generator.integers(len(others), size=len(runs))]
        shrink = (1 - math.sqrt(1 - constants.NUDGE**2)) * others.any(axis=0)
        states = runs.state + constants.NUDGE * other - shrink * (runs.state - mean)
        return replace(runs, state=states.astype(other.dtype))


class _Paths:
    """A sample of the events by weight, each with the starts of the stretches that led to it."""

    def __init__(self, rules: Splitting, runs: Ensemble, size: int, from_the_start: bool) -> None:
        self._rules, entries = rules, runs.state[0].size
        self._length = math.ceil(rules.span / rules.stride) + 1
        self._rows = size * max(_HISTORY_VALUES // (size * entries * self._length), 1)
        self._slots = int(np.clip(_PATH_VALUES // (rules.span * entries), 2, _MOST_PATHS))
        self._history: collections.deque[list] = collections.deque(maxlen=self._length)
        self._enough, self._total = 1 if from_the_start else self._length, 0.0
        self._kept: Ensemble | None = None
        self._ends = np.zeros((2, self._slots), int)
        self._empty = np.zeros((0, rules.span + 1, *runs.state.shape[1:]), runs.state.dtype)

    def note(
        self,
        began: Ensemble,
        hits: np.ndarray,
        steps: np.ndarray,
        weights: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        """Of a stretch, in which the runs `hits` crossed at those steps."""
        leaves, structure = jax.tree.flatten(began)
        self._history.append(
            [[x[: self._rows].copy() if len(x) > self._rows else x for x in leaves], None]
        )
        weights = weights * (hits < self._rows)
        if len(self._history) < self._enough or not weights.any():
            return
        self._total += weights.sum()
        slots = np.flatnonzero(generator.random(self._slots) * self._total <= weights.sum())
        if not len(slots):
            return
        chosen = generator.choice(len(hits), len(slots), p=weights / weights.sum())
        rows, trail = hits[chosen], []
        for leaves, parents in reversed(self._history):
            rows = rows if parents is None else parents[rows]
            trail.insert(0, [leaf[rows] for leaf in leaves])
        self._ends[:, slots] = np.broadcast_arrays(steps[chosen], self._length - len(trail))
        trail = [trail[0]] * (self._length - len(trail)) + trail
        trails = structure.unflatten([np.stack(each, axis=1) for each in zip(*trail, strict=True)])
        self._kept = trails if self._kept is None else with_rows(self._kept, slots, trails)

    def descend(self, parents: np.ndarray) -> None:
        """After the resampling that followed that stretch."""
        self._history[-1][1] = parents[: self._rows]

    def replayed(self) -> dict[str, np.ndarray]:
        """Every state up to the crossing. One that crossed early first waits at its start."""
        if self._kept is None:
            return {"paths": self._empty, "weights": np.zeros(0)}
        stride, span, paths = self._rules.stride, self._rules.span, []
        starts = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), self._kept)
        states = self._rules.process.onward(starts, stride, None, keep_states=True)[2]["states"]
        states = states.reshape(self._slots, -1, *states.shape[2:])
        for path, first, step, missing in zip(
            states, self._kept.state[:, 0], *self._ends, strict=True
        ):
            path = np.concatenate(
                [first[None], path[missing * stride : len(path) - stride + step + 1]]
            )
            paths.append(path[np.maximum(np.arange(len(path) - span - 1, len(path)), 0)])
        return {
            "paths": np.stack(paths),
            "weights": np.full(self._slots, self._total / self._slots),
        }
